"""The portable forms give what the fast ones give. The last test runs the others again without POSIX."""

import ast
import errno
import io
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace

import numpy as np
import pytest

import bigswitch as bs
from bigswitch.support import operating_system
from bigswitch.support.errors import redacted
from bigswitch.support.safe_writing import replacing
from bigswitch.support.scratch import Scratch

ROOT = Path(__file__).parents[2]
EVERYWHERE = {
    "os": "PathLike SEEK_CUR SEEK_END SEEK_SET O_WRONLY close devnull dup2 environ fspath fstat fsync "
    "getpid path stat strerror urandom write",
    "signal": "SIGINT SIGTERM SIG_IGN getsignal raise_signal signal",
    "tempfile": "TemporaryDirectory gettempdir",
    "sys": "argv exit float_info maxsize meta_path modules stderr stdin stdout",
}
DIFFERING = {"fcntl", "msvcrt", "resource", "selectors", "select", "pty", "termios", "pwd", "platform"}


def calls_that_differ(source):
    """What the source takes from the system, other than the names known to be alike everywhere."""
    nodes = list(ast.walk(ast.parse(source)))
    imported = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    used = {(module, "") for module in imported & DIFFERING}
    for node in nodes:
        if isinstance(node, ast.ImportFrom):
            used |= {(node.module, alias.name) for alias in node.names}
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in imported:
            used.add((node.value.id, node.attr))
        elif isinstance(node, ast.Call) and getattr(node.func, "id", None) in ("getattr", "hasattr"):
            owner, name = map(ast.unparse, node.args[:2])
            if owner in imported:
                used.add((owner, name.strip("'")))
    return {
        f"{module}.{name}"
        for module, name in used
        if module in DIFFERING or (module in EVERYWHERE and name not in EVERYWHERE[module].split())
    }


def test_only_one_file_makes_calls_that_differ():
    found = {}
    for path in (ROOT / "bigswitch").rglob("*.py"):
        source = path.read_text("utf-8").replace("os.open(os.devnull, ", "(")
        if calls := calls_that_differ(source):
            found[path.relative_to(ROOT / "bigswitch").as_posix()] = calls
    assert {"os.preadv", "selectors.", "tempfile.TemporaryFile"} <= found.pop("support/operating_system.py")
    assert not found


def test_threads_read_what_was_written_at_each_place_and_the_position_stays(tmp_path, monkeypatch):
    monkeypatch.setattr(operating_system, "LARGEST_TRANSFER", 700)
    data = b"\r\n\x1a\n" + np.random.default_rng(0).bytes(199_996)  # text mode would change the first four
    offsets = range(0, len(data), 1000)

    def write(offset):
        operating_system.write_at(file.fileno(), memoryview(data)[offset : offset + 1000], offset)

    def read(offset):
        buffer = bytearray(1500)
        return buffer[: operating_system.read_at(descriptor, memoryview(buffer), offset)]

    with (tmp_path / "f").open("wb", buffering=0) as file, ThreadPoolExecutor(4) as pool:
        list(pool.map(write, reversed(offsets)))
        assert (file.tell(), (tmp_path / "f").read_bytes()) == (0, data)
        descriptor = operating_system.open_for_random_reads(str(tmp_path / "f"))
        assert list(pool.map(read, offsets)) == [data[offset : offset + 1500] for offset in offsets]
        os.close(descriptor)


def test_threads_share_a_store_that_was_built_from_a_table(tmp_path):
    weights = np.random.default_rng(0).random(5000)
    rows = (f"{mode},{(mode + 1) % 5000},{weight}\r\n" for mode, weight in enumerate(weights))
    (tmp_path / "s.csv").write_bytes("".join(["source,target,weight\r\n", *rows]).encode())
    (tmp_path / "m.csv").write_text("id,weight\n" + "".join(f"{mode},-1\n" for mode in range(5000)))
    bs.build(tmp_path / "s.h5", tmp_path / "s.csv", modes=tmp_path / "m.csv", dwell=(1, 2))
    with bs.open(tmp_path / "s.h5") as graph, ThreadPoolExecutor(4) as pool:
        graph.blocks.capacity = 1
        found = pool.map(lambda mode: graph.switch_weights([mode], graph.successors(mode))[0], range(0, 5000, 25))
        assert list(found) == weights[::25].tolist()


