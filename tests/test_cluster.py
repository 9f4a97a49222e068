import os
from concurrent.futures import Executor

import numpy as np
import pytest
from distributed import Client, LocalCluster

import bigswitch as bs


@pytest.fixture(scope="module")
def cluster():
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **settings) as running:
        yield running


@pytest.fixture(scope="module")
def graph(tmp_path_factory):
    path = tmp_path_factory.mktemp("cluster") / "family.h5"
    bs.generate(path, 20_000, degree=30, unstable=0.3)
    return bs.open(path)


JOBS = [{"method": "walk", "trials": 6}, {"method": "optimal", "dwell": (1, 7)}, {"method": "exact", "start": 4}]


@pytest.mark.parametrize("job", JOBS)
def test_the_cluster_gives_the_local_answer_and_does_the_reading(cluster, graph, job):
    local = bs.design(bs.open(graph.source.name), seed=1, **job)
    spread = bs.design(bs.open(graph.source.name), seed=1, scheduler=cluster.scheduler_address, **job)
    assert (spread.status, spread.schedule, spread.gamma) == ("certified", local.schedule, local.gamma)
    assert spread.stats.bytes_read < local.stats.bytes_read


def test_matrix_weights_equal_the_local_ones(cluster, tmp_path):
    matrices = np.random.default_rng(0).normal(size=(150, 3, 3)) / 3
    for name, scheduler in (("local.h5", None), ("spread.h5", cluster.scheduler_address)):
        bs.build(tmp_path / name, matrices=matrices, dwell=(2, 4), scheduler=scheduler)
    assert (tmp_path / "local.h5").read_bytes() == (tmp_path / "spread.h5").read_bytes()


@pytest.mark.parametrize("job", JOBS[:2])
def test_a_worker_that_dies_midway_changes_nothing(cluster, graph, tmp_path, job):
    marker = tmp_path / "died"

    def die_once(function, *arguments):
        if not marker.exists():
            marker.touch()
            os._exit(1)
        return function(*arguments)

    class Unlucky(Executor):
        submitted = 0

        def submit(self, function, *arguments):
            self.submitted += 1
            return pool.submit(*[die_once] * (self.submitted == 4), function, *arguments)

    with Client(cluster, set_as_default=False) as client:
        pool = client.get_executor(pure=False)
        assert bs.design(graph, seed=1, scheduler=Unlucky(), **job).schedule == bs.design(graph, seed=1, **job).schedule
    assert marker.exists()
