from bigswitch.plots.figures import check_path as check_path  # FORWARD
from bigswitch.plots.figures import save as save  # FORWARD
