"""Noisy, kinked, jumping and flat models."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import OptimizeWarning, minimize_scalar

from hanmethod import Status, han_sqp

from ..models import eq, ineq, positive_definite


def drawn(seed):
    """A bowl whose least value is zero, its centre, and a start."""
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 7)
    square, centre = positive_definite(rng, n), rng.normal(size=n)
    return lambda x: (x - centre) @ square @ (x - centre), centre, centre + rng.normal(size=n)


@pytest.mark.parametrize("seed", range(10))
def test_fresh_noise_ends_within_it_and_the_message_gives_its_size(seed):
    (bowl, _, x0), rng = drawn(seed), np.random.default_rng(seed)
    result = han_sqp(lambda x: 1 + bowl(x) + 1e-6 * rng.normal(), x0)
    assert result.success
    assert bowl(result.x) < 2e-5
    assert 1e-6 <= float(re.search(r"noise of fun, about (\S+)\.", result.message)[1]) <= 2e-5
    assert result.nfev < 900


@pytest.mark.parametrize("seed", range(10))
def test_an_inner_tolerance_is_noise_too(seed):
    bowl, _, x0 = drawn(seed)
    result = han_sqp(lambda x: 1 + bowl(x) + 1e-6 * (3e3 * x.sum() % 1), x0)
    assert result.success
    assert bowl(result.x) < 2e-5


@pytest.mark.parametrize("seed", range(0, 120, 3))
def test_single_precision_gives_no_false_success(seed):
    bowl, _, x0 = drawn(seed)
    result = han_sqp(lambda x: np.float32(1 + bowl(x)), x0)
    assert result.success
    assert bowl(result.x) < 1e-5


def test_noise_in_a_corner_does_not_pass_for_a_solution():
    def run(seed):
        rng = np.random.default_rng(seed)
        return han_sqp(lambda x: 2 - x[0] + 1e-5 * rng.normal(), [0], bounds=[(0, 1)]).x[0]

    assert_allclose([run(seed) for seed in range(8)], 1, atol=1e-3)


def test_the_steps_of_an_adaptive_integrator():
    times = np.linspace(0, 10, 21)

    def swing(rates, **tolerances):
        def motion(_, state):
            return [state[1], -rates[0] * state[0] - rates[1] * state[1]]

        return solve_ivp(motion, (0, 10), [1, 0], t_eval=times, **tolerances).y[0]

    seen = swing([3, 0.2], rtol=1e-10) + np.random.default_rng(0).normal(0, 0.02, len(times))
    result = han_sqp(lambda rates: np.sum((swing(rates) - seen) ** 2), [2.7, 0.3])
    assert result.success
    assert_allclose(result.x, [3, 0.2], atol=0.02)


@pytest.mark.parametrize("eps", [1e-3, 0.1])
def test_a_long_eps_is_shortened_on_a_smooth_model(eps):
    bowl, centre, x0 = drawn(0)
    result = han_sqp(lambda x: 1 + bowl(x), x0, eps=eps)
    assert result.success
    assert_allclose(result.x, centre, atol=1e-4)
    assert result.nfev < 150


@pytest.mark.parametrize("least", [0, 5])
@pytest.mark.parametrize("seed", range(4))
def test_a_slight_kink_in_a_stiff_bowl(seed, least):
    bowl, centre, x0 = drawn(seed)
    result = han_sqp(lambda x: least + 100 * bowl(x) + 0.01 * abs(x - centre).sum(), x0)
    assert result.success
    assert result.fun < least + 2e-5
    assert result.nfev < 600


def test_a_right_gradient_is_not_blamed_at_a_kink():
    wish = np.array([1.00002, 1.99997, 3.001])
    result = han_sqp(
        lambda x: 1 + 1e4 * np.sum((x - wish) ** 2) + abs(x - [1, 2, 3]).sum(),
        np.zeros(3),
        jac=lambda x: 2e4 * (x - wish) + np.sign(x - [1, 2, 3]),
    )
    assert result.success
    assert_allclose(result.x, [1, 2, 3.00095], atol=2e-5)


@pytest.mark.parametrize("start", [0.999999, 5])
def test_curvature_beside_a_pole_is_not_carried_away(start):
    def cost(x):
        return 0.1 / (1 - x) + (x - 2) ** 2

    best = minimize_scalar(cost, bounds=(0, 0.99), method="bounded").fun
    result = han_sqp(lambda x: cost(x[0]) + x[1] ** 2, [start, 1], bounds=[(0, 1 - 1e-9), (-2, 2)])
    assert result.success
    assert result.fun == pytest.approx(best, rel=1e-6)


def test_a_jump_is_named():
    result = han_sqp(lambda x: (x[0] - 2) ** 2 + 5 * (x[0] > 1.1) + (x[1] - 1) ** 2, [0.3, 1.0])
    assert result.status in (Status.SUCCESS, Status.NO_PROGRESS)  # x is the lowest point nearby
    assert "fun jumps" in result.message
    assert result.x[0] == pytest.approx(1.1, abs=1e-3)


def test_noise_that_drowns_the_slope_is_named():
    rng = np.random.default_rng(0)
    result = han_sqp(lambda x: 1e-3 * x @ x + rng.normal(), [1, 2, 3])
    assert result.status == Status.NO_PROGRESS
    assert "the noise of fun" in result.message
    assert result.nfev < 1000


def test_a_row_that_is_only_rounding_does_not_hold_x():
    identity = eq(lambda x: np.sin(x.sum()) ** 2 + np.cos(x.sum()) ** 2 - 1)
    for start in np.random.default_rng(0).normal(size=(10, 2)):
        result = han_sqp(lambda x: np.sum((x - [1, 2]) ** 2), start, constraints=identity)
        assert result.success
        assert_allclose(result.x, [1, 2], atol=1e-3)


def test_a_rounded_variable_is_named_and_is_no_success():
    with pytest.warns(OptimizeWarning, match=r"flat in x\[1\]"):
        result = han_sqp(lambda x: (x[0] - 1) ** 2 + (round(x[1]) - 9) ** 2, [0, 4])
    assert not result.success


def test_a_success_names_the_variable_that_moves_nothing():
    result = han_sqp(lambda x: (x[0] - 1) ** 2, [0, 4])
    assert result.success
    assert "flat in x[1]" in result.message


def test_a_count_is_not_called_infeasible():
    result = han_sqp(
        lambda x: np.sum((x - 3) ** 2),
        np.full(30, 2.5),
        constraints=ineq(lambda x: 1.0 - np.count_nonzero(x > 1), name="count"),
        bounds=[(0, 5)],
    )
    assert result.status == Status.NO_PROGRESS
    assert "count" in result.message


def test_a_squared_equality_is_solved_or_named():
    result = han_sqp(
        lambda x: np.sum((x - [1, 2, 3]) ** 2),
        np.zeros(3),
        constraints=eq(lambda x: (x.sum() - 3) ** 2),
    )
    assert_allclose(result.x, [0, 1, 2], atol=1e-3)
    assert result.success or "the gradient of constraints[0] vanishes" in result.message


def test_a_constraint_with_no_multiplier_is_solved_or_named():
    pinned = ineq(lambda x: -((x[0] - 1) ** 2), lambda x: [2 - 2 * x[0], 0])
    result = han_sqp(lambda x: np.sum((x - [3, 2]) ** 2), [0, 0], constraints=pinned)
    assert_allclose(result.x, [1, 2], atol=1e-3)
    assert result.success or "the gradient of constraints[0] vanishes" in result.message


@pytest.mark.parametrize("seed", [4, 49, 55, 167, 245])
def test_noise_in_proportion_to_f_is_not_taken_for_curvature(seed):
    rng = np.random.default_rng(seed)
    centre = rng.normal(size=rng.integers(2, 5))

    def fun(x):
        return (1 + 1e-3 * rng.normal()) * (np.sum((x - centre) ** 2) + 1e-3)

    result = han_sqp(fun, 30 * rng.normal(size=len(centre)))
    assert result.success
    assert result.x == pytest.approx(centre, abs=1e-2)


@pytest.mark.parametrize("seed", range(4))
def test_a_constraint_with_little_noise_does_not_shorten_the_steps_of_a_rounded_f(seed):
    loads = np.array([61, 37, 19, 7, 1])
    result = han_sqp(
        lambda x: float(f"{x.sum():.7g}"),
        np.random.default_rng(seed).uniform(2, 10, 5),
        bounds=[(2, 10)],
        constraints=ineq(lambda x: float(f"{1 - loads @ x**-3.0:.7g}")),
    )
    assert (result.status, result.fun) == (0, pytest.approx(np.sum(loads**0.25) ** (4 / 3), 1e-5))
