from bigswitch.formats.data_frames import is_instance as is_a  # noqa  # FORWARD
from bigswitch.formats.data_frames import is_column as is_column  # noqa  # FORWARD
