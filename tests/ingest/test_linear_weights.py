import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from linear_systems import random_modes, weighed
from scipy.linalg import eigh

from bigswitch.ingest.linear_system import read_system
from bigswitch.ingest.linear_weights import weigh
from bigswitch.linear.approximate import joint_fit
from bigswitch.model.family import Switches


def test_the_users_own_functions_give_their_generalised_eigenvalues():
    A, roots = random_modes(4), random_modes(4, seed=1)
    P = roots @ roots.swapaxes(1, 2) + 0.1 * np.eye(4)
    columns, (sources, targets, weights) = weighed(read_system(A, lyapunov=P), dwell=(1, 2))
    assert np.exp(columns["weight"]) == pytest.approx([eigh(a.T @ p @ a, p)[0][-1] for a, p in zip(A, P, strict=True)])
    assert np.exp(weights) == pytest.approx([eigh(P[j], P[i])[0][-1] for i, j in zip(sources, targets, strict=True)])


@pytest.mark.parametrize(("count", "dimension"), [(9000, 4), (1100, 8)])
def test_every_executor_memory_and_batching_give_the_same_bits(count, dimension, monkeypatch):
    monkeypatch.setattr(joint_fit, "WORK", 0)
    monkeypatch.setattr(joint_fit, "JUDGED", 1000)
    system, limits = read_system(random_modes(count, dimension)), np.broadcast_to((2, 4), (count, 2))
    sources = np.repeat(np.arange(count), 2)
    pairs = np.unique(np.column_stack([sources, (sources + np.tile([1, 77], count)) % count]), axis=0)

    def bits(pieces, memory, executor):
        batches = [Switches(*part.T, None) for part in np.array_split(pairs, pieces)]
        columns, switches = weigh(system, batches, limits, memory=memory, executor=executor)
        arrays = [np.concatenate(parts) for parts in zip(*switches, strict=True)]
        assert np.array_equal(np.column_stack(arrays[:2]), pairs)
        return [array.tobytes() for array in (*columns.values(), *arrays)]

    with ThreadPoolExecutor(1) as thread, ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes:
        assert bits(1, 1 << 30, None) == bits(7, 1 << 20, thread) == bits(300, 1 << 25, processes)


def test_the_threads_of_blas_make_no_difference():
    script = """
import numpy as np
from bigswitch.linear.approximate import descent_steps
from bigswitch.linear import quadratic_bounds
A = np.random.default_rng(0).normal(size=(2, 101, 101)) / 10
R = descent_steps.first_factors(A, np.array([4, 4]), descent_steps.log_radius(A, 8), np.eye(101))
print(R.tolist(), quadratic_bounds.mode_weights(A, R).tolist())
"""
    settings = [os.environ | {"OPENBLAS_NUM_THREADS": threads} for threads in "12"]
    assert len({subprocess.check_output([sys.executable, "-c", script], env=setting) for setting in settings}) == 1


@pytest.mark.parametrize("count", [1, 3])
def test_modes_without_switches(count):
    columns, switches = weighed(read_system(random_modes(count)), np.empty((0, 2), int), (1, 4))
    assert columns["stable"].all() and not len(switches.weights)
