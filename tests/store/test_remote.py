"""Stores on HTTP and S3, from servers on loopback that behave well or badly."""

import os
import pickle
import subprocess
import sys
import time
from email.utils import formatdate
from pathlib import Path

import h5py
import pytest
from servers import RangeServer

import bigswitch as bs
from bigswitch.store import remote
from bigswitch.support.errors import redacted


@pytest.fixture(scope="module")
def family(tmp_path_factory):
    path = tmp_path_factory.mktemp("remote") / "family.h5"
    bs.generate(path, 20_000, degree=30)
    return path


@pytest.fixture(autouse=True)
def no_proxy_of_this_machine(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


@pytest.fixture
def server(family, monkeypatch):
    monkeypatch.setattr(remote, "FIRST_PAUSE", 0.001)
    with RangeServer(family) as running:
        yield running


def answer(address, method="auto"):
    with bs.open(address) as graph:
        result = bs.design(graph, method, seed=3)
        return result.schedule, result.gamma


@pytest.mark.parametrize("method", ["walk", "greedy", "paper", "exact", "optimal"])
def test_http_gives_the_local_answer(server, family, method):
    assert answer(server.address, method) == answer(family, method)


def test_a_walk_takes_few_round_trips_and_counts_its_bytes(server):
    server.delay = 0.02
    graph = bs.open(server.address)
    assert server.requests == 1
    stats = bs.design(graph, seed=3).stats
    assert server.rounds <= 3 * stats.modes_visited
    assert server.sent == stats.bytes_read


def test_a_pass_over_the_switches_reads_large_ranges(server, family):
    observed = bs.check(pickle.loads(pickle.dumps(bs.open(server.address))))["observed"]
    assert observed == pytest.approx(bs.check(bs.open(family))["observed"], rel=1e-9)
    assert server.sent / server.requests > 30_000


@pytest.mark.parametrize("fault", [503, 429, "hang up", "cut", "short"])
def test_a_transient_fault_is_retried(server, family, fault):
    server.fault = lambda number: fault if number % 9 == 1 else None
    assert answer(server.address) == answer(family)


@pytest.mark.parametrize("after", [0, 5])
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (503, "status 503, in 4 attempts"),
        (403, "denied"),
        ("hang up", "connection"),
        ("whole", "ignores byte ranges"),
        ("shifted", "ignores byte ranges"),
        ("cut", "short reply"),
        ("short", "short reply"),
        ((429, {"Retry-After": "3600"}), "status 429, and it asks for a wait of 3600 s"),
        ((302, {"Location": "ftp://127.0.0.1/?hunter2"}), "not a valid one"),
    ],
)
def test_a_lasting_fault_is_named_and_no_secret_is(server, fault, cause, after):
    server.fault = lambda number: fault if number > after else None
    with pytest.raises(bs.StoreError, match=cause) as raised:
        answer(server.address.replace("//", "//user:hunter2@") + "?token=hunter2")
    assert "hunter2" not in str(raised.value)
    assert server.address in str(raised.value)
    assert server.requests <= after + 4 * remote.ATTEMPTS


@pytest.mark.parametrize("tag", [None, "no tag"])
def test_a_file_that_changes_midway_is_refused(server, tmp_path, tag):
    """Without a tag nothing in a reply tells a new store of the same size from the old, and its blocks are sound."""
    server.fault = lambda number: tag
    graph = bs.open(server.address)
    bs.generate(tmp_path / "new.h5", 20_000, degree=30, seed=1)
    server.file = tmp_path / "new.h5"
    for job in (bs.design, bs.check, lambda graph: bs.verify(graph, bs.design(bs.open(server.file)))):
        with pytest.raises(bs.StoreError, match="changed"):
            job(graph)


