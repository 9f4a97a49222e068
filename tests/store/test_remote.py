import os
import pickle
import subprocess
import sys
from pathlib import Path

import pytest
from servers import RangeServer

import bigswitch as bs
from bigswitch.errors import redacted
from bigswitch.store import remote


@pytest.fixture(scope="module")
def family(tmp_path_factory):
    path = tmp_path_factory.mktemp("remote") / "family.h5"
    bs.generate(path, 20_000, degree=30)
    return path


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


def test_a_sweep_reads_large_ranges(server, family):
    observed = bs.check(pickle.loads(pickle.dumps(bs.open(server.address))))["observed"]
    assert observed == pytest.approx(bs.check(bs.open(family))["observed"], rel=1e-9)
    assert server.sent / server.requests > 30_000


@pytest.mark.parametrize("fault", [503, 429, "hang up", "cut", "short"])
def test_a_passing_fault_is_retried(server, family, fault):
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


def test_s3_gives_the_local_answer_and_notices_a_change(family, tmp_path, monkeypatch):
    import boto3
    from moto.server import ThreadedMotoServer

    moto = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    moto.start()
    try:
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
            monkeypatch.delenv(name)
        endpoint = f"http://127.0.0.1:{moto.get_host_and_port()[1]}"
        settings = {"ENDPOINT_URL": endpoint, "ACCESS_KEY_ID": "dummy", "SECRET_ACCESS_KEY": "dummy"}
        for name, value in {**settings, "EC2_METADATA_DISABLED": "true", "DEFAULT_REGION": "us-east-1"}.items():
            monkeypatch.setenv(f"AWS_{name}", value)
        client = boto3.client("s3", endpoint_url=endpoint)
        client.create_bucket(Bucket="plants")
        client.put_object(Bucket="plants", Key="a.h5", Body=family.read_bytes())
        for method in ("walk", "optimal"):
            assert answer("s3://plants/a.h5", method) == answer(family, method)
        run = subprocess.run(
            [sys.executable, "-m", "bigswitch", "info", "s3://plants/a.h5"], capture_output=True, text=True
        )
        assert ("600,000" in run.stdout, run.stderr) == (True, "")
        with pytest.raises(bs.StoreError, match="does not exist"):
            bs.open("s3://plants/b.h5")
        graph = bs.open("s3://plants/a.h5")
        bs.generate(tmp_path / "new.h5", 20_000, degree=30, seed=1)
        client.put_object(Bucket="plants", Key="a.h5", Body=(tmp_path / "new.h5").read_bytes())
        with pytest.raises(bs.StoreError, match="changed"):
            bs.design(graph)
    finally:
        moto.stop()
