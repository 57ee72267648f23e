"""Calls that an ordinary run does not spend, and the claims that must survive that."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize, nnls, rosen, rosen_der

from hanmethod import han_sqp

from ..models import Spy, eq, ineq


def blend(seed, n=60):
    """A fit with nonnegative weights, of which most end at zero."""
    rng = np.random.default_rng(seed)
    parts = rng.normal(size=(2 * n, n))
    target = parts @ np.where(np.arange(n) < 5, 1, -0.5) + rng.normal(size=2 * n)
    return lambda x: np.sum((parts @ x - target) ** 2), nnls(parts, target)[1] ** 2


@pytest.mark.parametrize("seed", range(4))
def test_variables_on_their_bounds_are_differenced_only_before_the_claim(seed):
    misfit, least = blend(seed)
    fun = Spy(misfit)
    result = han_sqp(fun, np.full(60, 0.5), bounds=[(0, None)])
    assert result.fun == pytest.approx(least, rel=1e-7)
    unverified = han_sqp(misfit, np.full(60, 0.5), bounds=[(0, None)], verify=False)
    assert unverified.nfev < 0.9 * 61 * (unverified.nit + 1)
    resting = result.x == 0
    assert np.all(np.any(np.array(fun.points[-200:])[:, resting] > 0, axis=0))


def test_a_variable_whose_slope_turns_while_it_is_held_is_released():
    def fun(x):
        return np.sum((x[:2] - 3) ** 4) + (1 - x[0]) * x[2:].sum() + x[2:] @ x[2:]

    result = han_sqp(fun, np.zeros(8), bounds=[(0, 5)])
    assert result.success
    assert_allclose(result.x[2:], (result.x[0] - 1) / 2, rtol=1e-3)


def test_the_tail_ends_without_a_last_gradient_unless_gtol_is_given():
    weights = np.linspace(1, 3, 12)
    model = {
        "fun": lambda x: -weights @ np.log(x),
        "x0": np.ones(12),
        "bounds": [(0.01, None)],
        "constraints": eq(lambda x: x.sum() - 12),
    }
    quick, strict = han_sqp(**model), han_sqp(**model, gtol=1e-5)
    assert quick.fun == pytest.approx(model["fun"](weights / weights.mean()), rel=1e-7)
    assert quick.nfev <= strict.nfev - 12


def test_the_floor_of_a_narrow_valley_keeps_the_strict_test():
    times = np.linspace(0, 3, 30)
    seen = 2 * np.exp(-times) + np.exp(-1.6 * times) + 1e-4 * np.sin(40 * times)

    def misfit(p):
        return np.sum((p[0] * np.exp(-p[1] * times) + p[2] * np.exp(-p[3] * times) - seen) ** 2)

    assert han_sqp(misfit, [1, 0.5, 1, 3]).fun <= misfit([2, 1, 1, 1.6])


@pytest.mark.parametrize("small", [1e-2, 1e-3])
def test_a_start_that_is_small_by_chance_is_no_unit(small):
    def calls(start):
        result = han_sqp(lambda x: 1 + np.sum((x - np.linspace(1, 2, 10)) ** 2), start)
        assert result.fun == pytest.approx(1)
        return result.nfev

    assert calls(np.r_[small, small, np.full(8, 0.8)]) <= 1.5 * calls(np.full(10, 0.8))


def test_slacks_with_a_tiny_price_reach_their_limits_in_a_few_steps():
    result = han_sqp(
        lambda z: np.sum((z[:3] - [1, 2, 3]) ** 2) + 1e-4 * z[3:].sum(),
        np.r_[np.zeros(3), np.full(3, 10.0)],
        jac=lambda z: np.r_[2 * (z[:3] - [1, 2, 3]), np.full(3, 1e-4)],
        constraints=ineq(lambda z: z[3:] - z[:3]),
    )
    assert_allclose(result.x, [1, 2, 3] * 2, atol=1e-3)
    assert result.nit <= 12


def test_a_start_at_the_objectives_minimum_steps_to_the_rows_at_once():
    result = han_sqp(lambda x: x @ x, np.zeros(4), constraints=eq(lambda x: x[:2] - [4, 3]))
    assert_allclose(result.x, [4, 3, 0, 0], atol=1e-4)
    assert result.nit <= 2


def test_a_wide_model_takes_fewer_calls_than_slsqp():
    ratios = []
    for seed in range(4):
        model = {"fun": blend(seed)[0], "x0": np.full(60, 0.5), "bounds": [(0, None)] * 60}
        ratios.append(
            minimize(method=han_sqp, **model).nfev / minimize(method="SLSQP", **model).nfev
        )
    assert np.mean(ratios) < 0.6


def test_memory_does_not_grow_with_the_iterations_of_a_large_dense_problem():
    rows = np.random.default_rng(0).normal(size=(2000, 200))
    limits = {"type": "ineq", "fun": lambda x: 1e3 - rows @ x, "jac": lambda x: -rows}
    held = []
    tracemalloc.start()
    try:
        han_sqp(
            rosen,
            np.linspace(-1, 0, 200),
            jac=rosen_der,
            constraints=limits,
            callback=lambda x: held.append(tracemalloc.get_traced_memory()[0]),
            maxiter=20,
        )
    finally:
        tracemalloc.stop()
    assert len(held) == 20
    assert max(held) - held[4] < 5 * rows.nbytes
