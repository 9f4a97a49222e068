"""A proof that no cycle is better than some rate, or that none is worse, and its file."""

import math
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import IO, Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from bigswitch.model.graph import Floats, Ints
from bigswitch.model.path_complete import Norms
from bigswitch.support.atomic import PathLike, replacing
from bigswitch.support.errors import InputError, plain

NEWEST_VERSION = 2
MAX_LEVELS = 32


class States(NamedTuple):
    """The row of a state lists states with the keys of its successors, in order. Keys may repeat."""

    keys: Ints
    indptr: Ints
    targets: Ints
    unroll: int


@dataclass(frozen=True, eq=False)
class Proof:
    """Potentials under which no switch has a negative cost, so that no cycle has a gamma per step below `rate`.

    That holds up to the margin of a certificate: 1e-9 of the sizes of the cycle's own terms, per
    step. A proof about the `worst` signal says the opposite: none is above `rate`, margin included.

    Attributes
    ----------
    potentials
        Shape (levels, modes or states). A potential is the exact sum of its column. It is inf in the
        first level for the modes that cannot be reached from `start`, of which the proof says
        nothing.
    start
        The id of the starting mode as text, or None for a proof about all modes.
    least_dwell
        The proof holds once every shortest stay below this is raised to it.
    states
        The graph that the potentials are for, where it is not that of the modes.
    norms
        With these the weights come from the matrices, and `rate` is the log of the growth of |x|.
    """

    rate: float
    potentials: Floats
    start: str | None = None
    _: KW_ONLY
    worst: bool = False
    least_dwell: int | None = None
    states: States | None = None
    norms: Norms | None = None

    def save(self, path: PathLike) -> None:
        """Write an uncompressed .npz file, in the oldest format that can hold it."""
        newer: dict[str, Any] = {"worst": 1} if self.worst else {}
        if self.least_dwell is not None:
            newer["least_dwell"] = self.least_dwell
        for name, part in (("states", self.states), ("norms", self.norms)):
            if part is not None:
                newer |= {f"{name}_{field}": value for field, value in part._asdict().items()}
        start = np.frombuffer((self.start or "").encode(), np.uint8)
        with replacing(path) as file:
            version = np.int64(2 if newer else 1)
            np.savez(file, version=version, rate=self.rate, potentials=self.potentials, start=start, **newer)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        import zipfile

        try:
            size = Path(path).stat().st_size
            with zipfile.ZipFile(path) as archive:
                names = {name.removesuffix(".npy") for name in archive.namelist()}

                def read(name: str, dtypes: tuple[str, ...], dimensions: int | None = None) -> Any:
                    if archive.getinfo(f"{name}.npy").compress_type != zipfile.ZIP_STORED:
                        raise ValueError("it is compressed")
                    with archive.open(f"{name}.npy") as member:
                        values = _array(member, dtypes, dimensions, size)
                    return values if values.ndim else values.item()

                def part(name: str, kind: Any, dtypes: tuple[str, ...]) -> Any:
                    if f"{name}_{kind._fields[0]}" not in names:
                        return None
                    return kind(*(read(f"{name}_{field}", dtypes) for field in kind._fields))

                if not 1 <= (version := read("version", ("<i8",), 0)) <= NEWEST_VERSION:
                    raise ValueError(f"this bigswitch does not read version {version}")
                return cls(
                    read("rate", ("<f8",), 0),
                    read("potentials", ("<f8",), 2),
                    read("start", ("u1",), 1).tobytes().decode() or None,
                    worst="worst" in names,
                    least_dwell=read("least_dwell", ("<i8",), 0) if "least_dwell" in names else None,
                    states=part("states", States, ("<i4", "<i8")),
                    norms=part("norms", Norms, ("<i4", "<i8", "<f8")),
                )
        except Exception as fault:  # zipfile and the .npy header parser raise a dozen kinds
            raise InputError(f"{path} is not a readable proof: {plain(fault)}") from None


def is_proof_file(path: PathLike) -> bool:
    try:
        with Path(path).open("rb") as file:
            return Path(path).is_file() and file.read(2) == b"PK"
    except OSError:
        return False


def _array(member: IO[bytes], dtypes: tuple[str, ...], dimensions: int | None, most: int) -> NDArray[Any]:
    """Unlike `numpy.load`, this allocates no more than the file holds."""
    np.lib.format.read_magic(member)
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(member)
    fits = 0 <= math.prod(shape) * dtype.itemsize <= most
    if dtype not in dtypes or dimensions not in (None, len(shape)) or not fits:
        raise ValueError("an array has the wrong type or shape")
    return np.frombuffer(member.read(most), dtype).reshape(shape, order="F" if fortran else "C")
