import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.io
import scipy.linalg
from input_support import built
from typer.testing import CliRunner

import bigswitch as bs
from bigswitch import InputError
from bigswitch.cli.app import app
from bigswitch.ingest.linear_system import read_system

OCTAVE = Path(__file__).parent / "octave"
ON, OFF = [[0.5, 1], [0, 0.4]], [[0.3, 0], [-1, 0.6]]
INPUTS = [[[0], [1]], [[1], [0]]]


@pytest.mark.parametrize(
    ("name", "variable", "A", "B"),
    [
        ("nested", None, [ON, OFF], INPUTS),
        ("cells", None, [ON, OFF], INPUTS),
        ("sparse", None, [ON, OFF], [[[0], [0]]] * 2),
        ("workspace", "plant", [ON, OFF], INPUTS),
        ("workspace", "plant.modes", [ON, OFF], INPUTS),
        ("workspace", "plant.modes.A", [ON, OFF], INPUTS),
        ("workspace", "other", [OFF, ON, OFF], None),
        ("workspace", "off, on", [OFF, ON], None),
    ],
)
def test_files_that_octave_wrote(name, variable, A, B):
    system = read_system(OCTAVE / f"{name}.mat", variable=variable)
    assert system.A.tolist() == A
    assert (None if system.B is None else system.B.tolist()) == B


