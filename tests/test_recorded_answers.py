"""A seed keeps its walk, and a report keeps its keys: today's answers against those that a release recorded."""

import json
import pickle
from pathlib import Path

import pytest
from recorded_answers import as_json, questions

import bigswitch as bs

FOLDER = Path(__file__).parent / "fixtures" / "answers"
RECORDED = json.loads((FOLDER / "1.1.json").read_text())
FITTED = ("upper", "drift", "gamma", "gamma_per_step")  # on matrices, these depend on the rounding in a fit


@pytest.fixture(scope="module")
def asked():
    return questions()


def assert_same(today, recorded, on_matrices, key=""):
    if isinstance(recorded, dict):
        for name, value in recorded.items():
            assert_same(today[name], value, on_matrices, name)
    elif isinstance(recorded, float) or (recorded and key == "spectral_bounds"):
        assert today == pytest.approx(recorded, rel=0.01 if on_matrices and key in FITTED else 1e-8), key
    elif not (on_matrices and key == "states"):
        assert today == recorded, key


@pytest.mark.parametrize("name", RECORDED)
def test_the_answer_is_the_recorded_one(asked, name):
    recorded = RECORDED[name]
    on_matrices = any(recorded.get(key) is not None for key in ("spectral_rate", "upper"))
    assert_same(as_json(asked[name]()), recorded, on_matrices)


def test_a_store_that_the_release_pickled_still_loads():
    store = pickle.loads((FOLDER / "store-1.1.pickle").read_bytes())
    assert isinstance(store, bs.Store) and store.labels() == ["a", "b"]
    assert bs.info(store)["rules"] == {
        "at_most": [[["a"], 2, 5]],
        "at_least": [],
        "automaton": {"states": 1, "rows": 2},
    }
    assert bs.design(store, "optimal").gamma_per_step == -0.2  # two cycles of -0.5 in five steps