def test_a_scratch_array_grows_at_its_end_after_a_read(tmp_path):
    scratch = Scratch(tmp_path, np.int64)
    for start in (0, 10, 20):
        scratch.append(np.arange(start, start + 10))
        assert scratch.read(2, 4).tolist() == [2, 3]
    assert scratch.read(0, 99).tolist() == list(range(30))
    scratch.close()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("count", [0, 1, 300_001])
def test_a_mapped_array_holds_its_values_and_leaves_no_file(tmp_path, count):
    array = operating_system.mapped_array(count, np.int64, tmp_path)
    array += np.arange(count)
    assert np.array_equal(array, np.arange(count))
    del array
    assert not list(tmp_path.iterdir())


def test_a_disk_that_is_too_small_is_named_even_without_preallocation(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "posix_fallocate", raising=False)
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: SimpleNamespace(total=10**9, free=1000))
    with pytest.raises(bs.InputError, match=r"No space left on device \(it needs [\d,]+ bytes"):
        bs.generate(tmp_path / "s.h5", 100)
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(operating_system.POSIX, reason="only Windows refuses")
def test_an_open_file_is_not_replaced_and_that_is_said_before_the_work(tmp_path, monkeypatch):
    monkeypatch.setattr(operating_system, "RENAME_PAUSES", (0, 0))
    path = tmp_path / "s.h5"
    bs.generate(path, 100)
    with bs.open(path), pytest.raises(bs.InputError, match="close it"), replacing(path, True):
        pytest.fail("the work began")
    with pytest.raises(bs.InputError, match="close it"), replacing(path, True):
        graph = bs.open(path)
    assert bs.check(graph)["ok"]
    graph.close()
    bs.generate(path, 200, force=True)
    assert (bs.open(path).modes, list(tmp_path.iterdir())) == (200, [path])


@pytest.mark.parametrize("path", ["C:/me@work/a#1.h5", r"C:\me@work\a#1.h5", r"\\?\C:\a@b.h5", "c://a@b#1.h5"])
def test_a_path_with_a_drive_is_no_address(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(bs.StoreError, match=r"No such file|cannot find") as raised:
        bs.open(path)
    assert path in str(raised.value)


def test_an_address_that_became_a_windows_path_keeps_no_secret():
    path = PureWindowsPath("https://me:secret@host/a.h5?signature=secret")
    assert redacted(f"{path}: missing") == r"https:\host\a.h5: missing"
    assert "secret" not in redacted(repr(str(path)))


@pytest.mark.parametrize(("chosen", "expected"), [("", "0,é→\n".encode()), ("cp1252", b"0,\xe9\\u2192\n")])
def test_a_pipe_gets_utf8_and_plain_line_ends_unless_an_encoding_is_chosen(monkeypatch, chosen, expected):
    monkeypatch.setenv("PYTHONIOENCODING", chosen)
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, io.TextIOWrapper(io.BytesIO(), "cp1252", newline="\r\n"))
    operating_system.prepare_output()
    print("0,é→", flush=True)
    assert sys.stdout.buffer.getvalue() == expected


def test_an_invalid_argument_is_a_broken_pipe_only_on_windows_and_only_without_a_file():
    assert operating_system.is_broken_pipe(OSError(errno.EINVAL, "")) != operating_system.POSIX
    assert not operating_system.is_broken_pipe(OSError(errno.EINVAL, "", "a?.csv"))


@pytest.mark.skipif(sys.platform != "linux" or not operating_system.POSIX, reason="POSIX is taken from Linux")
def test_stores_are_built_and_shared_without_posix(tmp_path):
    files = [__file__, "tests/store/test_integrity.py"]
    chosen = "(test_operating_system and not only_one_file) or racing or (fails_at_any_call and fault0)"
    options = ["--without-posix", "-q", "-p", "no:cacheprovider", f"--basetemp={tmp_path}", "-k", chosen]
    done = subprocess.run([sys.executable, "-m", "pytest", *options, *files], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert " 1 skipped" in done.stdout  # this test, so POSIX was indeed gone
