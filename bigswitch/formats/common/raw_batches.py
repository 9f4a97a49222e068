"""What every reader returns: batches of unchecked columns, which know where their rows came
from."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from bigswitch.model.graph import Flags, Ints
from bigswitch.support.errors import InputError

Column = Any
"""An Arrow array, a NumPy array or a list."""


BATCH_ROWS = 1 << 16


class Place(NamedTuple):
    """Where the rows of a batch are: "s.csv, line" and a number for each."""

    prefix: str
    numbers: Sequence[Any] | Ints

    def fault(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.prefix} {self.numbers[row]}: {cause}")


class Batch(NamedTuple):
    """Columns by role (`source`, `mu`, ...), not yet checked."""

    columns: Mapping[str, Column]
    place: Place


@dataclass(frozen=True)
class Table:
    """Switches or modes, as a reader found them.

    Attributes
    ----------
    size, first, entries
        A matrix declares `size` modes, which its batches number from `first`, and so many entries.
        Other tables hold labels and have no size.
    mirror
        Each row also stands for the opposite switch, with its value times this sign; 0 if it does
        not.
    nodes
        The modes of a graph, to be read after its switches.
    decimal
        The decimal mark of numbers that come as text.
    declared_rows
        The number of rows, where a comment gives it.
    """

    name: str
    batches: Iterable[Batch]
    size: int | None = None
    first: int = 0
    entries: int = 0
    mirror: int = 0
    nodes: "Table | None" = None
    decimal: str = "."
    declared_rows: int | None = None


def sliced(columns: Mapping[str, Column], prefix: str, numbers: Sequence[Any]) -> Iterator[Batch]:
    """Whole columns in batches. Empty columns give one batch, which still tells their roles."""
    for at in range(0, len(numbers) or 1, BATCH_ROWS):
        cut = slice(at, at + BATCH_ROWS)
        yield Batch({role: column[cut] for role, column in columns.items()}, Place(prefix, numbers[cut]))


def first_true(flags: Flags) -> int | None:
    return int(flags.argmax()) if flags.any() else None
