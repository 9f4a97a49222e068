"""What every reader takes and returns.

A reader takes `ReadOptions`, and returns a `Table`: a stream of batches whose columns are named by role, but whose
cells are not yet checked. Each batch knows where its rows came from, so that a later check can name the file and line.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from bigswitch.formats.common.arrow_columns import Column
from bigswitch.model.graph import Flags, Ints
from bigswitch.support.errors import InputError

Columns = str | Sequence[str | int] | Mapping[str, str | int]
"""The user's choice of columns: text such as "source=a,target=b", a list in the order of the roles, or a mapping."""


COMMENTS = "#%"  # the characters that start a comment line, unless the user names others
BATCH_ROWS = 1 << 16  # larger batches spend less time in Python, and take more memory


@dataclass(frozen=True)
class ReadOptions:
    """How to read one input: the user's flags, and the scratch folder and memory that a reader may use.

    A flag that is None is guessed from the input. The value of a switch is its weight ln mu, or mu itself, the factor
    by which the Lyapunov function may jump at the switch. The value of a mode is its weight ln lambda, or lambda
    itself, the factor by which that function may change in one step.
    """

    kind: str  # "switches", "modes" or "automaton"
    folder: Path  # for scratch files
    memory: int
    stack: ExitStack = field(default_factory=ExitStack)  # holds open files, until the input has been read
    values: str | None = None  # whether the switches' values are "weight" or "mu"
    weightless: bool = False  # the weights will come from matrices
    index_base: int | None = None
    format: str | None = None
    columns: Columns | None = None
    node_columns: Columns | None = None  # the roles of the attributes of a graph's nodes
    header: int | None = None  # the line of the header, or 0 if there is none
    sheet: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    comment: str | None = None

    @property
    def first(self) -> int:
        """The id of the first matrix, or of the first node of a graph that has no ids."""
        return self.index_base or 0

    @property
    def comment_marks(self) -> str:
        return COMMENTS if self.comment is None else self.comment

    def for_modes(self, columns: Columns | None, header: int | None, sheet: str | None) -> "ReadOptions":
        """The options for the table of modes that accompanies these switches."""
        return replace(self, kind="modes", stack=ExitStack(), format=None, columns=columns, header=header, sheet=sheet)

    def flag(self, name: str) -> str:
        """The command-line flag that sets `columns`, `header` or `sheet` for this input, for use in messages."""
        return f"--{name}" if self.kind == "switches" else f"--mode-{name}"


class Place(NamedTuple):
    """Where the rows of a batch came from: a prefix such as "s.csv, line", and a number for each row."""

    prefix: str
    numbers: Sequence[Any] | Ints

    def fault(self, row: int, cause: str) -> InputError:
        """An error that names the origin of row `row` of the batch."""
        return InputError(f"{self.prefix} {self.numbers[row]}: {cause}")


class Batch(NamedTuple):
    """Consecutive rows of a table, as unchecked columns keyed by role (`source`, `target`, `mu`, ...)."""

    columns: Mapping[str, Column]
    place: Place


@dataclass(frozen=True)
class Table:
    """Switches or modes, as a reader found them.

    Attributes
    ----------
    size, first, entries
        A matrix declares `size` modes and `entries` entries, and its batches number the modes from `first`.
        Other tables hold the ids of modes, and have no size.
    mirror
        If this is 1 or -1, each row also stands for the opposite switch, whose value is multiplied by this sign.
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


def in_batches(columns: Mapping[str, Column], prefix: str, numbers: Sequence[Any]) -> Iterator[Batch]:
    """Cut whole columns into batches. `prefix` and `numbers` are as in `Place`.

    Empty columns give one empty batch, which still tells the consumer their roles.
    """
    for i in range(0, len(numbers) or 1, BATCH_ROWS):
        cut = slice(i, i + BATCH_ROWS)
        yield Batch({role: column[cut] for role, column in columns.items()}, Place(prefix, numbers[cut]))


def first_true(flags: Flags) -> int | None:
    """The index of the first true flag, or None."""
    return int(flags.argmax()) if flags.any() else None
