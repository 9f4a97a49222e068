"""Stores that other HDF5 tools have rewritten."""

import h5py
import pytest

import bigswitch as bs

PRIVATE_FILTER = 40_000  # a number that no plugin has


def rewritten(folder, create):
    bs.generate(folder / "old.h5", 3000)
    with h5py.File(folder / "old.h5") as old, h5py.File(folder / "new.h5", "w") as new:
        for array in bs.open(folder / "old.h5").arrays:
            for name in (array, f"checksums/{array}"):
                create(new, name, old[name][:])
        new.attrs.update(old.attrs)
    return bs.open(folder / "new.h5")


@pytest.mark.parametrize("chunks", [None, True])
def test_a_big_endian_store_is_read(tmp_path, chunks):
    def swapped(file, name, values):
        file.create_dataset(name, data=values.astype(values.dtype.newbyteorder(">")), chunks=chunks)

    new, old = rewritten(tmp_path, swapped), bs.open(tmp_path / "old.h5")
    assert bs.check(new)["ok"] and (new.to_scipy() != old.to_scipy()).nnz == 0
    assert bs.design(new, seed=1).gamma == bs.design(old, seed=1).gamma


@pytest.mark.parametrize("applied", [False, True])
def test_a_filter_that_is_not_installed_is_named_if_it_is_needed(tmp_path, applied):
    def filtered(file, name, values):
        settings = {"chunks": values.shape, "compression": PRIVATE_FILTER, "allow_unknown_filter": True}
        dataset = file.create_dataset(name, values.shape, values.dtype, **settings)
        dataset.id.write_direct_chunk((0,), values.tobytes(), filter_mask=0 if applied else 1)

    graph = rewritten(tmp_path, filtered)
    if applied:
        with pytest.raises(bs.StoreError, match=r"needs the HDF5 filter 40000, which is not installed.*h5repack"):
            bs.design(graph)
    else:
        assert bs.check(graph)["ok"]
