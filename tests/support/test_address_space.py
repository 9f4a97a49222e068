"""Under `ulimit -v` a job ends with its answer, or with an error that names the limit."""

import os
import subprocess
import sys

import pytest

import bigswitch as bs
from bigswitch.support import address_space
from bigswitch.support.entry import entry_point

# Each limit is so many MiB above what the process has once bigswitch is imported.
BUILD_THEN_COMPILE = """
import resource, sys
import bigswitch as bs
from bigswitch.support import kernels, parallel

parallel.cores = lambda: 2
kernels.SMALL = 0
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
    monkeypatch.setattr(address_space, "address_space_limit", lambda: 1 << 50)
    with pytest.raises(MemoryError, match=r"out of memory.* 1,073,741,824 MiB .*ulimit"):
        entry_point(load_llvm)()
    with pytest.raises(FileNotFoundError):
        entry_point(os.stat)("no such file")
    monkeypatch.setattr(address_space, "address_space_limit", lambda: None)
    with pytest.raises(OSError, match="libllvmlite"):
        entry_point(load_llvm)()
