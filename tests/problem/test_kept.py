"""keep_feasible: each objective here fails if it is called outside."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint

from hanmethod import Status, check_derivatives, han_1975, han_sqp, multistart, sensitivity

from ..models import Spy, assert_kkt, eq, in_balls, ineq, seeds


def only_where(holds, function):
    def guarded(x):
        assert holds(x)
        return function(x)

    return guarded


@given(seeds, st.booleans(), st.sampled_from(["auto", "sparse"]))
def test_curved_rows_from_an_infeasible_start(seed, derivatives, subproblem):
    model = in_balls(seed, equalities=1, bounded=True)
    arguments = model.arguments(derivatives)
    arguments["constraints"].keep_feasible = True  # on the equality it has no effect
    for name in ("fun", "jac")[: 1 + derivatives]:
        arguments[name] = only_where(lambda x: all((model.c(x) <= model.high)[1:]), arguments[name])
    spy = arguments["fun"] = Spy(arguments["fun"])
    result = han_sqp(**arguments, subproblem=subproblem)
    assert result.success
    assert result.nfev == len(spy.points)
    assert_kkt(model, result.x)


@pytest.mark.parametrize("method", [han_sqp, han_1975])
@pytest.mark.parametrize("workers", [None, 2])
def test_differences_in_a_corner_that_no_axis_enters(method, workers):
    wedge = np.array([[2, -1], [-1, 2.0]])
    fun = only_where(lambda x: all(wedge @ x >= 0), lambda x: np.sum((x - [1, 1.5]) ** 2))
    rows = LinearConstraint(wedge, 0, keep_feasible=True)
    assert_allclose(method(fun, [0, 0], constraints=rows, workers=workers).x, [1, 1.5], atol=1e-4)


def test_only_the_flagged_rows_are_kept():
    spy = Spy(only_where(lambda x: x[0] >= 1, lambda x: x @ x))
    rows = NonlinearConstraint(lambda x: x, 1, 9, keep_feasible=[True, False])
    assert_allclose(han_sqp(spy, [3, -2], constraints=rows).x, 1, atol=1e-6)
    assert spy.points[0].tolist() == [3, -2]


def test_with_no_feasible_point_the_objective_is_never_called():
    rows = [ineq(lambda x: 1 - x @ x, keep_feasible=True), eq(lambda x: x[0] - 2)]
    result = han_sqp(only_where(lambda x: False, np.sum), [3, 3], constraints=rows)
    assert (result.status, result.nfev) == (Status.INFEASIBLE, 0)
    assert np.isnan(result.fun)
    assert result.conflicts


@pytest.mark.parametrize("subproblem", ["auto", "sparse"])
@pytest.mark.parametrize("jac", [lambda x: 2 * x, None])
@pytest.mark.parametrize("n", [2, 5])
def test_the_search_for_a_feasible_point_slides_along_a_kept_row(n, jac, subproblem):
    half = LinearConstraint(np.ones(n), ub=1, keep_feasible=True)
    fun = only_where(lambda x: x.sum() <= 1, lambda x: x @ x)
    rows = [half, ineq(lambda x: x @ x - 9, jac=jac)]
    result = han_sqp(fun, np.full(n, 0.1), jac=jac, constraints=rows, subproblem=subproblem)
    assert result.success
    assert result.fun == pytest.approx(9, rel=1e-5)


def test_a_perturbation_and_a_kink_keep_inside():
    disc = ineq(lambda x: 1 - x @ x, keep_feasible=True)
    for fun, least in ((np.prod, -0.5), (lambda x: abs(x[0] - 0.6) * 5 - x[1], -0.8)):
        result = han_sqp(only_where(lambda x: x @ x <= 1, fun), [0, 0], constraints=disc)
        assert result.success
        assert result.fun == pytest.approx(least, abs=1e-5)


def test_the_tools_keep_inside():
    model = {
        "fun": only_where(lambda x: x @ x <= 1, lambda x: -x[0]),
        "constraints": ineq(lambda x: 1 - x @ x, keep_feasible=True),
    }
    result = multistart(bounds=[(-2, 2)] * 2, starts=5, **model)
    assert result.hits == 5
    report = sensitivity(result, **model)
    assert_allclose(report.stderr, [0, 1], atol=1e-2)
    assert_allclose(report.constraint_moves[0], [[-0.5, 0]], atol=1e-2)
    assert check_derivatives(x0=[1, 0], jac=lambda x: [-1, 0], **model)
    with pytest.raises(ValueError, match="keep_feasible"):
        check_derivatives(x0=[2, 0], jac=lambda x: [-1, 0], **model)


@pytest.mark.parametrize("subproblem", ["auto", "sparse"])
def test_a_kept_row_with_kinks(subproblem):
    def fun(x):
        assert abs(x).sum() <= 2
        return np.sum((x - [3, -2, 0.5]) ** 2)

    row = {"type": "ineq", "fun": lambda x: 2 - abs(x).sum(), "keep_feasible": True}
    result = han_sqp(fun, np.zeros(3), constraints=row, subproblem=subproblem)
    assert result.success
    assert result.fun == pytest.approx(4.75, rel=1e-4)
