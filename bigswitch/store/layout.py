"""The format of a store: the names and types of its arrays, its header, and the invariants that they must keep.

docs/format.md is the definition. The switches are a matrix in compressed sparse row (CSR) form, under /switches. The
arrays under /modes describe the modes; among them, `corners` are the vertices of a polytopic uncertainty. Under /rules
are the constraints on the switching signal: weakly-hard constraints (`windows`) and an automaton.

The writer, the reader and `bigswitch check` all test the invariants with the code in this file.
"""

from collections.abc import Container, Mapping
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from zlib_ng.zlib_ng import crc32

from bigswitch.constraints.rule_kinds import KINDS
from bigswitch.model.family import Switches
from bigswitch.model.graph import Ints
from bigswitch.support.limits import ENDLESS, MAX_DWELL, MAX_WEIGHT

FORMAT = "bigswitch-store"
NEWEST_VERSION = 2
BLOCK = 4096  # the bytes that one checksum covers, and so the smallest read
HEAD = 16384  # the writer keeps all HDF5 metadata in these first bytes, so one read opens a store

INDPTR, INDICES, DATA = "switches/indptr", "switches/indices", "switches/data"
WEIGHT, STABLE, DWELL = "modes/weight", "modes/stable", "modes/dwell"
IDS, NAME_OFFSETS, NAME_BYTES = "modes/id", "modes/name_offsets", "modes/name_bytes"
A_ERROR = "modes/A_error"
LOOP_WEIGHT = "modes/loop_weight"
CORNERS, CORNER_OFFSETS = "modes/corners", "modes/corner_offsets"
RULES = {name: row for kind in KINDS for name, row in kind.ARRAYS.items()}  # with the shape of one row

Shapes = Mapping[str, tuple[int, ...]]


def dtypes(modes: int) -> dict[str, np.dtype[Any]]:
    """Return the type of every array that a store with this many modes can have."""
    codes = {INDPTR: "<i8", INDICES: "<i4" if modes < 2**31 else "<i8", DATA: "<f8"}
    codes |= {WEIGHT: "<f8", STABLE: "u1", DWELL: "<i4", LOOP_WEIGHT: "<f8"}
    codes |= {IDS: "<i8", NAME_OFFSETS: "<i8", NAME_BYTES: "u1"}
    codes |= {f"modes/{name}": "<f8" for name in ("A", "A_error", "B", "C", "R")}
    codes |= {CORNERS: "<f8", CORNER_OFFSETS: "<i8"}
    codes |= dict.fromkeys(RULES, "<i8")
    return {name: np.dtype(code) for name, code in codes.items()}


def version(arrays: Container[str], dwell_max: int) -> int:
    """Return the oldest format version that can hold these arrays and this dwell, so that old releases can read it."""
    has_new_array = any(name in arrays for name in (A_ERROR, CORNERS, *RULES))
    return 2 if has_new_array or dwell_max == ENDLESS else 1