@pytest.mark.parametrize(
    "address",
    [
        "https://me:hunter2@host/a.h5",
        "https://me:hun@ter2@host/a.h5?sig=hunter2",
        "https://me:hun#ter2@host/a.h5",
        "http://host?sig=a@hunter2",
        "ftp://me:hun/ter2?x@host/a",
    ],
)
def test_an_address_is_shown_without_its_secrets(address):
    for text in (address, f"cannot read {address}: no", f"'{Path(address)}'", f"cache::{address}"):
        assert "ter2" not in redacted(text)
        assert "hun" not in str(bs.InputError(text))
    assert redacted("https://me:pw@host/a.h5?sig=x: no") == "https://host/a.h5: no"


@pytest.mark.parametrize("method", ["walk", "optimal"])
@pytest.mark.parametrize("habit", ["part", "more", "no size"])
def test_every_reply_that_the_standard_allows_is_read(server, family, habit, method):
    server.fault = lambda number: habit if number < 200 or habit != "part" else None
    assert answer(server.address, method) == answer(family, method)


@pytest.mark.parametrize("encoding", ["", "Identity", "aws-chunked", "identity, aws-chunked"])
def test_an_encoding_that_changes_no_byte_is_read(server, family, encoding):
    server.labels = lambda number: {"Content-Encoding": encoding}
    assert answer(server.address) == answer(family)


@pytest.mark.parametrize("fault", [None, "whole"])
@pytest.mark.parametrize(("encoding", "named"), [("gzip", "gzip"), ("br", "br"), ("gzip,aws-chunked", "gzip")])
def test_compression_by_the_server_is_named(server, encoding, named, fault):
    server.fault, server.labels = lambda number: fault, lambda number: {"Content-Encoding": encoding}
    with pytest.raises(bs.StoreError, match=f"compressed .Content-Encoding '{named}'.*download"):
        bs.open(server.address)


def test_the_weak_and_the_strong_form_of_an_etag_are_one_version(server, family):
    server.fault, server.labels = lambda number: "no tag", lambda number: {"ETag": '"a"' if number % 2 else 'W/"a"'}
    assert answer(server.address) == answer(family)
    graph = bs.open(server.address)
    server.labels = lambda number: {"ETag": 'W/"b"'}
    with pytest.raises(bs.StoreError, match="changed"):
        bs.design(graph)


@pytest.mark.parametrize("version", ["earliest", "latest"])
def test_without_a_size_from_the_server_the_file_gives_its_own(server, tmp_path, version):
    server.file, server.fault = tmp_path / "other.h5", lambda number: "no size"
    with h5py.File(server.file, "w", libver=version) as file:
        file["numbers"] = range(10_000)
    assert remote.connect(server.address).size == server.file.stat().st_size
    server.file.write_text("source,target")
    with pytest.raises(bs.StoreError, match="not a store"):
        bs.open(server.address)


def test_without_a_size_a_truncated_store_is_still_noticed(server, family, tmp_path):
    server.file, server.fault = tmp_path / "cut.h5", lambda number: "no size"
    server.file.write_bytes(family.read_bytes()[:-100_000])
    with pytest.raises(bs.StoreError, match="truncated"):
        bs.check(bs.open(server.address))


def test_a_file_that_fits_the_range_may_come_whole(server, tmp_path):
    server.file, server.fault = tmp_path / "page.html", lambda number: "whole"
    server.file.write_text("<p>Please log in")
    with pytest.raises(bs.StoreError, match="not a store"):
        bs.open(server.address)


@pytest.mark.parametrize("dated", [False, True])
def test_retry_after_is_obeyed_beyond_the_usual_attempts(server, monkeypatch, dated):
    pauses, sleep = [], remote.asyncio.sleep
    monkeypatch.setattr(remote.asyncio, "sleep", lambda seconds: pauses.append(seconds) or sleep(0))
    now = int(time.time())
    monkeypatch.setattr(time, "time", lambda: now)
    busy = (429, {"Retry-After": formatdate(now + 7, usegmt=True) if dated else "7"})
    server.fault = lambda number: busy if number <= 6 else None
    assert bs.open(server.address).modes == 20_000
    assert [pause for pause in pauses if pause] == [7] * 6


