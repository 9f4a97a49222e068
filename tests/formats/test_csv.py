import bz2
import csv
import gzip
import io
import logging
import lzma
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from input_support import built, switches_of

from bigswitch import InputError
from bigswitch.formats.common import text_batches
from bigswitch.formats.common.text_records import TextLayout, _has_simple_quotes, records

pytestmark = pytest.mark.usefixtures("advice_in_flags")

CLEAN = "source,target,weight\nKühlung,b,-1.5\nb,Kühlung,0.25\n"
EXPECTED = {("Kühlung", "b"): -1.5, ("b", "Kühlung"): 0.25}


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.rstrip(),
        *(CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
        *(CLEAN.replace("\n", ending) for ending in ("\r\n", "\r", "\r\r\n", "\n\n", "\n,,\n", ",\n", " \n")),
        *(CLEAN.replace(",", mark) for mark in (";", "\t", "|", " ", "   ", " \t ", ", ", " , ", "\u00a0,")),
        *(pack(CLEAN.encode()) for pack in (gzip.compress, bz2.compress, lzma.compress)),
        gzip.compress(CLEAN[:30].encode()) + gzip.compress(CLEAN[30:].encode()),
        CLEAN + "\x1a",
        CLEAN.replace("-", "−"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", " ").replace(".", ","),
        CLEAN.replace("source,target", "EndNodes_1,EndNodes_2"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Switches from A to B\nsaved on Monday, by me\n\n2\n" + CLEAN,
        "Switches from to\n" + CLEAN.replace(",", " "),
        '"source","target","weight"\n"Kühlung","b","-1,5"\n"b", "Kühlung" ,"0,25"\n',
        ' Weight ,TO,note,From\n-1.5,b,"two\nlines",Kühlung\n+.25,Kühlung,5" pipe,b\n',
        ",source,target,weight\n0,Kühlung,b,-1.5\n1,b,Kühlung,25e-2\n",
        "source,target,weight,note\nKühlung,b,-1.5\nb,Kühlung,0.25,x\n",
        '# made by hand\n# target source weight\nb Kühlung -1.5\n% a "remark\nKühlung b 0.25\n',
        "plant\n2 2\nKühlung b -1.5\nb Kühlung 0.25\n",
        '"source" "target" "weight"\n"1" "Kühlung" "b" -1.5\n"2" "b" "Kühlung" 0.25\n',
        "Switches of the plant\nKühlung b -1.5\nb Kühlung 0.25\n",
        "Plant 7, saved on Monday\nKühlung,b,-1.5\nb,Kühlung,0.25\n",
        CLEAN + "\ufeff" + CLEAN,
        CLEAN + CLEAN.replace("b,", '"b", '),
        "Kühlung,b,-1.5,2024\nb,Kühlung,0.25,2025\n",
        "Kühlung;b;-1,5;1,5\nb;Kühlung;0,25;2,5\n",
    ],
)
def test_tables_as_people_save_them(tmp_path, content):
    assert switches_of(tmp_path, content) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message", "options", "expected"),
    [
        ("x,y,z\na,b,2\n", "line 1.*--columns", {"columns": "y,x,z"}, {("b", "a"): 2}),
        ("x,y,z\na,b,2\n", "line 1.*--header", {"header": 1}, {("a", "b"): 2}),
        ("x,y,z\na,b,1\n", "--columns", {"columns": {"source": 1, "target": "Y", "mu": 3}}, {("a", "b"): 0}),
        ("x,y\n1,2\n", "line 1.*--columns", {"columns": [2, 1]}, {(2, 1): None}),
        ("from,to,weight,mu\na,b,2,1\n", "both 'weight' and 'mu'", {"values": "mu"}, {("a", "b"): 0}),
        ("from,src,to\na,b,c\n", "both 'from' and 'src'", {"columns": "source=src"}, {("b", "c"): None}),
        ("from;to;weight\na;b;1.234\n", "line 2.*--decimal", {"decimal": "."}, {("a", "b"): 1.234}),
        ('from,to,weight\na,b,"1,234"\n', "line 2.*--decimal", {"decimal": ","}, {("a", "b"): 1.234}),
        ("1 2 0,5 0,25\n", "--delimiter", {"delimiter": "space"}, {(1, 2): 0.5}),
        ("a,b,1\n#c,b,2\n", "line 2.*--comment", {"comment": "#"}, {("a", "b"): 1}),
        ("#c,b,2\na,b,1\n", "line 1.*--comment", {"comment": ""}, {("a", "b"): 1, ("#c", "b"): 2}),
        ("0,5,7,1.5\n1,7,5,2.5\n", "index.*--columns", {"columns": "2,3,4"}, {(5, 7): 1.5, (7, 5): 2.5}),
        ("# to from weight\na,b,1\n", "line 1.*--columns", {"columns": "2,1,3"}, {("b", "a"): 1}),
        ("0,1,2\na,b,3\n", "line 1.*--header", {"header": 1}, {("a", "b"): 3}),
        ("a,b\nu,v\n", "line 1.*--header", {"header": 0}, {("a", "b"): None, ("u", "v"): None}),
        ("u,v\na,b\nu,v\n", "line 3.*--header 1", {"header": 1}, {("a", "b"): None, ("u", "v"): None}),
        ("u,v\na,b\nV,U\n", "line 3.*--header 1", {"header": 1}, {("a", "b"): None, ("V", "U"): None}),
        ("0 1 1 0\n1 0 2 1\n0 1 0 1\n1 0 3 0\n", "matrix.*--columns", {"columns": "1,2,3"}, {(0, 1): 0, (1, 0): 2}),
        ("7 9\n1 2 3\n2 1 4\n", "line 1.*--header 1", {"header": 1}, {(1, 2): 3, (2, 1): 4}),
        ("冷却,b,1\n".encode("shift_jis") + b"\x81@,b,2\n", "--encoding", {"encoding": "shift_jis"}, None),
    ],
)
def test_an_ambiguous_table_names_the_flag_that_settles_it(tmp_path, content, message, options, expected):
    with pytest.raises(InputError, match=message):
        built(tmp_path, content)
    if expected is None:
        content, expected = content.replace(b"\x81@", "炉".encode("shift_jis")), {("冷却", "b"): 1, ("炉", "b"): 2}
    assert switches_of(tmp_path, content, **options) == expected


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("a,b,nan,", "NaN"),
        ("a,b,-inf,", "inf"),
        ("a,b,1e200,", "within"),
        ("a,b,,", "weight is empty"),
        (",b,1,", "source is empty"),
        ("a,b,1_0,", "not a number"),
        ("a,b,0x10,", "not a number"),
        ('a,b,"1,5",', "--decimal ,"),
        ("a,b,1,5,x", "5 cells"),
        ('"a"b,c,1,', "quote"),
        ('"a,b,1,', "quote"),
        ("a\0,b,1,", "NUL"),
        ("a" * 5000 + ",b,1,", "limit of 4096"),
        ("a\udcff,b,1,", "--encoding"),
    ],
)
def test_a_fault_deep_in_a_file_is_placed_exactly(tmp_path, row, cause, ending):
    lines = ["title", "source,target,weight,note", "é,b,0.5,", "# remark", "", 'c,d,1,"two', 'lines"']
    lines += [f"{k},{k + 1},0.5," if k % 97 else "" for k in range(1500)]
    content = ending.join([*lines, row, "x,y,1,", ""]).encode(errors="surrogateescape")
    with pytest.raises(InputError, match=f"s.csv, line {len(lines) + 1}: .*{cause}"):
        built(tmp_path, content, memory="1M")


