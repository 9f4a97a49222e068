"""Users' linear modes, from a file or from objects, as one checked `LinearSystem` in discrete
time."""

import math
import os
from collections.abc import Iterator, Sequence, ValuesView
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bigswitch.formats.common.raw_batches import Batch, Place, Table, sliced
from bigswitch.formats.matrices.real_arrays import check_count, real_array, shape_of
from bigswitch.formats.matrices.system_arrays import Content, content_of, lyapunov_of
from bigswitch.formats.matrices.variable_roles import are_systems
from bigswitch.linear.matrix_stacks import batches, cholesky, stack, unstack
from bigswitch.linear.quadratic_bounds import usable
from bigswitch.linear.rounded_entries import rounding_error, sampling_error
from bigswitch.linear.sampling import sample
from bigswitch.model.graph import Flags, Floats, Ints
from bigswitch.model.polytopes import Corners
from bigswitch.support import progress
from bigswitch.support.errors import InputError, log, plain, quoted
from bigswitch.support.limits import ENDLESS, MAX_DIMENSION, MAX_DWELL, dwell_range


@dataclass(frozen=True)
class LinearSystem:
    """The modes x(t+1) = A x + B v, y = C x, each array with one matrix for each mode.

    `R` holds the factors of the user's own Lyapunov functions. `names` are the ids of the modes, if
    they came with any. `switches` are pairs of ids, self-loops included; those of an `adjacency`
    matrix count from 0. Where the modes were sampled or rounded, the true ones are within `A_error`
    of `A`, entry by entry.
    Where there are `corners`, they are the modes, and `A` only gives their shape.
    """

    A: Floats
    B: Floats | None = None
    C: Floats | None = None
    R: Floats | None = None
    switches: Ints | None = None
    dwell: Ints | None = None
    dt: float = 0.0
    A_error: Floats | None = None
    name: str = "matrices"  # for messages
    corners: Corners | None = None
    names: list[Any] | None = None
    adjacency: bool = False

    @property
    def modes(self) -> int:
        return len(self.A)

    def name_table(self) -> Table | None:
        """The names as a mode table, with a row for each matrix."""
        if self.names is None:
            return None
        return Table(self.name, [Batch({"mode": self.names}, Place(f"{self.name}, mode", range(1, self.modes + 1)))])

    def switch_table(self, first: int) -> Table | None:
        """The switches that came with the matrices, whose modes count from `first` unless they have names."""
        pairs = self.switches
        if pairs is None:
            return None
        ends = {"source": pairs[:, 0], "target": pairs[:, 1]}
        batches = sliced(ends, f"{self.name}, switch", range(1, len(pairs) + 1))
        if self.names is not None:
            return Table(self.name, batches)
        return Table(self.name, batches, self.modes, 0 if self.adjacency else first)

    def permuted(self, order: Ints) -> Self:
        """Row k of the result is row `order[k]`. `switches` stay as they were written."""
        arrays = {name: getattr(self, name) for name in ("A", "B", "C", "R", "dwell", "A_error")}
        moved = {name: array[order] for name, array in arrays.items() if array is not None}
        names = self.names and [self.names[row] for row in order]
        return replace(self, **moved, corners=self.corners and self.corners.take(order), names=names)

    def in_order_of(self, labels: Sequence[Any], owner: str) -> Self:
        """Named modes in the order of `labels`, which are the modes of `owner` and must be the same."""
        rows = {str(name): row for row, name in enumerate(self.names or ())}
        for label in labels:
            if str(label) not in rows:
                raise InputError(f"the mode {quoted(label)} of {owner} has no matrix in {self.name}")
        if missing := rows.keys() - set(map(str, labels)):
            raise InputError(f"the mode {quoted(min(missing))} of {self.name} is not in {owner}")
        return self.permuted(np.array([rows[str(label)] for label in labels]))


