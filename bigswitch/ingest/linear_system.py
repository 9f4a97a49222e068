"""Turn the user's linear modes, from a file or from objects, into one checked `LinearSystem` in discrete time.

`formats.matrices` reads the arrays. Here their shapes are checked, continuous-time modes are sampled, and the user's
Lyapunov matrices are factored.
"""

import os
from collections.abc import Iterator, Sequence, ValuesView
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bigswitch.formats.common.reader_types import Batch, Place, Table, in_batches
from bigswitch.formats.matrices.real_arrays import check_size, describe_size
from bigswitch.formats.matrices.system_arrays import SystemArrays, read_arrays, read_lyapunov
from bigswitch.formats.matrices.time_domain import resolve_time, sampling_time
from bigswitch.formats.matrices.variable_roles import are_systems
from bigswitch.linear.matrix_stacks import batches, cholesky, stack, unstack
from bigswitch.linear.quadratic_bounds import usable
from bigswitch.linear.sampling import rounding_error, sample, sampling_error
from bigswitch.model.graph import Flags, Floats, Ints
from bigswitch.model.polytopes import Corners
from bigswitch.support import progress
from bigswitch.support.errors import InputError, log, plain, quoted
from bigswitch.support.limits import ENDLESS, MAX_DIMENSION, MAX_DWELL, dwell_range


@dataclass(frozen=True)
class LinearSystem:
    """The modes x(t+1) = A x + B v, y = C x. Each array has one matrix for each mode.

    Attributes
    ----------
    R
        The Cholesky factors of the user's own Lyapunov matrices, P = RᵀR.
    switches
        The allowed switches as pairs of ids, self-loops included. With `adjacency` they are positions, from 0.
    dwell
        The minimum and maximum dwell time of each mode.
    dt
        The sampling time, or 0 if there is none.
    A_error
        Where the modes were sampled or rounded, a bound on the distance of each entry of `A` from the true one.
    name
        What messages call the source.
    corners
        The vertices of each mode's polytopic uncertainty. If there are any, `A` only gives their shape.
    names
        The ids of the modes, if they came with any.
    """

    A: Floats
    B: Floats | None = None
    C: Floats | None = None
    R: Floats | None = None
    switches: Ints | None = None
    dwell: Ints | None = None
    dt: float = 0.0
    A_error: Floats | None = None
    name: str = "matrices"
    corners: Corners | None = None
    names: list[Any] | None = None
    adjacency: bool = False

    @property
    def modes(self) -> int:
        return len(self.A)

    def name_table(self) -> Table:
        """The names of named modes as a table of modes, with a row for each matrix."""
        return Table(self.name, [Batch({"mode": self.names}, Place(f"{self.name}, mode", range(1, self.modes + 1)))])

    def switch_table(self, first: int) -> Table | None:
        """The switches that came with the matrices, as a table. Modes without names are numbered from `first`."""
        if self.switches is None:
            return None
        ends = {"source": self.switches[:, 0], "target": self.switches[:, 1]}
        rows = in_batches(ends, f"{self.name}, switch", range(1, len(self.switches) + 1))
        if self.names is not None:
            return Table(self.name, rows)
        return Table(self.name, rows, self.modes, 0 if self.adjacency else first)

    def permuted(self, order: Ints) -> Self:
        """The system whose mode k is mode `order[k]` of this one. `switches` stay as they were written."""
        arrays = {name: getattr(self, name) for name in ("A", "B", "C", "R", "dwell", "A_error")}
        moved = {name: array[order] for name, array in arrays.items() if array is not None}
        names = self.names and [self.names[row] for row in order]
        return replace(self, **moved, corners=self.corners and self.corners.take(order), names=names)

    def in_order_of(self, labels: Sequence[Any], owner: str) -> Self:
        """Put named modes in the order of `labels`, the ids of the table `owner`. Both must have the same modes."""
        rows = {str(name): row for row, name in enumerate(self.names or ())}
        for label in labels:
            if str(label) not in rows:
                raise InputError(f"the mode {quoted(label)} of {owner} has no matrix in {self.name}")
        missing = rows.keys() - set(map(str, labels))
        if missing:
            raise InputError(f"the mode {quoted(min(missing))} of {self.name} is not in {owner}")
        return self.permuted(np.array([rows[str(label)] for label in labels]))


