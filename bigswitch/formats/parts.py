"""Join the files of a table that comes in parts. One file is open at a time."""

import re
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path

from bigswitch.formats.common.cells import with_decimal_point
from bigswitch.formats.common.column_roles import ID_ROLES, names_role
from bigswitch.formats.common.compression import inner_suffix
from bigswitch.formats.common.folders import partition
from bigswitch.formats.common.options import Reading
from bigswitch.formats.common.raw_batches import Batch, Table
from bigswitch.support import progress
from bigswitch.support.errors import InputError, log, plain, quoted


def joined(name: str, paths: Sequence[str], read: Callable[[str, Reading], Table], reading: Reading) -> Table:
    """The rows of all `paths`, each of which `read` opens when its turn comes."""

    def tables() -> Generator[Table, None, None]:
        with progress.task("Reading parts", len(paths)) as advance:
            for path in paths:
                with ExitStack() as stack:
                    yield read(path, replace(reading, stack=stack))
                advance(1)

    parts = reading.stack.enter_context(closing(tables()))
    return Table(name, compared_with_counts(_alike(parts), name))


def _alike(parts: Iterable[Table]) -> Iterator[Table]:
    """The parts that are not empty, checked to have the same roles, and all with decimal points."""
    first_name, first_roles = "", set[str]()
    empty = []
    for part in parts:
        if part.size is not None or part.nodes:
            cure = "give it alone, or save each part as a table of source, target and weight"
            raise InputError(f"{part.name} is a whole matrix or graph, so it cannot be one of several parts; {cure}")
        batches = iter(part.batches)
        top = next(batches, None)
        if top is None:
            empty.append(part.name)
            continue
        roles = set(top.columns)
        if not first_name:
            first_name, first_roles = part.name, roles
        if roles != first_roles:
            raise InputError(
                f"{part.name} gives {', '.join(sorted(roles))}, but {first_name} gives "
                f"{', '.join(sorted(first_roles))}, so they are not parts of one table"
            )
        batches = chain([top], batches)
        yield replace(part, batches=batches if part.decimal == "." else map(_with_points, batches))
    if empty:
        others = f", and so are {len(empty) - 1:,} more parts" if len(empty) > 1 else ""
        log.info(f"{empty[0]} is empty{others}")


def _with_points(batch: Batch) -> Batch:
    numbers = {role: with_decimal_point(cells) for role, cells in batch.columns.items() if role not in ID_ROLES}
    return Batch({**batch.columns, **numbers}, batch.place)


def compared_with_counts(parts: Iterable[Table], name: str) -> Iterator[Batch]:
    """The batches of the parts, and a warning at their end if comments declared another number of rows.

    Each part may declare its own rows, or the first those of all, as when one file was split.
    """
    declared, total, each_fits = [], 0, True
    for part in parts:
        rows = 0
        for batch in part.batches:
            rows += len(batch.place.numbers)
            yield batch
        total += rows
        if part.declared_rows is not None:
            declared.append(part.declared_rows)
            each_fits &= rows == part.declared_rows
    if not each_fits and total not in (declared[0], sum(declared)):
        doubt = "; it may be cut short, or lack a part" if total < sum(declared) else ""
        log.warning(f"{name} declares {sum(declared):,} edges, but has {total:,} rows{doubt}")


def is_parquet(paths: Sequence[Path]) -> bool:
    """Whether these files of a folder are meant to be Parquet. Hive gives its parts no extension."""
    if any(path.suffix.lower() == ".parquet" for path in paths):
        return True
    with suppress(OSError), paths[0].open("rb") as file:
        return file.read(5) == b"PAR1\x15"
    return False


def check_one_table(folder: Path, paths: Sequence[Path], reading: Reading) -> None:
    """Almost any text passes for rows, so a stray file such as a README is told by its extension."""
    for path in paths:
        if _extension(path) != _extension(paths[0]):
            raise InputError(
                f"{plain(folder)} is a folder, and {plain(paths[0])} and {plain(path)} differ in their "
                "extensions, so they may not be parts of one table; name the files, or move the others away"
            )
        for column in partition(path.relative_to(folder)):
            if names_role(column, reading):
                raise InputError(
                    f"{plain(folder)} has the column {quoted(column)} only in the names of its folders; "
                    "write it as Parquet, or without partitioning by that column"
                )


def _extension(path: Path) -> str:
    return re.sub(r"[0-9]+", "", inner_suffix(path))