def read_system(
    matrices: Any, *, dt: float | None = None, lyapunov: Any = None, variable: str | None = None
) -> LinearSystem:
    """The system in a file, a mapping with a file's keys or with names, a stack of matrices, or a
    list of state-space systems.

    `dt` and `lyapunov`, the user's P_i, win over the file's own. `variable` says where in the file
    the modes are.
    """
    rounded: list[str] = []
    dt = None if dt is None else _sampling_time(dt, rounded)
    if isinstance(matrices, Iterator | ValuesView) and not hasattr(matrices, "read"):
        matrices = list(matrices)
    if variable is not None and are_systems(matrices):
        raise InputError("--variable picks from a file or a dictionary, not from state-space systems")
    with _naming(matrices):
        content = content_of(matrices, variable)
        system = _system(content)
        if isinstance(matrices, str | os.PathLike):
            system = replace(system, name=plain(matrices))
        continuous, dt = _time(content, dt)
        system = replace(system, dt=dt or 0.0)
        if content.rounded:
            system = _with_rounding(system, content.rounded[0])
        if continuous.any():
            system = _sampled(system, continuous, bool(rounded or content.rounded))
        if lyapunov is None and "P" in content.arrays:
            system = replace(system, R=_own_factors(content.arrays["P"], system.A))
    if lyapunov is not None:
        with _naming(lyapunov):
            system = replace(system, R=_factors(lyapunov_of(lyapunov, content), system.A))
    return system


@contextmanager
def _naming(source: Any) -> Iterator[None]:
    name = plain(os.fspath(source)) if isinstance(source, str | os.PathLike) else ""
    try:
        yield
    except InputError as fault:
        if not name or str(fault).startswith((f"{name}:", f"{name}, line")):
            raise
        raise InputError(f"{name}: {fault}") from None
    except MemoryError:
        raise InputError(f"{name or 'matrices'}: the matrices do not fit in memory") from None


def _time(content: Content, dt: float | None) -> tuple[Flags, float | None]:
    """Which modes are in continuous time, and the sampling time. `dt` wins over the file's.

    In python-control and SciPy, a system's `dt` is 0 or None in continuous time, and True in
    discrete time with no stated step.
    """
    modes, own = len(content.arrays["A"]), content.arrays.get("dt")
    claims = [(f"its {quoted(name)}", flags) for name, flags in content.time]
    if dt is None and own is not None and own.size and not own.any():
        claims.append(("its dt of 0", [True]))
    elif dt is None and own is not None:
        dt = _sampling_time(own)
    if content.steps is not None:
        claims.insert(0, ("the dt of the systems", [not step for step in content.steps]))

    continuous = np.full(modes, dt is not None)
    for at, (who, flags) in enumerate(claims):
        if len(flags) not in (1, modes):
            raise InputError(f"{who} must be one value, or one for each of {modes:,} modes")
        if at and (continuous != flags).any():
            raise InputError(f"{claims[0][0]} and {who} disagree on whether the time is continuous; keep one")
        continuous = np.broadcast_to(flags, modes)
    if dt is None and continuous.any():
        which = "the modes are" if continuous.all() else f"matrices[{continuous.argmax()}] is"
        raise InputError(f"by {claims[0][0]}, {which} in continuous time; give the sampling time, --dt")
    if content.steps is not None:
        return continuous, _shared_step([dt, *content.steps])
    if dt is not None and not continuous.any():
        log.warning(f"by {claims[0][0]}, the modes are in discrete time, so dt is their step and does not sample them")
    elif dt is not None and content.arrays.get("Ts", np.empty(0)).any():
        log.warning("dt samples the modes, though a Ts other than 0 may mean that they are in discrete time already")
    return continuous, dt


def _shared_step(steps: Sequence[Any]) -> float | None:
    stated = [_sampling_time(step) for step in steps if step and not isinstance(step, bool | np.bool_)]
    if stated and not math.isclose(min(stated), max(stated), rel_tol=1e-9):
        raise InputError(f"the modes must share one sampling time, but dt is both {min(stated)} and {max(stated)}")
    return stated[0] if stated else None


