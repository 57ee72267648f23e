"""Models as people write them: no derivatives, kinks, far-off origins, symmetric starts."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import OptimizeWarning, linprog, rosen, rosen_der

from hanmethod import Status, han_1975, han_sqp

from ..models import Spy, eq, in_balls, ineq, seeds

# Origins


@given(seeds, st.floats(0, 6), st.booleans())
def test_moving_the_origin_changes_neither_the_status_nor_the_answer(seed, power, derivatives):
    model, rng = in_balls(seed, equalities=1, bounded=True), np.random.default_rng(seed)
    origin = 10 ** (power * rng.random(len(model.x0))) * rng.choice([-1, 1], len(model.x0))
    plain = han_sqp(**model.arguments(derivatives))
    moved = han_sqp(**model.from_origin(origin).arguments(derivatives))
    assert moved.status == plain.status == 0
    assert_allclose(moved.x - origin, plain.x, atol=1e-3)
    assert model.judge(moved.x - origin)[0] <= 1e-6


@pytest.mark.parametrize("cost", [lambda t: 0, lambda t: (t[1] - 1.7e9) ** 2])
def test_a_limit_on_a_unix_time_is_not_missed_by_seconds(cost):
    rest = ineq(lambda t: t[1] - t[0] - 20)
    result = han_sqp(cost, [1.7e9, 1.7e9 + 12], constraints=rest)
    assert result.success
    assert result.x[1] - result.x[0] > 20 - 1e-4


@pytest.mark.parametrize(("centre", "width"), [(5e9, 2e5), (6.5e-7, 1e-10), (0, 3e-9), (2010, 3)])
def test_a_peak_is_found_however_narrow_beside_its_place(centre, width):
    t = centre + width * np.linspace(-5, 5, 41)

    def peak(p):
        return p[1] / (1 + ((t - p[0]) / width) ** 2)

    seen = peak([centre + width / 2, 3])
    result = han_sqp(lambda p: 1 + np.sum((peak(p) - seen) ** 2), [centre, 1])
    assert result.success
    assert_allclose([(result.x[0] - centre) / width, result.x[1]], [0.5, 3], atol=1e-3)
    assert result.nfev < 150


# Doubtful claims


@pytest.mark.parametrize(
    ("fun", "x0", "rest", "least"),
    [
        (lambda x: (x[0] * x[1] - 2) ** 2, [0, 0], {}, 0),
        (lambda x: (x[0] - 3) ** 2 + x[1] ** 2 * (1 - x[0]) + x[1] ** 4, [0, 0], {}, -4 / 3),
        (lambda x: x[0] * x[1], [1, 1], {"constraints": eq(lambda x: x @ x - 2)}, -1),
        (lambda x: -np.prod(x), [0, 0, 0], {"bounds": [(0, 2)]}, -8),
        (
            lambda x: np.sqrt(x).sum(),
            [1 / 3] * 3,
            {"constraints": eq(lambda x: x.sum() - 1), "bounds": [(0.01, 1)]},
            0.2 + 0.98**0.5,
        ),
        (lambda x: (x[0] ** 2 - 4) ** 2, [50], {"jac": lambda x: 4 * x * (x**2 - 4)}, 0),
        (lambda x: (x[0] + 2) ** 2, [0.7], {"constraints": ineq(lambda x: x**2)}, 0),
        (lambda x: (x[0] + 2) ** 2, [0], {"constraints": ineq(lambda x: x**2)}, 0),
        (lambda x: x @ x, [1, 1], {"constraints": ineq(lambda x: 1 - np.cos(x[0] - 1))}, 0),
        (
            lambda x: x @ x - x[0] + x[1],
            [0, 0],
            {"constraints": eq(lambda x: x[0] ** 2 - x[1] ** 2)},
            -0.5,
        ),
    ],
)
def test_a_saddle_a_maximum_or_a_degenerate_row_is_left(fun, x0, rest, least):
    result, again = han_sqp(fun, x0, **rest), han_sqp(fun, x0, **rest)
    assert result.success
    assert result.fun == pytest.approx(least, abs=1e-6)
    assert_array_equal(result.x, again.x)


def test_a_perturbation_that_fails_leaves_the_point_and_keeps_to_the_bounds():
    spy = Spy(lambda x: x @ x)
    result = han_sqp(spy, [0, 0], jac=lambda x: 2 * x, bounds=[(0, 1), (-1, 1)])
    assert (result.status, result.nit, result.x.tolist()) == (0, 0, [0, 0])
    assert 1 < len(spy.points) < 8
    assert np.min(spy.points, axis=0)[0] == 0


def test_a_claim_in_doubt_is_no_success_without_the_budget_to_test_it():
    saddle = {"fun": np.prod, "x0": [0, 0], "jac": lambda x: x[::-1], "bounds": [(-1, 1)]}
    assert han_sqp(**saddle, maxfev=1).status == Status.EVALUATION_LIMIT
    stopped = han_sqp(**saddle, maxiter=0)
    assert (stopped.status, stopped.nit) == (Status.ITERATION_LIMIT, 0)
    assert han_sqp(**saddle).fun == -1


@pytest.mark.parametrize(("jac", "most"), [(rosen_der, 30), (None, 80)])
@pytest.mark.parametrize("x0", [[-1, 2, 0.5], [0, 0, 0]])
def test_a_start_at_the_optimum_is_cheap(x0, jac, most):
    again = han_sqp(rosen, han_sqp(rosen, x0, jac=jac).x, jac=jac)
    assert again.success
    assert again.nfev <= most


def test_no_success_is_worse_than_an_earlier_feasible_iterate():
    def wells(x):
        return x[0] ** 2 / 50 - np.exp(-(x[0] ** 2)) - np.exp(-((x[0] + 2.5) ** 2)) / 2

    result = han_sqp(wells, [0.6], line_search="none", initial_hessian=0.28)
    assert result.history["fun"].max() > result.history["fun"][0]
    assert result.fun <= result.history["fun"].min() + 1e-6


# Kinks


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("derivatives", [True, False])
def test_a_quantile_regression_matches_its_linear_program(seed, derivatives):
    rng = np.random.default_rng(seed)
    design, seen = rng.normal(size=(40, 4)), rng.normal(size=40)
    result = han_sqp(
        lambda b: (seen - design @ b) @ (0.8 - (seen < design @ b)),
        np.zeros(4),
        jac=derivatives and (lambda b: ((seen < design @ b) - 0.8) @ design),
    )
    dual = linprog(-seen, A_eq=design.T, b_eq=np.zeros(4), bounds=(-0.2, 0.8))
    assert result.success
    assert result.fun == pytest.approx(-dual.fun, rel=1e-5)
    assert result.nfev < 400


def test_at_a_kink_jac_and_the_multipliers_are_those_of_a_subgradient():
    result = han_sqp(lambda x: max(x[0], 3 * x[1]), [3, 2], constraints=eq(lambda x: x.sum() - 4))
    assert result.success
    assert_allclose(result.x, [3, 1], atol=1e-5)
    assert_allclose([*result.jac, *result.multipliers], 0.75, atol=1e-3)
    assert result.optimality < 1e-3


@pytest.mark.parametrize(
    ("fun", "rows", "answer"),
    [
        (lambda x: np.sum((x - [3, 0.5]) ** 2), ineq(lambda x: 1 - abs(x).sum()), [1, 0]),
        (lambda x: np.sum((x - [3, 0]) ** 2), eq(lambda x: abs(x[0] - 2 * x[1])), [2.4, 1.2]),
        (lambda x: 1 + x @ [0.3, 0.4] + np.linalg.norm(x), (), [0, 0]),
        (lambda x: x[0] + 3 * abs(x @ x - 4), (), [-2, 0]),
    ],
)
def test_kinks_in_constraints_in_norms_and_on_curves(fun, rows, answer):
    result = han_sqp(fun, [0.4, 1.7], constraints=rows)
    assert result.success
    assert_allclose(result.x, answer, atol=1e-2)


def test_the_papers_algorithm_takes_no_cuts():
    kinked = {"fun": lambda x: max(x[0], -3 * x[0]), "jac": lambda x: 1 if x[0] > 0 else -3}
    assert han_1975(x0=[0.3], **kinked).status == Status.NO_PROGRESS
    assert han_sqp(x0=[0.3], **kinked).success


# Inexact gradients, guards and mistakes


@pytest.mark.parametrize("step", [1e-6, 1e-5])
def test_a_supplied_forward_difference_succeeds(step):
    def jac(x):
        return [(rosen(x + move) - rosen(x)) / step for move in step * np.eye(3)]

    result = han_sqp(rosen, [-1, 2, 0], jac=jac)
    assert result.success
    assert_allclose(result.x, 1, atol=2e-2)


def test_a_correct_gradient_beside_a_pole_is_not_blamed():
    energies = np.array([0, 1, 45.0])
    result = han_sqp(
        lambda p: p @ (energies + np.log(p)),
        [0.2, 0.3, 0.5],
        jac=lambda p: energies + np.log(p) + 1,
        bounds=[(1e-20, 1)],
        constraints=eq(lambda p: p.sum() - 1),
    )
    assert result.success
    assert result.fun == pytest.approx(-np.log(np.exp(-energies).sum()), rel=1e-5)


@pytest.mark.parametrize("guard", [1e10, np.inf, np.nan])
@pytest.mark.parametrize("gap", [0.1, 1e-8])
def test_a_guard_just_past_the_minimum_costs_few_calls(guard, gap):
    def fun(x):
        return guard if x.sum() > 3 + gap else 1 + (x[0] - 1) ** 2 + 5 * (x[1] - 2) ** 2

    result = han_sqp(fun, [0, 0])
    assert result.success
    assert_allclose(result.x, [1, 2], atol=1e-4)
    assert result.nfev < 150


def test_a_boolean_constraint_is_named():
    with pytest.warns(OptimizeWarning, match=r"constraints\[1\]\['fun'\] returns a boolean"):
        han_sqp(rosen, [0, 0], constraints=[ineq(np.sum), ineq(lambda x: x[0] <= 0.5)])


def test_a_staircase_is_named_and_is_no_success():
    with pytest.warns(OptimizeWarning, match="fun is flat"):
        result = han_sqp(lambda x: (int(x[0]) - 4) ** 2, [20.5])
    assert result.status == Status.NO_PROGRESS


@pytest.mark.parametrize("jac", [None, lambda x: 1 / x])
def test_a_logarithm_that_falls_without_limit_is_no_success(jac):
    with np.errstate(all="ignore"):
        result = han_sqp(lambda x: np.log(x[0]), [2], jac=jac, bounds=[(0, 5)])
    assert result.status == Status.UNBOUNDED
