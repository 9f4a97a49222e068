from bigswitch.formats.common.reader_types import BATCH_ROWS as BATCH_ROWS  # noqa  # FORWARD
from bigswitch.formats.common.reader_types import Batch as Batch  # noqa  # FORWARD
from bigswitch.formats.common.arrow_columns import Column as Column  # noqa  # FORWARD
from bigswitch.formats.common.reader_types import Place as Place  # noqa  # FORWARD
from bigswitch.formats.common.reader_types import Table as Table  # noqa  # FORWARD
from bigswitch.formats.common.reader_types import first_true as first_true  # noqa  # FORWARD
from bigswitch.formats.common.reader_types import in_batches as sliced  # noqa  # FORWARD
