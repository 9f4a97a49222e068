"""What the writers share, and the conventions by which a build reads an export back.

A writer gets a store as batches of Arrow columns, and can write those as lines of text. A format without a place for
the modes puts them in a second file, which a build looks for beside the switches. Names that would harm a terminal, an
XML parser or a spreadsheet are escaped. Such a file says so by a column or key named `ESCAPED`, and no other file is
ever unescaped.
"""

import gzip
import re
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any
from urllib.parse import quote, unquote

import numpy as np

from bigswitch.constraints.self_loops import self_loops
from bigswitch.formats.common.arrow_columns import from_numpy, from_strings, pa, pc, string_buffers
from bigswitch.formats.common.reader_types import BATCH_ROWS
from bigswitch.model.graph import Floats, Ints
from bigswitch.store.reader import Store
from bigswitch.support import progress
from bigswitch.support.errors import log, plain
from bigswitch.support.limits import ENDLESS
from bigswitch.support.safe_writing import PathLike

IdFormatter = Callable[[Ints], Any]
"""A function from the indices of modes to their ids, as an Arrow array."""

NamedColumns = dict[str, Any]
"""Arrow columns by their names."""

ESCAPED = "bigswitch_escaped"  # the column or key by which an export says that its names are escaped

# Characters that a terminal would obey, or that XML cannot hold.
_CONTROL = "\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ufffe\uffff"
CONTROL = re.compile(f"[{_CONTROL}]")
FORMULA = re.compile(r"\s*+[=+\-@＝＋－＠]|[\t\r\n]")  # the start of a cell that a spreadsheet may evaluate

_TO_ENCODE = re.compile(f"[%{_CONTROL}]")

_MODE_COLUMNS = ["mode", "weight", "dwell_min", "dwell_max", "stable"]


def _mode_batches(store: Store) -> Iterator[Ints]:
    """Yield the indices of all modes, in batches."""
    for start in range(0, store.modes, BATCH_ROWS):
        yield np.arange(start, min(start + BATCH_ROWS, store.modes))


def any_name(store: Store, test: Callable[[Any], object]) -> bool:
    """Whether the modes have names, and one of them passes `test`."""
    return store.ids.textual and any(any(map(test, store.labels(rows))) for rows in _mode_batches(store))


def id_formatter(store: Store, escape: Callable[[Any], str]) -> IdFormatter:
    """The function that gives the ids of modes as they are to be written. Names pass through `escape`.

    Targets come in no order, so all ids are held in memory unless they are consecutive numbers.
    """
    if not store.ids.stored:
        return lambda rows: from_numpy(rows.astype(np.int64) + store.header.first_label)
    labels = (store.labels(rows) for rows in _mode_batches(store))
    if store.ids.textual:
        parts = (from_strings(list(map(escape, part))) for part in labels)
        names = pa.concat_arrays([part.cast(pa.large_string()) for part in parts])
        return lambda rows: names.take(from_numpy(rows)).cast(pa.string())
    ids = np.concatenate([np.array(part, np.int64) for part in labels])
    return lambda rows: from_numpy(ids[rows])


def switch_columns(store: Store, format_ids: IdFormatter) -> Iterator[NamedColumns]:
    """Yield the switches and then the self-loops. There is at least one batch, so that a writer learns the columns."""

    def batches(sources: Ints, targets: Ints, weights: Floats) -> Iterator[NamedColumns]:
        for start in range(0, len(sources) or 1, BATCH_ROWS):
            cut = slice(start, start + BATCH_ROWS)
            values = {"weight": from_numpy(weights[cut])} if store.weighted else {}
            yield {"source": format_ids(sources[cut]), "target": format_ids(targets[cut]), **values}

    with progress.task("Exporting switches", store.switches) as advance:
        for rows in store.rows(0, store.modes, 1 << 20):
            yield from batches(rows.sources(), rows.targets, rows.weights)
            advance(len(rows.targets))
    loops = self_loops(store)
    if len(loops.modes):
        yield from batches(loops.modes, loops.modes, loops.weights)