def read_system(
    matrices: Any, *, dt: float | None = None, lyapunov: Any = None, variable: str | None = None
) -> LinearSystem:
    """Read and check a switched linear system, and sample the modes that are in continuous time.

    `matrices` is a file, a mapping with a file's keys or with the names of modes, a stack of matrices, or a list of
    state-space systems. `dt` and `lyapunov`, the user's matrices P, override those in it. `variable` is the path to the
    modes within it, such as "plant.modes.A".
    """
    rounded_dt: list[str] = []
    dt = None if dt is None else sampling_time(dt, rounded_dt)
    if isinstance(matrices, Iterator | ValuesView) and not hasattr(matrices, "read"):
        matrices = list(matrices)
    if variable is not None and are_systems(matrices):
        raise InputError("--variable picks from a file or a dictionary, not from state-space systems")
    with _errors_naming(matrices):
        given = read_arrays(matrices, variable)
        system = _check_shapes(given)
        if isinstance(matrices, str | os.PathLike):
            system = replace(system, name=plain(matrices))
        continuous, dt = resolve_time(dt, given.arrays, given.time_statements, given.system_steps)
        system = replace(system, dt=dt or 0.0)
        if given.rounded:
            system = _with_rounding_error(system, given.rounded[0])
        if continuous.any():
            system = _sample_modes(system, continuous, bool(rounded_dt or given.rounded))
        if lyapunov is None and "P" in given.arrays:
            system = replace(system, R=_factors_beside_modes(given.arrays["P"], system.A))
    if lyapunov is not None:
        with _errors_naming(lyapunov):
            system = replace(system, R=_cholesky_factors(read_lyapunov(lyapunov, given), system.A))
    return system


@contextmanager
def _errors_naming(source: Any) -> Iterator[None]:
    """If `source` is a file, put its name in front of each error that does not have it yet."""
    name = plain(os.fspath(source)) if isinstance(source, str | os.PathLike) else ""
    try:
        yield
    except InputError as fault:
        if not name or str(fault).startswith((f"{name}:", f"{name}, line")):
            raise
        raise InputError(f"{name}: {fault}") from None
    except MemoryError:
        raise InputError(f"{name or 'matrices'}: the matrices do not fit in memory") from None


def _check_shapes(given: SystemArrays) -> LinearSystem:
    """Check that A, B, C and the dwell limits fit together, and return them as a system."""
    arrays = given.arrays
    A = arrays["A"]
    if not A.size:
        raise InputError("there are no matrices")
    if A.ndim != 3:
        raise InputError(f"the matrices must be a stack of square matrices, one for each mode, not {describe_size(A)}")
    if A.shape[1] != A.shape[2]:
        hint = "; if the modes come last, move them first" if A.shape[0] == A.shape[1] else ""
        raise InputError(f"the matrices must be square, but there are {len(A):,} of {describe_size(A[0])}{hint}")
    if A.shape[1] > MAX_DIMENSION:
        raise InputError(f"the matrices are {describe_size(A[0])}; the limit is {MAX_DIMENSION} x {MAX_DIMENSION}")
    B = _for_each_mode(arrays["B"], "B", A) if np.size(arrays.get("B", ())) else None
    C = _for_each_mode(arrays["C"], "C", A) if np.size(arrays.get("C", ())) else None
    dwell = _dwell_limits(arrays["dwell"], len(A)) if "dwell" in arrays else None
    corners = given.corners
    if corners and len(corners.matrices) == len(A):  # with one corner each, the modes are certain
        corners = None
    system = LinearSystem(np.ascontiguousarray(A), B, C, dwell=dwell, corners=corners, names=given.names)
    if given.switches is None:
        return system
    if given.names is not None:
        return replace(system, switches=np.array(given.names, object)[given.switches.ends])
    return replace(system, switches=given.switches.ends, adjacency=given.switches.are_positions)


def _for_each_mode(given: Floats, role: str, A: Floats) -> Floats:
    """Check B, C or P against A, and return a matrix for each mode.

    A single matrix serves all modes, and a single vector is a column of B or a row of C.
    """
    modes, dimension, _ = A.shape
    array = given
    if given.ndim == 1:
        array = given[:, None] if role == "B" else given[None]
    state_sides = {"B": array.shape[-2:-1], "C": array.shape[-1:], "P": array.shape[-2:]}[role]
    if set(state_sides) != {dimension} or array.shape[:-2] not in ((), (modes,)):
        wanted = f"one matrix of {dimension} " + {"B": "rows", "C": "columns", "P": f"x {dimension}"}[role]
        raise InputError(f"{role} must be {wanted}, or one for each of {modes:,} modes: {describe_size(given)}")
    if max(array.shape[-2:]) > MAX_DIMENSION:
        raise InputError(f"{role} is {describe_size(given)}; the limit is {MAX_DIMENSION} inputs or outputs")
    check_size((modes, *array.shape[-2:]), role)
    return np.broadcast_to(array, (modes, *array.shape[-2:]))


