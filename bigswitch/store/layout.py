"""The names, types and header of a store. docs/format.md is the definition."""

from collections.abc import Container, Mapping
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
from zlib_ng.zlib_ng import crc32

from bigswitch.support.limits import ENDLESS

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
