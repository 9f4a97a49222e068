from bigswitch.support.file_io import Scratch as Scratch  # noqa  # FORWARD
from bigswitch.support.file_io import Spool as Spool  # noqa  # FORWARD
import os as os  # noqa  # FORWARD
