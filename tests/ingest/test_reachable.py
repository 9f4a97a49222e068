import math

import numpy as np
import pytest

import bigswitch as bs
from bigswitch.ingest import reachable


def ring(modes, **arguments):
    following = dict(zip(modes, [*modes[1:], modes[0]], strict=True))
    return bs.ImplicitGraph(successors=lambda mode: [following[mode]], start=modes[0], dwell=(1, 2), **arguments)


def test_what_can_be_reached_is_stored_as_its_tables_would_be(tmp_path):
    graph = bs.ImplicitGraph(
        successors=lambda k: [(k + 2) % 10, k + 1, 2 * k % 10],
        mode_weight=lambda k: k - 5.0,
        switch_weight=lambda i, j: math.inf if j % 2 else i - j / 4,
        stable=lambda k: k == 2,
        dwell=lambda k: (1, k or math.inf),
        start=4,
    )
    even = range(0, 10, 2)
    rows = [(i, j, i - j / 4) for i in even for j in {(i + 2) % 10, 2 * i % 10}]
    modes = {"mode": list(even), "weight": [k - 5.0 for k in even], "stable": [k == 2 for k in even]}
    bs.build(tmp_path / "tables.h5", rows, modes | {"dwell_min": [1] * 5, "dwell_max": [math.inf, 2, 4, 6, 8]})
    bs.build(tmp_path / "implicit.h5", graph)
    assert (tmp_path / "implicit.h5").read_bytes() == (tmp_path / "tables.h5").read_bytes()


@pytest.mark.parametrize(
    ("modes", "ids"),
    [
        ([2, 0, 1], [2, 0, 1]),
        ([7, -1, 3], [7, -1, 3]),
        (["10", "9", "8"], [10, 9, 8]),
        (["1", "0", "2", "10", *"3456789"], [1, 0, 2, 10, *range(3, 10)]),
        (["on", " off", 3], ["on", " off", "3"]),
        ([(1, "a"), frozenset("ba"), 0.5], ["(1, 'a')", "frozenset({'a', 'b'})", "0.5"]),
    ],
)
def test_each_id_keeps_its_matrix_and_its_switch(modes, ids):
    store = bs.system(ring(modes, matrix=lambda mode: [[modes.index(mode) / 16]]))
    rows = store.find(ids)
    assert store.labels(rows) == ids
    assert store.matrices(rows).ravel().tolist() == (np.arange(len(ids)) / 16).tolist()
    assert [store.successors(row) for row in rows] == [[row] for row in [*rows[1:], rows[0]]]


@pytest.mark.parametrize(("modes", "words"), [([1, "1"], "both get the id"), ([object(), 1], "__repr__")])
def test_modes_without_an_id_of_their_own_are_refused(modes, words):
    with pytest.raises(bs.InputError, match=words):
        bs.system(ring(modes))


def test_a_graph_without_end_stops_at_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(reachable, "MAX_REACHED_MODES", 50)
    with pytest.raises(bs.InputError, match="more than 50 modes"):
        bs.build(tmp_path / "s.h5", bs.ImplicitGraph(successors=lambda k: [k + 1], start=0, dwell=(1, 1)))
    assert not list(tmp_path.iterdir())


def test_other_modes_cannot_be_given_beside_it():
    with pytest.raises(bs.InputError, match="brings its own"):
        bs.system(ring([0, 1]), modes=[0.5, 0.5])
