"""Tables with typed cells: Parquet files and Excel workbooks."""

import datetime
import os
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import chain, islice
from typing import Any

from bigswitch.errors import InputError, plain, quoted
from bigswitch.sources import columns, layout
from bigswitch.sources.delimited import from_records
from bigswitch.sources.finishing import finished
from bigswitch.sources.records import PADDING, Record
from bigswitch.sources.stream import Stream
from bigswitch.sources.table import BATCH_ROWS, Batch, Place, Reading, Table

MAX_SHEET_ROWS = 1 << 20  # Excel's own limit
MAX_EXPANSION = 200
SMALL_FILE = 1 << 22

_SHEET_NAMES = {"switches": ("switches", "edges"), "modes": ("modes", "nodes")}
_ERRORS = {"#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!"}


@contextmanager
def _naming_damage(name: str, kind: str) -> Iterator[None]:
    """On a damaged file these libraries pass on whatever their zip, XML and Thrift parsers raise."""
    try:
        yield
    except InputError:
        raise
    except Exception as fault:
        raise InputError(f"{name} is not a sound {kind} file: {plain(str(fault)[:200])}") from None


def read_parquet(stream: Stream, reading: Reading) -> Table:
    from pyarrow.parquet import ParquetFile

    source, name = stream.seekable(), stream.name
    with _naming_damage(name, "Parquet"):
        names = ParquetFile(source).schema_arrow.names
        if names[:2] == ["0", "1"]:
            width = sum(map(str.isdigit, names))
            if 3 < width == ParquetFile(source).metadata.num_rows and not reading.columns:
                raise columns.matrix_refusal(name)
            roles = columns.by_position(width, reading, name)
        else:
            roles = columns.by_name(names, reading, name)
        wanted = {role: names[at] for role, at in roles.items()}
        # A small file can repeat one huge name in every row. Left in a dictionary, it is refused before it is copied.
        small = os.fstat(source.fileno()).st_size < SMALL_FILE
        kept = list(wanted.values()) if small else None
        file = ParquetFile(
            source, read_dictionary=kept, buffer_size=1 << 20, pre_buffer=False, page_checksum_verification=True
        )
    columns.announce(name, columns.describe(roles, names))

    def batches() -> Iterator[Batch]:
        yield Batch({role: [] for role in roles}, Place(f"{name}, row", ()))
        count = 0
        with _naming_damage(name, "Parquet"):
            for batch in file.iter_batches(BATCH_ROWS, columns=list(wanted.values()), use_threads=False):
                batch.validate(full=True)
                place = Place(f"{name}, row", range(count + 1, count + 1 + len(batch)))
                yield Batch({role: batch[column] for role, column in wanted.items()}, place)
                count += len(batch)
                stream.advance(stream.size * len(batch) // max(1, file.metadata.num_rows))

    return Table(name, batches(), decimal=reading.decimal or ".")


def read_xlsx(stream: Stream, reading: Reading) -> Table:
    import openpyxl

    source = stream.seekable()
    with _naming_damage(stream.name, ".xlsx"), warnings.catch_warnings(action="ignore"):  # about styles and the like
        if sum(part.file_size for part in zipfile.ZipFile(source).filelist) > MAX_EXPANSION * max(stream.size, 1 << 18):
            raise InputError(f"{stream.name} unpacks to more than the limit of {MAX_EXPANSION} times its size")
        book = reading.stack.enter_context(closing(openpyxl.load_workbook(source, read_only=True, data_only=True)))
        sheet = _sheet(book.worksheets, stream.name, reading)
    name = f"{stream.name}, sheet {quoted(sheet.title)}"
    rows = _rows(sheet, name)
    sample = list(islice(rows, layout.SAMPLE_ROWS))
    found = layout.find([_record(*row, reading, ".") for row in sample], f"{name}, line", reading)
    texts = [
        _record(line, [cell if isinstance(cell, str) else None for cell in row], reading, ".") for line, row in sample
    ]
    decimal = reading.decimal or layout.decimal_mark(
        [row for row in texts if row.line >= found.start], found.roles, "", name
    )
    found = replace(found, delimiter="", comments_sure=reading.comment is not None)
    columns.announce(name, found.guesses)

    def records() -> Iterator[Record]:
        for line, row in chain(sample, rows):
            for role, at in found.roles.items() if line >= found.start else ():
                cell = row[at] if at < len(row) else None
                if isinstance(cell, datetime.date | datetime.time | datetime.timedelta) or cell in _ERRORS:
                    raise InputError(f"{name}, line {line}: the {role} {quoted(cell)} is a date or an error value")
                if role in columns.IDS[reading.kind] and isinstance(cell, int | float) and abs(cell) >= 1e15:
                    raise InputError(f"{name}, line {line}: Excel rounds an id as long as {cell}; format it as text")
            record = _record(line, row[: found.width], reading, decimal)
            if line >= found.start and record.cells:
                yield record._replace(width=found.width)

    def batches(source: Iterator[Record]) -> Iterator[Batch]:
        yield from_records([], found, name)
        while batch := list(islice(source, BATCH_ROWS)):
            yield from_records(batch, found, name)

    return Table(name, finished(batches(records()), found, name), decimal=decimal)


def _sheet(sheets: list[Any], name: str, reading: Reading) -> Any:
    """The chosen sheet, or the only one that is filled, that has a fitting name, or that has a fitting header."""
    if reading.sheet is not None:
        choices = [[sheet for sheet in sheets if sheet.title.casefold() == str(reading.sheet).casefold()]]
    else:
        tops = [(sheet, list(islice(_rows(sheet, name), layout.HEADER_ROWS))) for sheet in sheets]
        choices = [
            [sheet for sheet, top in tops if top],
            [sheet for sheet in sheets if columns.normal(sheet.title) in _SHEET_NAMES[reading.kind]],
            [sheet for sheet, top in tops if layout.header_row([_record(*row, reading, ".") for row in top], reading)],
        ]
    for choice in choices:
        if len(choice) == 1:
            if choice is not choices[0]:
                columns.announce(name, [f"the {reading.kind} are on the sheet {quoted(choice[0].title)}"])
            return choice[0]
    if reading.sheet is None and not choices[0]:
        raise InputError(f"{name} is empty")
    titles = ", ".join(quoted(sheet.title) for sheet in sheets[:12])
    raise InputError(f"{name} has the sheets {titles}; name the one with the {reading.kind} in {reading.flag('sheet')}")


def _rows(sheet: Any, name: str) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # openpyxl would trust the declared size, which may be too small or huge
    with _naming_damage(name, ".xlsx"):
        for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
            if line > MAX_SHEET_ROWS:
                raise InputError(f"{name} has more rows than the limit of {MAX_SHEET_ROWS:,}")
            if any(_text(cell, ".") for cell in row if cell is not None):
                yield line, row


def _text(cell: Any, decimal: str) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() and abs(cell) < 2**53 else repr(cell).replace(".", decimal)
    return "" if cell is None else str(cell).strip(PADDING + "\r\n")


def _record(line: int, row: Any, reading: Reading, decimal: str) -> Record:
    cells, comment = [_text(cell, decimal) for cell in row], ""
    marks = layout.COMMENTS if reading.comment is None else reading.comment
    if cells and len(cells[0]) > 1 and cells[0][0] in marks:
        comment, cells[0] = cells[0][0] + " " * (cells[0][1] == " "), cells[0].lstrip(marks + " ")
    while cells and not cells[-1]:
        cells.pop()
    return Record(line, cells, len(cells), comment=comment)
