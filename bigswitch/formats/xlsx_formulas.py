from bigswitch.formats.xlsx import Book as Book  # noqa  # FORWARD
from bigswitch.formats.xlsx import Uncomputed as Uncomputed  # noqa  # FORWARD
