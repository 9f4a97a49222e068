"""The file of a proof."""

import io
import zipfile

import numpy as np
import pytest

import bigswitch as bs
from bigswitch.model.proof import is_proof_file

ARRAYS = {"version": np.int64(1), "rate": 1.5, "potentials": np.ones((1, 2)), "start": np.empty(0, np.uint8)}


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("start", [None, "0", "Schütz"])
def test_a_saved_proof_reads_back_here_and_in_numpy(tmp_path, order, start):
    path, potentials = tmp_path / "proof.npz", np.array([[0.1, np.inf, -3], [4, 5, 6]], order=order)
    bs.Proof(-0.1, potentials, start).save(path)
    read = bs.Proof.load(path)
    assert (read.rate, read.potentials.tolist(), read.start) == (-0.1, potentials.tolist(), start)
    with np.load(path) as arrays:
        assert (arrays["version"], arrays["rate"], arrays["potentials"].tolist()) == (1, -0.1, potentials.tolist())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": np.int64(99)}, "version 99"),
        ({"version": np.int64(0)}, "version 0"),
        ({"rate": np.int64(1)}, "type or shape"),
        ({"rate": np.ones(1)}, "type or shape"),
        ({"potentials": np.ones(2)}, "type or shape"),
        ({"potentials": np.ones((1, 2), ">f8")}, "type or shape"),
        ({"potentials": np.ones((1, 2), object)}, "type or shape"),
    ],
)
def test_a_file_of_other_arrays_is_refused(tmp_path, change, cause):
    np.savez(tmp_path / "proof.npz", **ARRAYS | change)
    with pytest.raises(bs.InputError, match=cause):
        bs.Proof.load(tmp_path / "proof.npz")


def test_a_compressed_file_is_refused(tmp_path):
    np.savez_compressed(tmp_path / "proof.npz", **ARRAYS)
    with pytest.raises(bs.InputError, match="it is compressed"):
        bs.Proof.load(tmp_path / "proof.npz")


@pytest.mark.parametrize("shape", [(1, 500), (1, 10**12), (-1, 2)])
def test_a_shape_that_the_file_cannot_hold_is_refused(tmp_path, shape):
    np.savez(tmp_path / "proof.npz", **{name: array for name, array in ARRAYS.items() if name != "potentials"})
    member = io.BytesIO()
    np.lib.format.write_array_header_1_0(member, {"descr": "<f8", "fortran_order": False, "shape": shape})
    with zipfile.ZipFile(tmp_path / "proof.npz", "a") as archive:
        archive.writestr("potentials.npy", member.getvalue() + bytes(16))
    with pytest.raises(bs.InputError, match="type or shape"):
        bs.Proof.load(tmp_path / "proof.npz")


def test_a_proof_file_is_told_from_others(tmp_path):
    np.savez(tmp_path / "proof.npz", **ARRAYS)
    bs.Schedule([0, 1], [1, 1]).save(tmp_path / "schedule.json")
    names = ["proof.npz", "schedule.json", "missing", "."]
    assert [is_proof_file(tmp_path / name) for name in names] == [True, False, False, False]


def test_a_damaged_proof_file_is_refused_or_unchanged(tmp_path):
    proof = bs.Proof(1.5, np.arange(4.0)[None], "a")
    proof.save(tmp_path / "proof.npz")
    data = (tmp_path / "proof.npz").read_bytes()
    for at in range(len(data)):
        (tmp_path / "bad.npz").write_bytes(data[:at] + bytes([data[at] ^ 0x55]) + data[at + 1 :])
        try:
            read = bs.Proof.load(tmp_path / "bad.npz")
        except bs.InputError:
            continue
        assert (read.rate, read.potentials.tolist(), read.start) == (1.5, [[0, 1, 2, 3]], "a")


def test_a_file_with_norms_but_no_states_is_refused(tmp_path):
    bs.analyze(bs.system(matrices=[[[0.5]], [[0.25]]], dwell=(1, 2))).proof.save(tmp_path / "whole.npz")
    with np.load(tmp_path / "whole.npz") as arrays:
        np.savez(tmp_path / "part.npz", **{name: arrays[name] for name in arrays if not name.startswith("states")})
    with pytest.raises(bs.InputError, match="norms, but no states"):
        bs.Proof.load(tmp_path / "part.npz")