def mode_columns(store: Store, format_ids: IdFormatter) -> Iterator[NamedColumns]:
    """Yield the table of modes in batches. An unbounded dwell time is written as inf."""
    for rows in _mode_batches(store):
        weight, dwell_min, dwell_max = store.stays(rows)
        if store.endless:
            dwell_max = np.where(dwell_max == ENDLESS, np.inf, dwell_max)
        values = map(from_numpy, (weight, dwell_min, dwell_max, store.stable(rows)))
        yield dict(zip(_MODE_COLUMNS, [format_ids(rows), *values], strict=True))


def write_lines(file: IO[bytes], *parts: Any) -> None:
    """Write one line for each row, by concatenating `parts`, which are fixed strings and Arrow columns.

    Arrow spells a float so that it reads back exactly.
    """
    pieces = [
        from_strings([part])[0] if isinstance(part, str) else part.cast(pa.string()) for part in (*parts, "\n", "")
    ]
    offsets, data = string_buffers(pc.binary_join_element_wise(*pieces))
    file.write(data[offsets[0] :].data)


def write_rows(file: IO[bytes], columns: NamedColumns, delimiter: str) -> None:
    """Write the columns as delimited text. Their cells must already be quoted where that is needed."""
    parts = [part for column in columns.values() for part in (delimiter, column)]
    write_lines(file, *parts[1:])


def percent_encode(name: str) -> str:
    """Encode control characters and % as in a URL. `urllib.parse.unquote` is the inverse."""
    return _TO_ENCODE.sub(lambda match: quote(match[0]), name)


def escape_for_sheet(name: str) -> str:
    """Percent-encode a name, and put an apostrophe before one that a spreadsheet would take for a formula."""
    guard = "'" if name.startswith("'") or FORMULA.match(name) else ""
    return guard + percent_encode(name)


def unescape_from_sheet(name: str) -> str:
    """The inverse of `escape_for_sheet`."""
    return unquote(name.removeprefix("'"))


def mode_file_of(path: PathLike) -> Path:
    """Where an export puts the modes that belong to a file of switches: plant.modes.csv for plant.csv."""
    path = Path(path)
    compression = path.suffix if path.suffix.lower() == ".gz" else ""
    bare = path.with_suffix("") if compression else path
    suffix = ".mtx.modes.csv" if bare.suffix.lower() == ".mtx" else f".modes{bare.suffix}"
    return bare.with_suffix(suffix + compression)


def mode_files(switches: Iterable[PathLike]) -> Iterator[Path]:
    """Yield the mode files that exist beside these files of switches."""
    for path in switches:
        with suppress(OSError, ValueError):
            if mode_file_of(path).is_file():
                yield mode_file_of(path)


def exported_modes(switches: Sequence[PathLike]) -> Path | None:
    """The mode file that an export wrote beside the switches, or None.

    Without it every mode would get weight 0, even the unstable ones. It is used only if there is one file of switches
    and its columns are those of an export. Otherwise the user is warned.
    """
    for path in mode_files(switches):
        name = plain(path)
        if len(switches) == 1 and [column for column in _column_names(path) if column != ESCAPED] == _MODE_COLUMNS:
            log.warning(f"the modes come from {name}, which an export wrote beside the switches")
            return path
        log.warning(f"{name} is not read, so every mode gets weight 0; --modes reads it")
    return None


def _column_names(path: Path) -> list[str]:
    """The names of the columns of a mode file; none if it cannot be read."""
    with suppress(OSError, ValueError, EOFError, zlib.error):
        if path.suffix.lower() == ".parquet":
            from pyarrow.parquet import read_schema

            return list(read_schema(path).names)
        with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
            return file.readline(200).decode("utf-8-sig").replace(",", " ").split()
    return []
