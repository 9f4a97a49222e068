from bigswitch.formats.common.reader_types import Columns as Columns  # noqa  # FORWARD
from bigswitch.formats.common.reader_types import Reading as Reading  # noqa  # FORWARD
