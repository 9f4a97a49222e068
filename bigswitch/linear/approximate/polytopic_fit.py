from bigswitch.linear.approximate.periodic_lyapunov import SHARPNESS as SHARPNESS  # FORWARD
from bigswitch.linear.approximate.periodic_lyapunov import refit as refit  # FORWARD
from bigswitch.linear.quadratic_bounds import hull_weights as hull_weights  # FORWARD