@pytest.mark.parametrize(
    ("name", "variable", "message"),
    [
        ("text", None, "Octave's own format.*save -v7"),
        ("binary", None, "Octave's own format.*save -v7"),
        ("objects", None, "'sys1' is a MATLAB object.*ssdata"),
        ("objects", "sys2.a", "sys2 is a MATLAB object.*ssdata"),
        ("workspace", None, "'other' and 'plant.modes' both hold matrices.*variable"),
        ("workspace", "plant.mode", "no 'mode' for .*variable.*; there are 'dwell', 'modes'"),
        ("workspace", "on.A", "'on' is not a structure"),
        ("workspace", "plant.modes.label", r"label\[0\] is not a matrix"),
        ("workspace", "on,other.A", "differ in one part"),
        ("workspace", "on,on", "differ in one part"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cure(name, variable, message):
    with pytest.raises(InputError, match=f"{name}.mat: .*{message}"):
        read_system(OCTAVE / f"{name}.mat", variable=variable)


def test_the_flag_picks_a_field_and_the_structure_around_it_counts(tmp_path):
    options = ["--matrices", str(OCTAVE / "workspace.mat"), "--variable", "plant.modes.A", "--index-base", "1"]
    assert CliRunner().invoke(app, ["build", str(tmp_path / "a.h5"), *options]).exit_code == 0
    bs.build(
        tmp_path / "b.h5",
        matrices={"A": [ON, OFF], "B": INPUTS, "switches": [[1, 2], [2, 1]]},
        dwell=(2, 5),
        index_base=1,
    )
    assert (tmp_path / "a.h5").read_bytes() == (tmp_path / "b.h5").read_bytes()
    with pytest.raises(InputError, match=r"needs .*matrices"):
        built(tmp_path, [(0, 1, 1)], variable="A")


@pytest.mark.parametrize(
    ("content", "variable"),
    [
        ({"dt": 0.1, "plant": {"modes": [{"A": ON}, {"A": OFF}]}}, None),
        ([{"A": ON, "dt": 0.1}, {"A": OFF, "dt": 0.1}], None),
        ({"dt": 7, "A": [OFF], "plant": {"dt": 0.1, "stack": [ON, OFF]}}, "plant"),
        ({"dt": 0.1, "on": {"A": ON}, "off": {"A": OFF}}, "on.A,off.A"),
    ],
)
def test_the_nearest_dt_samples_nested_modes(tmp_path, content, variable):
    (tmp_path / "a.json").write_text(json.dumps(content))
    system = read_system(tmp_path / "a.json", variable=variable)
    assert np.allclose(system.A, scipy.linalg.expm(0.1 * np.array([ON, OFF])))


def test_another_array_than_A_takes_only_switches_and_dwell(caplog):
    content = {"A": [[[1]]], "B": [[1]], "dt": 0.1, "dwell": [1, 2], "switches": [[0, 1]], "Ad": [ON, OFF]}
    system = read_system(content, variable="Ad")
    assert system.A.tolist() == [ON, OFF] and system.B is None and system.switches.tolist() == [[0, 1]]
    assert "dt is not applied" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ([{"A": ON, "dt": 0.1}, {"A": OFF}], "dt is missing from some"),
        ([{"A": ON, "dt": 0.1}, {"A": OFF, "dt": 0.2}], "all modes share"),
        ({"sys1": {"A": ON}, "sys3": {"A": OFF}}, "variable"),
        ({"A": [ON, OFF], "Ts": 0}, "continuous time"),
        ([{"A": ON, "Ts": 0}, {"A": OFF, "Ts": 0}], "continuous time"),
    ],
)
def test_modes_that_do_not_say_one_thing_are_refused(content, message):
    with pytest.raises(InputError, match=message):
        read_system(content)


def test_sampling_beside_a_step_of_matlab_draws_a_warning(caplog):
    read_system({"A": [ON, OFF], "Ts": 0}, dt=0.1)
    assert "discrete time already" not in caplog.text
    read_system({"A": [ON, OFF], "Ts": 0.1}, dt=0.1)
    assert "discrete time already" in caplog.text


def test_each_structure_may_have_its_own_dwell(tmp_path):
    modes = {"m1": {"A": np.array(ON), "dwell": [1, 2]}, "m2": {"A": np.array(OFF), "dwell": [3, 4]}}
    scipy.io.savemat(tmp_path / "a.mat", modes)
    assert read_system(tmp_path / "a.mat").dwell.tolist() == [[1, 2], [3, 4]]


E = np.eye(2) / 4


@pytest.mark.parametrize(
    ("content", "variable"),
    [
        ({"A": [ON, OFF], "E": E}, None),
        ({"A": [ON, OFF], "E": [np.eye(2), E]}, None),
        ({"A1": ON, "A2": OFF, "E2": E}, None),
        ({"A": [[[0.5]], [[0.6]]], "E": 0.25}, None),
        ({"E": E, "plant": [{"A": ON}, {"A": OFF}]}, None),
        ([{"A": ON}, {"A": OFF, "E": E}], None),
        ({"a": [ON, OFF], "e": E}, "a"),
        ([SimpleNamespace(A=ON, dt=1, E=None), SimpleNamespace(A=OFF, dt=1, E=E)], None),
    ],
)
def test_a_descriptor_matrix_is_refused(content, variable):
    with pytest.raises(InputError, match=r"descriptor.*E\\A"):
        read_system(content, variable=variable)


@pytest.mark.parametrize("layout", [np.array, lambda stack: np.moveaxis(stack, 0, 2)])
def test_a_stack_of_descriptor_matrices_in_a_mat_file(tmp_path, layout):
    stack = np.array([ON, OFF, ON])
    scipy.io.savemat(tmp_path / "a.mat", {"A": layout(stack), "E": layout(np.array([np.eye(2)] * 3))})
    assert read_system(tmp_path / "a.mat").modes == 3
    for other in (np.array, lambda stack: np.moveaxis(stack, 0, 2)):
        scipy.io.savemat(tmp_path / "a.mat", {"A": layout(stack), "E": other(np.array([E] * 3))})
        with pytest.raises(InputError, match="descriptor"):
            read_system(tmp_path / "a.mat")


@pytest.mark.parametrize("harmless", [np.eye(2), [], [[1], [0]], 12.0, "volts"])
def test_an_E_that_changes_nothing_is_ignored(harmless):
    assert read_system({"A": [ON, OFF], "E": harmless}).A.tolist() == [ON, OFF]
    assert read_system([SimpleNamespace(A=A, dt=1, E=harmless) for A in (ON, OFF)]).A.tolist() == [ON, OFF]


def test_a_transition_matrix_named_P(caplog):
    read_system({"A": [ON, OFF], "P": [[2, 1], [1, 3]]})
    read_system({"A": [ON, OFF], "P": np.eye(2)})
    assert "transition" not in caplog.text
    read_system({"A": [ON, OFF], "P": [[0.9, 0.1], [0.1, 0.9]]})
    assert "transition matrix, but is taken as the Lyapunov matrix" in caplog.text
    with pytest.raises(InputError, match="P names Lyapunov matrices"):
        read_system({"A": [ON, OFF, ON], "P": np.full((3, 3), 1 / 3)})
