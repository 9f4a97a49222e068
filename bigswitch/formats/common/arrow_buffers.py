from bigswitch.formats.common.arrow_columns import from_numpy as from_numpy  # noqa  # FORWARD
from bigswitch.formats.common.arrow_columns import from_strings as from_strings  # noqa  # FORWARD
from bigswitch.formats.common.arrow_columns import string_buffers as text_parts  # noqa  # FORWARD
from bigswitch.formats.common.arrow_columns import to_bools as to_flags  # noqa  # FORWARD
from bigswitch.formats.common.arrow_columns import to_numpy as to_numpy  # noqa  # FORWARD
