from bigswitch.plots.figures import check_path as check_path  # noqa  # FORWARD
from bigswitch.plots.figures import save as save  # noqa  # FORWARD
