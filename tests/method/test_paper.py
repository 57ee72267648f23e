"""The results of Han (1975), each checked on the code that runs."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from hanmethod import Status, han_1975, han_sqp
from hanmethod._api.options import HAN_1975
from hanmethod._api.pose import Model, pose
from hanmethod._method.hessian.updates import UpdatedMatrix, fixed
from hanmethod._method.penalty import FixedPenalty
from hanmethod._method.subproblem.direction import Direction
from hanmethod._problem.evaluation.workers import Workers
from hanmethod._qp.dense import DenseSolver

from ..models import (
    HS71_X,
    assert_kkt,
    eq,
    hs71_arguments,
    in_balls,
    ineq,
    positive_definite,
    seeds,
)


def first_step(model, matrix, dual=False):
    problem = pose(Model(**model.arguments()), HAN_1975, Workers(None))
    problem.evaluator.start = problem.differentiate(problem.evaluator.start)
    hessian = UpdatedMatrix(problem, problem.evaluator.start, fixed)
    hessian.load({"kind": "matrix", "matrix": matrix})
    return problem, Direction(problem, DenseSolver(dual)).solve(problem.evaluator.start, hessian)


def some_matrix(seed, model):
    return positive_definite(np.random.default_rng(seed + 1), len(model.x0))


def run(model, **options):
    iterates = [model.x0]
    result = minimize(
        method=han_1975, callback=iterates.append, options=options, **model.arguments()
    )
    return result, iterates


def total_violation(model, x):
    return np.maximum(model.c(x) - model.high, 0).sum()


@given(seeds, st.integers(0, 1))
def test_theorem_3_2_the_direction_descends(seed, equalities):
    model = in_balls(seed, equalities)
    matrix = some_matrix(seed, model)
    skew = np.triu(matrix, 1)
    problem, step = first_step(model, matrix + skew - skew.T)
    penalty = FixedPenalty(problem.constraints.count, abs(step.multipliers).max() + 1e-3)
    slope = penalty.derivative(problem.evaluator.start, step.p, equalities)
    assert slope <= -step.p @ matrix @ step.p * (1 - 1e-9) < 0
    ahead = problem.evaluate(model.x0 + 1e-7 * step.p)
    assert (penalty(ahead) - penalty(problem.evaluator.start)) / 1e-7 == pytest.approx(
        slope, rel=1e-4
    )


@pytest.mark.parametrize(("p", "slope"), [([1, 0], 11), ([-1, 0], -1), ([0, -2], 20)])
def test_lemma_3_1_the_derivative_at_a_corner_is_one_sided(p, slope):
    rows = [ineq(lambda x: -x[0]), eq(lambda x: x[1])]
    problem = pose(Model(lambda x: x[0], [0, 0], constraints=rows), HAN_1975, Workers(None))
    problem.evaluator.start = problem.differentiate(problem.evaluator.start)
    assert FixedPenalty(2, 10).derivative(problem.evaluator.start, np.array(p), 1) == pytest.approx(
        slope
    )


@given(seeds)
def test_lemma_3_3_the_solution_of_q_is_stable(seed):
    model = in_balls(seed)
    matrix, x0 = some_matrix(seed, model), model.x0
    p = first_step(model, matrix)[1].p
    for size in (1e-4, 1e-7):
        model.x0 = x0 + size
        nearby = first_step(model, matrix + size * np.eye(len(x0)))[1].p
        assert np.linalg.norm(nearby - p) <= 300 * size


@given(seeds, st.integers(0, 1))
def test_theorem_3_4_theta_falls_strictly_to_a_kkt_point(seed, equalities):
    model = in_balls(seed, equalities, waves=0.3)
    result, _ = run(model, penalty=30, hessian_update="fixed", maxiter=3000, gtol=1e-4)
    assert np.all(np.diff(result.penalty_history) < 0)
    assert result.success
    assert_kkt(model, result.x, 1e-3)


@given(seeds)
def test_lemma_3_5_the_multipliers_are_bounded(seed):
    """With eta the least slack at the inner point, and the dual objective's factor of 1/2."""
    model = in_balls(seed)
    matrix = some_matrix(seed, model)
    eta, xi = model.high.min(), np.linalg.norm(model.x0)  # the origin is inside every ball
    eigenvalues = np.linalg.eigvalsh(matrix)
    most = max(np.linalg.norm(model.gradient(model.x0)), eigenvalues[-1], 1 / eigenvalues[0])
    multipliers = first_step(model, matrix)[1].multipliers
    assert multipliers.min() >= 0
    assert multipliers.sum() <= (most * xi + most * xi**2 / 2 + most**3 / 2) / eta


