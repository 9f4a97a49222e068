import json
import math
import subprocess
import sys

import numpy as np
import pytest
from input_support import built, saved
from scipy.sparse import csr_array

import bigswitch as bs

pytestmark = pytest.mark.usefixtures("advice_in_flags")

PAIR = "source,target,weight\na,b,1\nb,a,2\n"
SCALARS = np.array([0.5, 0.25, 2.0]).reshape(3, 1, 1)


def test_switches_alone_are_a_plain_graph(tmp_path):
    switches, modes = built(tmp_path, "a,b,0\na,b,3\nc,c,-1\nb,d,inf\n")
    assert switches == {("a", "b"): 0}
    assert modes == dict.fromkeys("abcd", (0, 1, 1, True))


def test_a_mode_table_gives_weights_limits_and_isolated_modes(tmp_path):
    table = "Mode;Min dwell;Max dwell;λ\nc;1;9;0\nb;2;3,0;1\na;4;4;0,5\n"
    assert built(tmp_path, PAIR, table)[1] == {
        "a": (math.log(0.5), 4, 4, True),
        "b": (0, 2, 3, False),
        "c": (math.log(1e-300), 1, 9, True),
    }
    assert {limits[1:3] for limits in built(tmp_path, PAIR, table, dwell=(5, 6))[1].values()} == {(5, 6)}


def test_a_flag_may_call_a_mode_unstable(tmp_path):
    modes = built(tmp_path, PAIR, "mode,weight,stable\na,-1,No\nb,-1,TRUE\n", dwell=(1, 2))[1]
    assert [mode[3] for mode in modes.values()] == [False, True]


def test_a_family_for_a_prior_needs_no_weights(tmp_path):
    switches, modes = built(tmp_path, "from,to\na,b\n", "mode,stable\na,1\nb,0\n", dwell=(2, 4))
    assert (switches, modes) == ({("a", "b"): None}, {"a": (0, 2, 4, True), "b": (0, 2, 4, False)})


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("mode,weight,dwell\na,-1,1\nb,1,1\n\na,-2,1\n", "m.csv, line 5: the mode 'a' is listed twice"),
        ("mode,weight,dwell\na,-1,1\n", "s.csv, line 2: the mode 'b' is not in .*m.csv"),
        ("mode,weight,dwell\n1,-1,1\n2,-1,1\n", "s.csv, line 2: the mode 'a' is not in"),
        ("mode,lambda,dwell\na,1,1\nb,-0.1,1\n", "line 3: lambda"),
        ("mode,weight,dwell\na,inf,1\nb,1,1\n", "line 2: a mode's weight"),
        ("mode,weight,dwell\na,1,1.5\nb,1,1\n", "line 2: dwell must be a whole"),
        ("mode,weight,dwell\na,1,1\nb,1,2e9\n", "line 3: dwell must be a whole"),
        ("mode,weight,dwell_min,dwell_max\na,1,1,1\nb,1,3,2\n", "line 3: dwell_min '3' is above"),
        ("mode,weight,dwell_max\na,1,1\nb,1,1\n", "only dwell_max"),
        ("mode,weight\na,1\nb,1\n", "--dwell MIN MAX"),
        ("mode,weight,dwell,stable\na,-1,1,1\nb,0,1,1\n", "line 3: the mode 'b' is marked stable"),
        ("mode,weight,dwell,stable\na,-1,1,maybe\nb,0,1,1\n", "line 2: stable must be"),
        ("mode,gain,dwell\na,2,1\nb,2,1\n", "no weights.*--mode-columns"),
        ("id,name,weight,dwell\n1,a,1,1\n2,b,1,1\n", "both 'id' and 'name'"),
        ("a,1,2,4\nb,1,2,4\n", "--mode-columns"),
    ],
)
def test_a_wrong_mode_table_is_refused(tmp_path, table, message):
    with pytest.raises(bs.InputError, match=message):
        built(tmp_path, PAIR, table)
    assert {path.name for path in tmp_path.iterdir()} == {"s.csv", "m.csv"}


def test_unnamed_mode_values_beside_mu_are_not_guessed(tmp_path):
    files = ("a,b,2\n", "a,0.5\nb,1\n")
    with pytest.raises(bs.InputError, match="lambda=2"):
        built(tmp_path, *files, values="mu", dwell=(1, 1))
    switches, modes = built(tmp_path, *files, values="mu", dwell=(1, 1), mode_columns="mode=1,lambda=2")
    assert (switches["a", "b"], modes["a"][0]) == (math.log(2), math.log(0.5))


