"""Excel's .xlsx: a zip archive of sheets in XML. The layout of a sheet is guessed like that of delimited text.

The saved result of a formula is used only where it can be trusted. A program that writes a workbook cannot compute it:
openpyxl saves no results, and XlsxWriter saves 0 for each and marks the workbook to be computed when opened.
"""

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
from bigswitch.formats.common.column_roles import ID_ROLES, log_guesses, normal_name
from bigswitch.formats.common.input_bytes import Stream, reporting_damage
from bigswitch.formats.common.reader_types import BATCH_ROWS, Batch, ReadOptions, Table
from bigswitch.formats.common.text_batches import finish_batches, from_records
from bigswitch.formats.common.text_dialect import decimal_mark
from bigswitch.formats.common.text_header import find_layout, header_row
from bigswitch.formats.common.text_records import HEADER_ROWS, PADDING, SAMPLE_ROWS, Record, TextLayout
from bigswitch.support.errors import InputError, quoted

_RANGE_FORMULAS = (ArrayFormula, DataTableFormula)  # these stand in one cell, and fill others

SheetRow = tuple[int, Any]
"""The number of a line, and its cells as openpyxl gives them."""

MAX_SHEET_ROWS = 1 << 20  # Excel's own limit
MAX_EXPANSION = 200  # refuses zip bombs; a lower ratio would also refuse real, repetitive workbooks

_SHEET_NAMES = {"switches": ("switches", "edges"), "modes": ("modes", "nodes"), "automaton": ("automaton",)}
_ERROR_VALUES = {"#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!"}


@dataclass(frozen=True)
class Uncomputed:
    """A stand-in for the cell of a formula whose result is not known."""

    formula: str

    def __str__(self) -> str:
        return self.formula


class Book:
    """An open workbook. openpyxl gives formulas or results, never both, so a sheet with a formula is read twice."""

    def __init__(self, source: IO[bytes], stack: ExitStack) -> None:
        self._source, self._stack = source, stack
        self.sheets: list[Any] = self._open(results=False).worksheets

    def rows(self, sheet: Any) -> Iterator[Any]:
        """Yield the cells of every row, empty rows too. A formula is replaced by its result, or by `Uncomputed`."""
        sheet.reset_dimensions()  # openpyxl would trust the declared size, which may be too small or huge
        saved_rows = self._saved_rows(sheet.title)
        # For each uncomputed formula that fills a range: its first and last column, its last line, and its stand-in.
        spills: list[tuple[int, int, int, Uncomputed]] = []
        for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
            formulas = [i for i, cell in enumerate(row) if _may_be_formula(cell)]
            if formulas:
                saved = next(cells for number, cells in saved_rows if number == line)
                row = list(row)
                for i in formulas:
                    formula = row[i]
                    row[i] = self._result(formula, saved[i])
                    if isinstance(formula, _RANGE_FORMULAS) and isinstance(row[i], Uncomputed):
                        first, _, last, last_line = range_boundaries(formula.ref)
                        spills.append((first, last, last_line, row[i]))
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
        if missing or self._results_are_stale:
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
    def _results_are_stale(self) -> bool:
        """Whether the workbook says that its saved results may be out of date.

        This is read from the XML, since openpyxl also reports `fullCalcOnLoad` for workbooks that do not set it.
        """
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
    return cell.startswith("=") if isinstance(cell, str) else isinstance(cell, _RANGE_FORMULAS)


def read(stream: Stream, options: ReadOptions) -> Table:
    """Read one sheet, as a table or as an adjacency matrix."""
    source = stream.seekable()
    with reporting_damage(stream.name, ".xlsx"), warnings.catch_warnings(action="ignore"):  # about styles and the like
        unpacked = sum(part.file_size for part in zipfile.ZipFile(source).filelist)
        if unpacked > MAX_EXPANSION * max(stream.size, 1 << 18):
            raise InputError(f"{stream.name} unpacks to more than the limit of {MAX_EXPANSION} times its size")
        book = Book(source, options.stack)
        sheet = _choose_sheet(book, stream.name, options)
    name = f"{stream.name}, sheet {quoted(sheet.title)}"
    rest = _filled_rows(book, sheet, name)
    sample = list(islice(rest, SAMPLE_ROWS))
    top = [_record(*row, options) for row in sample]
    # Only cells of text can show the decimal mark.
    texts = [_record(line, [cell if isinstance(cell, str) else None for cell in row], options) for line, row in sample]
    try:
        prefix = f"{name}, line"
        found = adjacency.find_header(top, prefix, options) or find_layout(top, prefix, options)
    except InputError:
        for line, row in sample:  # an uncomputed formula is the likelier cause
            _check_computed(row, f"{name}, line {line}")
        raise
    if isinstance(found, adjacency.MatrixHeader):
        decimal = options.decimal or adjacency.matrix_decimal_mark(texts, found, "", name)
        rows = _matrix_rows(chain(sample, rest), found, name, options, decimal)
        return adjacency.read(rows, found, name, options, decimal)
    body = [row for row in texts if row.line >= found.start]
    decimal = options.decimal or decimal_mark(body, found.roles, "", name)
    found = replace(found, delimiter="", comments_certain=options.comment is not None)
    log_guesses(name, found.guesses)
    rows = _table_rows(chain(sample, rest), found, name, options, decimal)
    return Table(name, finish_batches(_batches(rows, found, name), found, name), decimal=decimal)


