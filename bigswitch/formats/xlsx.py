"""Excel's .xlsx: a zip archive of sheets in XML. A sheet is laid out as delimited text would be."""

import datetime
import math
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice
from typing import IO, Any
from xml.etree import ElementTree

import openpyxl
from openpyxl.utils import range_boundaries
from openpyxl.worksheet.formula import ArrayFormula, DataTableFormula

from bigswitch.formats import adjacency
from bigswitch.formats.common.column_roles import announce, normal_name
from bigswitch.formats.common.input_bytes import Stream, naming_damage
from bigswitch.formats.common.reader_types import BATCH_ROWS, Batch, Reading, Table
from bigswitch.formats.common.text_batches import finished, from_records
from bigswitch.formats.common.text_dialect import decimal_mark
from bigswitch.formats.common.text_header import find_layout, header_row
from bigswitch.formats.common.text_records import HEADER_ROWS, PADDING, SAMPLE_ROWS, Layout, Record, comment_marks
from bigswitch.support.errors import InputError, quoted

_RANGED = (ArrayFormula, DataTableFormula)  # these stand in one cell, and fill others

Row = tuple[int, Any]
"""The number of a line, and its cells as openpyxl gives them."""

MAX_SHEET_ROWS = 1 << 20  # Excel's own limit
MAX_EXPANSION = 200

_SHEET_NAMES = {"switches": ("switches", "edges"), "modes": ("modes", "nodes"), "automaton": ("automaton",)}
_ERRORS = {"#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!"}


@dataclass(frozen=True)
class Uncomputed:
    """In the place of a formula whose result is not known."""

    formula: str

    def __str__(self) -> str:
        return self.formula


class Book:
    """openpyxl gives formulas or results, never both.
    A sheet is read a second time only once it shows a formula."""

    def __init__(self, source: IO[bytes], stack: ExitStack) -> None:
        self._source, self._stack = source, stack
        self.sheets: list[Any] = self._open(results=False).worksheets

    def rows(self, sheet: Any) -> Iterator[Any]:
        """Every row, empty ones too."""
        # Openpyxl would trust the declared size, which may be too small or huge.
        sheet.reset_dimensions()
        saved_rows = self._saved_rows(sheet.title)
        # The first and last column, and the last line.
        spills: list[tuple[int, int, int, Uncomputed]] = []
        for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
            formulas = [at for at, cell in enumerate(row) if _may_be_formula(cell)]
            if formulas:
                saved = next(cells for number, cells in saved_rows if number == line)
                row = list(row)
                for at in formulas:
                    formula, row[at] = row[at], self._result(row[at], saved[at])
                    if isinstance(formula, _RANGED) and isinstance(row[at], Uncomputed):
                        first, _, last, last_line = range_boundaries(formula.ref)
                        spills.append((first, last, last_line, row[at]))
            for first, last, _, unknown in spills:
                row = [*row, *[None] * (last - len(row))]
                row[first - 1 : last] = [unknown] * (last - first + 1)
            spills = [spill for spill in spills if spill[2] > line]
            yield row

    def _result(self, formula: Any, saved: Any) -> Any:
        if saved.value == formula:  # text that starts with =
            return formula
        # The result "" is saved as empty text.
        missing = saved.value is None and saved.data_type != "str"
        if missing or self._awaits_computing:
            text = formula if isinstance(formula, str) else getattr(formula, "text", "=TABLE()")
            return Uncomputed(text)
        return saved.value

    def _saved_rows(self, title: str) -> Iterator[tuple[int, Any]]:
        sheet = self._results[title]
        sheet.reset_dimensions()
        yield from enumerate(sheet.iter_rows(), 1)

    @cached_property
    def _results(self) -> Any:
        return self._open(results=True)

    def _open(self, results: bool) -> Any:
        with warnings.catch_warnings(action="ignore"):  # about styles and the like
            book = openpyxl.load_workbook(self._source, read_only=True, data_only=results)
        return self._stack.enter_context(closing(book))

    @cached_property
    def _awaits_computing(self) -> bool:
        """Read from the XML, since openpyxl reports `fullCalcOnLoad` for books that do not have it
        too."""
        with zipfile.ZipFile(self._source) as archive:
            relations = ElementTree.fromstring(archive.read("_rels/.rels"))
            main = next(part for part in relations if part.attrib["Type"].endswith("/officeDocument"))
            workbook = ElementTree.fromstring(archive.read(main.attrib["Target"].lstrip("/")))
            settings = workbook.find("{*}calcPr")
        if settings is None:
            return False
        on = {name for name, value in settings.items() if value in ("1", "true")}
        off = {name for name, value in settings.items() if value in ("0", "false")}
        saved_as_it_was = settings.get("calcMode") == "manual" and "calcOnSave" in off
        return "fullCalcOnLoad" in on or "calcCompleted" in off or saved_as_it_was


