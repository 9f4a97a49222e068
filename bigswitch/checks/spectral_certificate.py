"""The certificate `spectral`: the monodromy matrix, the product over one period, has a spectral radius below 1."""

from bigswitch.checks.lyapunov_certificate import Finding, WeightedCycle
from bigswitch.linear.spectral_radius import spectral_rate

NOT_BELOW_1 = "the spectral rate is not provably below 1"


def check_spectral(cycle: WeightedCycle) -> Finding:
    """Enclose the spectral rate. This is done for a contractive cycle too, since reports show the rate."""
    spectral = spectral_rate(cycle.graph, cycle.modes, cycle.dwell, cycle.gamma.log_rate_bound)
    return Finding(spectral.stable, NOT_BELOW_1, {"spectral_rate": spectral.rate, "spectral_bounds": spectral.bounds})