def _table_rows(
    rows: Iterable[SheetRow], layout: TextLayout, name: str, options: ReadOptions, decimal: str
) -> Iterator[Record]:
    """Yield the rows of a table as records, once the cells that have a role are checked."""
    for line, row in rows:
        where = f"{name}, line {line}"
        if layout.has_header and line == layout.start - 1:
            _check_computed(row, where)
        if line < layout.start:
            continue
        for role, i in layout.roles.items():
            if i < len(row):
                _check_cell(row[i], role, where)
        record = _record(line, row[: layout.width], options, decimal)
        if record.cells:
            yield record._replace(width=layout.width)


def _batches(rows: Iterator[Record], layout: TextLayout, name: str) -> Iterator[Batch]:
    yield from_records([], layout, name)
    while batch := list(islice(rows, BATCH_ROWS)):
        yield from_records(batch, layout, name)


def _matrix_rows(
    rows: Iterable[SheetRow], header: adjacency.MatrixHeader, name: str, options: ReadOptions, decimal: str
) -> Iterator[Record]:
    """Yield the rows of an adjacency matrix as records, once their cells are checked."""
    for line, row in rows:
        if line < header.line:
            continue
        for i, cell in enumerate(row[header.side :]):
            _check_cell(cell, "entry" if i and line > header.line else "mode", f"{name}, line {line}")
        if line > header.line:
            names = _record(line, row[: header.side + 1], options)
            entries = _record(line, row, options, decimal).cells[header.side + 1 :]
            padding = [""] * (header.side + 1 - len(names.cells))
            yield names._replace(cells=[*names.cells, *padding, *entries], width=header.width)


def _check_cell(cell: Any, role: str, where: str) -> None:
    """Refuse a cell that the spreadsheet has spoilt: a date, an error value, an overflow or a rounded id."""
    _check_computed([cell], where)
    if isinstance(cell, datetime.date | datetime.time | datetime.timedelta) or cell in _ERROR_VALUES:
        raise InputError(f"{where}: the {role} {quoted(cell)} is a date or an error value")
    if cell in (math.inf, -math.inf):  # a number cell cannot hold inf, so it overflowed
        raise InputError(f"{where}: the {role} is beyond the range of a float")
    if role in ID_ROLES and isinstance(cell, int | float) and abs(cell) >= 1e15:
        raise InputError(f"{where}: Excel rounds an id as long as {cell}; format it as text")


def _check_computed(cells: Iterable[Any], where: str) -> None:
    for cell in cells:
        if isinstance(cell, Uncomputed):
            raise InputError(
                f"{where}: the formula {quoted(cell.formula)} was not computed when the workbook was saved; write "
                "values instead, or recalculate it (Excel: Ctrl+Alt+F9; LibreOffice: Ctrl+Shift+F9) and save it"
            ) from None


def _choose_sheet(book: Book, name: str, options: ReadOptions) -> Any:
    """The sheet that the user named, else the only one that is filled or has a fitting title, header or matrix."""
    sheets = book.sheets
    if options.sheet is not None:
        title = str(options.sheet).casefold()
        choices = [[sheet for sheet in sheets if sheet.title.casefold() == title]]
    else:
        tops = [(sheet, list(islice(_filled_rows(book, sheet, name), HEADER_ROWS))) for sheet in sheets]
        choices = [
            [sheet for sheet, top in tops if top],
            [sheet for sheet in sheets if normal_name(sheet.title) in _SHEET_NAMES[options.kind]],
            [sheet for sheet, top in tops if header_row([_record(*row, options) for row in top], options)],
            [sheet for sheet, top in tops if _holds_matrix(top, options)],
        ]
    for choice in choices:
        if len(choice) == 1:
            if choice is not choices[0]:
                log_guesses(name, [f"the {options.kind} are on the sheet {quoted(choice[0].title)}"])
            return choice[0]
    if options.sheet is None and not choices[0]:
        raise InputError(f"{name} is empty")
    titles = ", ".join(quoted(sheet.title) for sheet in sheets[:12])
    raise InputError(f"{name} has the sheets {titles}; name the one with the {options.kind} in {options.flag('sheet')}")


def _holds_matrix(top: list[SheetRow], options: ReadOptions) -> bool:
    with suppress(InputError):
        return adjacency.find_header([_record(*row, options) for row in top], "", options) is not None
    return False


def _filled_rows(book: Book, sheet: Any, name: str) -> Iterator[SheetRow]:
    """Yield the rows of a sheet that are not empty."""
    with reporting_damage(name, ".xlsx"):
        for line, row in enumerate(book.rows(sheet), 1):
            if line > MAX_SHEET_ROWS:
                raise InputError(f"{name} has more rows than the limit of {MAX_SHEET_ROWS:,}")
            if any(_cell_text(cell, ".") for cell in row if cell is not None):
                yield line, row


def _cell_text(cell: Any, decimal: str) -> str:
    if isinstance(cell, float):
        whole = cell.is_integer() and abs(cell) < 2**53
        return str(int(cell)) if whole else repr(cell).replace(".", decimal)
    return "" if cell is None else str(cell).strip(PADDING + "\r\n")


def _record(line: int, row: Any, options: ReadOptions, decimal: str = ".") -> Record:
    """A row of a sheet as the record that the same line of delimited text would give."""
    cells = [_cell_text(cell, decimal) for cell in row]
    comment = ""
    marks = options.comment_marks
    if cells and len(cells[0]) > 1 and cells[0][0] in marks:
        comment = cells[0][:2] if cells[0][1] == " " else cells[0][0]
        cells[0] = cells[0].lstrip(marks + " ")
    while cells and not cells[-1]:
        cells.pop()
    return Record(line, cells, len(cells), comment=comment)
