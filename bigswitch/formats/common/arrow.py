from bigswitch.formats.common.arrow_columns import is_arrow as is_arrow  # noqa  # FORWARD
from bigswitch.formats.common.arrow_columns import pa as pa  # noqa  # FORWARD
from bigswitch.formats.common.arrow_columns import pc as pc  # noqa  # FORWARD
