from bigswitch.formats.common.text_records import SPACES as SPACES  # noqa  # FORWARD
from bigswitch.formats.common.text_records import records as records  # noqa  # FORWARD