def test_nothing_is_inferred_from_the_first_rows(tmp_path):
    rows = "".join(f"{k},{k + 1},1\n" for k in range(20000))
    late = ["007", "0x7", "+7", "-0", "7.0", "é", str(10**15), str(10**30)]
    content = rows + "".join(f"{name},7,0.5\n" for name in late)
    switches = switches_of(tmp_path, content.encode("cp1252"), memory="1M")
    assert switches == {(str(k), str(k + 1)): 1 for k in range(20000)} | {(name, "7"): 0.5 for name in late}


@pytest.mark.parametrize("name", ["007", "0x7", "+7", "-0", "-07", "-", "7.0", "1e3", str(10**15), str(-(2**63))])
def test_only_canonical_integers_are_numbers(tmp_path, name):
    assert switches_of(tmp_path, f"from,to,w\n{name},7,1\n") == {(name, "7"): 1}


def test_a_commented_header_tells_mu_from_weights(tmp_path):
    assert switches_of(tmp_path, "# source target μ\n-1 0 2\n") == {(-1, 0): math.log(2)}


def test_a_row_that_spells_column_names_is_a_row(tmp_path):
    assert switches_of(tmp_path, "u,v,1\nstart,end,2\n") == {("u", "v"): 1, ("start", "end"): 2}


