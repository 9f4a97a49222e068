"""Kernels give the same answers as plain Python and compiled, and a small system never loads Numba.

They work whatever the state of Numba's cache, and Ctrl-C during a compilation is an ordinary interrupt.
"""

import errno
import math
import signal
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from numba.core import caching
from signal_oracles import random_ruled
from systems import random_system

import bigswitch as bs
from bigswitch.search.cycle_ratio import dinkelbach
from bigswitch.support import kernels, progress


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


SOURCE = """
from bigswitch.support.kernels import kernel

@kernel
def double(x):
    return 2 * x
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Gives the kernel as a new process would find it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "doubling.py").write_text(SOURCE)

    def load():
        sys.modules.pop("doubling", None)
        return __import__("doubling").double.compiled

    yield load
    sys.modules.pop("doubling", None)


@pytest.mark.parametrize("torn", ["*.nbi", "*.nbc"])
def test_a_torn_cache_is_made_anew(load, tmp_path, torn):
    assert load()(2) == 4
    [file] = tmp_path.rglob(torn)
    file.write_bytes(file.read_bytes()[:40])
    assert load()(3) == 6
    double = load()
    assert (double(4), sum(double.stats.cache_hits.values())) == (8, 1)


def test_a_cache_that_cannot_be_written_is_done_without(load, monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(caching.IndexDataCacheFile, "_open_for_write", full)
    assert load()(2) == 4


def test_ctrl_c_inside_a_callback_of_llvm_is_an_interrupt(load, monkeypatch):
    double = load()
    engine = double.targetctx.codegen()._engine._ee
    notify = engine._object_cache_notify

    def interrupted(*arguments):
        signal.raise_signal(signal.SIGINT)
        notify(*arguments)

    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(engine, "_object_cache_notify", interrupted)
            double(2)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, usual)
    assert double(2) == load()(2) == 4


def test_a_terminal_is_told_of_a_compile_and_not_of_a_cached_kernel(load, monkeypatch, caplog):
    monkeypatch.setattr(progress, "display", object())
    caplog.set_level("INFO", "bigswitch")
    for told in (True, False):
        kernels._announce_compiling.cache_clear()
        caplog.clear()
        assert load()(2) == 4 and ("compiling" in caplog.text) == told
