"""Lines that say how many rows follow, held against the rows that do."""

import re
from collections.abc import Iterable, Iterator

from bigswitch.formats.common.raw_batches import Batch
from bigswitch.formats.text.guessing import Layout
from bigswitch.support.errors import InputError, log, quoted

_SNAP = re.compile(r"\bNodes:[ \t]*+[0-9,]++[ \t]++Edges:[ \t]*+([0-9][0-9,]{0,23})", re.IGNORECASE)
_KONECT = re.compile(r"\s*+%[ \t]*+(?:sym|asym|bip)\b[^\r\n]*+\s++%[ \t]*+([0-9]{1,18})[ \t]++[0-9]")


def declared_counts(cells: list[str], number: int, where: str, meaning: str) -> list[int]:
    if len(cells) != number or not all(re.fullmatch("[0-9]{1,18}", cell) for cell in cells):
        cause = f"here should be the numbers of {meaning}, each of at most 18 digits"
        raise InputError(f"{where}: {cause}")
    return list(map(int, cells))


def commented_count(head: str) -> int | None:
    """The number of edges that the comments above the rows declare, in the way of SNAP or KONECT."""
    comments = re.match(r"(?:\s*+[#%][^\r\n]*+)*+", head)
    assert comments
    found = _SNAP.search(comments[0]) or _KONECT.match(comments[0])
    return int(found[1].replace(",", "")) if found else None


def counted(batches: Iterable[Batch], declared: int, where: str) -> Iterator[Batch]:
    count = 0
    for batch in batches:
        if count + len(batch.place.numbers) > declared:
            raise batch.place.fault(declared - count, f"there are more entries than the {declared:,} declared")
        count += len(batch.place.numbers)
        yield batch
    if count < declared:
        raise InputError(f"{where} declares {declared:,} entries, but there are {count:,}; the file may be cut short")


def with_guessed_counts(batches: Iterable[Batch], layout: Layout, name: str) -> Iterator[Batch]:
    """The batches, and at their end a test of the guess that a line is, or is not, counts."""
    count = 0
    for batch in batches:
        count += len(batch.place.numbers)
        yield batch
    if layout.doubted and count - 1 in map(int, layout.doubted.cells[1:]):
        line, text = layout.doubted.line, quoted(" ".join(layout.doubted.cells))
        log.warning(
            f"{name}, line {line}: {text} is read as a switch, but may count the modes and the "
            f"{count - 1:,} rows below it; --header {line} passes over it, "
            "and --header 0 says that it is a switch"
        )
    if layout.counts and count not in layout.counts:
        line = layout.start - 1
        raise InputError(
            f"{name}, line {line}: this is a switch without a weight, or a count that does not "
            f"fit the {count:,} rows; --header {line} passes over it"
        )