def _may_be_formula(cell: Any) -> bool:
    return cell.startswith("=") if isinstance(cell, str) else isinstance(cell, _RANGED)


def read(stream: Stream, reading: Reading) -> Table:
    source = stream.seekable()
    with naming_damage(stream.name, ".xlsx"), warnings.catch_warnings(action="ignore"):  # about styles and the like
        unpacked = sum(part.file_size for part in zipfile.ZipFile(source).filelist)
        if unpacked > MAX_EXPANSION * max(stream.size, 1 << 18):
            raise InputError(f"{stream.name} unpacks to more than the limit of {MAX_EXPANSION} times its size")
        book = Book(source, reading.stack)
        sheet = _sheet(book, stream.name, reading)
    name = f"{stream.name}, sheet {quoted(sheet.title)}"
    rest = _rows(book, sheet, name)
    sample = list(islice(rest, SAMPLE_ROWS))
    top = [_record(*row, reading, ".") for row in sample]
    texts = [
        _record(line, [cell if isinstance(cell, str) else None for cell in row], reading, ".") for line, row in sample
    ]
    try:
        prefix = f"{name}, line"
        found = adjacency.find(top, prefix, reading) or find_layout(top, prefix, reading)
    except InputError:
        for line, row in sample:  # the likelier cause
            _check_computed(row, f"{name}, line {line}")
        raise
    if isinstance(found, adjacency.Heading):
        decimal = reading.decimal or adjacency.decimal_of(texts, found, "", name)
        rows = _matrix_rows(chain(sample, rest), found, name, reading, decimal)
        return adjacency.read(rows, found, name, reading, decimal)
    body = [row for row in texts if row.line >= found.start]
    decimal = reading.decimal or decimal_mark(body, found.roles, "", name)
    found = replace(found, delimiter="", comments_sure=reading.comment is not None)
    announce(name, found.guesses)
    rows = _table_rows(chain(sample, rest), found, name, reading, decimal)
    return Table(name, finished(_batches(rows, found, name), found, name), decimal=decimal)


def _table_rows(rows: Iterable[Row], found: Layout, name: str, reading: Reading, decimal: str) -> Iterator[Record]:
    for line, row in rows:
        where = f"{name}, line {line}"
        if found.named and line == found.start - 1:
            _check_computed(row, where)
        if line < found.start:
            continue
        for role, at in found.roles.items():
            if at < len(row):
                _check_cell(row[at], role, where)
        record = _record(line, row[: found.width], reading, decimal)
        if record.cells:
            yield record._replace(width=found.width)


def _batches(rows: Iterator[Record], found: Layout, name: str) -> Iterator[Batch]:
    yield from_records([], found, name)
    while batch := list(islice(rows, BATCH_ROWS)):
        yield from_records(batch, found, name)


def _matrix_rows(
    rows: Iterable[Row], heading: adjacency.Heading, name: str, reading: Reading, decimal: str
) -> Iterator[Record]:
    width = heading.side + 1 + len(heading.names)
    for line, row in rows:
        if line < heading.line:
            continue
        for at, cell in enumerate(row[heading.side :]):
            _check_cell(cell, "entry" if at and line > heading.line else "mode", f"{name}, line {line}")
        if line > heading.line:
            names = _record(line, row[: heading.side + 1], reading, ".")
            entries = _record(line, row, reading, decimal).cells[heading.side + 1 :]
            padding = [""] * (heading.side + 1 - len(names.cells))
            yield names._replace(cells=[*names.cells, *padding, *entries], width=width)


