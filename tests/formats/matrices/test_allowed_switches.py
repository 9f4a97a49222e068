import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from bigswitch import InputError
from bigswitch.ingest.linear_system import read_system


def pairs(switches, modes=2, first=0):
    """The rows of the table that ingest gets, as places from 0."""
    table = read_system({"A": np.ones((modes, 1, 1)), "switches": switches}).switch_table(first)
    ((columns, _),) = table.batches
    return sorted(
        zip((columns["source"] - table.first).tolist(), (columns["target"] - table.first).tolist(), strict=True)
    )


ALLOWED = np.array([[False, True], [False, True]])


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize(
    "given",
    [
        ALLOWED,
        ALLOWED.tolist(),
        pd.DataFrame(ALLOWED),
        pd.DataFrame(1 * ALLOWED).iloc[::-1],
        sparse.csr_array(1.0 * ALLOWED),
    ],
)
def test_booleans_are_a_matrix_whose_diagonal_holds_self_loops(given, first):
    assert pairs(given, first=first) == [(0, 1), (1, 1)]


def test_numbers_are_pairs_where_they_cannot_be_a_matrix_or_have_no_loop():
    assert pairs([[0, 1], [0, 1]]) == [(0, 1), (0, 1)]
    assert pairs([[1, 2], [2, 2]], first=1) == [(0, 1), (1, 1)]
    assert pairs([[0, 1], [1, 1]], modes=3) == [(0, 1), (1, 1)]
    assert pairs([[0, 0], [0, 1], [1, 0]]) == [(0, 0), (0, 1), (1, 0)]


def test_a_larger_matrix_may_be_of_numbers():
    assert pairs([[0, 1, 0], [0, 0, 1], [1, 0, 1]], modes=3) == [(0, 1), (1, 2), (2, 0), (2, 2)]


def test_a_frame_is_read_by_its_labels():
    assert pairs(pd.DataFrame({"to": [1, 2], "from": [0, 1]}), modes=3) == [(0, 1), (1, 2)]
    allowed = pd.DataFrame([[1, 0], [1, 0]], index=["a", "b"], columns=["b", "a"])
    system = read_system({"A": {"b": [[1]], "a": [[2]]}, "switches": allowed})
    assert system.switches.tolist() == [["a", "b"], ["b", "b"]]


@pytest.mark.parametrize(
    ("given", "modes", "cause"),
    [
        ([[1, 1], [1, 0]], 2, "ambiguous.*Booleans"),
        ([[0, 1], [0, 0]], 2, "ambiguous"),
        (np.ones((2, 2)), 2, "ambiguous"),
        (ALLOWED.astype(np.uint8), 2, "ambiguous.*mat_dtype"),
        (ALLOWED, 3, "2 x 2, but there are 3 modes"),
        (np.full((3, 3), 1 / 3), 3, "only 0 and 1"),
    ],
)
def test_what_could_be_misread_is_refused(given, modes, cause):
    with pytest.raises(InputError, match=cause):
        pairs(given, modes)
