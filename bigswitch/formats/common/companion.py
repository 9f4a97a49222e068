"""The mode table that an export writes beside its switches, and that a build looks for."""

import gzip
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from bigswitch.formats.common.escaping import ESCAPED
from bigswitch.support.atomic import PathLike
from bigswitch.support.errors import log, plain

_COLUMNS = ["mode", "weight", "dwell_min", "dwell_max", "stable"]


def companion_of(path: PathLike) -> Path:
    """plant.modes.csv for plant.csv."""
    path = Path(path)
    packed = path.suffix if path.suffix.lower() == ".gz" else ""
    bare = path.with_suffix("") if packed else path
    suffix = ".mtx.modes.csv" if bare.suffix.lower() == ".mtx" else f".modes{bare.suffix}"
    return bare.with_suffix(suffix + packed)


def companions(switches: Iterable[PathLike]) -> Iterator[Path]:
    """The mode tables that lie beside these files."""
    for path in switches:
        with suppress(OSError, ValueError):
            if companion_of(path).is_file():
                yield companion_of(path)


def exported_modes(switches: Sequence[PathLike]) -> Path | None:
    """The other half of an export. Without it even the unstable modes would get weight 0."""
    for beside in companions(switches):
        name = plain(beside)
        if len(switches) == 1 and [column for column in _header(beside) if column != ESCAPED] == _COLUMNS:
            log.warning(f"the modes come from {name}, which an export wrote beside the switches")
            return beside
        log.warning(f"{name} is not read, so every mode gets weight 0; --modes reads it")
    return None


def _header(path: Path) -> list[str]:
    with suppress(OSError, ValueError, EOFError, zlib.error):
        if path.suffix.lower() == ".parquet":
            from pyarrow.parquet import read_schema

            return list(read_schema(path).names)
        with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
            return file.readline(200).decode("utf-8-sig").replace(",", " ").split()
    return []
