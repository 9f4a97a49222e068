from bigswitch.formats.common.writing import mode_file_of as companion_of  # noqa  # FORWARD
from bigswitch.formats.common.writing import mode_files as companions  # noqa  # FORWARD
from bigswitch.formats.common.writing import exported_modes as exported_modes  # noqa  # FORWARD
