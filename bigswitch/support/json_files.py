from bigswitch.support.file_io import dump_json as dump_json  # noqa  # FORWARD
from bigswitch.support.file_io import load_json as load_json  # noqa  # FORWARD
from bigswitch.support.file_io import save_json as save_json  # noqa  # FORWARD
