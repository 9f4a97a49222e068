from bigswitch.formats.common.writing import companion_of as companion_of  # noqa  # FORWARD
from bigswitch.formats.common.writing import companions as companions  # noqa  # FORWARD
from bigswitch.formats.common.writing import exported_modes as exported_modes  # noqa  # FORWARD