@pytest.mark.parametrize("modes", ["-1.0\n0.0\n", "Weight\n-1\n0\n", f"λ\n{math.exp(-1)}\n1\n"])
def test_one_column_of_numbers_gives_the_modes_in_order(tmp_path, modes):
    found = built(tmp_path, "0,1,1\n", modes, dwell=(1, 1))[1]
    assert [found[k][0] for k in (0, 1)] == pytest.approx([-1, 0])


def test_a_column_that_seems_to_forbid_switches_is_pointed_out(tmp_path, caplog):
    assert switches_of(tmp_path, "from,to,weight,Allowed\na,b,1,no\n") == {("a", "b"): 1}
    assert "'Allowed' is ignored" in caplog.text


@pytest.mark.parametrize("remark", ["# Undirected graph: roads.txt", "% sym weighted"])
def test_a_remark_that_the_graph_is_undirected_is_pointed_out(tmp_path, caplog, remark):
    assert switches_of(tmp_path, f"{remark}\n1 2 3\n") == {(1, 2): 3}
    assert "line 1 calls the graph undirected" in caplog.text


def test_guesses_are_said_in_one_line(tmp_path, caplog):
    with caplog.at_level(logging.INFO, "bigswitch"):
        built(tmp_path, "From;To;Weight\na;b;-1,5\n")
    (line,) = caplog.messages
    assert all(guess in line for guess in ("semicolons", "decimal commas", "'From' is the source"))


def test_an_unknown_value_column_gives_no_weights_and_a_warning(tmp_path, caplog):
    assert switches_of(tmp_path, "source,target,rating\na,b,-3\n") == {("a", "b"): None}
    assert "'rating'" in caplog.text
    assert switches_of(tmp_path, "source,target,rating\na,b,-3\n", values="weight") == {("a", "b"): -3}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no rows"),
        ("source,target,weight\n", "no switches"),
        ("a\nb\n", "one column"),
        (gzip.compress(b"a,b,1\n" * 100)[:-9], "cannot be read"),
        (gzip.compress(b"a,b,1\n" + b"x" * (3 << 20)), "line 2: the line is longer"),
        (b"a,b,1\n" + b"x" * (3 << 19) + b",b,1\nc,d,1\n", "line 2: the line is longer"),
        (CLEAN.encode("utf-16")[:-1], "line 3.*utf-16"),
        ("a,b\nb,c,1\nc,a,1\n", "line 1"),
        ("1,2,\n2,3,1\n3,1,1\n", "line 1: the weight is empty"),
        ("a,b,1,5\nb,c,2\nc,a,0,5\n", "line 2: 3 cells"),
        ("from,to,weight\n1,2,1,5\n2,1,0,5\n", "decimal comma"),
        ("from,to,weight\na,b,1\nto,from,weight\na,b,2\n", "line 3"),
        ("from,to,w\na,b,1\nfrom,to,w\na,b,x\n", "line 4"),
        ("cold start hot 1\na b 1\nb a 2\n", "line 1"),
        (("0,1," * 600 + "0\n") * 1201, "square matrix"),
        ("0,1,2,3\n0,1,2,5\n1,0,2,1\n2,3,0,1\n3,2,1,0\n", "square matrix"),
        ("x y z\n3 5 6 0.5\n7 6 5 0.2\n", "line 1.*--columns"),
        ("x,y,mu,note\n3,5,6\n5,3,2\n", "line 1.*--columns"),
    ],
    ids=range(18),
)
def test_broken_files_are_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        built(tmp_path, content)


def test_quoted_line_endings_survive_the_ends_of_blocks(tmp_path):
    expected = {(f'a "{k}"\r\n\n,{"x" * (k % 50)}', f" b{k} "): k / 7 for k in range(600)}
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows([*key, weight] for key, weight in expected.items())
    assert switches_of(tmp_path, text.getvalue(), memory="1M") == expected


@given(
    st.lists(st.lists(st.text('ab,;"\r\n é#', min_size=1), min_size=1, max_size=4), max_size=5),
    st.sampled_from(",;\t| "),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_the_splitter_reads_what_the_standard_library_writes(rows, delimiter, ending):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=ending, quoting=csv.QUOTE_ALL).writerows(rows)
    assert [row.cells for row in records(text.getvalue(), 1, delimiter, "#")] == rows


CELLS = ["a", "1", "b c", " a", "a\t", '"a"', '" a"', '"a,b"', '"a""b"', '""', "", "#", "\u00a0a", "\ufeffa", 'a"']


