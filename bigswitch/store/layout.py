"""The names, types and header of a store. docs/format.md is the definition."""

from collections.abc import Container, Mapping
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from zlib_ng.zlib_ng import crc32

from bigswitch.model.family import Switches
from bigswitch.model.graph import Ints
from bigswitch.support.limits import ENDLESS, MAX_DWELL, MAX_WEIGHT

FORMAT = "bigswitch-store"
NEWEST_VERSION = 2
BLOCK = 4096
HEAD = 16384  # the writer keeps all HDF5 metadata in these first bytes, so one read opens a store

INDPTR, INDICES, DATA = "switches/indptr", "switches/indices", "switches/data"
WEIGHT, STABLE, DWELL = "modes/weight", "modes/stable", "modes/dwell"
IDS, NAME_OFFSETS, NAME_BYTES = "modes/id", "modes/name_offsets", "modes/name_bytes"
A_ERROR = "modes/A_error"
LOOP_WEIGHT = "modes/loop_weight"
CORNERS, CORNER_OFFSETS = "modes/corners", "modes/corner_offsets"
RULES = WINDOWS, WINDOW_MODES, AUTOMATON = "rules/windows", "rules/window_modes", "rules/automaton"

Shapes = Mapping[str, tuple[int, ...]]


def dtypes(modes: int) -> dict[str, np.dtype[Any]]:
    """The type of every array that a store of this size can have."""
    codes = {INDPTR: "<i8", INDICES: "<i4" if modes < 2**31 else "<i8", DATA: "<f8"}
    codes |= {WEIGHT: "<f8", STABLE: "u1", DWELL: "<i4", LOOP_WEIGHT: "<f8"}
    codes |= {IDS: "<i8", NAME_OFFSETS: "<i8", NAME_BYTES: "u1"}
    codes |= {f"modes/{name}": "<f8" for name in ("A", "A_error", "B", "C", "R")}
    codes |= {CORNERS: "<f8", CORNER_OFFSETS: "<i8"}
    codes |= dict.fromkeys(RULES, "<i8")
    return {name: np.dtype(code) for name, code in codes.items()}


def version(arrays: Container[str], dwell_max: int) -> int:
    """The oldest format that has all this. So an old release reads all that it can."""
    has_new_array = any(name in arrays for name in (A_ERROR, CORNERS, *RULES))
    return 2 if has_new_array or dwell_max == ENDLESS else 1


def block_count(size: int) -> int:
    return -(-size // BLOCK)


def block_sums(data: memoryview) -> bytes:
    """The CRC-32 of each block of `data`, as they are stored."""
    if len(data) <= BLOCK:
        return crc32(data).to_bytes(4, "little") if data else b""
    sums = [crc32(data[at : at + BLOCK]) for at in range(0, len(data), BLOCK)]
    return np.array(sums, "<u4").tobytes()


@dataclass(frozen=True)
class Header:
    """The root attributes, in the order in which their checksum takes them."""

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
        """HDF5 has checksums of its own, but repacking can drop them.

        The self-loops are left out, so that a release which does not know them computes the same sum.
        """
        *integers, largest_weight, dt = astuple(self)
        total = crc32(np.array(integers, "<i8").tobytes())
        total = crc32(np.array([largest_weight, dt], "<f8").tobytes(), total)
        for name in sorted(shapes.keys() - {LOOP_WEIGHT}):
            total = crc32(name.encode() + np.array(shapes[name], "<i8").tobytes(), total)
        return total


class InvariantError(Exception):
    """The arrays do not describe a switched system."""


def require(holds: object, complaint: str) -> None:
    if not holds:
        raise InvariantError(complaint)


def check_values(name: str, values: NDArray[Any]) -> float:
    """Refuse values that the array `name` may not hold. Returns the largest size of floats."""
    if not values.size:
        return 0.0
    if name == DWELL:
        shortest, longest = values.reshape(-1, 2).T
        longest = np.where(longest == ENDLESS, MAX_DWELL, longest)
        valid = (shortest >= 1) & (shortest <= longest) & (longest <= MAX_DWELL)
        require(valid.all(), "a dwell limit is not valid")
    elif name == CORNER_OFFSETS:  # a run of them, or a row for each mode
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


class Tally:
    """Give it every piece of every mode array, and then every batch of switches."""

    def __init__(self, modes: int, dwell: tuple[int, int] | None) -> None:
        self.modes = modes
        self.switches = self.stable_modes = self.degree_max = 0
        self.degree_min = self.stable_degree_min = modes
        self.dwell_min, self.dwell_max = dwell or (MAX_DWELL, 1)
        self.largest_weight = 0.0
        self._stable = np.zeros(modes // 8 + 2, np.uint8)  # one bit a mode
        self._flags_seen = 0
        self._row, self._target = 0, -1  # the last switch seen; its row is still open
        self._open: Ints = np.zeros(2, np.int64)  # that row's degree and stable degree so far

    def column(self, name: str, piece: NDArray[Any]) -> None:
        size = check_values(name, piece)
        if name == WEIGHT:
            self.largest_weight = max(self.largest_weight, size)
        elif name == DWELL:
            self.dwell_min = min(self.dwell_min, int(piece.min()))
            self.dwell_max = max(self.dwell_max, int(piece.max()))
        elif name == STABLE:
            byte, bit = divmod(self._flags_seen, 8)
            flags = np.concatenate([np.zeros(bit, bool), piece != 0])
            bits = np.packbits(flags, bitorder="little")
            self._stable[byte : byte + len(bits)] |= bits
            self._flags_seen += len(piece)
            self.stable_modes += int(np.count_nonzero(piece))

    def batch(self, batch: Switches) -> Ints:
        """Take a batch that is not empty. Returns the next piece of indptr: the rows it closes."""
        sources, targets, weights = batch
        rise = np.diff(sources)
        follows = (sources[0], targets[0]) > (self._row, self._target)
        ascends = not (rise < 0).any() and ((rise > 0) | (targets[1:] > targets[:-1])).all()
        require(follows and ascends, "the switches are not sorted and unique")
        largest = max(targets.max(), sources[-1])
        require(targets.min() >= 0 and largest < self.modes, "a switch names no mode")
        require((sources != targets).all(), "a mode switches to itself")
        if weights is not None:
            self.largest_weight = max(self.largest_weight, check_values(DATA, weights))
        rows = np.arange(self._row, sources[-1] + 1, dtype=sources.dtype)
        ends = np.searchsorted(sources, rows, "right")
        stable_ends = ends
        if self.stable_modes < self.modes:
            stable = (self._stable[targets >> 3] >> (targets & 7).astype(np.uint8)) & 1
            stable_ends = np.searchsorted(np.flatnonzero(stable), ends)
        degrees: NDArray[Any] = np.diff(np.stack([ends, stable_ends]), prepend=0)
        degrees[:, 0] += self._open
        self._close(degrees[:, :-1])
        self._row, self._target, self._open = int(sources[-1]), int(targets[-1]), degrees[:, -1]
        self.switches += len(sources)
        return ends[:-1] + (self.switches - len(sources))

    def finish(self) -> dict[str, Any]:
        """The statistics, by their names in the header."""
        self._close(self._open[:, None])
        if self._row < self.modes - 1:
            self._close(np.zeros((2, 1), np.int64))
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def _close(self, degrees: Ints) -> None:
        self.degree_max = int(degrees[0].max(initial=self.degree_max))
        self.degree_min = int(degrees[0].min(initial=self.degree_min))
        self.stable_degree_min = int(degrees[1].min(initial=self.stable_degree_min))
