from bigswitch.formats.common.reader_types import Columns as Columns  # noqa  # FORWARD
from bigswitch.formats.common.reader_types import ReadOptions as Reading  # noqa  # FORWARD
