"""Implicit graphs that are given by their matrices."""

import math
import pickle
from functools import reduce

import numpy as np
import pytest

import bigswitch as bs

PAIR = {("a", 0): np.array([[14, 4], [0, 6]]) / 13, ("b", 1): np.array([[4, 0], [8, 16]]) / 13}


def other(mode):
    return [key for key in PAIR if key != mode]


def pair(**arguments):
    return bs.ImplicitGraph(**{"successors": other, "matrix": PAIR.get, "start": ("a", 0), "dwell": (1, 3)} | arguments)


def period_product(matrix, schedule):
    stays = zip(schedule.cycle, schedule.dwell, strict=True)
    return reduce(lambda product, stay: np.linalg.matrix_power(matrix(stay[0]), stay[1]) @ product, stays, np.eye(2))


def test_two_unstable_modes_get_a_spectral_certificate_with_margins():
    result = bs.design(pickle.loads(pickle.dumps(pair())), seed=1)
    radius = np.abs(np.linalg.eigvals(period_product(PAIR.get, result.schedule))).max()
    assert (result.method, result.certificate) == ("product", "spectral")
    assert result.spectral_rate == pytest.approx(radius ** (1 / result.schedule.period))
    stored = bs.verify(bs.system(pair()), bs.Schedule(list(map(repr, result.schedule.cycle)), result.schedule.dwell))
    assert (result.overshoot, result.noise_gain) == pytest.approx((stored.overshoot, stored.noise_gain))
    assert not bs.verify(pair(), bs.Schedule(list(PAIR), [1, 3])).ok


def test_the_matrices_are_simulated_inside_their_envelope():
    schedule = bs.design(pair(), seed=1).schedule
    trajectory = bs.simulate(pair(), schedule, steps=schedule.period, x0=[1, 2])
    assert trajectory.x[-1] == pytest.approx(period_product(PAIR.get, schedule) @ [1, 2])
    assert trajectory.certificate == "spectral" and not trajectory.violation


def test_product_keeps_rules_and_a_start_in_a_graph_without_end():
    matrices = list(PAIR.values())
    graph = bs.ImplicitGraph(
        successors=lambda k: [k + 1, k - 1], matrix=lambda k: matrices[k % 2], start=0, dwell=(1, 3)
    )
    rule = {"at_most": [(range(-3, 12), 0, 1)]}
    result = bs.design(graph, "product", seed=1, start=20, budget=20_000, **rule)
    assert result.schedule(0) == 20 and min(result.schedule.cycle) >= 12
    assert bs.verify(graph, result, **rule).certificate == "spectral"


def test_the_weights_bound_the_norms_and_do_not_depend_on_the_order_of_asking():
    A = np.random.default_rng(0).normal(size=(8, 3, 3)) * [[1, 1e4, 1], [1e-4, 1, 1e-4], [1, 1e4, 1]]
    graph, twin = (pair(successors=lambda k: range(8), matrix=A.__getitem__, start=0) for _ in range(2))
    modes = list(range(8))
    weights, R = graph.stays(modes).weight, graph.matrices(modes, "R")
    assert twin.stays(modes[::-1]).weight.tolist() == weights[::-1].tolist()
    for bound, L, right in [(weights, R @ A, R), (graph.switch_weights(modes[:-1], modes[1:]), R[1:], R[:-1])]:
        excess = bound - 2 * np.log(np.linalg.norm(L @ np.linalg.inv(right), 2, axis=(1, 2)))
        assert (excess > 0).all() and (excess < 1e-6).all()


def test_a_function_may_fill_one_array_again():
    buffer = np.zeros((1, 1))

    def matrix(mode):
        buffer[:] = 3.0 if mode == ("a", 0) else 0.5
        return buffer

    assert bs.verify(pair(matrix=matrix), bs.Schedule(list(PAIR), [1, 1])).spectral_rate == pytest.approx(1.5**0.5)


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (np.eye(3), "has 3 rows"),
        (np.ones((2, 3)), "one square matrix"),
        ([[1, math.nan], [0, 1]], "finite real"),
        (1j * np.eye(2), "finite real"),
        ([[1, 2], [3]], "finite real"),
        (None, "finite real"),
    ],
)
def test_a_wrong_matrix_is_named(answer, words):
    graph = pair(matrix=lambda mode: np.eye(2) / 2 if mode[0] == "a" else answer)
    with pytest.raises(bs.InputError, match=rf"matrix\(.*'b', 1.*{words}"):
        bs.design(graph, seed=1)


def test_product_asks_for_the_matrices():
    with pytest.raises(bs.InputError, match="its matrix"):
        bs.design(pair(matrix=None, mode_weight=len, switch_weight=lambda i, j: 0), "product")


def test_weights_beside_a_matrix_are_refused():
    with pytest.raises(bs.InputError, match="follow from matrix"):
        pair(mode_weight=abs, switch_weight=max)
