import math

import networkx as nx
import numpy as np
import pytest
from input_support import built, switches_of, written

from bigswitch import InputError

pytestmark = pytest.mark.usefixtures("advice_in_flags")


def edgelist(edges, **options):
    return written(lambda file: nx.write_edgelist(nx.DiGraph(edges), file, **options))


@pytest.mark.parametrize("delimiter", [" ", "\t", ","])
@pytest.mark.parametrize("extra", [{}, {"note": "it's {'weight': 9}, #1", "path": [1, (2, 3)]}])
def test_what_networkx_writes(tmp_path, delimiter, extra):
    weights = {("a", "é"): -2, ("é", "c"): np.float64(0.5), ("c", "a"): -1e-7, ("a", "c"): math.inf}
    content = edgelist([(*ends, {**extra, "weight": weight}) for ends, weight in weights.items()], delimiter=delimiter)
    del weights["a", "c"]
    assert switches_of(tmp_path, content) == weights


def test_attributes_are_chosen_as_columns_are(tmp_path):
    assert switches_of(tmp_path, edgelist([(1, 2)])) == {(1, 2): None}
    assert switches_of(tmp_path, edgelist([(1, 2, {"mu": 1})])) == {(1, 2): 0}
    assert switches_of(tmp_path, edgelist([(1, 2, {"gain": 1, "weight": 5})]), columns="mu=gain") == {(1, 2): 0}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a b {'weight': 1}\nb a {}\n", "line 2: the weight is empty"),
        ("a b {}\n" * 1000 + "b a {'weight': 1}\n", "line 1001: 'weight' appears here"),
        ("a b {'weight': 1 + 1}\n", "line 1: the weight '1 . 1' is not a number"),
        ("a b {'weight': __import__('sys').exit()}\n", "is not a number"),
        ("a b {'weight': <object at 0x7>}\n", "line 1: .* not a dictionary"),
        ("(0, 1) (0, 2) {'weight': 1}\n", "line 1: .* two ids"),
        ("a b {'weight': 1}\n#c a {'weight': 1}\n", "line 2: .*--comment"),
    ],
    ids=range(7),
)
def test_nothing_is_evaluated_or_left_out(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        built(tmp_path, content)