@given(seeds, st.sampled_from([1, 10, 100]))
def test_lemma_3_6_and_theorem_3_7_any_start_stays_in_the_level_set_and_converges(seed, distance):
    model = in_balls(seed)
    model.x0 = distance * model.x0
    result, iterates = run(model, penalty=100, gtol=1e-4)
    level = model.f(model.x0) / 100 + total_violation(model, model.x0)  # f >= 0; tighter than c
    assert max(total_violation(model, x) for x in iterates) <= level
    assert result.success
    assert_kkt(model, result.x, 1e-3)


@given(seeds)
def test_corollary_3_8_every_start_reaches_the_one_optimum(seed):
    model = in_balls(seed)
    optimum = minimize(method="SLSQP", tol=1e-12, **model.arguments()).x
    for start in (model.x0, -3 * model.x0):
        model.x0 = start
        assert_allclose(run(model, penalty=100)[0].x, optimum, atol=1e-4)


@given(seeds, st.integers(0, 2))
def test_comment_1_the_dual_gives_the_same_direction(seed, equalities):
    model = in_balls(seed, equalities, bounded=True)
    primal, dual = (first_step(model, some_matrix(seed, model), d)[1] for d in (False, True))
    assert primal.found
    assert_allclose(dual.p, primal.p, atol=1e-9)
    assert_allclose(dual.multipliers, primal.multipliers, atol=1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_comment_2_unit_steps_converge_superlinearly(seed):
    model = in_balls(seed)
    optimum = minimize(method=han_sqp, options={"gtol": 1e-13}, **model.arguments(2)).x
    model.x0 = optimum + 0.01
    result, iterates = run(model, line_search="none", gtol=1e-12)
    errors = [error for x in iterates if (error := np.linalg.norm(x - optimum)) > 1e-8]
    ratios = [after / before for before, after in pairwise(errors)]
    assert set(result.history["step"][1:]) == {1}
    assert len(errors) <= 12  # six digits; halving the error would take twenty iterations
    assert min(ratios[-3:]) < 0.1


@given(seeds)
def test_comment_3_an_inexact_search_will_do(seed):
    model = in_balls(seed)
    exact, rough = (run(model, penalty=30, line_search=kind)[0] for kind in ("exact", "armijo"))
    assert np.all(np.diff(rough.penalty_history) < 1e-12)
    assert_allclose(rough.x, exact.x, atol=1e-3)
    assert rough.nfev < exact.nfev


def test_remark_3_steepest_descent_jams_at_a_corner_and_hans_direction_does_not():
    """theta_10 = -x0 + 10 (|x1| - 0)+ with a ridge along x1 = 0 that leads to (5, 0)."""
    rows = [ineq(lambda x: -x[1]), ineq(lambda x: x[1])]

    def theta(x):
        return (x[0] - 5) ** 2 / 10 + 10 * abs(x[1])

    x = np.array([0.0, 1.0])
    for _ in range(50):
        downhill = -np.array([(x[0] - 5) / 5, np.copysign(10, x[1])])
        x = min((x + t * downhill for t in np.r_[0, abs(x[1]) / 10, np.logspace(-9, 1)]), key=theta)
    assert x[0] < 0.2
    result = han_1975(lambda x: (x[0] - 5) ** 2 / 10, [0, 1], constraints=rows, penalty=10)
    assert_allclose(result.x, [5, 0], atol=1e-4)


def test_the_exact_search_finds_the_corner_and_respects_alpha():
    problem = {"fun": lambda x: -x[0], "x0": [0.0], "constraints": ineq(lambda x: 0.09 - x[0] ** 2)}
    assert han_1975(**problem, maxiter=1).x == pytest.approx(0.3, abs=1e-7)
    assert han_1975(**problem, maxiter=1, max_step=0.1).x == pytest.approx(0.1)


def test_too_small_a_penalty_is_reported_with_the_one_needed():
    floor = ineq(lambda x: x[0] - 3)
    result = han_1975(lambda x: x[0] ** 2, [3.5], constraints=floor, penalty=1)
    assert "penalty >= 6.5" in result.message


def test_a_penalty_chosen_at_the_start_is_kept():
    result = minimize(method=han_1975, **hs71_arguments())
    assert len(set(result.history["r"])) == 1
    assert_allclose(result.x, HS71_X, atol=1e-4)


def test_a_nonsymmetric_update_is_allowed():
    def broyden(matrix, s, y):
        seen.append(abs(matrix - matrix.T).max())
        return matrix + np.outer(y - matrix @ s, s) / (s @ s)

    seen, model = [], in_balls(3)
    assert_kkt(model, run(model, hessian_update=broyden)[0].x)
    assert max(seen) > 1e-3


def test_only_han_sqp_goes_on_where_q_has_no_solution():
    circle = eq(lambda x: x @ x - 1, lambda x: 2 * x)
    problem = {"fun": lambda x: x[0], "x0": [0, 0], "constraints": circle}
    paper = han_1975(**problem)
    assert paper.status == Status.NO_PROGRESS
    assert "Q(x, H) has no solution" in paper.message
    assert_allclose(han_sqp(**problem).x, [-1, 0], atol=1e-6)
