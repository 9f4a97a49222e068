import io
import struct
import tracemalloc
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from bigswitch.formats.matrices.matrix_sources import open_variables
from bigswitch.ingest.linear_system import read_system
from bigswitch.support.errors import InputError

A = np.arange(200, 212).reshape(3, 2, 2).astype(np.uint8)
B = np.arange(6.0).reshape(3, 2, 1)
EXTRAS = {"switches": np.array([[1, 2], [2, 3]], np.uint8), "dwell": np.array([[2, 200]], np.uint8)}


def cell(matrices):
    cells = np.empty((1, len(matrices)), object)
    for index, matrix in enumerate(matrices):
        cells[0, index] = matrix
    return cells


def structures(**fields):
    array = np.empty(len(A), [(name, object) for name in fields])
    for name, items in fields.items():
        array[name] = cell(items)[0]
    return array


def save_v73(path, variables, fill=None):
    """As MATLAB does: a header in the user block, axes reversed, and cells as references."""
    with h5py.File(path, "w", userblock_size=512) as file:

        def refer(name, items):
            references = [[put(f"#refs#/{name.replace('/', '_')}{k}", item).ref] for k, item in enumerate(items)]
            return file.create_dataset(name, data=references, dtype=h5py.ref_dtype)

        def put(name, value):
            if scipy.sparse.issparse(value):
                node, label = file.create_group(name), "double"
                node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
                node["jc"] = value.indptr.astype(np.uint64)
                if value.nnz:
                    node["ir"], node["data"] = value.indices.astype(np.uint64), value.data
            elif isinstance(value, dict):
                node, label = file.create_group(name), "struct"
                for field, item in value.items():
                    put(f"{name}/{field}", item)
            elif value.dtype.names:
                node, label = file.create_group(name), "struct"
                for field in value.dtype.names:
                    refer(f"{name}/{field}", value[field])
            elif value.dtype == object:
                node, label = refer(name, value.ravel()), "cell"
            else:
                stored = value.astype(np.uint8) if value.dtype == bool else value
                stored = value.view(np.uint32).astype(np.uint16)[None] if value.dtype.kind == "U" else stored
                node = file.create_dataset(name, data=stored.T, compression="gzip")
                label = {"u": "uint8", "b": "logical", "U": "char"}.get(value.dtype.kind, "double")
            node.attrs["MATLAB_class"] = np.bytes_(label)
            return node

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
    "sparse": lambda name, stack: {name: cell([scipy.sparse.csc_array(1.0 * matrix) for matrix in stack])},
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


MODES = [{"A": a, "B": b} for a, b in zip(A, B, strict=True)]
NESTINGS = {
    "fields": {"plant": {"A": cell(A), "B": np.moveaxis(B, 0, 2)}},
    "array": {"plant": structures(A=A, B=B)},
    "nested": {"plant": {"modes": structures(A=A, B=B), "gain": np.eye(1)}},
    "within each": {"plant": structures(model=MODES)},
    "cell": {"plant": cell(MODES)},
    "numbered": {f"sys{k}": mode for k, mode in enumerate(MODES, 9)},
}


@pytest.mark.parametrize("nesting", NESTINGS)
@pytest.mark.parametrize("version", SAVERS)
def test_matlab_structures(tmp_path, version, nesting):
    SAVERS[version](tmp_path / "a.mat", NESTINGS[nesting] | EXTRAS)
    system = read_system(tmp_path / "a.mat")
    assert np.array_equal(system.A, A) and np.array_equal(system.B, B)
    assert system.switches.tolist() == [[1, 2], [2, 3]]


@pytest.mark.parametrize("version", SAVERS)
def test_sparse_matrices_of_zeros_and_of_any_declared_size(tmp_path, version):
    SAVERS[version](tmp_path / "a.mat", {"A": cell([scipy.sparse.csc_array((2, 2))] * 2)})
    assert np.array_equal(read_system(tmp_path / "a.mat").A, np.zeros((2, 2, 2)))
    SAVERS[version](tmp_path / "a.mat", {"A": cell([scipy.sparse.csc_array((10**8, 2))] * 2)})
    with pytest.raises(InputError, match="the limit is 1024"):
        read_system(tmp_path / "a.mat")