def test_a_server_that_is_always_busy_or_always_redirects_is_given_up(server):
    server.fault = lambda number: (503, {"Retry-After": "0"})
    with pytest.raises(bs.StoreError, match="status 503, in 14 attempts"):
        bs.open(server.address)
    server.fault = lambda number: (302, {"Location": server.address})
    with pytest.raises(bs.StoreError, match="redirects without end"):
        bs.open(server.address)


@pytest.mark.parametrize(
    ("path", "sent"),
    [("/a%7Eb%2Bc.h5?sig=x%2Fy%3D%3A%7e&by=a%40b", None), ("/my plant.h5?sig=a%2F", "/my%20plant.h5?sig=a%2F")],
)
def test_a_signed_address_arrives_as_it_was_given_also_by_a_redirect(server, family, path, sent):
    signed = server.address.replace("/store.h5", path)
    with RangeServer(family) as front:
        front.fault = lambda number: (307, {"Location": signed})
        assert answer(front.address) == answer(signed) == answer(family)
    assert set(server.paths) == {sent or path}


def test_the_proxy_of_the_environment_is_used_unless_the_host_is_exempt(server, family, monkeypatch):
    with RangeServer(family) as proxy:
        monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{proxy.server_port}")
        assert answer(server.address) == answer(family)
        assert (set(proxy.paths), server.requests) == ({server.address}, 0)
        proxy.fault = lambda number: 407
        with pytest.raises(bs.StoreError, match="proxy denies"):
            bs.open(server.address)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        assert answer(server.address) == answer(family)


def run_python(script, *arguments):
    """In a process of its own, since the fault is a hang."""
    done = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, text=True, timeout=100)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


FORKING = """
import os, signal, sys, warnings
import bigswitch as bs
from bigswitch.store import remote

warnings.filterwarnings("ignore", ".*fork.*", DeprecationWarning)
remote.ATTEMPTS = 1  # the child must leave the parent's connections working
graph = bs.open(sys.argv[1])
if os.fork():
    os.wait()
signal.alarm(40)
print(bs.design(graph, seed=3).gamma, bs.design(bs.open(sys.argv[1]), seed=3).gamma)
"""


@pytest.mark.posix
def test_an_open_store_works_on_both_sides_of_a_fork(server, family):
    assert run_python(FORKING, server.address).split() == [str(answer(family)[1])] * 4


COLLECTING = """
import gc, io, sys
import h5py
import bigswitch as bs
from bigswitch.store import remote

attempt = remote._RemoteFile._attempt

def littering(*arguments):
    if gc.isenabled():
        litter.clear()
        gc.collect()
    return attempt(*arguments)

remote._RemoteFile._attempt = littering
litter = []
graph = bs.open(sys.argv[1])
litter.append(h5py.File(io.BytesIO(), "w"))
graph.arrays["switches/indices"].values.source.fill([(1_000_000, memoryview(bytearray(8)))])
assert gc.isenabled()
print(bs.design(graph, seed=3).gamma)
"""


def test_garbage_of_h5py_cannot_lock_up_a_compressed_store(server, family, tmp_path):
    """The script makes the collector run at the worst moment: on the loop's thread, while h5py waits for that.

    It also keeps the store open to the very end, which must not crash HDF5.
    """
    server.file = tmp_path / "compressed.h5"
    server.file.write_bytes(family.read_bytes())
    with h5py.File(server.file, "r+") as file:
        indices = file.pop("switches/indices")[:]
        file.create_dataset("switches/indices", data=indices, compression="gzip")
    assert run_python(COLLECTING, server.address).strip() == str(answer(family)[1])


@pytest.fixture(scope="module")
def s3_endpoint():
    from moto.server import ThreadedMotoServer

    moto = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    moto.start()
    yield f"http://127.0.0.1:{moto.get_host_and_port()[1]}"
    moto.stop()


