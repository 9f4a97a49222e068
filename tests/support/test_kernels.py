"""Kernels give the same answers as plain Python and compiled, and a small system never loads Numba."""

import math
import subprocess
import sys
from pathlib import Path

import pytest
from signal_oracles import random_ruled
from systems import random_system

import bigswitch as bs
from bigswitch.search.cycle_ratio import dinkelbach
from bigswitch.support import kernels


def answers(graph, methods):
    results = [bs.design(graph, method, seed=1) for method in methods]
    return [(r.status, r.schedule, r.proof and (r.proof.rate, r.proof.potentials.tolist())) for r in results]


@pytest.mark.parametrize("selected", [False, True])
def test_plain_and_compiled_kernels_agree_to_the_bit(tmp_path, monkeypatch, selected):
    if selected:
        monkeypatch.setattr(dinkelbach, "SMALL", 0)
        monkeypatch.setattr(dinkelbach, "SPARSE", 0)
    bs.generate(tmp_path / "g.h5", 150, degree=8, unstable=0.5)
    cases = [(bs.open(tmp_path / "g.h5"), ["paper", "exact", "optimal"])]
    for seed in range(12):
        cases.append((random_system(seed, (1e-12, 1.0, 1e12)).open(tmp_path / f"{seed}.h5"), ["exact", "optimal"]))
        cases.append((random_ruled(seed).open(tmp_path / f"ruled{seed}.h5"), ["optimal"]))
    monkeypatch.setattr(kernels, "seconds_left", math.inf)
    plain = [answers(*case) for case in cases]
    assert kernels.seconds_left == math.inf
    monkeypatch.setattr(kernels, "seconds_left", 0)
    assert plain == [answers(*case) for case in cases]


def test_a_small_system_needs_no_compiler(tmp_path):
    script = f"""
import sys, bigswitch as bs
bs.build("s.h5", matrices={str(Path(__file__).parents[2] / "data" / "pedj16.json")!r})
graph = bs.open("s.h5")
assert bs.verify(graph, bs.design(graph, "optimal").proof).ok and bs.design(graph, "paper", seed=1).seed == 1
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
