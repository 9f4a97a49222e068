from bigswitch.linear.sampling import rounding_error as rounding_error  # FORWARD
from bigswitch.linear.sampling import sampling_error as sampling_error  # FORWARD