def _sampling_time(dt: Any, rounded: list[str] | None = None) -> float:
    steps: list[float] = []
    with suppress(InputError):
        # Each mode's structure may have its own.
        steps = [] if isinstance(dt, np.bool_) else np.unique(real_array(dt, "dt", rounded)).tolist()
    if len(steps) > 1:
        raise InputError(f"dt must be a positive number that all modes share, not both {steps[0]} and {steps[-1]}")
    if not steps or not 0 < steps[0] < 1e300:
        cure = "leave it out for discrete time"
        raise InputError(f"dt must be a positive number, not {quoted(steps[0] if steps else dt)}; {cure}")
    return float(steps[0])


def _system(content: Content) -> LinearSystem:
    arrays, A = content.arrays, content.arrays["A"]
    if not A.size:
        raise InputError("there are no matrices")
    if A.ndim != 3:
        raise InputError(f"the matrices must be a stack of square matrices, one for each mode, not {shape_of(A)}")
    if A.shape[1] != A.shape[2]:
        hint = "; if the modes come last, move them first" if A.shape[0] == A.shape[1] else ""
        raise InputError(f"the matrices must be square, but there are {len(A):,} of {shape_of(A[0])}{hint}")
    if A.shape[1] > MAX_DIMENSION:
        raise InputError(f"the matrices are {shape_of(A[0])}; the limit is {MAX_DIMENSION} x {MAX_DIMENSION}")
    B = _for_each_mode(arrays["B"], "B", A) if np.size(arrays.get("B", ())) else None
    C = _for_each_mode(arrays["C"], "C", A) if np.size(arrays.get("C", ())) else None
    dwell = _dwell(arrays["dwell"], len(A)) if "dwell" in arrays else None
    corners = content.corners
    if corners and len(corners.matrices) == len(A):  # one corner is no uncertainty
        corners = None
    system = LinearSystem(np.ascontiguousarray(A), B, C, dwell=dwell, corners=corners, names=content.names)
    if content.switches is None:
        return system
    if content.names is not None:
        return replace(system, switches=np.array(content.names, object)[content.switches.ends])
    return replace(system, switches=content.switches.ends, adjacency=content.switches.places)


def _for_each_mode(given: Floats, name: str, A: Floats) -> Floats:
    """B, C or P.
    A single matrix serves all modes, and a single vector is a column of B or a row of C."""
    modes, dimension, _ = A.shape
    array = given if given.ndim != 1 else given[:, None] if name == "B" else given[None]
    sides = {"B": array.shape[-2:-1], "C": array.shape[-1:], "P": array.shape[-2:]}[name]
    if set(sides) != {dimension} or array.shape[:-2] not in ((), (modes,)):
        wanted = f"{dimension} " + {"B": "rows", "C": "columns", "P": f"x {dimension}"}[name]
        raise InputError(
            f"{name} must be one matrix of {wanted}, or one for each of {modes:,} modes: {shape_of(given)}"
        )
    if max(array.shape[-2:]) > MAX_DIMENSION:
        raise InputError(f"{name} is {shape_of(given)}; the limit is {MAX_DIMENSION} inputs or outputs")
    check_count((modes, *array.shape[-2:]), name)
    return np.broadcast_to(array, (modes, *array.shape[-2:]))


def _dwell(limits: Floats, modes: int) -> Ints:
    if limits.size == 2:
        return np.broadcast_to(dwell_range(limits.ravel().tolist()), (modes, 2))
    if limits.shape == (modes, 1, 2):  # a row in each mode's structure
        limits = limits[:, 0]
    if limits.shape != (modes, 2):
        raise InputError(f"dwell must be one pair [minimum, maximum], or one for each of {modes:,} modes")
    finite = limits.copy()
    finite[limits[:, 1] == np.inf, 1] = MAX_DWELL
    wrong = ((finite != np.floor(finite)) | (finite < 1) | (finite > MAX_DWELL)).any(axis=1)
    wrong |= limits[:, 0] > limits[:, 1]
    try:
        dwell_range(limits[wrong.argmax()].tolist())
    except InputError as fault:
        raise InputError(f"dwell[{wrong.argmax()}]: {fault}") from None
    return np.minimum(limits, ENDLESS).astype(np.int64)


