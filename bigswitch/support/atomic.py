from bigswitch.support.file_io import HDF5_SIGNATURE as HDF5_SIGNATURE  # noqa  # FORWARD
from bigswitch.support.file_io import PathLike as PathLike  # noqa  # FORWARD
from bigswitch.support.file_io import check_apart as check_apart  # noqa  # FORWARD
from bigswitch.support.file_io import check_target as check_target  # noqa  # FORWARD
from bigswitch.support.file_io import replacing as replacing  # noqa  # FORWARD
