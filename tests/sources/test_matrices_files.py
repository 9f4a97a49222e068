import io
import struct
import tracemalloc
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from bigswitch.errors import InputError
from bigswitch.sources.matrices import read_system
from bigswitch.sources.matrices_files import opened

A = np.arange(200, 212).reshape(3, 2, 2).astype(np.uint8)
B = np.arange(6.0).reshape(3, 2, 1)
EXTRAS = {"switches": np.array([[1, 2], [2, 3]], np.uint8), "dwell": np.array([[2, 200]], np.uint8)}


def cell(matrices):
    cells = np.empty((1, len(matrices)), object)
    for index, matrix in enumerate(matrices):
        cells[0, index] = matrix
    return cells


def save_v73(path, variables, fill=None):
    """As MATLAB does: a header in the user block, axes reversed, and cells as references."""
    with h5py.File(path, "w", userblock_size=512) as file:

        def put(name, value):
            if value.dtype == object:
                references = [[put(f"#refs#/{name}{k}", item).ref] for k, item in enumerate(value.ravel())]
                dataset = file.create_dataset(name, data=references, dtype=h5py.ref_dtype)
            else:
                dataset = file.create_dataset(name, data=value.T, compression="gzip")
            dataset.attrs["MATLAB_class"] = np.bytes_({"O": "cell", "u": "uint8"}.get(value.dtype.kind, "double"))
            return dataset

        for name, value in variables.items():
            put(name, value)
        if fill:
            fill(file)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


SAVERS = {
    "v6": scipy.io.savemat,
    "v7": lambda path, variables: scipy.io.savemat(path, variables, do_compression=True),
    "v7.3": save_v73,
}
LAYOUTS = {
    "pages": lambda name, stack: {name: np.moveaxis(stack, 0, 2)},
    "cell": lambda name, stack: {name: cell(stack)},
    "numbered": lambda name, stack: {f"{name}{k}": matrix for k, matrix in enumerate(stack, 9)},
    "modes first": lambda name, stack: {name: stack},
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("version", SAVERS)
def test_matlab_files(tmp_path, version, layout):
    SAVERS[version](tmp_path / "a.mat", LAYOUTS[layout]("A", A) | LAYOUTS[layout]("B", B) | EXTRAS)
    system = read_system(tmp_path / "a.mat")
    assert system.A.dtype == float and np.array_equal(system.A, A) and np.array_equal(system.B, B)
    assert system.switches.dtype == np.int64 and system.switches.tolist() == [[1, 2], [2, 3]]
    assert system.dwell.tolist() == [[2, 200]] * 3


@pytest.mark.parametrize("version", SAVERS)
def test_a_cube_is_read_in_matlabs_order_under_any_name(tmp_path, version):
    SAVERS[version](tmp_path / "a.mat", {"plant": np.moveaxis(A[:2], 0, 2)})
    assert np.array_equal(read_system(tmp_path / "a.mat").A, A[:2])


def test_files_that_matlab_wrote_read_as_scipy_reads_them():
    folder, compared = Path(scipy.io.matlab.__file__).parent / "tests" / "data", 0
    paths = [path for kind in ("3dmatrix", "matrix", "complex", "multi") for path in folder.glob(f"test{kind}_[5-7]*")]
    if not paths:
        pytest.skip("this SciPy was installed without its test data")
    for path in paths:
        with opened(path, "matrices") as variables:
            for name, load in variables.loaders.items():
                assert np.array_equal(load(), scipy.io.loadmat(path)[name])
                compared += 1
    assert compared > 10
    with opened(folder / "testhdf5_7.4_GLNX86.mat", "matrices") as variables:
        assert np.allclose(variables.loaders["testdouble"](), [np.arange(9) * np.pi / 4])


@pytest.mark.parametrize(
    "value", ["text", {"field": 1.0}, cell([cell([np.eye(2)])]), cell(A[[0, 1, 2, 0]]).reshape(2, 2)]
)
def test_other_matlab_classes_are_refused_when_wanted_and_else_ignored(tmp_path, value):
    scipy.io.savemat(tmp_path / "a.mat", {"A": value})
    with pytest.raises(InputError, match="cell array"):
        read_system(tmp_path / "a.mat")
    scipy.io.savemat(tmp_path / "a.mat", {"A": cell(A), "other": value})
    assert read_system(tmp_path / "a.mat").modes == 3


@pytest.mark.parametrize("stack", [A, np.asfortranarray(A), A.astype(">f4")])
def test_numpy_files(tmp_path, stack):
    np.save(tmp_path / "a.npy", stack)
    np.savez(tmp_path / "b.npz", stack)
    np.savez(tmp_path / "c.npz", *stack)
    np.savez_compressed(tmp_path / "d.npz", matrices=stack, B=B, **EXTRAS)
    assert all(np.array_equal(read_system(path).A, A) for path in tmp_path.iterdir())
    assert np.array_equal(read_system(tmp_path / "d.npz").B, B)


def test_pickles_are_never_loaded(tmp_path):
    np.save(tmp_path / "a.npy", cell(A))
    np.savez(tmp_path / "a.npz", matrices=cell(A))
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="pickled"):
            read_system(path)


