import json
import math

import control
import numpy as np
import pytest
import scipy.io

import bigswitch as bs
from bigswitch import InputError
from bigswitch.ingest.linear_system import read_system

MODES = {"miss": [[1.5]], "hit": [[0.5]], "source": [[0.25]]}


def by_name(graph, key="A"):
    rows = np.arange(graph.modes)
    return dict(zip(graph.labels(rows), graph.matrices(rows, key).ravel().tolist(), strict=True))


@pytest.mark.parametrize(
    "given",
    [
        MODES,
        MODES | {"about": "a loop"},
        {"matrices": MODES},
        {"A": MODES},
        {"plant": {"A": MODES}},
        {"corners": {name: [A] for name, A in MODES.items()}},
        {name: control.ss(A, 1, 1, 0, True) for name, A in MODES.items()},
    ],
)
def test_each_name_keeps_its_matrix(given):
    assert by_name(bs.system(matrices=given, dwell=(1, 2))) == {"hit": 0.5, "miss": 1.5, "source": 0.25}


def test_each_mode_may_be_a_structure():
    graph = bs.system(
        matrices={"matrices": {"on": {"A": [[2]], "B": [[3]]}, "off": {"A": [[4]], "B": [[5]]}}}, dwell=(1, 2)
    )
    assert (by_name(graph), by_name(graph, "B")) == ({"on": 2, "off": 4}, {"on": 3, "off": 5})


@pytest.mark.parametrize("names", [(1, 0), (20, 3), ("20", "3")])
def test_numbers_as_names_need_not_ascend(names):
    graph = bs.system(matrices={names[0]: [[2]], names[1]: [[3]]}, dwell=(1, 2))
    assert by_name(graph) == {int(names[0]): 2, int(names[1]): 3}


def test_the_other_keys_and_the_rules_use_the_names(tmp_path):
    content = {
        "matrices": MODES,
        "switches": [["hit", "miss"], ["miss", "hit"], ["source", "hit"]],
        "dwell": {"hit": [1, "inf"], "source": [1, 1], "miss": [1, 3]},
        "B": {"source": [[7]], "hit": [[8]], "miss": [[9]]},
    }
    (tmp_path / "a.json").write_text(json.dumps(content))
    graph = bs.system(matrices=tmp_path / "a.json", lyapunov={"hit": [[4]], "source": [[9]], "miss": [[16]]})
    assert by_name(graph, "B") == {"source": 7, "hit": 8, "miss": 9}
    assert by_name(graph, "R") == {"hit": 2, "source": 3, "miss": 4}
    assert bs.analyze(graph).lower == pytest.approx((0.5 * 1.5**3) ** (1 / 4))
    assert bs.analyze(graph, at_most=[("miss", 1, 2)]).lower == pytest.approx(math.sqrt(0.75))


def test_corners_keep_their_names():
    system = read_system({"corners": {"b": [[[1]], [[2]]], "a": [[[3]]]}}).in_order_of(["a", "b"], "the table")
    assert (system.corners.matrices.ravel().tolist(), system.corners.offsets.tolist()) == ([3, 1, 2], [0, 1, 3])


@pytest.mark.parametrize(
    ("given", "variable"),
    [
        ({"A2": [[2]], "A1": [[1]]}, None),
        ({"matrices": {"A2": [[2]], "A1": [[1]]}}, None),
        ({"matrices": {"sys2": {"A": [[2]]}, "sys1": {"A": [[1]]}}}, None),
        ({"off": [[2]], "on": [[1]]}, "on,off"),
        ({"stack": [[[1]], [[2]]]}, None),
    ],
)
def test_series_and_picked_modes_keep_their_numbers(given, variable):
    system = read_system(given, variable=variable)
    assert system.names is None and system.A.ravel().tolist() == [1, 2]


def test_the_variables_of_a_mat_file_never_become_modes(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"K": np.eye(2), "Q": np.eye(2)})
    for given in (tmp_path / "a.mat", scipy.io.loadmat(tmp_path / "a.mat")):
        with pytest.raises(InputError, match="there is no 'matrices'"):
            read_system(given)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (MODES | {"dt": 0.1}, "if each is a mode"),
        (MODES | {"late": np.eye(2)}, r"matrices\['late'\] has 2 x 2"),
        ({"matrices": {"P": [[1]], "PI": [[2]]}}, "no mode may be named"),
        (MODES | {"late": None}, r"matrices\['late'\] .* null"),
        ({"matrices": MODES, "switches": [["hit", "mis"]]}, r"switches\[0\]: there is no mode 'mis'"),
        ({"matrices": MODES, "switches": [[0, 1]]}, "there is no mode '0'; the modes have names"),
        ({"matrices": MODES, "dwell": {"hit": [1, 2]}}, "dwell has nothing for the mode 'miss'"),
        ({"matrices": MODES, "B": MODES | {"hut": [[1]]}}, "B: there is no mode 'hut'"),
        ({"matrices": [[[1]], [[2]]], "switches": [["hit", "miss"]]}, "the modes have no names"),
    ],
)
def test_a_wrong_name_is_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        read_system(given)


def test_switches_and_a_mode_table_of_their_own_are_matched_by_name():
    switches = [("hit", "miss"), ("miss", "source"), ("source", "hit")]
    for modes in (None, ["source", "hit", "miss"]):
        graph = bs.system(switches, modes, MODES, dwell=(1, 1))
        assert by_name(graph) == {"hit": 0.5, "miss": 1.5, "source": 0.25}
        assert bs.analyze(graph).lower == pytest.approx((0.5 * 1.5 * 0.25) ** (1 / 3))
    with pytest.raises(InputError, match=r"'late' .* has no matrix"):
        bs.system(modes=["hit", "miss", "late"], matrices=MODES, dwell=(1, 1))
