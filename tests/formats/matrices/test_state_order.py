import control
import numpy as np
import pandas as pd
import polars as pl
import pytest

from bigswitch import InputError
from bigswitch.ingest.linear_system import read_system

STATES, OTHER = ["x", "v", "i"], ["v", "i", "x"]
A = np.arange(18.0).reshape(2, 3, 3)
FIRST, SECOND = (pd.DataFrame(matrix, STATES, STATES) for matrix in A)


@pytest.mark.parametrize(
    "modes",
    [
        [FIRST, SECOND.loc[OTHER, OTHER]],
        [FIRST[OTHER], SECOND.loc[OTHER]],
        {"on": FIRST, "off": SECOND.loc[OTHER, OTHER]},
        [{"A": FIRST}, {"A": SECOND.loc[OTHER, OTHER]}],
        [frame.rename(index="next {}".format) for frame in (FIRST, SECOND.loc[OTHER, OTHER])],
        [pd.DataFrame(A[0]), pd.DataFrame(A[1]).iloc[::-1, ::-1]],
        [FIRST, A[1]],
        [FIRST, pd.DataFrame(A[1], list("abc"), list("abc"))],
        [pl.DataFrame(matrix, STATES, orient="row") for matrix in A],
    ],
)
def test_labels_give_the_order_of_the_states(modes):
    assert read_system(modes).A.tolist() == A.tolist()


def test_the_other_matrices_and_corners_follow():
    B, P = pd.Series([1.0, 2, 3], STATES), pd.DataFrame(np.diag([1.0, 4, 9]), STATES, STATES)
    content = {"A": [FIRST, SECOND.loc[OTHER, OTHER]], "B": B[OTHER], "C": B[OTHER].to_frame().T}
    system = read_system(content, lyapunov=P.loc[OTHER, OTHER])
    assert system.B[1, :, 0].tolist() == system.C[1, 0].tolist() == system.R[1].diagonal().tolist() == [1, 2, 3]
    corners = read_system({"corners": [[FIRST, SECOND.loc[OTHER, OTHER]]]}).corners
    assert corners.matrices.tolist() == A.tolist()


def test_state_space_systems_are_aligned_by_their_state_labels():
    first = control.ss(A[0], [[1], [2], [3]], [[4, 5, 6]], 0, True, states=STATES)
    second = control.ss(SECOND.loc[OTHER, OTHER].to_numpy(), [[2], [3], [1]], [[5, 6, 4]], 0, True, states=OTHER)
    system = read_system([first, second])
    assert system.A.tolist() == A.tolist()
    assert (system.B[1].ravel().tolist(), system.C[1].ravel().tolist()) == ([1, 2, 3], [4, 5, 6])


@pytest.mark.parametrize(
    "given",
    [
        [FIRST, SECOND.loc[OTHER, OTHER], A[0]],
        [A[0].tolist(), FIRST, SECOND.loc[OTHER, OTHER]],
        {"A": [FIRST, SECOND.loc[OTHER, OTHER]], "B": [[1], [2], [3]]},
        [FIRST, pd.DataFrame(A[1], ["v", "x", "w"], ["v", "x", "w"])],
        [pd.DataFrame(A[0], columns=STATES), pd.DataFrame(A[1], columns=OTHER)],
        [pl.DataFrame(A[0], STATES), pl.DataFrame(A[1], OTHER)],
    ],
)
def test_an_order_that_the_labels_leave_open_is_refused(given):
    with pytest.raises(InputError, match="another order"):
        read_system(given)
