"""The kinds of model on which SLSQP's users come to grief. Each has a known answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, minimize, rosen, rosen_der

from hanmethod import han_sqp

from ..models import eq, ineq

CASES = []


def case(build):
    """A case returns the arguments of `minimize`, the answer, and its relative tolerance."""
    CASES.append(build)
    return build


def problem(fun, x0, answer, rtol=1e-4, **rest):
    return {"fun": fun, "x0": x0, **rest}, answer, rtol


def distance_to(*target):
    return lambda x: np.sum((x - target) ** 2)


@case
def large_variables_make_the_start_look_flat():
    stock = eq(lambda x: x.sum() - 6e6)
    return problem(lambda x: (1 / x) @ [1, 4, 9], [2e6] * 3, [1e6, 2e6, 3e6], constraints=stock)


@case
def tiny_objective():
    return problem(lambda x: 1e-15 * rosen(x), [-1, 2], [1, 1])


@case
def tiny_variance():
    variances = 1e-6 * np.array([1, 2, 4])
    whole = {"constraints": eq(lambda w: w.sum() - 7), "bounds": [(0, 7)] * 3}
    return problem(lambda w: variances @ w**2, [7 / 3] * 3, [4, 2, 1], **whole)


@case
def huge_objective():
    cap = ineq(lambda x: 3 - x.sum())
    return problem(lambda x: 1e14 * distance_to(2, 3)(x), [0, 0], [1, 2], constraints=cap)


@case
def large_regressors():
    t = np.linspace(500, 900, 30)
    design = np.c_[t, t**2 / 700]
    return problem(lambda b: np.sum((design @ (b - [2, 3])) ** 2), [0, 0], [2, 3], bounds=[(0, 9)])


@case
def steep_start():
    return problem(lambda x: np.cosh(x[0] - 1) + (x[1] - 2) ** 2, [40, 0], [1, 2])


@case
def large_revenue_on_a_curved_limit():
    ellipse = ineq(lambda x: 25 - x @ x)
    return problem(lambda x: -x @ [3e5, 4e5], [1, 1], [3, 4], constraints=ellipse)


@case
def variables_of_very_different_sizes():
    units = np.array([1e9, 1e-8])
    area = ineq(lambda x: x.prod() - 40)
    return problem(lambda x: x @ (1 / units), [5e9, 3e-8], 2 * units, constraints=area)


@case
def tiny_constraint():
    line = eq(lambda x: 1e-14 * (x[0] * x[1] - 4))
    return problem(distance_to(0, 0), [1, 3], [2, 2], constraints=line)


@case
def huge_constraint():
    sphere = eq(lambda x: 1e13 * (x @ x - 25) / 3)
    return problem(distance_to(6, 8), [1, 0], [3, 4], constraints=sphere)


@case
def bounds_of_1e20():
    return problem(distance_to(3, -4), [0, 0], [3, -2], bounds=[(-1e20, 1e20), (-2, 1e20)])


@case
def steep_likelihood_with_only_bounds():
    def loss(p):
        return -(3e6 * np.log(p[0]) + 7e6 * np.log1p(-p[0]))

    return problem(loss, [0.9], [0.3], bounds=[(1e-12, 1 - 1e-12)])


@case
def a_variance_parameter_near_zero():
    def loss(x):
        return np.log(x[1]) + ((x[0] - 1e-3) ** 2 + 4e-8) / x[1]

    return problem(loss, [2e-3, 1e-6], [1e-3, 4e-8], bounds=[(-1, 1), (1e-12, 1)])


@case
def a_start_of_almost_zero():
    rows = eq(lambda x: [x[0] - x[1] * x[2], x[1] - 2])
    return problem(distance_to(4, 2, 2), [1e-30, 1, 1], [4, 2, 2], constraints=rows)


@case
def a_small_start_of_a_large_variable():
    return problem(distance_to(5, 7), [1e-10, 1], [5, 7])


@case
def the_same_equality_twice():
    return problem(
        distance_to(0, 0), [3, 1], [1, 2], constraints=[eq(lambda x: x @ [1, 2] - 5)] * 2
    )


@case
def dependent_nonlinear_equalities():
    rows = eq(lambda x: [x @ x - 25, np.sqrt(x @ x) - 5, (x @ x) ** 2 - 625])
    return problem(distance_to(6, 8), [4, 1], [3, 4], constraints=rows)


@case
def more_equalities_than_variables():
    rows = eq(lambda x: [x[0] * x[1] - 6, x[0] + x[1] - 5, x[1] - x[0] - 1, x[0] ** 2 - 4])
    return problem(np.sum, [1, 1], [2, 3], constraints=rows)


@case
def an_equality_that_is_always_zero():
    return problem(distance_to(1, 5), [0, 0], [3, 3], constraints=eq(lambda x: [0, x[0] - x[1]]))


@case
def a_constraint_with_no_gradient_at_the_start():
    outside = ineq(lambda x: x @ x - 25, lambda x: 2 * x)
    return problem(distance_to(0.3, 0.4), [0, 0], [3, 4], constraints=outside)


@case
def an_equality_among_fixed_variables():
    rest = {"bounds": [(1, 1), (2, 2), (0, 9)], "constraints": eq(lambda x: x[0] * x[1] - 2)}
    return problem(distance_to(0, 0, 4), [1, 2, 0], [1, 2, 4], **rest)


@case
def a_start_outside_the_bounds():
    def strict(x):
        assert np.all((x >= 1) & (x <= 2))
        return x[0] - x[1]

    return problem(strict, [-7, 70], [1, 2], bounds=[(1, 2)] * 2)


@case
def nan_beyond_an_undeclared_edge():
    return problem(lambda x: x[0] - 0.1 * np.log(x[0] - 5), [9], [5.1])


@case
def inf_beyond_an_undeclared_edge():
    return problem(lambda x: 1 / (3 - x[0]) - 100 * x[0] if x[0] < 3 else np.inf, [1], [2.9])


@case
def nan_at_the_start():
    return problem(lambda x: x @ np.log(x), [0, 1], np.exp([-1, -1]), bounds=[(0, 2)] * 2)


@case
def a_gradient_that_is_sometimes_nan():
    def gradient(x):
        return 2 * (x - 3) if not 1 < x[0] < 2.5 else x * np.nan

    return problem(distance_to(3), [0.6], [3], jac=gradient)


@case
def an_infinite_slope_on_a_bound():
    rest = {"jac": lambda x: 1 - np.array([2, 1]) / np.sqrt(x), "bounds": [(0, None)] * 2}
    return problem(lambda x: x.sum() - np.sqrt(x) @ [4, 2], [0, 9], [4, 1], **rest)


@case
def single_precision():
    def rounded(x):
        return np.sum((x.astype(np.float32) - np.float32([2, 5])) ** 2)

    return problem(rounded, [0, 0], [1, 4], 3e-3, constraints=ineq(lambda x: 5 - x.sum()))


@case
def noise():
    def noisy(x):
        return distance_to(2, 5)(x) + 1e-7 * np.sin(1e10 * x[0] + 3e10 * x[1])

    return problem(noisy, [0, 0], [1, 4], 3e-3, constraints=ineq(lambda x: 5 - x.sum()))


@case
def a_start_beside_a_maximum():
    return problem(lambda x: np.cos(x[0]), [1e-4], [np.pi], bounds=[(-1, 6)])


@case
def thousands_of_nearly_parallel_inequalities():
    angles = np.arctan2(4, 3) + np.linspace(-0.01, 0.01, 4001)
    tangents = LinearConstraint(np.c_[np.cos(angles), np.sin(angles)], ub=5)
    return problem(distance_to(6, 8), [0, 9], [3, 4], constraints=tangents)


@case
def more_than_a_hundred_iterations():
    return problem(rosen, np.zeros(40), np.ones(40), jac=rosen_der)


@case
def functions_that_change_x():
    def consuming(x):
        x -= [2, 5]
        return x @ x

    def doubling(x):
        x *= 2
        return 10 - x.sum()

    return problem(consuming, [0, 0], [1, 4], constraints=ineq(doubling))


@case
def one_buffer_for_every_answer():
    buffer = np.empty(1)

    def filled(value):
        buffer[0] = value
        return buffer

    rows = [ineq(lambda x: filled(1 - x[0])), ineq(lambda x: filled(4 - x[1]))]
    return problem(lambda x: filled(distance_to(2, 5)(x)), [0, 0], [1, 4], constraints=rows)


@pytest.mark.parametrize("build", CASES)
def test_it_is_solved_within_a_budget(build):
    arguments, answer, rtol = build()
    with np.errstate(all="ignore"):
        result = minimize(method=han_sqp, **arguments)
    assert result.success, result.message
    assert_allclose(result.x, answer, rtol=rtol)
    assert result.nfev <= 500
