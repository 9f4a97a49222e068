"""A schedule laid on a graph: its stays with their weights, never unrolled into steps."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bigswitch.certification import certify
from bigswitch.checks.admissibility import admit, find_stays
from bigswitch.checks.lyapunov_certificate import Gamma, gamma_of
from bigswitch.model.graph import Floats, Graph, Ints
from bigswitch.model.result import Certificate
from bigswitch.model.schedule import Schedule, as_schedule
from bigswitch.support.errors import InputError


@dataclass(frozen=True)
class Course:
    """The stays of the lead-in, which are the first `lead`, and then those of one period.

    `switch_weight` belongs to the switch that ends each stay. A graph without weights gives 0 for
    every weight, so that no cycle is contractive.
    """

    schedule: Schedule
    modes: list[Any]
    dwell: Ints
    mode_weight: Floats
    switch_weight: Floats
    lead: int
    gamma: Gamma

    @classmethod
    def of(cls, graph: Graph, schedule: Any) -> Self:
        """Raises InputError unless `schedule` is admissible."""
        schedule = as_schedule(schedule)
        lead = len(schedule.lead_in)
        modes, dwell, unknown = find_stays(graph, schedule)
        _refuse(unknown)
        admission = admit(graph, modes, dwell, lead)
        _refuse(admission.problems)
        mode_weight = graph.stays(modes).weight if graph.weighted else np.zeros(len(modes))
        switch_weight = admission.switch_weights
        gamma = gamma_of(dwell[lead:], mode_weight[lead:], switch_weight[lead:])
        return cls(schedule, modes, dwell, mode_weight, switch_weight, lead, gamma)

    def certificate(self, graph: Graph, spectral: bool = True) -> Certificate | None:
        """What certifies the cycle, if anything does. `spectral` admits the test of the matrices."""
        if self.gamma.contractive:
            return "lyapunov"
        return certify(graph, self.modes, self.dwell, self.lead).certificate if spectral and graph.dimension else None


def _refuse(problems: list[str]) -> None:
    if problems:
        raise InputError(f"the schedule is not admissible: {problems[0]}")
