"""Models with collinear data or symmetric starts, which look solved long before they are."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, curve_fit, linprog

from hanmethod import Status, han_sqp

from ..models import eq, ineq

YEARS = np.arange(1990.0, 2020)


def test_a_rate_law_in_raw_units():
    kelvins, noise = np.linspace(300, 330, 12), np.random.default_rng(0).normal(size=12)

    def rate(kelvins, factor, energy):
        return factor * np.exp(-energy / 8.314 / kelvins)

    def misfit(p):
        return np.sum((rate(kelvins, *p) - seen) ** 2)

    seen = rate(kelvins, 1e9, 6e4) * (1 + 0.02 * noise)
    least = misfit(curve_fit(rate, kelvins, seen, [1e9, 6e4])[0])
    result = han_sqp(misfit, [1e8, 5e4], bounds=[(0, None)])
    assert (result.status, result.fun) == (Status.SUCCESS, pytest.approx(least, rel=1e-4))


def test_least_absolute_deviations_on_raw_years():
    columns = np.vander(YEARS, 2)
    seen = 5 + (YEARS - YEARS.mean()) / 10 + np.random.default_rng(0).laplace(size=30)
    rows = np.c_[columns, -columns, np.eye(30), -np.eye(30)]
    least = linprog(np.r_[np.zeros(4), np.ones(60)], A_eq=rows, b_eq=seen).fun
    result = han_sqp(
        lambda b: abs(columns @ b - seen).sum(),
        np.zeros(2),
        jac=lambda b: np.sign(columns @ b - seen) @ columns,
    )
    assert (result.status, result.fun) == (Status.SUCCESS, pytest.approx(least, rel=1e-4))


@pytest.mark.parametrize("lower", [1e-300, 1e-12])
def test_a_steep_logarithm_is_not_taken_for_noise(lower):
    costs, weight = np.random.default_rng(0).uniform(1, 5, 5), 1e-6
    result = han_sqp(
        lambda x: costs @ x - weight * np.log(x).sum(), np.ones(5), bounds=[(lower, None)]
    )
    assert result.success
    assert result.x == pytest.approx(weight / costs, rel=1e-2)


@pytest.mark.parametrize("jac", [None, lambda p: -np.eye(9)[8]])
def test_points_that_all_start_at_the_centre_spread_to_the_corners(jac):
    first, second = np.triu_indices(4, 1)

    def apart(p):
        points = p[:8].reshape(4, 2)
        return np.sum((points[first] - points[second]) ** 2, axis=1) - p[8]

    start, bounds = np.r_[np.full(8, 0.5), 0], [(0, 1)] * 8 + [(0, None)]
    result = han_sqp(lambda p: -p[8], start, jac=jac, bounds=bounds, constraints=ineq(apart))
    assert (result.status, result.fun) == (Status.SUCCESS, pytest.approx(-1, rel=1e-5))


def test_a_search_along_curved_constraints_stays_near_them():
    covariance, sizes = np.cov(np.random.default_rng(0).normal(size=(3, 20))), []

    def variance(p):
        sizes.append(abs(p).max())
        return -np.trace(p.reshape(2, 3) @ covariance @ p.reshape(2, 3).T)

    def orthonormal(p):
        return (p.reshape(2, 3) @ p.reshape(2, 3).T - np.eye(2))[np.triu_indices(2)]

    result = han_sqp(variance, np.full(6, 3**-0.5), constraints=eq(orthonormal))
    assert result.fun == pytest.approx(-np.linalg.eigvalsh(covariance)[1:].sum())
    assert max(sizes) < 1e3


def test_a_product_that_starts_at_zero_is_not_called_infeasible():
    prices = np.array([1.0, 2, 3, 4, 5])
    result = han_sqp(
        lambda x: prices @ x,
        np.zeros(5),
        bounds=[(0, 10)],
        constraints=ineq(lambda x: x.prod() - 2),
    )
    assert (result.status, result.fun) == (Status.SUCCESS, pytest.approx(5 * 240**0.2, rel=1e-5))


def test_a_huge_slope_at_a_bound_is_no_success():
    worth, prices = np.array([3.0, 7]), np.array([2.0, 5])
    result = han_sqp(
        lambda x: -worth @ np.sqrt(x),
        [1, 1],
        jac=lambda x: -worth / 2 / np.sqrt(x),
        bounds=[(1e-100, None)],
        constraints=LinearConstraint(prices, ub=1),
    )
    least = -np.sqrt(np.sum(worth**2 / prices))
    assert not result.success or result.fun == pytest.approx(least, rel=1e-4)


def test_a_plateau_that_a_step_has_landed_on_is_named():
    with pytest.warns(Warning, match="flat"):
        result = han_sqp(lambda x: 1 + np.exp(-((x[0] - 900) ** 2)), [900.5])
    assert result.status == Status.NO_PROGRESS
    assert "plateau" in result.message


def test_a_square_that_cannot_be_negative_is_no_wall():
    wanted = np.array([-3, 0.4, -0.7])
    band = NonlinearConstraint(np.square, 0, 1)
    result = han_sqp(lambda x: np.sum((x - wanted) ** 2), np.full(3, 0.5), constraints=band)
    assert (result.status, result.fun) == (Status.SUCCESS, pytest.approx(4, rel=1e-5))
