"""An answer says what it is about, and claims no more than was proved."""

import numpy as np
import pytest

import bigswitch as bs
from bigswitch.linear import spectral_radius
from bigswitch.reports import results as report


def test_a_proof_says_for_which_start_and_dwell_limits_it_holds(tmp_path):
    bs.build(tmp_path / "a.h5", switches=[(1, 2, 1.0), (2, 1, 1.0), (3, 4, -1.0), (4, 3, -1.0)])
    graph = bs.open(tmp_path / "a.h5")
    result = bs.design(graph, start="1", dwell=(2, 3))
    checked = bs.verify(graph, result.proof, dwell=(2, 3))
    for answer in (result.to_dict(), checked.to_dict()):
        assert (answer["start"], answer["dwell_limits"]) == (1, [2, 3])
    for lines in (
        report.describe_result(result, graph, prior=False),
        report.describe_verification(checked, result.proof),
    ):
        assert "within reach of '1' with dwells of 2 to 3" in lines[0]
    whole = bs.design(graph, "optimal")
    assert whole.to_dict()["start"] is bs.verify(graph, whole.proof).to_dict()["start"] is None


def test_a_certified_rate_is_below_1_and_a_mere_bound_is_called_one(tmp_path, monkeypatch):
    rotations = np.linalg.qr(np.random.default_rng(0).normal(size=(2, 64, 64)))[0]
    bs.build(tmp_path / "a.h5", matrices=0.9999 * rotations, lyapunov=np.eye(64), dwell=(9, 9))
    graph, schedule = bs.open(tmp_path / "a.h5"), bs.Schedule([0, 1], [9, 9])
    found = bs.verify(graph, schedule)
    assert found.spectral_rate == pytest.approx(0.9999, abs=1e-9) and found.spectral_bounds[1] < 0.99991

    monkeypatch.setattr(spectral_radius, "SQUARINGS", 2)
    line = next(
        line for line in report.describe_verification(bs.verify(graph, schedule), schedule) if "spectral" in line
    )
    assert "between" in line and "true rate" not in line
