"""An open store reads only what a query needs, agrees with SciPy, and can be shared and pickled."""

import copy
import pickle
import pydoc
import re
import rlcompleter
import shutil
import subprocess
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context

import anndata
import h5py
import numpy as np
import pytest
from scipy.stats import chisquare, kstest
from systems import store

import bigswitch as bs
from bigswitch.model.graph import WholeGraph
from bigswitch.store import layout
from bigswitch.store.block_cache import ByteLocation, StoredArray
from bigswitch.store.layout import BLOCK


@pytest.fixture(scope="module")
def family(tmp_path_factory):
    path = tmp_path_factory.mktemp("reader") / "family.h5"
    bs.generate(path, 100_000, degree=12)
    return path


def blocks_read(graph, monkeypatch):
    """The blocks of each array that reach the file from now on."""
    touched, fill = {name: set() for name in graph.arrays}, graph.source._fill

    def watched(requests):
        for offset, buffer in requests:
            for name, array in graph.arrays.items():
                if 0 <= (at := offset - array.values.offset) < array.size:
                    touched[name] |= set(range(at // BLOCK, (at + len(buffer) - 1) // BLOCK + 1))
        fill(requests)

    monkeypatch.setattr(graph.source, "_fill", watched)
    return touched


def test_opening_and_info_read_the_header_alone(family):
    graph = bs.open(family)
    assert (bs.info(graph)["switches"], graph.bytes_read) == (1_200_000, layout.HEAD)


def test_a_walk_reads_the_rows_that_it_visits_and_the_weights_of_its_cycle(family, monkeypatch):
    graph, matrix = bs.open(family), bs.open(family).to_scipy()
    touched = blocks_read(graph, monkeypatch)
    result = bs.design(graph, seed=1, start=5)
    cycle, visited = np.array(result.schedule.cycle), np.array([*result.schedule.lead_in, *result.schedule.cycle])
    places = [
        12 * i + list(matrix.indices[12 * i : 12 * i + 12]).index(j)
        for i, j in zip(visited, [*visited[1:], cycle[0]], strict=True)
    ]
    assert touched == {
        layout.INDPTR: {*(visited // 512), *((visited + 1) // 512)},
        layout.INDICES: {*(12 * visited // 1024), *((12 * visited + 11) // 1024)},
        layout.DATA: {place // 512 for place in places},
        layout.WEIGHT: set(cycle // 512),
        layout.STABLE: set(),
    }
    expected = sum(min(BLOCK, graph.arrays[name].size - k * BLOCK) + 4 for name in touched for k in touched[name])
    assert result.stats.bytes_read == graph.bytes_read == layout.HEAD + expected


def test_a_walk_reads_only_the_names_of_its_cycle(tmp_path, family, monkeypatch):
    matrix, names = bs.open(family).to_scipy().tocoo(), "".join(f"{k:08}" for k in range(100_000))
    labels = {"name_offsets": np.arange(100_001) * 8, "name_bytes": np.frombuffer(names.encode(), np.uint8)}
    graph = store(tmp_path / "s.h5", matrix.row, matrix.col, matrix.data, np.full(100_000, -3), **labels)
    touched = blocks_read(graph, monkeypatch)
    cycle = bs.design(graph, seed=1).schedule.cycle
    assert touched[layout.NAME_BYTES] == {int(name) // 512 for name in cycle}
    wanted = ["00000000", "00099999", "00050000", "5", "z", "", 7, None]
    assert graph.find(wanted) == graph.find([*wanted, *graph.labels()])[:8] == [0, 99_999, 50_000] + [None] * 5


def test_the_cache_is_bounded_and_drops_the_least_recently_used(family):
    graph = bs.open(family)
    graph.blocks.capacity = 2

    def cost(mode):
        before = graph.bytes_read
        graph.stays([mode])
        return (graph.bytes_read - before) // BLOCK

    assert [cost(mode) for mode in (0, 1000, 1, 2000, 2, 1001)] == [1, 1, 0, 1, 0, 1]


@pytest.mark.parametrize("count", [1, 300, 5000, 200_000])
def test_lookups_of_any_size_agree_with_scipy(family, count):
    graph, rng = bs.open(family), np.random.default_rng(count)
    with h5py.File(family) as file:
        matrix, weights = anndata.io.read_elem(file["switches"]), file["modes/weight"][:]
    sources = rng.integers(100_000, size=count)
    targets = matrix.indices[12 * sources + rng.integers(12, size=count)] + rng.integers(2, size=count)
    targets %= 100_000
    expected = np.asarray(matrix[sources, targets]).ravel()
    assert np.array_equal(graph.switch_weights(sources, targets), np.where(expected == 0, np.inf, expected))
    assert np.array_equal(graph.stays(sources).weight, weights[sources])


def test_the_generated_family_has_the_law_of_the_paper(tmp_path):
    bs.generate(tmp_path / "s.h5", 10_000, unstable=0.25, seed=3)
    graph = bs.open(tmp_path / "s.h5")
    matrix, weights = graph.to_scipy(), graph.all_stays(10_000).weight
    assert set(np.diff(matrix.indptr)) == {10}
    assert kstest(matrix.data, "uniform", (-2.5, 5)).pvalue > 0.001
    assert kstest(4 * np.abs(weights), "uniform", (0, 5)).pvalue > 0.001
    assert chisquare(np.bincount(matrix.indices // 100)).pvalue > 0.001
    assert np.mean(weights > 0) == pytest.approx(0.25, abs=0.02)
    bs.generate(tmp_path / "full.h5", 6, degree=5)
    assert bs.open(tmp_path / "full.h5").to_igraph().get_adjacency().data == (1 - np.eye(6)).tolist()


def test_header_statistics_agree_with_scipy_when_rows_are_empty_or_span_batches(tmp_path):
    rng, size = np.random.default_rng(0), 300_000
    sources, targets = np.r_[np.full(size - 8, 7), 9, 9], np.r_[np.arange(8, size), 0, 7]
    graph = store(tmp_path / "s.h5", sources, targets, rng.random(len(sources)), rng.normal(size=size))
    assert np.array_equal(np.diff(graph.to_scipy().indptr), np.bincount(sources, minlength=size))
    assert [bs.info(graph)[key] for key in ("degree_min", "degree_max", "stable_degree_min")] == [0, size - 8, 0]
    assert bs.check(graph)["ok"]


def test_row_offsets_past_two_to_the_31(family):
    """The file's switches are shown to the reader 2**33 places later, behind a row that is never read."""
    plain, graph, shift = bs.open(family), bs.open(family), 2**33
    indptr = plain.to_scipy().indptr.astype("<i8") + shift

    class Memory(bytes):
        def fill(self, requests):
            for offset, buffer in requests:
                buffer[:] = self[offset : offset + len(buffer)]

    sums = Memory(layout.block_sums(memoryview(indptr.tobytes())))
    graph.arrays[layout.INDPTR] = StoredArray(
        layout.INDPTR, indptr.shape, indptr.dtype, ByteLocation(Memory(indptr), 0), ByteLocation(sums, 0)
    )
    graph.switches += shift
    for name in (layout.INDICES, layout.DATA):
        old, size = graph.arrays[name], shift * graph.arrays[name].dtype.itemsize
        regions = (
            ByteLocation(graph.source, old.values.offset - size),
            ByteLocation(graph.source, old.sums.offset - size // BLOCK * 4),
        )
        graph.arrays[name] = StoredArray(name, (graph.switches,), old.dtype, *regions)
    for method in ("walk", "greedy"):
        shifted, expected = (bs.design(each, method, seed=1) for each in (graph, plain))
        assert (shifted.schedule, shifted.gamma) == (expected.schedule, expected.gamma)
    for shifted, expected in zip(graph.rows(1, 100_000, 1 << 20), plain.rows(1, 100_000, 1 << 20), strict=True):
        assert all(map(np.array_equal, shifted, expected))
    modes = np.arange(1, 100_000, 7)
    following = np.concatenate([targets for _, targets in graph.targets(modes)])[::12]
    assert np.array_equal(graph.switch_weights(modes, following), plain.to_scipy().data[12 * modes])


def test_an_open_store_is_shared_by_threads_and_sent_to_processes(family):
    graph = bs.open(family)
    expected = [bs.design(bs.open(family), seed=seed).schedule for seed in range(8)]
    with ThreadPoolExecutor(4) as threads, ProcessPoolExecutor(1, get_context("spawn")) as processes:
        for pool in (threads, processes):
            futures = [pool.submit(partial(bs.design, graph, seed=seed, memory="1M")) for seed in range(8)]
            assert [future.result().schedule for future in futures] == expected


@pytest.mark.posix
def test_a_reader_outlives_the_replacement_of_its_store_but_a_copy_of_it_is_refused(tmp_path):
    bs.generate(tmp_path / "s.h5", 5000)
    graph, expected = bs.open(tmp_path / "s.h5"), bs.design(bs.open(tmp_path / "s.h5"), "optimal").gamma
    bs.generate(tmp_path / "s.h5", 5000, seed=1, force=True)
    assert bs.design(graph, "optimal").gamma == expected
    with pytest.raises(bs.StoreError, match="changed"):
        pickle.loads(pickle.dumps(graph))


def test_a_store_shows_only_its_public_members_and_the_others_still_work(family):
    graph = bs.open(family)
    methods = {"bytes_read", "labels", "to_scipy", "to_igraph", "save", "close"}
    public = methods | {"modes", "switches"}
    assert {name for name in dir(graph) if not name.startswith("__")} == public
    assert {name for name in dir(bs.Store) if not name.startswith("__")} == methods
    assert {"__enter__", "__exit__"} <= set(dir(graph))
    completions = rlcompleter.Completer({"graph": graph}).attr_matches("graph.")
    assert {text.removeprefix("graph.").rstrip("()") for text in completions} == public
    manual = pydoc.plain(pydoc.render_doc(bs.Store))
    assert set(re.findall(r"^ \|  ([a-z]\w*)(?:\(self.*)?$", manual, re.M)) == methods
    assert isinstance(graph, WholeGraph) and len(graph.successors(0)) == 12
    assert copy.copy(graph).source is graph.source


def test_a_closed_store_says_so(family):
    with bs.open(family) as graph:
        pass
    with pytest.raises(bs.StoreError, match="closed"):
        bs.design(graph)


@pytest.mark.parametrize("settings", [{}, {"compression": "gzip", "shuffle": True}, {"chunks": True}])
def test_a_store_rewritten_with_a_user_block_or_chunks_opens(tmp_path, settings):
    bs.generate(tmp_path / "s.h5", 3000)
    with h5py.File(tmp_path / "s.h5") as old, h5py.File(tmp_path / "new.h5", "w", userblock_size=512) as new:
        for array in bs.open(tmp_path / "s.h5").arrays:
            for name in (array, f"checksums/{array}"):
                new.create_dataset(name, data=old[name][:], **settings)
        new.attrs.update(old.attrs)
    assert bs.check(bs.open(tmp_path / "new.h5"))["ok"]
    assert len({bs.design(bs.open(tmp_path / name), seed=1).gamma for name in ("s.h5", "new.h5")}) == 1


@pytest.mark.skipif(not shutil.which("h5repack"), reason="the HDF5 tools are not installed")
def test_the_hdf5_tools_read_and_repack_a_store(tmp_path):
    bs.generate(tmp_path / "s.h5", 3000)
    assert b"csr_matrix" in subprocess.run(["h5dump", "-A", tmp_path / "s.h5"], capture_output=True, check=True).stdout
    subprocess.run(["h5repack", "-f", "GZIP=6", tmp_path / "s.h5", tmp_path / "new.h5"], check=True)
    assert len({bs.design(bs.open(tmp_path / name), "optimal").gamma for name in ("s.h5", "new.h5")}) == 1
