"""A cycle of states as a signal in modes."""

import numpy as np
import pytest
from signal_oracles import unrolled

from bigswitch.constraints.exploration import signal_of_cycle
from bigswitch.constraints.product_automaton import StateGraph
from bigswitch.support.limits import ENDLESS


def lasso(modes, shortest, lead, initial):
    """Each state leads to the next, and the last to the one after the first `lead`."""
    count = len(modes)
    targets, longest = np.r_[1:count, lead], np.full(count, ENDLESS)
    return StateGraph(np.array(modes), shortest, longest, np.arange(count + 1), targets, np.zeros(count), initial)


@pytest.mark.parametrize("lead_in", [[], [2], [0], [2, 2, 1]])
@pytest.mark.parametrize("cycle", [[1, 0], [0, 0, 1, 2], [1, 0, 2, 1], [0, 1, 0, 1], [0, 1, 0, 2], [0, 1] * 3, [1, 1]])
@pytest.mark.parametrize("pattern", [[2], [1, 2, 3], [1, 2, 1, 3]])
def test_the_signal_takes_the_steps_of_its_states(cycle, lead_in, pattern):
    lead, count = len(lead_in), len(lead_in) + len(cycle)
    steps = np.resize(pattern, count)
    period, places = unrolled(cycle, steps[lead:]), np.arange(lead, count)
    signal = signal_of_cycle(lasso(lead_in + cycle, steps, lead, np.array([0])), places, steps[lead:])
    found = unrolled(signal.lead_in, signal.lead_in_dwell) + unrolled(signal.cycle, signal.dwell) * 50
    assert found[:50] == (unrolled(lead_in, steps[:lead]) + period * 50)[:50]
    stays = [*signal.lead_in, *signal.cycle]
    assert np.diff(stays).all() and (len(signal.cycle) == 1 or signal.cycle[0] != stays[-1])

    anywhere = signal_of_cycle(lasso(lead_in + cycle, steps, lead, None), places, steps[lead:])
    found = (unrolled(anywhere.cycle, anywhere.dwell) * 50)[:50]
    assert not anywhere.lead_in and any(found == (period * 60)[turn : turn + 50] for turn in range(len(period)))
