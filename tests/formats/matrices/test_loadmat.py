from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.io import loadmat, savemat

from bigswitch import InputError
from bigswitch.ingest.linear_system import read_system

OCTAVE = Path(__file__).parent / "octave"
OPTIONS = [
    {},
    {"squeeze_me": True},
    {"simplify_cells": True},
    {"struct_as_record": False},
    {"struct_as_record": False, "squeeze_me": True},
    {"mat_dtype": True},
]
A = np.arange(8.0).reshape(2, 2, 2)
B, C = np.array([[[1.0], [2]], [[3], [4]]]), np.array([[[5.0, 6]], [[7, 8]]])
THREE = np.arange(12.0).reshape(3, 2, 2)


def cell(items):
    cells = np.empty((1, len(items)), object)
    for index, item in enumerate(items):
        cells[0, index] = item
    return cells


def records(**fields):
    return np.rec.fromarrays([cell(items) for items in fields.values()], names=list(fields))


FILES = {
    "pages": {"A": np.dstack(A), "B": B[0], "C": C[0], "switches": [[0, 1]], "dwell": [2, 3], "dt": 0.1},
    "vectors in pages": {"A": np.dstack(THREE), "C": np.dstack(THREE[:, :1])},
    "cells": {"A": cell(A), "B": cell(B), "C": cell(C).T},
    "sparse": {"A": cell([sparse.csc_array(matrix) for matrix in A])},
    "structures": {"plant": {"modes": records(A=A, B=B, C=C, dwell=[[1, 2], [3, 4]]), "label": "text"}},
    "cell of structures": {"modes": cell([{"A": A[0], "B": B[0]}, {"A": A[1], "B": B[1]}])},
    "pages in a structure": {"plant": {"A": np.dstack(A), "time": "continuous", "dt": 0.5}},
    "scalar pages": {"A": np.dstack([0.5, 1.5]), "B": 2.0},
    "scalar cells": {"A": cell([0.5, 1.5]), "B": cell([2.0, 3.0])},
    "scalar series": {"A1": 0.5, "A2": 1.5},
    "modes first": {"A": THREE},
    "corners": {"corners": cell([np.dstack(A), cell(THREE)])},
    "names": {"matrices": {"on": A[0], "off": A[1]}},
}


def facts(system):
    arrays = [system.A, system.B, system.C, system.switches, system.dwell, system.corners and system.corners.matrices]
    return [None if array is None else array.tolist() for array in arrays], system.dt, system.names


@pytest.mark.parametrize("name", [*FILES, "nested.mat", "cells.mat", "sparse.mat"])
def test_every_way_of_loading_agrees_with_the_file(tmp_path, name):
    path = OCTAVE / name
    if name in FILES:
        savemat(path := tmp_path / "a.mat", FILES[name])
    for options in OPTIONS:
        assert facts(read_system(loadmat(path, **options))) == facts(read_system(path)), options


def test_a_cube_has_its_modes_last_unless_it_was_put_there_afterwards(tmp_path, caplog):
    savemat(tmp_path / "a.mat", {"A": np.dstack(A)})
    loaded = loadmat(tmp_path / "a.mat")
    assert read_system(loaded).A.tolist() == A.tolist() and "WARNING" not in caplog.text
    assert read_system(loaded | {"A": np.moveaxis(loaded["A"], 2, 0)}).A.tolist() == A.tolist()
    assert "not as loadmat returned it" in caplog.text
    read_system(loaded["A"])
    assert "pass all that loadmat returned" in caplog.text


def test_a_cell_array_or_a_structure_may_be_taken_out(tmp_path):
    savemat(tmp_path / "a.mat", {"cells": cell(A), "plant": {"A": np.dstack(A)}})
    loaded = loadmat(tmp_path / "a.mat")
    plant = loadmat(tmp_path / "a.mat", struct_as_record=False, squeeze_me=True)["plant"]
    for part in (loaded["cells"], {"A": loaded["cells"]}, loaded["plant"], {"plant": loaded["plant"]}, plant):
        assert read_system(part).A.tolist() == A.tolist()


def test_squeezed_pages_that_look_like_one_matrix_draw_a_warning(tmp_path, caplog):
    savemat(tmp_path / "a.mat", {"A": np.dstack(A), "B": np.dstack(B)})
    read_system(loadmat(tmp_path / "a.mat", squeeze_me=True))
    assert "without squeeze_me" in caplog.text


def test_objects_are_refused_as_in_the_file():
    with pytest.raises(InputError, match="ssdata"):
        read_system(loadmat(OCTAVE / "objects.mat"))