def test_a_mode_table_names_the_rows_of_a_matrix(tmp_path):
    matrix = csr_array(([5.0], ([0], [1])), shape=(3, 3))
    assert built(tmp_path, matrix, "z,1\ny,2\nx,3\n", dwell=(1, 1))[0] == {("z", "y"): 5}
    assert built(tmp_path, matrix, "2,1\n0,2\n1,3\n", dwell=(1, 1))[0] == {(0, 1): 5}
    assert built(tmp_path, matrix, "3,1\n1,2\n2,3\n", dwell=(1, 1), index_base=1)[0] == {(1, 2): 5}
    for table, message in (("3,1\n1,2\n2,3\n", "--index-base"), ("0,1\n1,1\n", "lists 2 modes")):
        with pytest.raises(bs.InputError, match=message):
            built(tmp_path, matrix, table, dwell=(1, 1))


def test_matrices_alone_allow_every_switch(tmp_path):
    switches, modes = built(tmp_path, matrices=SCALARS, dwell=(1, 2), index_base=1)
    assert set(switches) == {(i, j) for i in (1, 2, 3) for j in (1, 2, 3) if i != j}
    assert [mode[0] for mode in modes.values()] == pytest.approx(2 * np.log(SCALARS.ravel()), abs=1e-6)
    with pytest.raises(bs.InputError, match="every switch"):
        built(tmp_path, matrices=np.ones((10001, 1, 1)), dwell=(1, 1))


def test_given_weights_never_mix_with_those_of_matrices(tmp_path, caplog):
    table = "mode,weight,stable\nz,-9,0\nx,-9,1\ny,-9,1\n"
    switches, modes = built(tmp_path, "z,y,-99\ny,z,-99\nx,y,inf\n", table, matrices=SCALARS, dwell=(1, 2))
    assert set(switches) == {("z", "y"), ("y", "z")}
    assert sum(switches.values()) == pytest.approx(0, abs=1e-6)
    assert [modes[name][0] for name in "zxy"] == pytest.approx(2 * np.log(SCALARS.ravel()), abs=1e-6)
    assert [modes[name][3] for name in "zxy"] == [False, True, False]
    assert "not used" in caplog.text


def test_a_system_file_lists_its_switches_and_flags_win(tmp_path):
    system = {"matrices": SCALARS.tolist(), "switches": [[1, 2], [3, 1]], "dwell": [2, 3]}
    path = saved(tmp_path, "a.json", json.dumps(system))
    switches, modes = built(tmp_path, matrices=path, index_base=1)
    assert (set(switches), modes[1][1:3]) == ({(1, 2), (3, 1)}, (2, 3))
    switches, modes = built(tmp_path, "2,0\n", matrices=path, dwell=(1, 7))
    assert (set(switches), modes[1][1:3]) == ({(2, 0)}, (1, 7))
    with pytest.raises(bs.InputError, match=r"a.json, switch 2: the mode '3'.*--index-base"):
        built(tmp_path, matrices=path)


@pytest.mark.posix
def test_the_output_is_checked_before_any_input_is_read(tmp_path):
    def unread():
        pytest.fail("the input was read")
        yield

    source = saved(tmp_path, "s.csv", PAIR)
    with pytest.raises(bs.InputError, match="--force"):
        bs.build(source, unread())
    (tmp_path / "link.h5").symlink_to(source)
    with pytest.raises(bs.InputError, match="both an input and the output"):
        bs.build(tmp_path / "link.h5", source, force=True)
    assert source.read_text() == PAIR


@pytest.mark.parametrize(
    "options",
    [
        {"values": "lambda"},
        {"delimiter": ",,"},
        {"decimal": ";"},
        {"encoding": "rot13"},
        {"format": "dot"},
        {"columns": "colour=1"},
        {"columns": "source=1,target=1"},
        {"columns": "source=9"},
        {"header": 9},
        {"dt": 0.1},
        {"index_base": -1},
        {"sheet": "a"},
        {"mode_header": 1},
    ],
)
def test_wrong_options_are_refused(tmp_path, options):
    with pytest.raises(bs.InputError):
        built(tmp_path, PAIR, **options)


def test_the_commands_read_a_pipe_and_import_nothing_heavy(tmp_path):
    program = (
        "import sys, atexit; atexit.register(lambda: print(*sys.modules)); from bigswitch.cli.app import main; main()"
    )

    def run(*words, **options):
        done = subprocess.run([sys.executable, "-c", program, *words], cwd=tmp_path, capture_output=True, **options)
        assert not {b"numba", b"pandas", b"scipy", b"igraph"} & set(done.stdout.split())
        return done

    done = run("build", "s.h5", "--switches", "-", input=(PAIR + "a,a,1\n").encode("utf-16"))
    assert b"2 modes, 2 switches" in done.stdout and b"self-loop" in done.stderr
    assert b"out.csv and out.modes.csv" in run("export", "s.h5", "out.csv").stdout
    assert (tmp_path / "out.csv").read_text() == PAIR + "a,a,1\n"
    done = run("build", "t.h5", "--switches", "-", input=b"a,b,1\nb,\x1b[2J,\x1b[2J\n")
    assert done.returncode == 2 and b"standard input, line 2" in done.stderr and b"\x1b" not in done.stderr