def _with_rounding(system: LinearSystem, entry: str) -> LinearSystem:
    """The system with a bound on the rounding of entries such as 1/3, of which `entry` is one."""
    if system.corners:  # a store has no such bound for corners, but their norms allow for one rounding
        log.warning(
            f"{entry} is rounded to a double: a proof of stability allows for that, "
            "but a proof of divergence is for the rounded corners"
        )
        return system
    return replace(system, A_error=rounding_error(system.A))


def _sampled(system: LinearSystem, continuous: Flags, is_rounded: bool) -> LinearSystem:
    if system.corners:
        raise InputError(
            "corners must be in discrete time: the samples of the corners do not cover those of the matrices "
            "between them, so a certificate could be false; give the corners of a discrete-time model, without dt"
        )
    log.info(f"sampled the continuous-time modes with dt = {system.dt:g}")
    dimension, modes = system.A.shape[1], np.flatnonzero(continuous)
    A = system.A.copy()
    error = np.zeros(A.shape) if system.A_error is None else system.A_error.copy()
    B = np.zeros((system.modes, dimension, 0)) if system.B is None else system.B.copy()
    with progress.task("Sampling the modes", len(modes)) as advance:
        for rows in (modes[cut] for cut in batches(len(modes), dimension + B.shape[2])):
            A[rows], B[rows], error[rows] = sample(A[rows], B[rows], system.dt)
            for mode in rows if is_rounded else ():
                error[mode] = sampling_error(system.A[mode], system.dt, A[mode])
            finite = np.all([np.isfinite(part[rows]).all(axis=(1, 2)) for part in (A, B, error)], axis=0)
            if not finite.all():
                raise InputError(f"matrices[{rows[finite.argmin()]}] overflows when sampled with dt = {system.dt:g}")
            advance(len(rows))
    return replace(system, A=A, B=None if system.B is None else B, A_error=error)


def _own_factors(P: Floats, A: Floats) -> Floats:
    """Of a P beside the modes, which in a Markov jump system is the name of quite another
    matrix."""
    if P.shape == (len(A), len(A)) and not np.array_equal(P, np.eye(len(A))):
        sums_to = [np.allclose(P.sum(axis), total, atol=0.02) for axis in (0, 1) for total in (0, 1)]
        if any(sums_to) or np.isin(P, (0, 1)).all():
            log.warning(
                "P looks like a transition matrix, but is taken as the Lyapunov matrix of all "
                "modes and forbids no switch; if it is one, rename it, and list the allowed "
                "switches as `switches`"
            )
    try:
        return _factors(P, A)
    except InputError as fault:
        raise InputError(f"{fault}; P names Lyapunov matrices, so rename it if it is anything else") from None


def _factors(given: Floats, A: Floats) -> Floats:
    """R with RᵀR = P, up to rounding.
    The weights are those of R, so they are sound whatever the rounding."""
    P, R = _for_each_mode(given, "P", A), np.empty(A.shape)
    for cut in batches(*A.shape[:2]):
        half, mirror = P[cut] / 2, P[cut].swapaxes(1, 2) / 2
        scale = np.sqrt(np.abs(np.einsum("nii->ni", half)))
        R[cut] = unstack(cholesky(stack(half + mirror)))
        faults = {
            "is not symmetric": (np.abs(half - mirror) > 1e-6 * scale[:, None] * scale[:, :, None]).any(axis=(1, 2)),
            "is not positive definite": ~np.isfinite(R[cut]).all(axis=(1, 2)),
            "is too nearly singular, or has entries beyond 1e±140": ~usable(R[cut]),
        }
        for complaint, wrong in faults.items():
            if wrong.any():
                name = f"P[{cut.start + wrong.argmax()}]" if given.ndim == 3 else "P"
                raise InputError(f"{name} {complaint}")
    return R
