"""What programs that were written for SLSQP rely on."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, fmin_slsqp, minimize, rosen, rosen_der

from hanmethod import Status, han_1975, han_sqp, replace_slsqp, sensitivity

from ..models import Spy, eq, ineq

DISC = ineq(lambda x: 1 - x @ x)
ENDINGS = {
    "a perturbation fails": {"fun": lambda x: np.cosh(x).sum(), "x0": [2, 2, 2]},
    "a kink": {"fun": lambda x: abs(x - [1, 2]).sum(), "x0": [0, 0]},
    "infeasible": {"constraints": [DISC, ineq(lambda x: x[0] - 2)]},
    "unbounded": {"fun": np.sum},
    "wrong gradient": {"jac": lambda x: -rosen_der(x)},
    "maxiter": {"constraints": DISC, "maxiter": 2},
    "maxfev": {"maxfev": 14},
    "sparse": {"constraints": DISC, "subproblem": "sparse"},
    "workers": {"constraints": DISC, "workers": map},
}


@pytest.mark.parametrize("name", ENDINGS)
def test_the_model_is_left_at_the_answer(name):
    model = {"fun": rosen, "x0": [-0.5, 0.3]} | ENDINGS[name]
    fun = Spy(model.pop("fun"))
    result = han_sqp(fun, **model)
    assert_array_equal(fun.points[-1], result.x)
    assert result.nfev == len(fun.points) <= model.get("maxfev", np.inf)


@pytest.mark.parametrize("method", [han_sqp, han_1975])
def test_no_call_is_spent_where_the_model_already_is(method):
    fun = Spy(rosen)
    result = method(fun, [0.5, 0.3], jac=rosen_der)
    assert_array_equal(fun.points[-1], result.x)
    assert not np.array_equal(fun.points[-2], result.x)


def test_a_gradient_may_reuse_the_objectives_last_call():
    fun = Spy(rosen)

    def jac(x):
        assert_array_equal(x, fun.points[-1])
        return rosen_der(x)

    model = {"fun": fun, "jac": jac, "constraints": DISC}
    result = han_sqp(x0=[0, 0, 0], **model)
    assert result.success
    assert np.isfinite(sensitivity(result, **model).stderr).all()


def test_fmin_slsqp_takes_a_list_of_args():
    with replace_slsqp():
        x = fmin_slsqp(lambda x, a, b: (x[0] - a * b) ** 2, [1.0], args=[2, 3], iprint=0)
    assert_allclose(x, 6, atol=1e-4)


def test_maxiter_bounds_the_search_for_a_feasible_point():
    row = Spy(lambda x: x @ x + 1)
    assert not han_sqp(np.sum, np.linspace(1, 2, 15), constraints=eq(row), maxiter=4).success
    assert len(row.points) < 300


def test_short_runs_return_their_progress_and_converge_together():
    result, x = None, np.array([1.0, 0])
    for _ in range(10):
        circle = eq(lambda x: x @ x - 1)
        result = han_sqp(lambda x: x @ [3, 4], x, constraints=circle, maxiter=2, warm_start=result)
        assert result.success or not np.array_equal(result.x, x)
        x = result.x
    assert_allclose(x, [-0.6, -0.8], atol=1e-4)


def test_a_conflict_is_named_cheaply_and_the_other_variables_are_optimised():
    result = han_sqp(
        lambda x: np.sum((x - [0, 4, -2]) ** 2),
        [1, 1, 1],
        constraints=[ineq(lambda x: x[0] - 3), ineq(lambda x: 2 - x[0])],
    )
    assert result.status == Status.INFEASIBLE
    assert_allclose(result.x, [2.5, 4, -2], atol=1e-2)
    assert result.nfev < 100


def test_resets_of_h_do_not_circle_round_a_conflict():
    result = han_sqp(rosen, [-0.5, 0.3], constraints=[DISC, ineq(lambda x: x[0] - 2)])
    assert result.status == Status.INFEASIBLE
    assert result.nfev < 250


@pytest.mark.parametrize("workers", [None, map])
def test_an_exception_outside_a_row_points_to_keep_feasible(workers):
    def fun(x):
        if x[0] > 1:
            raise OverflowError("pickle")
        return -x[0]

    with pytest.raises(OverflowError) as outside:
        han_sqp(fun, [1.0], constraints=ineq(lambda x: 1 - x[0]), workers=workers)
    assert outside.value.args == ("pickle",)
    assert "keep_feasible" in outside.value.__notes__[0]
    with pytest.raises(OverflowError) as inside:
        han_sqp(fun, [1.0], constraints=ineq(lambda x: 9 - x[0]), workers=workers)
    assert not hasattr(inside.value, "__notes__")


def test_an_interrupted_first_phase_has_no_objective():
    def row(x):
        if x[0] < 3:
            raise KeyboardInterrupt
        return 1 - x @ x

    with pytest.raises(KeyboardInterrupt) as caught:
        han_sqp(np.sum, [4, 4], constraints=ineq(row, keep_feasible=True))
    result = caught.value.result
    assert np.isnan([result.fun, *result.history["fun"]]).all()
    assert result.nfev == 0


def test_a_start_at_the_solution_gets_no_multiplier_from_a_distant_bound():
    model = {"fun": lambda x: 2 + np.sum((x - [0.4, 0.7]) ** 2) / 2, "bounds": [(0, 1)] * 2}
    result = han_sqp(x0=[0.4, 0.7], **model)
    assert not result.bound_multipliers.any()
    assert_allclose(sensitivity(result, **model).stderr, 1, rtol=1e-3)


def test_sensitivity_and_callbacks_undo_scipys_preparations():
    rows, seen = LinearConstraint(np.eye(3), -9, [9, 8, 7]), []
    model = {
        "fun": lambda x: np.sum((x - [0, 5, 0.5]) ** 2) / 2,
        "bounds": [(2, 2), (0, 1), (0, 1)],
        "constraints": rows,
    }

    def watch(intermediate_result):
        seen.append(len(intermediate_result.constraint_multipliers[0]))

    with replace_slsqp():
        result = minimize(x0=[2, 0.1, 0.1], method="SLSQP", **model)
        minimize(model["fun"], np.ones(3), method="SLSQP", constraints=rows, callback=watch)
    assert_allclose(sensitivity(result, **model).stderr, [0, 0, 1], atol=1e-3)
    assert set(seen) == {3}