def test_v73_objects_and_endless_structures_are_refused(tmp_path):
    def model(file):
        file.create_dataset("sys", (6, 1), np.uint32).attrs["MATLAB_class"] = np.bytes_("ss")

    def endless(file):
        group = file.create_group("plant")
        group["left"] = group["right"] = group

    for fill, message in ((model, "'sys' is a MATLAB object.*ssdata"), (endless, "damaged")):
        save_v73(tmp_path / "a.mat", {}, fill)
        with pytest.raises(InputError, match=message):
            read_system(tmp_path / "a.mat")


@pytest.mark.parametrize("version", SAVERS)
def test_a_cube_is_read_in_matlabs_order_under_any_name(tmp_path, version):
    SAVERS[version](tmp_path / "a.mat", {"plant": np.moveaxis(A[:2], 0, 2)})
    assert np.array_equal(read_system(tmp_path / "a.mat").A, A[:2])


def dense(matrix):
    return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix


def assert_same_numbers(ours, theirs):
    if isinstance(theirs, dict | list):
        assert len(ours) == len(theirs)
        for key in theirs if isinstance(theirs, dict) else range(len(theirs)):
            assert_same_numbers(ours[key], theirs[key])
    elif not isinstance(theirs, str):
        assert np.array_equal(ours.squeeze(), theirs)


def test_files_that_matlab_wrote_read_as_scipy_reads_them():
    folder, compared = Path(scipy.io.matlab.__file__).parent / "tests" / "data", 0
    kinds = ("3dmatrix", "matrix", "complex", "multi", "sparse", "sparsecomplex", "sparsefloat")
    paths = [path for kind in kinds for path in folder.glob(f"test{kind}_[5-7]*")]
    if not paths:
        pytest.skip("this SciPy was installed without its test data")
    for path in [*paths, folder / "logical_sparse.mat"]:
        with open_variables(path, "matrices") as variables:
            for name, load in variables.loaders.items():
                assert np.array_equal(dense(load()), dense(scipy.io.loadmat(path)[name]))
                compared += 1
    assert compared > 10
    for path in folder.glob("teststruct*_[5-7]*"):
        with open_variables(path, "matrices") as variables:
            for name, load in variables.loaders.items():
                assert_same_numbers(load(), scipy.io.loadmat(path, simplify_cells=True)[name])
    with open_variables(folder / "testhdf5_7.4_GLNX86.mat", "matrices") as variables:
        assert np.allclose(variables.loaders["testdouble"](), [np.arange(9) * np.pi / 4])


@pytest.mark.parametrize(
    "value", ["text", {"field": "text"}, cell([cell([np.eye(2)])]), cell(A[[0, 1, 2, 0]]).reshape(2, 2)]
)
def test_other_matlab_classes_are_refused_when_wanted_and_else_ignored(tmp_path, value):
    scipy.io.savemat(tmp_path / "a.mat", {"A": value})
    with pytest.raises(InputError, match=r"cell array|is a structure|stack of square"):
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
    mixed = [A[0], scipy.sparse.csc_array(1.0 * A[1]), A[2]]
    (SAVERS | savers)[kind](path, {"A": structures(A=mixed)})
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
    [("a.csv", b"1,2", "not JSON"), ("a.mat", b"\0\0\0\0", "-v7"), ("a.npy", None, "No such file")],
)
def test_other_files_are_refused_by_name(tmp_path, name, data, phrase):
    if data:
        (tmp_path / name).write_bytes(data)
    with pytest.raises(InputError, match=f"{name}: .*{phrase}"):
        read_system(tmp_path / name)


@pytest.mark.parametrize("version", SAVERS)
def test_logicals_are_an_adjacency_matrix_and_text_can_state_the_time(tmp_path, version):
    modes = np.dstack([[[-1.0]], [[2.0]]])
    allowed = np.array([[True, True], [True, False]])
    SAVERS[version](tmp_path / "a.mat", {"A": modes, "switches": allowed, "time": np.array(["continuous"])})
    with pytest.raises(InputError, match="continuous time"):
        read_system(tmp_path / "a.mat")
    system = read_system(tmp_path / "a.mat", dt=1)
    assert system.switches.tolist() == [[0, 0], [0, 1], [1, 0]]
    assert system.A.ravel() == pytest.approx(np.exp([-1, 2]))
