"""Each status, and the recovery rules on the way to it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der

from hanmethod import Status, han_sqp

from ..models import HS71_X, Spy, eq, hs71_arguments, ineq
from .test_fuzz import solve as solve_nasty


def test_infeasible_gives_the_least_violation_and_the_conflict():
    rows = [ineq(lambda x: 9 - x[1]), ineq(lambda x: x[0] - 3), ineq(lambda x: 1 - x @ x, name="r")]
    result = han_sqp(lambda x: x[1], [0, 2], constraints=rows)
    assert result.status == Status.INFEASIBLE
    least = np.roots([2, 0, -1, -3]).real.max()  # of (3 - t)^2 + (t^2 - 1)^2
    assert_allclose(result.x, [least, 0], atol=1e-3)
    assert result.conflicts == [(1, 0), (2, 0)]
    assert "constraints[1], r unmet" in result.message


def test_fixed_variables_that_break_a_constraint_are_infeasible():
    result = han_sqp(np.sum, [1, 1], bounds=[(1, 1)] * 2, constraints=eq(lambda x: x[0] - 2))
    assert (result.status, result.maxcv) == (Status.INFEASIBLE, 1)


def test_a_stationary_point_of_the_violation_is_left():
    circle = eq(lambda x: x @ x - 4, lambda x: 2 * x)
    result = han_sqp(lambda x: x @ x, [0, 0], jac=lambda x: 2 * x, constraints=circle)
    assert result.success
    assert result.fun == pytest.approx(4)


@pytest.mark.parametrize("rows", [(), ineq(lambda x: x[1] - x[0] ** 2), eq(lambda x: x[1] - x[0])])
def test_unbounded(rows):
    assert han_sqp(lambda x: -x[0], [1, 1], constraints=rows).status == Status.UNBOUNDED


def test_a_runaway_that_rounding_stops_is_unbounded():
    assert solve_nasty(2594, set())[0].status == Status.UNBOUNDED


@pytest.mark.parametrize(
    ("number", "faults"),
    [(787, {"opposite", "nojac"}), (819, {"units", "nojac"}), (6977, set())],
)
def test_a_runaway_whose_terms_cancel_is_no_success(number, faults):
    result = solve_nasty(number, faults)[0]
    assert not result.success and result.status != Status.INFEASIBLE
    assert result.fun < result.history["fun"][0] - 1e3 * abs(result.history["fun"][0])


def test_errors_of_differences_do_not_make_dependent_rows_a_vertex():
    faults = {"zero", "linear", "opposite", "flat", "nojac", "units", "repeated"}
    result, errors = solve_nasty(4_294_967_294, faults)
    assert result.success
    assert max(errors) < 1e-6


def test_nor_do_those_of_one_sided_differences_beside_a_hole():
    result, errors = solve_nasty(1_196_497, {"holes", "repeated", "units", "flat", "nojac"})
    assert not result.success or max(errors) < 1e-4


@pytest.mark.parametrize(
    ("number", "faults"),
    [(7338171, set()), (1073664, {"zero"}), (3812, {"opposite", "flat", "repeated"})],
)
def test_a_vanishing_or_dependent_gradient_does_not_hold_x(number, faults):
    result, errors = solve_nasty(number, faults)
    assert result.success
    assert max(errors) < 1e-4


def test_an_elastic_q_with_no_rows_raises_nothing():
    assert solve_nasty(2947, {"holes"})[0].status == Status.NO_PROGRESS


def test_a_distant_minimum_is_not_called_unbounded():
    result = han_sqp(lambda x: (x[0] - 1e12) ** 2, [1], jac=lambda x: 2 * (x - 1e12))
    assert result.success
    assert result.x == pytest.approx(1e12)


def test_a_distant_kink_is_not_called_unbounded():
    result = han_sqp(lambda x: abs(x[0] - 1e7), [1], jac=lambda x: np.copysign(1, x - 1e7))
    assert result.success
    assert result.x == pytest.approx(1e7)


def test_constraints_may_push_x_far_while_f_stays_zero():
    result = han_sqp(lambda x: (x[0] - x[1]) ** 2, [0, 0], constraints=ineq(lambda x: x[0] - 1e6))
    assert result.success
    assert result.x[0] == pytest.approx(result.x[1])


@pytest.mark.parametrize("limit", [1e3, 1e6, 1e9, 1e13])
def test_a_distant_feasible_set_is_found(limit):
    floor = ineq(lambda x: x.sum() - limit, np.ones_like)
    result = han_sqp(lambda x: x @ x, [0, 0], jac=lambda x: 2 * x, constraints=floor)
    assert result.success
    assert_allclose(result.x, limit / 2, rtol=1e-5)


@pytest.mark.parametrize("derivatives", [True, False])
@pytest.mark.parametrize("offset", [0, 5])
@pytest.mark.parametrize("seed", range(5))
def test_the_floor_of_a_narrow_valley_is_followed_to_its_end(seed, offset, derivatives):
    rng = np.random.default_rng(seed)
    walls = np.linalg.qr(rng.normal(size=(3, 3)))[0] * [[1], [1e2], [3e4]]
    result = han_sqp(
        lambda x: offset + np.sum((walls @ (x - 1)) ** 2),
        rng.normal(size=3),
        jac=derivatives and (lambda x: 2 * (walls @ (x - 1)) @ walls),
    )
    assert result.success
    assert_allclose(result.x, 1, atol=3e-3)


def test_a_model_that_is_never_finite_is_named():
    result = han_sqp(np.sum, [1, 2], constraints=[eq(np.sum), ineq(lambda x: np.nan)])
    assert result.status == Status.NOT_FINITE
    assert "constraints[1]['fun']" in result.message


def test_a_wrong_gradient_is_named():
    result = han_sqp(rosen, [-1, 2, 1], jac=lambda x: rosen_der(x) * [1, -1, 1])
    assert result.status == Status.NO_PROGRESS
    assert "jac gives" in result.message
    assert "component [1]" in result.message


def test_a_wrong_jacobian_is_named():
    rows = eq(lambda x: [x[0] - 1, x[1] + x[2] - 2], lambda x: [[1, 0, 0], [0, 1, -3]])
    result = han_sqp(lambda x: x @ x, [0, 0, 5], constraints=rows)
    assert "constraints[0]['jac'] gives -3 for component [1, 2]" in result.message


@pytest.mark.parametrize("ftol", [1e-15, 1e-30, 0])
@pytest.mark.parametrize("jac", [{}, {"jac": None}])
def test_a_tolerance_below_rounding_still_ends_in_success(ftol, jac):
    result = han_sqp(**hs71_arguments(**jac), ftol=ftol)
    assert result.success
    assert_allclose(result.x, HS71_X, atol=1e-6)


def test_a_looser_tolerance_stops_sooner():
    loose, usual = (han_sqp(**hs71_arguments(), ftol=ftol) for ftol in (1e-1, 1e-10))
    assert loose.success
    assert loose.nit < usual.nit


def test_a_constant_objective_finds_a_feasible_point_with_no_multipliers():
    result = han_sqp(lambda x: 0, [3, 1], constraints=eq(lambda x: x @ x - 1))
    assert result.success
    assert result.maxcv < 1e-7
    assert not result.multipliers.any()


@pytest.mark.parametrize(
    ("limit", "status"),
    [({"maxiter": 9}, Status.ITERATION_LIMIT), ({"maxfev": 10}, Status.EVALUATION_LIMIT)],
)
def test_an_early_stop_returns_the_best_point_and_not_the_last(limit, status):
    spy = Spy(rosen)
    result = han_sqp(spy, [-1.2, 1], jac=rosen_der, line_search="none", **limit)
    assert result.status == status
    assert result.fun == rosen(result.x) == min(map(rosen, spy.points)) < rosen(spy.points[-2])
    assert np.array_equal(spy.points[-1], result.x)
    assert result.nfev == len(spy.points) <= limit.get("maxfev", 11)


def test_no_iterations_and_no_time():
    assert han_sqp(rosen, [0, 0], maxiter=0).message == "Iteration limit reached"
    result = han_sqp(rosen, [0, 0], maxtime=0)
    assert (result.status, result.fun) == (Status.TIME_LIMIT, 1)


def test_a_useless_hessian_is_reset():
    result = han_sqp(rosen, [0, 0], jac=rosen_der, initial_hessian=[1, 1e30])
    assert result.success
    assert_allclose(result.x, 1, atol=1e-4)
