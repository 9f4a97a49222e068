from bigswitch.formats.common.cells import id_warnings as doubts  # noqa  # FORWARD
from bigswitch.formats.common.cells import look_alikes as look_alikes  # noqa  # FORWARD
