"""Small models that need a remedy, and the verdicts that rest on them."""

import time

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen

from hanmethod import Status, explain, han_sqp


def ineq(fun):
    return {"type": "ineq", "fun": fun}


def test_the_stop_test_recognises_a_start_that_is_the_answer():
    def fun(x):
        return np.exp(x).sum() - x @ [2, 3, 4, 5]

    for x0 in np.random.default_rng(0).normal(size=(10, 4)):
        again = han_sqp(fun, han_sqp(fun, x0).x)
        assert again.success and again.nfev <= 60  # most of them measure H


def test_the_stop_test_where_rounding_takes_a_zero_minimum_below_zero():
    counts, exposures = np.array([2.4e8, 7e7, 5.1e8, 1.2e7]), np.array([2e8, 1e8, 3e8, 4e7])

    def deviance(x):
        return np.sum(exposures * x - counts - counts * np.log(exposures * x / counts))

    for x0 in np.random.default_rng(0).normal(1, 0.1, (40, 4)):
        result = han_sqp(deviance, x0, bounds=[(1e-10, 10)] * 4)
        assert result.success and result.x == pytest.approx(counts / exposures, rel=1e-4)


def test_the_stop_test_lets_no_error_in_one_slope_excuse_another():
    """The mean is one rounding off, so its difference is all error. The variance should fall."""
    mean = np.nextafter(1.0, 2)
    variance = (mean - 1) ** 2
    result = han_sqp(
        lambda z: 25 * (np.log(z[1]) + (1 - z[0]) ** 2 / z[1]),
        [mean, variance],
        bounds=[(None, None), (1e-8 * variance, 10 * variance)],
    )
    assert not result.success or result.x[1] == pytest.approx(1e-8 * variance, abs=0)


@pytest.mark.parametrize("ftol", [None, 0])
def test_the_stop_test_on_the_sparse_path_at_an_exact_zero(ftol):
    given = {"jac": lambda x: 2 * x, "subproblem": "sparse", "ftol": ftol}
    result = han_sqp(lambda x: x @ x, [1.0, 2.0], **given)
    assert result.success and result.fun < 1e-16


def test_rescaling_finds_a_large_variable_beside_an_ordinary_one():
    result = han_sqp(lambda x: 1 + (x[0] / 1e6 - 1) ** 2 + (x[1] - 1) ** 2, [0, 0])
    assert result.success
    assert_allclose(result.x, [1e6, 1], rtol=1e-3)


def test_difference_steps_grow_until_a_rounded_model_changes():
    result = han_sqp(lambda x: round((x - 2) @ (x - 2), 5), [0.5, 5.0])
    assert_allclose(result.x, [2, 2], atol=0.02)


def test_jacobian_reuse_lets_a_variable_leave_its_bound_again():
    def fun(x):  # the last four are pressed on their bounds until x[0] passes 2
        return (x[0] - 3) ** 4 + np.sum((x[1:] - (x[0] - 2)) ** 2)

    result = han_sqp(fun, np.zeros(5), bounds=[(0, None)] * 5)
    assert result.success
    assert_allclose(result.x, [3, 1, 1, 1, 1], atol=0.05)


def test_nonsmooth_mode_is_left_behind_with_the_kink():
    result = han_sqp(np.linalg.norm, [0.0, 0.0], constraints=ineq(lambda x: x[0] * x[1] - 3))
    assert result.success and result.fun == pytest.approx(6**0.5, rel=1e-5)


def test_nonsmooth_mode_accepts_an_exact_fit_by_rmse():
    t = np.linspace(0, 1, 9)
    result = han_sqp(lambda p: np.mean((p[0] + p[1] * t - 1 - 2 * t) ** 2) ** 0.5, [0, 0])
    assert result.success
    assert_allclose(result.x, [1, 2], atol=1e-5)


def test_nonsmooth_mode_accepts_sign_as_the_derivative_of_abs():
    result = han_sqp(
        lambda x: (x - 0.1) @ (x - 0.1) + abs(x).sum(),
        [1.0, -2.0],
        jac=lambda x: 2 * (x - 0.1) + np.sign(x),
    )
    assert result.success and result.fun == pytest.approx(0.02, rel=1e-4)


def test_restart_forgets_a_hessian_that_is_far_too_large():
    result = han_sqp(rosen, [-1.2, 1], initial_hessian=1e30)
    assert result.success
    assert_allclose(result.x, [1, 1], atol=1e-3)


def test_restoration_reports_a_conflict_before_a_wrong_gradient():
    rows = [ineq(lambda x: x[0] - 2), ineq(lambda x: 1 - x @ x)]
    result = han_sqp(lambda x: x @ x, [0.5, 0.5], jac=lambda x: -x, constraints=rows)
    assert result.status == Status.INFEASIBLE


def test_the_second_order_check_leaves_a_saddle():
    result = han_sqp(lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2, [1.0, 0.0])
    assert result.success
    assert_allclose(abs(result.x), [0, 1], atol=1e-3)


def test_unboundedness_is_reported_on_a_feasible_ray():
    result = han_sqp(lambda x: -x[0], [0, 0], constraints=ineq(lambda x: x[1] - x[0]))
    assert result.status == Status.UNBOUNDED


def test_the_explanation_names_a_wrong_derivative():
    result = han_sqp(lambda x: x @ x, [1.0, 2.0], jac=lambda x: 2 * x * [1, -1])
    assert result.status == Status.NO_PROGRESS and "component [1]" in result.message


def test_explain_does_not_call_a_large_residual_a_solution():
    result = han_sqp(rosen, [-1.2, 1])
    assert "local solution" in str(explain(result))
    result["optimality"] = result.history["optimality"][0]
    assert "local solution" not in str(explain(result))


def test_the_clock_decides_nothing(monkeypatch):
    model = {
        "fun": lambda x: (x - 1) @ (x - 1),
        "x0": np.zeros(260),
        "jac": lambda x: 2 * (x - 1),
        "constraints": {"type": "eq", "fun": lambda x: np.diff(x) - 0.01 * np.sin(x[:-1])},
    }
    first, clock = han_sqp(**model), iter(range(0, 10**9, 100))
    monkeypatch.setattr("hanmethod._problem.evaluation.budget.monotonic", lambda: next(clock))
    monkeypatch.setattr(time, "perf_counter", lambda: next(clock))
    assert han_sqp(**model).x.tobytes() == first.x.tobytes()


def test_a_last_step_that_raises_the_gradient_does_not_end_the_run():
    rng = np.random.default_rng(76)
    weights, x0 = 10 ** rng.uniform(0, 4, 4), rng.normal(size=4)
    result = han_sqp(
        lambda x: 1000 + weights @ np.cosh(x - 1) - weights.sum(),
        x0,
        jac=lambda x: weights * np.sinh(x - 1),
    )
    assert result.success
    assert abs(result.jac).max() < 1e-4  # one step earlier it is 3e-3
