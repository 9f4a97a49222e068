import errno
import os
from contextlib import ExitStack

import numpy as np
import pytest
from input_support import built, contents, saved

import bigswitch as bs
from bigswitch.formats.common.arrow_columns import from_strings
from bigswitch.ingest import id_numbering
from bigswitch.ingest.external_sort import SortedSwitches
from bigswitch.model.family import Switches
from bigswitch.support import scratch


def cheapest(rows):
    best = {}
    for source, target, weight in rows:
        if source != target and weight < best.get((source, target), np.inf):
            best[source, target] = weight
    return best


@pytest.mark.parametrize("modes", [2, 300, 2**31 - 1])
@pytest.mark.parametrize("weighted", [True, False])
def test_many_runs_merge_to_the_cheapest_switches_in_order(tmp_path, modes, weighted):
    rng = np.random.default_rng(modes)
    sources, targets = rng.integers(modes, size=(2, 30000))
    sources[:10000] = 1  # one row that spans many ranges of keys
    weights = rng.choice([-1.0, 0.0, 2.0, np.inf], 30000) if weighted else None
    batches = [
        Switches(sources[at : at + 100], targets[at : at + 100], weights[at : at + 100].copy() if weighted else None)
        for at in range(0, 30000, 100)
    ]
    expected = cheapest(zip(sources.tolist(), targets.tolist(), weights if weighted else [0] * 30000, strict=True))
    with ExitStack() as stack:
        result = SortedSwitches(batches, modes, tmp_path, 1 << 20, stack)
        assert max(len(batch.sources) for batch in result) < 30000
        pairs = [pair for batch in result for pair in zip(batch.sources.tolist(), batch.targets.tolist(), strict=True)]
        assert pairs == sorted(expected)
        if weighted:
            assert [weight for batch in result for weight in batch.weights] == [expected[pair] for pair in pairs]
        assert result.loops == np.count_nonzero((sources == targets) & (weights < np.inf if weighted else True))
        assert result.count + result.loops + result.parallel + result.forbidden == 30000
        assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("spell", [int, lambda k: k * 10**9 - 5, lambda k: f"{'é' * (k % 20)}m{k}"])
def test_a_store_depends_on_neither_row_order_nor_memory(tmp_path, spell):
    rng = np.random.default_rng(1)
    ends, weights = rng.integers(3000, size=(20000, 2)).tolist(), rng.choice([-0.0, 0.0, 1.5], 20000).tolist()
    rows = [(spell(source), spell(target), weight) for (source, target), weight in zip(ends, weights, strict=True)]
    stores = []
    for memory, order in (("1M", rows), ("512M", rows[::-1])):
        assert built(tmp_path, "".join("{},{},{}\n".format(*row) for row in order), memory=memory)[0] == cheapest(rows)
        stores.append((tmp_path / "store.h5").read_bytes())
    assert stores[0] == stores[1]


def test_names_with_equal_hashes_are_told_apart(monkeypatch):
    monkeypatch.setattr(id_numbering, "hash_names", lambda array: np.full(len(array), 0xFFFFFFFF << 32, np.uint64))
    table = id_numbering.NameIndex()
    for start in (0, 200):
        table.add(from_strings([f"m{k}" for k in range(start, start + 200)]))
    assert table.find(from_strings(["m399", "m", "m0", "m400", "m17"])).tolist() == [399, -1, 0, -1, 17]


def test_a_full_disk_at_any_scratch_write_is_named_and_harms_nothing(tmp_path, monkeypatch):
    old = built(tmp_path, "a,b,1\n")
    source, write, left = saved(tmp_path, "s.csv", "x,y,1\ny,x,2\n"), os.write, [0]

    def failing(descriptor, data):
        left[0] -= 1
        if left[0] < 0:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write(descriptor, data[:8])

    monkeypatch.setattr(scratch.os, "write", failing)
    for allowed in range(12):
        left[0] = allowed
        with pytest.raises(bs.InputError, match=r"scratch file .* No space left"):
            bs.build(tmp_path / "store.h5", source, force=True)
        assert contents(tmp_path / "store.h5") == old
        assert {path.name for path in tmp_path.iterdir()} == {"s.csv", "store.h5"}
    left[0] = 12
    assert built(tmp_path, source)[0] == {("x", "y"): 1, ("y", "x"): 2}