@pytest.fixture
def s3(s3_endpoint, family, tmp_path, monkeypatch):
    """A client of a bucket that keeps versions and holds the family as a.h5."""
    import boto3
    import s3fs

    for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
        monkeypatch.delenv(name)
    settings = {
        "ENDPOINT_URL": s3_endpoint,
        "EC2_METADATA_DISABLED": "true",
        "ACCESS_KEY_ID": "dummy",
        "SECRET_ACCESS_KEY": "dummy",
        "DEFAULT_REGION": "us-east-1",
        "CONFIG_FILE": str(tmp_path / "none"),
        "SHARED_CREDENTIALS_FILE": str(tmp_path / "none"),
    }
    for name, value in settings.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    s3fs.S3FileSystem.clear_instance_cache()
    client = boto3.client("s3", endpoint_url=s3_endpoint)
    client.create_bucket(Bucket="plants")
    client.put_bucket_versioning(Bucket="plants", VersioningConfiguration={"Status": "Enabled"})
    client.put_object(Bucket="plants", Key="a.h5", Body=family.read_bytes())
    return client


def test_s3_gives_the_local_answer(s3, family):
    for method in ("walk", "optimal"):
        assert answer("s3://plants/a.h5", method) == answer(family, method)
    if hasattr(os, "fork"):
        assert run_python(FORKING, "s3://plants/a.h5").split() == [str(answer(family)[1])] * 4


def test_s3_notices_a_change_and_reads_the_version_that_is_named(s3, family, tmp_path):
    first = "s3://plants/a.h5?versionId=" + s3.head_object(Bucket="plants", Key="a.h5")["VersionId"]
    graph = bs.open("s3://plants/a.h5")
    bs.generate(tmp_path / "new.h5", 20_000, degree=30, seed=1)
    s3.put_object(Bucket="plants", Key="a.h5", Body=(tmp_path / "new.h5").read_bytes())
    with pytest.raises(bs.StoreError, match="changed"):
        bs.design(graph)
    assert answer(first) == answer(family) != answer("s3://plants/a.h5")
    assert pickle.loads(pickle.dumps(bs.open(first))).header == bs.open(family).header


@pytest.mark.parametrize(
    ("address", "settings", "cause"),
    [
        ("s3://plants/b.h5", {}, "does not exist.*NoSuchKey"),
        ("s3://plans/a.h5", {}, "does not exist.*NoSuchBucket"),
        ("s3://plants/a.h5?versionId=7", {}, "does not exist.*NoSuchVersion"),
        ("s3://plants/a.h5?versionId=", {}, "versionId is empty"),
        ("s3://plants", {}, "no key"),
        ("s3://plants/", {}, "no key"),
        ("s3://my plants/a.h5", {}, "valid name for a bucket"),
        ("s3://plants/a.h5", {"AWS_PROFILE": "wrok"}, "no AWS profile 'wrok'"),
        ("s3://plants/a.h5", {"AWS_SECRET_ACCESS_KEY": ""}, "lack AWS_SECRET_ACCESS_KEY"),
        ("s3://plants/a.h5", {"AWS_ENDPOINT_URL": "127.0.0.1"}, "AWS_ENDPOINT_URL"),
    ],
)
def test_a_wrong_s3_address_or_setting_is_named(s3, monkeypatch, address, settings, cause):
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    with pytest.raises(bs.StoreError, match=cause):
        bs.open(address)


def test_s3_goes_through_the_proxy_and_obeys_retry_after(s3, server, family, s3_endpoint, monkeypatch):
    monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{server.server_port}")
    server.fault = lambda number: (503, {"Retry-After": "0"}) if number <= 6 else None
    assert answer("s3://plants/only-at-the-proxy.h5") == answer(family)
    assert set(server.paths) == {f"{s3_endpoint}/plants/only-at-the-proxy.h5"}
