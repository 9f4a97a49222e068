"""The public functions work whatever the caller has set, and leave that as it was.

Under `ulimit -v` a job ends with its answer, or with an error that names the limit.
"""

import importlib
import inspect
import os
import pickle
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import bigswitch as bs
from bigswitch.experiment import experiment
from bigswitch.support import entry, parallel
from bigswitch.support.entry import entry_point

RAISING = dict.fromkeys(["divide", "over", "under", "invalid"], "raise")
PAIR = [[[1.1, 0.3], [0, 0.5]], [[0.3, 0], [0.6, 1.2]]]


def test_jobs_that_underflow_work_when_numpy_is_told_to_raise(tmp_path):
    with np.errstate(all="raise"):
        pair = bs.system(matrices=PAIR, dwell=(1, 3))
        result = bs.design(pair, seed=1)
        assert bs.verify(pair, result).spectral_rate == pytest.approx(0.933366346)
        assert bs.analyze(pair, tolerance=0.05).status == "unstable"
        run = bs.simulate(pair, result, steps=1500, x0=[1e-290, 1e-290])
        assert run.violation is None and abs(run.x[-1]).max() < 1e-320
        assert run.plot()._repr_png_().startswith(b"\x89PNG")
        assert np.geterr() == RAISING


def test_every_public_function_is_an_entry_point():
    functions = [getattr(bs, name) for name in bs.__all__] + [experiment, bs.plots.figures.save]
    functions += [getattr(bs.plots, name) for name in bs.plots.__all__ if name.startswith("plot_")]
    entered = entry_point(abs).__code__
    assert [f.__name__ for f in functions if inspect.isfunction(f) and f.__code__ is not entered] == []
    assert pickle.loads(pickle.dumps(bs.design)) is bs.design


def test_the_setting_is_restored_after_an_error_and_what_is_ignored_stays_so():
    with np.errstate(all="raise", over="ignore"):
        assert entry_point(np.geterr)() == {"divide": "warn", "over": "ignore", "under": "ignore", "invalid": "warn"}
        with pytest.raises(bs.InputError):
            bs.system(matrices=PAIR, dwell=(3, 1))
        assert np.geterr() == RAISING | {"over": "ignore"}


def test_a_worker_that_is_told_to_raise_runs_our_tasks_and_keeps_its_setting():
    with ThreadPoolExecutor(1, initializer=np.seterr, initargs=("raise",)) as pool:
        assert list(parallel.spread(np.exp, [(-1000.0,), (0.0,)], pool)) == [0, 1]
        assert pool.submit(np.geterr).result() == RAISING


def our_exceptions():
    package = Path(bs.__file__).parent
    for file in sorted(package.rglob("*.py")):
        for name in re.findall(r"^class (\w+)\(.*(?:Error|Exception|Interrupt|Warning)\b", file.read_text(), re.M):
            yield ".".join(file.relative_to(package.parent).with_suffix("").parts), name


@pytest.mark.parametrize(("module", "name"), list(our_exceptions()))
def test_every_exception_survives_pickling(module, name):
    kind = getattr(importlib.import_module(module), name)
    has_own_arguments = inspect.isfunction(kind.__init__)
    fault = kind(*(inspect.signature(kind).parameters if has_own_arguments else ["a cause"]))
    copy = pickle.loads(pickle.dumps(fault))
    assert (type(copy), copy.args, vars(copy)) == (kind, fault.args, vars(fault))


def test_the_plots_come_with_the_package_but_load_on_first_use():
    script = """
import sys, bigswitch as bs
assert "plots" in dir(bs) and "bigswitch.plots" not in sys.modules
assert bs.plots.plot_signal and "matplotlib" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


# Each limit is so many MiB above what the process has once bigswitch is imported.
BUILD_THEN_COMPILE = """
import resource, sys
import bigswitch as bs
from bigswitch.support import kernels, parallel

parallel.cores = lambda: 2
kernels.MAX_INTERPRETED_SIZE = 0
start = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()

def within(room, job):
    resource.setrlimit(resource.RLIMIT_AS, (start + (room << 20), resource.getrlimit(resource.RLIMIT_AS)[1]))
    try:
        job()
        print("done")
    except MemoryError as fault:
        print("ulimit -v" in str(fault) and isinstance(fault, bs.BigswitchError) and "named")

for room in (40, 100, 170, 390):
    within(room, lambda: bs.build("s.h5", switches="s.csv", dwell=(1, 2), force=True))
print(bs.open("s.h5").switches)
within(300, lambda: bs.design(bs.open("g.h5"), "optimal"))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_a_build_fits_in_little_room_and_with_less_the_limit_is_named(tmp_path):
    (tmp_path / "s.csv").write_text("source,target\n" + "".join(f"{k},{k + 1}\n" for k in range(400_000)))
    bs.generate(tmp_path / "g.h5", 100)
    command = [sys.executable, "-c", BUILD_THEN_COMPILE]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stdout.split()) == (0, ["named"] * 3 + ["done", "400000", "named"]), done.stderr


def load_llvm():
    """As llvmlite does it."""
    try:
        raise OSError("libllvmlite.so: failed to map segment from shared object")
    except OSError:
        raise OSError("Could not find/load shared object file 'libllvmlite.so'") from None


def test_a_library_that_does_not_fit_is_blamed_on_the_limit_only_if_there_is_one(monkeypatch):
    monkeypatch.setattr(entry, "address_space_limit", lambda: 1 << 50)
    with pytest.raises(MemoryError, match=r"out of memory.* 1,073,741,824 MiB .*ulimit"):
        entry_point(load_llvm)()
    with pytest.raises(FileNotFoundError):
        entry_point(os.stat)("no such file")
    monkeypatch.setattr(entry, "address_space_limit", lambda: None)
    with pytest.raises(OSError, match="libllvmlite"):
        entry_point(load_llvm)()
