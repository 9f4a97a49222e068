import io
import zipfile

import pytest
import xlsxwriter
from input_support import built, switches_of, workbook, zipped

from bigswitch import InputError

HEADER = ["source", "target", "weight"]


def by_xlsxwriter(rows, calculation="auto", array=None):
    """A pair is a formula and its saved result."""
    file = io.BytesIO()
    with xlsxwriter.Workbook(file) as book:
        book.set_calc_mode(calculation)
        sheet = book.add_worksheet()
        for line, row in enumerate(rows):
            for at, cell in enumerate(row):
                if isinstance(cell, tuple):
                    sheet.write_formula(line, at, cell[0], None, cell[1])
                else:
                    sheet.write(line, at, cell)
        if array:
            sheet.write_array_formula(array, "{=LN(50)}")
    return file.getvalue()


def edited(book, old, new):
    with zipfile.ZipFile(io.BytesIO(book)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in data for data in members.values())
    return zipped(**{name: data.replace(old, new) for name, data in members.items()})


def computed(rows):
    """As a spreadsheet program saves it."""
    return edited(by_xlsxwriter(rows), b' fullCalcOnLoad="1"', b"")


ROWS = [HEADER, ["a", "b", 1], ["b", "a", "=LN(50)"]]
UNCOMPUTED = {
    "XlsxWriter": (by_xlsxwriter(ROWS), 3),
    "XlsxWriter, manual": (by_xlsxwriter(ROWS, "manual"), 3),
    "interrupted": (edited(by_xlsxwriter(ROWS), b'fullCalcOnLoad="1"', b'calcCompleted="0"'), 3),
    "stale": (by_xlsxwriter([HEADER, ["a", "b", ("=LN(50)", -1)]]), 2),
    "openpyxl": (workbook(A=ROWS), 3),
    "no result and no mark": (edited(workbook(A=[*ROWS[:2], ["=B2", "=A2", "=C2"]]), b'fullCalcOnLoad="1"', b""), 3),
    "id": (by_xlsxwriter([HEADER, ["=B3", "b", 1]]), 2),
    "header": (by_xlsxwriter([["source", "target", "=D1"], ["a", "b", 1]]), 1),
    "no header": (by_xlsxwriter([["a", "b", "=LN(50)"]]), 1),
    "array from another column": (by_xlsxwriter([["note", *HEADER], [1, "a", "b", 1]], array="A3:D4"), 3),
    "beyond the sample": (by_xlsxwriter([HEADER, *[["a", "b", 1]] * 1100, ROWS[2]]), 1102),
}


@pytest.mark.parametrize("kind", UNCOMPUTED)
def test_a_formula_without_a_sure_result_is_refused(tmp_path, kind):
    book, line = UNCOMPUTED[kind]
    with pytest.raises(InputError, match=f"line {line}: the formula '=.*' was not computed"):
        built(tmp_path, book)


@pytest.mark.parametrize("role", ["weight", "lambda", "stable"])
def test_the_same_holds_for_modes(tmp_path, role):
    with pytest.raises(InputError, match="line 2: the formula"):
        built(tmp_path, "a,b,1\n", by_xlsxwriter([["mode", role], ["a", "=EXP(1)"], ["b", 1]]), dwell=(1, 1))


def test_computed_formulas_give_their_results(tmp_path):
    rows = [HEADER, ["a", "b", ("=LN(1)", 0)], [], ["b", "c", 2], [("=B4", "c"), "a", ("=-1/2", -0.5)]]
    assert switches_of(tmp_path, computed(rows)) == {("a", "b"): 0, ("b", "c"): 2, ("c", "a"): -0.5}


def test_a_result_may_be_empty_text(tmp_path):
    book = computed([["from/to", "a", "b"], ["a", None, 2], ["b", ('=""', "EMPTY")]])
    assert switches_of(tmp_path, edited(book, b"EMPTY", b"")) == {("a", "b"): 2}


def test_formulas_that_are_not_read_and_text_like_them_do_no_harm(tmp_path):
    book = edited(by_xlsxwriter([[*HEADER, "note"], ["NAME", "b", 1, "=C2*2"]]), b"NAME", b"=a")
    assert switches_of(tmp_path, book) == {("=a", "b"): 1}
