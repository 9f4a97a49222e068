from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

import bigswitch as bs
from bigswitch import InputError
from bigswitch.ingest.linear_system import read_system


@pytest.fixture
def sympy():
    return pytest.importorskip("sympy")


def test_short_decimals_are_as_if_typed():
    system = read_system({"A": [[[Decimal("0.1")]], [[Fraction(3, 10)]]], "dwell": [Decimal(1), Fraction(2)]})
    assert system.A.ravel().tolist() == [0.1, 0.3] and system.A_error is None


@pytest.mark.parametrize("entry", [Fraction(1, 3), Decimal("0.99999999999999999999"), Decimal("1e-400"), 2**60 + 1])
def test_the_error_covers_an_entry_that_is_rounded(entry):
    system = read_system([[[entry, 0], [0, 0]]])
    assert 0 < abs(Fraction(entry) - Fraction(system.A[0, 0, 0])) <= system.A_error[0, 0, 0]
    assert np.count_nonzero(system.A_error) == 1


def test_rounding_cannot_make_a_certificate():
    """The poles are 0.5 ± 1 as given, but both are 0.5 once the entries are rounded."""
    large = 2**28
    given = [[large + Fraction(1, 2), large], [Fraction(1, large) - large, Fraction(1, 2) - large]]
    schedule = bs.Schedule(cycle=[0, 1], dwell=[1, 1])
    assert bs.verify(bs.system(matrices=np.array([given] * 2, float), dwell=(1, 1)), schedule).ok
    assert not bs.verify(bs.system(matrices=[given] * 2, dwell=(1, 1)), schedule).ok


def test_sympy_matrices_and_constants(sympy):
    half = sympy.sqrt(2) / 2
    turn = sympy.Matrix([[half, -half], [half, half]])
    graph = bs.system(matrices=[turn * sympy.Rational(9, 10), (turn / 2).tolist()], dwell=(1, 2))
    assert bs.analyze(graph).lower == pytest.approx((0.81 * 0.5) ** (1 / 3))
    assert read_system([turn]).A_error.all()
    assert read_system([sympy.Matrix([[0.1, 0], [2, sympy.Rational(1, 4)]])]).A_error is None
    for entry, cause in [(sympy.Symbol("k") / 2, "its symbols"), (sympy.I, "complex"), (sympy.oo, "finite")]:
        with pytest.raises(InputError, match=cause):
            read_system([[[entry]]])


def test_the_error_of_sampling_covers_the_exact_entries(sympy):
    speed = sympy.Integer(10**7) / 3
    system = read_system([[[0, speed], [-speed, 0]]], dt=Decimal("0.5"))
    distance = abs(sympy.cos(speed / 2) - sympy.Rational(system.A[0, 0, 0])).evalf(30)
    assert 1e-12 < distance <= system.A_error[0, 0, 0] < 1e-3


def test_rounded_corners_draw_a_warning(caplog):
    read_system({"corners": [[[[Fraction(1, 3)]], [[0.5]]]]})
    assert "corners[0][0][0][0] is rounded" in caplog.text


@pytest.mark.parametrize(("entry", "cause"), [("sqrt(2)/2", "the text"), (Decimal("sNaN"), "finite")])
def test_text_is_never_evaluated(entry, cause):
    with pytest.raises(InputError, match=cause):
        read_system([[[entry]]])