def _dwell_limits(limits: Floats, modes: int) -> Ints:
    """Check one pair of dwell limits for all modes, or one for each. Returns a row for each mode."""
    if limits.size == 2:
        return np.broadcast_to(dwell_range(limits.ravel().tolist()), (modes, 2))
    if limits.shape == (modes, 1, 2):  # a row vector in the structure of each mode
        limits = limits[:, 0]
    if limits.shape != (modes, 2):
        raise InputError(f"dwell must be one pair [minimum, maximum], or one for each of {modes:,} modes")
    finite = limits.copy()
    finite[limits[:, 1] == np.inf, 1] = MAX_DWELL
    wrong = ((finite != np.floor(finite)) | (finite < 1) | (finite > MAX_DWELL)).any(axis=1)
    wrong |= limits[:, 0] > limits[:, 1]
    try:
        dwell_range(limits[wrong.argmax()].tolist())  # raises with the cause if that row is wrong
    except InputError as fault:
        raise InputError(f"dwell[{wrong.argmax()}]: {fault}") from None
    return np.minimum(limits, ENDLESS).astype(np.int64)


def _with_rounding_error(system: LinearSystem, example: str) -> LinearSystem:
    """Add a bound on the rounding of entries such as 1/3. `example` names one of them."""
    if system.corners:  # a store has no such bound for corners, but their norms allow for one rounding
        log.warning(
            f"{example} is rounded to a double: a proof of stability allows for that, "
            "but a proof of divergence is for the rounded corners"
        )
        return system
    return replace(system, A_error=rounding_error(system.A))


def _sample_modes(system: LinearSystem, continuous: Flags, is_rounded: bool) -> LinearSystem:
    """Discretise the `continuous` modes with a zero-order hold, so that A becomes exp(A dt), and bound the error.

    With `is_rounded`, A or dt was rounded to doubles, and the bound covers that too.
    """
    if system.corners:
        raise InputError(
            "corners must be in discrete time: the samples of the corners do not cover those of the matrices "
            "between them, so a certificate could be false; give the corners of a discrete-time model, without dt"
        )
    log.info(f"sampled the continuous-time modes with dt = {system.dt:g}")
    dimension = system.A.shape[1]
    modes = np.flatnonzero(continuous)
    A = system.A.copy()
    error = np.zeros(A.shape) if system.A_error is None else system.A_error.copy()
    B = np.zeros((system.modes, dimension, 0)) if system.B is None else system.B.copy()
    with progress.task("Sampling the modes", len(modes)) as advance:
        for batch in batches(len(modes), dimension + B.shape[2]):
            rows = modes[batch]
            A[rows], B[rows], error[rows] = sample(A[rows], B[rows], system.dt)
            if is_rounded:
                error[rows] = [sampling_error(system.A[mode], system.dt, A[mode]) for mode in rows]
            finite = np.all([np.isfinite(part[rows]).all(axis=(1, 2)) for part in (A, B, error)], axis=0)
            if not finite.all():
                raise InputError(f"matrices[{rows[finite.argmin()]}] overflows when sampled with dt = {system.dt:g}")
            advance(len(rows))
    return replace(system, A=A, B=None if system.B is None else B, A_error=error)


def _factors_beside_modes(P: Floats, A: Floats) -> Floats:
    """Factor a P that came in the same source as the modes.

    In a Markov jump system, P is the usual name of the transition matrix, so there is a warning if it looks like one:
    if its rows or columns sum to 1 (probabilities) or to 0 (rates), or it holds only 0 and 1.
    """
    if P.shape == (len(A), len(A)) and not np.array_equal(P, np.eye(len(A))):
        is_markov = any(np.allclose(P.sum(axis), total, atol=0.02) for axis in (0, 1) for total in (0, 1))
        if is_markov or np.isin(P, (0, 1)).all():
            log.warning(
                "P looks like a transition matrix, but is taken as the Lyapunov matrix of all "
                "modes and forbids no switch; if it is one, rename it, and list the allowed "
                "switches as `switches`"
            )
    try:
        return _cholesky_factors(P, A)
    except InputError as fault:
        raise InputError(f"{fault}; P names Lyapunov matrices, so rename it if it is anything else") from None


def _cholesky_factors(given: Floats, A: Floats) -> Floats:
    """Check that each P is symmetric and positive definite, and return R with RᵀR = P up to rounding.

    The weights are computed from R and not from P, so they are sound whatever the rounding.
    """
    P = _for_each_mode(given, "P", A)
    R = np.empty(A.shape)
    for batch in batches(*A.shape[:2]):
        half = P[batch] / 2
        transposed = half.swapaxes(1, 2)
        scale = np.sqrt(np.abs(np.einsum("nii->ni", half)))
        R[batch] = unstack(cholesky(stack(half + transposed)))
        asymmetric = np.abs(half - transposed) > 1e-6 * scale[:, None] * scale[:, :, None]
        faults = {
            "is not symmetric": asymmetric.any(axis=(1, 2)),
            "is not positive definite": ~np.isfinite(R[batch]).all(axis=(1, 2)),
            "is too nearly singular, or has entries beyond 1e±140": ~usable(R[batch]),
        }
        for complaint, wrong in faults.items():
            if wrong.any():
                name = f"P[{batch.start + wrong.argmax()}]" if given.ndim == 3 else "P"
                raise InputError(f"{name} {complaint}")
    return R