def block_count(size: int) -> int:
    """Return the number of blocks that `size` bytes take, counting a partial one."""
    return -(-size // BLOCK)


def block_sums(data: memoryview) -> bytes:
    """Return the CRC-32 of each block of `data`, as the little-endian bytes that a store holds."""
    if len(data) <= BLOCK:
        return crc32(data).to_bytes(4, "little") if data else b""
    sums = [crc32(data[at : at + BLOCK]) for at in range(0, len(data), BLOCK)]
    return np.array(sums, "<u4").tobytes()


@dataclass(frozen=True)
class Header:
    """The attributes of the file's root group, in the order in which their checksum takes them.

    Attributes
    ----------
    modes, switches, stable_modes
        How many there are of each.
    degree_min, degree_max, stable_degree_min
        The fewest and the most successors of any mode, and the fewest stable successors.
    dwell_min, dwell_max
        The extremes of the dwell limits over all modes.
    first_label
        The id of row 0, in a store whose ids are consecutive and so not stored.
    digest
        A checksum of all the arrays' checksums, which tells one store from another.
    largest_weight
        The largest absolute weight of any mode or switch.
    dt
        The sampling time, or 0 if there is none.
    """

    modes: int
    switches: int
    stable_modes: int = 0
    degree_min: int = 0
    degree_max: int = 0
    stable_degree_min: int = 0
    dwell_min: int = 0
    dwell_max: int = 0
    first_label: int = 0
    digest: int = 0
    largest_weight: float = 0.0
    dt: float = 0.0

    def checksum(self, shapes: Shapes) -> int:
        """Return the CRC-32 of the header and of the names and shapes of the arrays.

        HDF5 has checksums of its own, but repacking a file can drop them. The array of self-loops is left out, so that
        a release which does not know it computes the same sum.
        """
        *integers, largest_weight, dt = astuple(self)
        total = crc32(np.array(integers, "<i8").tobytes())
        total = crc32(np.array([largest_weight, dt], "<f8").tobytes(), total)
        for name in sorted(shapes.keys() - {LOOP_WEIGHT}):
            total = crc32(name.encode() + np.array(shapes[name], "<i8").tobytes(), total)
        return total


class InvariantError(Exception):
    """The arrays do not describe a switched system. Callers report this as a damaged store, or as wrong input."""


def require(condition: object, complaint: str) -> None:
    """Raise InvariantError with `complaint` unless `condition` is true."""
    if not condition:
        raise InvariantError(complaint)


def check_values(name: str, values: NDArray[Any]) -> float:
    """Raise InvariantError if the array `name` may not hold these values.

    Returns their largest absolute value if they are weights of modes or switches, or entries of matrices, and else 0.
    """
    if not values.size:
        return 0.0
    if name == DWELL:
        shortest, longest = values.reshape(-1, 2).T
        longest = np.where(longest == ENDLESS, MAX_DWELL, longest)
        valid = (shortest >= 1) & (shortest <= longest) & (longest <= MAX_DWELL)
        require(valid.all(), "a dwell limit is not valid")
    elif name == CORNER_OFFSETS:  # consecutive offsets, or a (start, stop) pair for each mode
        require(values.min() >= 0 and (np.diff(values) > 0).all(), "a mode has no corners")
    elif name == STABLE:
        require(values.max() <= 1, "a stable flag is neither 0 nor 1")
    elif name == LOOP_WEIGHT:
        require(((np.abs(values) <= MAX_WEIGHT) | (values == np.inf)).all(), "a self-loop's weight is not valid")
    elif values.dtype.kind == "f":
        size = float(max(values.max(), -values.min()))
        limit = MAX_WEIGHT if name in (DATA, WEIGHT) else np.finfo(float).max
        require(size <= limit, f"/{name} holds NaN or a number beyond {limit:g}")
        require(name != A_ERROR or values.min() >= 0, f"/{name} holds a negative number")
        return size
    return 0.0


class HeaderStatistics:
    """Computes the statistics in the header, and tests the invariants, in one streaming pass over a system.

    Call `column` with every piece of every array of the modes, then `batch` with every batch of switches in order, and
    then `finish`. `dwell` holds the limits of all modes, or is None if an array gives them mode by mode. The public
    attributes are fields of `Header`.
    """

    def __init__(self, modes: int, dwell: tuple[int, int] | None) -> None:
        self.modes = modes
        self.switches = self.stable_modes = self.degree_max = 0
        self.degree_min = self.stable_degree_min = modes
        self.dwell_min, self.dwell_max = dwell or (MAX_DWELL, 1)
        self.largest_weight = 0.0
        self._stable_bits = np.zeros(modes // 8 + 2, np.uint8)  # one bit a mode
        self._stable_flags_seen = 0
        self._last_source, self._last_target = 0, -1  # the last switch seen; its row may go on
        self._last_row_degrees: Ints = np.zeros(2, np.int64)  # that row's successors, all and stable

    def column(self, name: str, piece: NDArray[Any]) -> None:
        """Check and count the next piece of the array `name` of the modes."""
        size = check_values(name, piece)
        if name == WEIGHT:
            self.largest_weight = max(self.largest_weight, size)
        elif name == DWELL:
            self.dwell_min = min(self.dwell_min, int(piece.min()))
            self.dwell_max = max(self.dwell_max, int(piece.max()))
        elif name == STABLE:
            byte, bit = divmod(self._stable_flags_seen, 8)
            flags = np.concatenate([np.zeros(bit, bool), piece != 0])
            bits = np.packbits(flags, bitorder="little")
            self._stable_bits[byte : byte + len(bits)] |= bits
            self._stable_flags_seen += len(piece)
            self.stable_modes += int(np.count_nonzero(piece))

    def batch(self, batch: Switches) -> Ints:
        """Check and count the next batch of switches, which must not be empty.

        Returns the next entries of the CSR `indptr`: the ends of the rows that are now complete. The batch's last row
        is not among them, since it may go on in the next batch.
        """
        sources, targets, weights = batch
        source_steps = np.diff(sources)
        follows = (sources[0], targets[0]) > (self._last_source, self._last_target)
        ascends = not (source_steps < 0).any() and ((source_steps > 0) | (targets[1:] > targets[:-1])).all()
        require(follows and ascends, "the switches are not sorted and unique")
        largest = max(targets.max(), sources[-1])
        require(targets.min() >= 0 and largest < self.modes, "a switch names no mode")
        require((sources != targets).all(), "a mode switches to itself")
        if weights is not None:
            self.largest_weight = max(self.largest_weight, check_values(DATA, weights))
        rows = np.arange(self._last_source, sources[-1] + 1, dtype=sources.dtype)
        ends = np.searchsorted(sources, rows, "right")
        stable_ends = ends
        if self.stable_modes < self.modes:
            stable = (self._stable_bits[targets >> 3] >> (targets & 7).astype(np.uint8)) & 1
            stable_ends = np.searchsorted(np.flatnonzero(stable), ends)
        degrees: NDArray[Any] = np.diff(np.stack([ends, stable_ends]), prepend=0)
        degrees[:, 0] += self._last_row_degrees
        self._record_degrees(degrees[:, :-1])
        self._last_row_degrees = degrees[:, -1]
        self._last_source, self._last_target = int(sources[-1]), int(targets[-1])
        indptr = self.switches + ends[:-1]
        self.switches += len(sources)
        return indptr

    def finish(self) -> dict[str, Any]:
        """Return the statistics, by their names in the header."""
        self._record_degrees(self._last_row_degrees[:, None])
        if self._last_source < self.modes - 1:  # the remaining modes have no successors
            self._record_degrees(np.zeros((2, 1), np.int64))
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def _record_degrees(self, degrees: Ints) -> None:
        """Count some complete rows. `degrees[0]` holds their numbers of successors, and `degrees[1]` of stable ones."""
        self.degree_max = int(degrees[0].max(initial=self.degree_max))
        self.degree_min = int(degrees[0].min(initial=self.degree_min))
        self.stable_degree_min = int(degrees[1].min(initial=self.stable_degree_min))
