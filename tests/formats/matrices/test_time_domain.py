import numpy as np
import pytest

from bigswitch import InputError
from bigswitch.ingest.linear_system import read_system

A = [[[0.5]], [[-0.25]]]


@pytest.mark.parametrize(
    "said",
    [
        {"continuous": True},
        {"isContinuous": 1},
        {"continuous_time": "yes"},
        {"CT": True},
        {"discrete": False},
        {"time": "continuous"},
        {"Time Domain": "Continuous-time"},
        {"type": "CT"},
        {"meta": {"continuous": True}},
        {"continuous": [True, True]},
        {"sample_time": 0},
        {"Ts": 0},
        {"dt": 0},
    ],
)
def test_continuous_time_is_sampled_or_refused(said):
    with pytest.raises(InputError, match=r"in continuous time; give the sampling time.*dt"):
        read_system({"A": A} | said)
    assert read_system({"A": A} | said, dt=2).A.ravel() == pytest.approx(np.exp([1, -0.5]))


def test_an_archive_and_a_picked_array_say_so_too(tmp_path):
    np.savez(tmp_path / "a.npz", stack=A, time="continuous")
    for variable in (None, "stack"):
        with pytest.raises(InputError, match="continuous time"):
            read_system(tmp_path / "a.npz", variable=variable)


@pytest.mark.parametrize("said", [{"continuous": False}, {"discrete": True}, {"time": "discrete"}])
def test_discrete_time_is_not_sampled_again(said):
    system = read_system({"A": A, "dt": 2} | said)
    assert system.A.tolist() == A and system.dt == 2


def test_each_mode_may_have_its_own_time():
    system = read_system([{"A": A[0], "continuous": True}, {"A": A[1], "continuous": False}], dt=2)
    assert system.A.ravel() == pytest.approx([np.e, -0.25])


@pytest.mark.parametrize("other", [{"time": [0, 1, 2]}, {"ts": [0, 1]}, {"type": "pendulum"}, {"Ct": [1, 0]}])
def test_other_uses_of_these_names_say_nothing(other):
    assert read_system({"A": A} | other).A.tolist() == A


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"A": A, "continuous": True, "time": "discrete"}, "disagree"),
        ({"A": A, "continuous": "perhaps"}, "true or false"),
        ({"A": A, "continuous": [True] * 3}, "each of 2 modes"),
        ([{"A": A[0], "continuous": True}, {"A": A[1]}], "true or false"),
        ([{"A": A[0], "time": "continuous"}, {"A": A[1]}], "what the others are"),
    ],
)
def test_an_unclear_time_is_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        read_system(given, dt=1)