@settings(max_examples=1500)
@given(
    st.lists(st.lists(st.sampled_from(CELLS[:2] * 6 + CELLS), min_size=2, max_size=3), min_size=1, max_size=3),
    st.sampled_from(",\t "),
    st.sampled_from(["\n", "\r\n", "\n\n", " \n", "\r"]),
)
def test_arrow_and_the_splitter_agree(rows, delimiter, ending):
    text = "".join(delimiter.join(row) + ending for row in rows)
    layout = TextLayout({"source": 0, "target": 1}, 2, 1, delimiter)
    fast = _has_simple_quotes(text.encode(), delimiter) and text_batches._parse_with_arrow(
        5, text.encode(), layout, "s"
    )
    if fast:
        slow = text_batches.from_records(records(text, 5, delimiter, layout.comments), layout, "s")
        assert dict(fast.columns) == dict(slow.columns)
        assert list(fast.place.numbers) == list(slow.place.numbers)


@pytest.mark.parametrize("text", ['"a",b\r\n\r\nc,"d,e"\r\n', "a , b,\nc,d,\n"])
def test_plain_blocks_take_the_fast_way(text):
    assert text_batches._parse_with_arrow(1, text.encode(), TextLayout({"source": 0, "target": 1}, 2, 1, ","), "s")


@pytest.mark.parametrize("number", ['"-1,234.5"', '"-1.234,5"', '"-1\u00a0234,5"', "-1'234.5", "－１２３４．５"])
def test_thousands_separators_are_read_where_they_are_plain(tmp_path, number):
    assert switches_of(tmp_path, f"from,to,weight\na,b,{number}\n") == {("a", "b"): -1234.5}


@pytest.mark.parametrize("twins", [("Idle", "idle"), ("1", "1.0"), ("100000", "1e+05"), ("e\u0301", "é")])
def test_ids_that_look_alike_stay_apart_and_are_pointed_out(tmp_path, caplog, twins):
    table = "from,to,weight\n{},{},1\n".format(*twins)
    assert switches_of(tmp_path, table) == {twins: 1}
    assert "look alike" in caplog.text
    with pytest.raises(InputError, match=f"'{twins[0]}' looks like it"):
        built(tmp_path, table, {twins[0]: -1}, dwell=(1, 1))


def test_one_number_in_two_spellings_is_found_among_many_ids(tmp_path, caplog):
    rows = "".join(f"{k},{k + 1},1\n" for k in range(79_000, 100_001))
    built(tmp_path, rows + "2e+05,99999,1\n")
    assert "look alike" not in caplog.text
    built(tmp_path, rows + "1e+05,99999,1\n")
    assert "'100000' and '1e+05' look alike" in caplog.text


@pytest.mark.parametrize(
    ("top", "rows"),
    [
        ("3 4 2", "1 2 5\n2 3 -7\n3 1 1\n1 3 0\n"),
        ("3 3 4", "1 2 5\n2 3 -7\n3 1 1\n1 3 0\n"),
        ("3 4 0", "a b 5\nb c -7\nc a 1\na c 0\n"),
        ("3 4", "1 2\n2 3\n3 1\n1 3\n"),
    ],
)
def test_a_first_row_that_may_be_counts_is_pointed_out(tmp_path, caplog, top, rows):
    assert switches_of(tmp_path, f"{top}\n{rows}", header=1) == switches_of(tmp_path, rows)
    built(tmp_path, f"{top}\n{rows}", header=0)
    built(tmp_path, f"{top}\n{rows}{rows}")
    assert "may count" not in caplog.text
    built(tmp_path, f"{top}\n{rows}")
    assert f"line 1: '{top}' is read as a switch, but may count" in caplog.text


def test_three_counts_above_pairs_are_passed_over(tmp_path):
    assert switches_of(tmp_path, "3 3 2\n1 2\n2 3\n") == {(1, 2): None, (2, 3): None}
    with pytest.raises(InputError, match="line 1"):
        built(tmp_path, "1 2 2\n2 3\n3 1\n")


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("Source,Target,Type,Weight\n1,2,Directed,3\n", None),
        ("Source,Target,Type,Weight\n1,2,Undirected,3\n", "line 2: 'Type' calls the edge undirected"),
        ("Source,Target,directed,Weight\n1,2,false,3\n", "'directed' is ignored"),
        ("% asym posweighted\n1\t2\t3\n", None),
        ("% bip posweighted\n1\t2\t3\n", "line 1 calls the graph bipartite"),
    ],
)
def test_a_table_that_says_its_rows_are_not_switches_draws_a_warning(tmp_path, caplog, content, warning):
    with caplog.at_level(logging.WARNING, "bigswitch"):
        assert switches_of(tmp_path, content) == {(1, 2): 3}
    assert warning in caplog.text if warning else not caplog.text