def test_small_files_that_declare_huge_sizes_allocate_nothing(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**7, 4, 4)})
    (tmp_path / "a.npy").write_bytes(header.getvalue())
    (tmp_path / "header.npy").write_bytes(b"\x93NUMPY\x02\x00\xff\xff\xff\x7f{")
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("matrices.npy", header.getvalue())
    for name, value, sides in (("cell", cell(A), (1, 3)), ("inner", cell(A), (2, 2)), ("plain", np.eye(5), (5, 5))):
        scipy.io.savemat(path := tmp_path / f"{name}.mat", {"A": value})
        assert struct.pack("<2i", *sides) in path.read_bytes()
        path.write_bytes(path.read_bytes().replace(struct.pack("<2i", *sides), struct.pack("<2i", 1, 10**9)))
    save_v73(tmp_path / "v73.mat", {}, lambda file: file.create_dataset("A", (10**7, 4, 4), float, chunks=(1, 4, 4)))
    save_v73(tmp_path / "refs.mat", {}, lambda file: file.create_dataset("A", (10**8, 1), h5py.ref_dtype))
    tracemalloc.start()
    try:
        for path in tmp_path.iterdir():
            with pytest.raises(InputError, match="damaged"):
                read_system(path)
        assert tracemalloc.get_traced_memory()[1] < 5 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("kind", ["link", "soft link", "external", "virtual", "external cell"])
def test_a_v73_file_cannot_read_other_files(tmp_path, kind):
    other = tmp_path / "other.h5"
    with h5py.File(other, "w") as file:
        file["A"] = np.ones((3, 2, 2))

    def fill(file):
        if "link" in kind:
            file["#out" if "soft" in kind else "A"] = h5py.ExternalLink(other, "A")
            file["A" if "soft" in kind else "#in"] = h5py.SoftLink("/#out")
        elif kind == "virtual":
            layout = h5py.VirtualLayout((3, 2, 2), float)
            layout[:] = h5py.VirtualSource(other, "A", (3, 2, 2))
            file.create_virtual_dataset("A", layout)
        else:
            dataset = file.create_dataset("#a" if "cell" in kind else "A", (2, 2), float, external=[(other, 0, 32)])
            if "cell" in kind:
                file.create_dataset("A", data=[[dataset.ref]], dtype=h5py.ref_dtype)

    save_v73(tmp_path / "a.mat", {}, fill)
    with pytest.raises(InputError, match="other file"):
        read_system(tmp_path / "a.mat")


@pytest.mark.parametrize("kind", ["npy", "npz", "v6", "v7", "v7.3", "json"])
def test_damaged_files_are_read_or_refused_and_checksums_are_heeded(tmp_path, kind):
    path, rng = tmp_path / f"a.{'mat' if kind in SAVERS else kind}", np.random.default_rng(0)
    savers = {
        "npy": lambda path, _: np.save(path, A),
        "npz": lambda path, _: np.savez_compressed(path, A=A),
        "json": lambda path, _: path.write_text(f'{{"A": {A.tolist()}, "dwell": [1, 2], "P": [[2, 1], [1, 2]]}}'),
    }
    (SAVERS | savers)[kind](path, {"A": cell(A)})
    whole, refused = path.read_bytes(), 0
    for trial in range(300):
        data, at = bytearray(whole), rng.integers(len(whole))
        data[at] ^= 1 << rng.integers(8)
        path.write_bytes(data if trial % 4 else whole[:at])
        try:
            system = read_system(path)
        except InputError as fault:
            assert path.name in str(fault)
            refused += 1
        else:
            assert kind not in ("npz", "v7") or np.array_equal(system.A, A)
    assert refused > 50


@pytest.mark.parametrize(
    ("name", "data", "phrase"),
    [("a.csv", b"1,2", "not JSON"), ("a.mat", b"# Created by Octave", "-v7"), ("a.npy", None, "No such file")],
)
def test_other_files_are_refused_by_name(tmp_path, name, data, phrase):
    if data:
        (tmp_path / name).write_bytes(data)
    with pytest.raises(InputError, match=f"{name}: .*{phrase}"):
        read_system(tmp_path / name)
