import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.models import hs71
from hanmethod import han_sqp

from ..models import HS71_F, HS71_MULTIPLIERS, assert_kkt, in_balls, seeds

powers = st.integers(-60, 60).map(lambda power: 2.0**power)


@given(seeds, powers, st.lists(powers, min_size=4, max_size=4), st.booleans())
def test_powers_of_two_change_neither_x_nor_the_status(seed, of_f, of_c, derivatives):
    model = in_balls(seed, equalities=1, waves=0.5, bounded=True)
    scaled = model.in_units(of_f, np.array(of_c[: len(model.low)]), 1)
    plain, other = (han_sqp(**each.arguments(derivatives)) for each in (model, scaled))
    assert other.status == plain.status
    assert_array_equal(other.x, plain.x)


@given(seeds, st.booleans())
def test_variables_may_have_any_units(seed, derivatives):
    model = in_balls(seed, equalities=1, bounded=True)
    of_x = 10 ** np.random.default_rng(seed).uniform(-6, 6, len(model.x0))
    result = han_sqp(**model.in_units(1, 1, of_x).arguments(derivatives))
    assert result.success
    assert_kkt(model, result.x / of_x)


def test_results_are_in_the_users_units():
    result = han_sqp(**hs71().in_units(1e6, np.array([1e3, 1e-2]), 1e-4).arguments())
    assert result.fun == pytest.approx(1e6 * HS71_F)
    assert_allclose(result.multipliers, HS71_MULTIPLIERS * np.array([1e3, 1e8]), rtol=1e-5)


def test_x_scale_tells_what_a_start_of_zero_cannot():
    result = han_sqp(lambda x: np.cosh(1e12 * x[0] - 2), [0], x_scale=1e-12)
    assert result.x == pytest.approx(2e-12, rel=1e-5, abs=0)
    assert result.nfev < 40