def _check_cell(cell: Any, role: str, where: str) -> None:
    _check_computed([cell], where)
    if isinstance(cell, datetime.date | datetime.time | datetime.timedelta) or cell in _ERRORS:
        raise InputError(f"{where}: the {role} {quoted(cell)} is a date or an error value")
    if cell in (math.inf, -math.inf):  # a number cell cannot hold inf, so it overflowed
        raise InputError(f"{where}: the {role} is beyond the range of a float")
    if role in ("source", "target", "mode") and isinstance(cell, int | float) and abs(cell) >= 1e15:
        raise InputError(f"{where}: Excel rounds an id as long as {cell}; format it as text")


def _check_computed(cells: Iterable[Any], where: str) -> None:
    for cell in cells:
        if isinstance(cell, Uncomputed):
            raise InputError(
                f"{where}: the formula {quoted(cell.formula)} was not computed when the workbook "
                "was saved; write values instead, or recalculate it (Excel: Ctrl+Alt+F9; "
                "LibreOffice: Ctrl+Shift+F9) and save it"
            ) from None


def _sheet(book: Book, name: str, reading: Reading) -> Any:
    """The chosen sheet, or the only one that is filled, that has a fitting name, or that has a
    fitting header."""
    sheets = book.sheets
    if reading.sheet is not None:
        title = str(reading.sheet).casefold()
        choices = [[sheet for sheet in sheets if sheet.title.casefold() == title]]
    else:
        tops = [(sheet, list(islice(_rows(book, sheet, name), HEADER_ROWS))) for sheet in sheets]
        choices = [
            [sheet for sheet, top in tops if top],
            [sheet for sheet in sheets if normal_name(sheet.title) in _SHEET_NAMES[reading.kind]],
            [sheet for sheet, top in tops if header_row([_record(*row, reading, ".") for row in top], reading)],
            [sheet for sheet, top in tops if _holds_matrix(top, reading)],
        ]
    for choice in choices:
        if len(choice) == 1:
            if choice is not choices[0]:
                announce(name, [f"the {reading.kind} are on the sheet {quoted(choice[0].title)}"])
            return choice[0]
    if reading.sheet is None and not choices[0]:
        raise InputError(f"{name} is empty")
    titles = ", ".join(quoted(sheet.title) for sheet in sheets[:12])
    cure = f"name the one with the {reading.kind} in {reading.flag('sheet')}"
    raise InputError(f"{name} has the sheets {titles}; {cure}")


def _holds_matrix(top: list[Row], reading: Reading) -> bool:
    with suppress(InputError):
        return adjacency.find([_record(*row, reading, ".") for row in top], "", reading) is not None
    return False


def _rows(book: Book, sheet: Any, name: str) -> Iterator[Row]:
    with naming_damage(name, ".xlsx"):
        for line, row in enumerate(book.rows(sheet), 1):
            if line > MAX_SHEET_ROWS:
                raise InputError(f"{name} has more rows than the limit of {MAX_SHEET_ROWS:,}")
            if any(_text(cell, ".") for cell in row if cell is not None):
                yield line, row


def _text(cell: Any, decimal: str) -> str:
    if isinstance(cell, float):
        whole = cell.is_integer() and abs(cell) < 2**53
        return str(int(cell)) if whole else repr(cell).replace(".", decimal)
    return "" if cell is None else str(cell).strip(PADDING + "\r\n")


def _record(line: int, row: Any, reading: Reading, decimal: str) -> Record:
    cells, comment = [_text(cell, decimal) for cell in row], ""
    marks = comment_marks(reading)
    if cells and len(cells[0]) > 1 and cells[0][0] in marks:
        comment = cells[0][:2] if cells[0][1] == " " else cells[0][0]
        cells[0] = cells[0].lstrip(marks + " ")
    while cells and not cells[-1]:
        cells.pop()
    return Record(line, cells, len(cells), comment=comment)
