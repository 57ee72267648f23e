"""What is promised about calls to the user's functions."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint

from hanmethod import han_1975, han_sqp

from ..models import Spy, eq, hs71_arguments, ineq


@pytest.mark.parametrize("method", [han_sqp, han_1975])
@pytest.mark.parametrize("jac", [None, "3-point"])
def test_calls_stay_in_the_bounds_are_counted_and_never_repeat(method, jac):
    spy, bounds = Spy(lambda x: np.sum((x - [3, -3, 0]) ** 2)), [(0, 1), (0, 1), (1, 1 + 1e-9)]
    result = method(spy, [1, 1, 1], jac=jac, bounds=bounds, ftol=0)
    lower, upper = np.transpose(bounds)
    assert np.all((lower <= spy.points) & (spy.points <= upper))
    assert result.nfev == len(spy.points)
    assert not any(np.array_equal(*pair) for pair in pairwise(spy.points))


@pytest.mark.parametrize("derivatives", [True, False])
def test_one_simulation_with_a_one_point_cache_serves_every_function(derivatives):
    calls = []

    def logged(name, function):
        def call(x):
            calls.append((name, x.tobytes()))
            return function(x)

        return call if derivatives or name.islower() else None

    rows = [
        ineq(logged("a", lambda x: x[0] - 1), logged("A", lambda x: [1, 0])),
        eq(logged("b", lambda x: x[0] * x[1] - 2), logged("B", lambda x: x[::-1])),
    ]
    result = han_sqp(
        logged("f", lambda x: x @ x), [3, 1], jac=logged("F", lambda x: 2 * x), constraints=rows
    )
    order = "".join(name for name, _ in calls)
    assert order.replace("fabFAB", "").replace("fab", "") == ""
    assert sum(a != b for (_, a), (_, b) in pairwise(calls)) + 1 == result.nfev
    assert order.count("F") == (result.njev if derivatives else 0)


@pytest.mark.parametrize("error", [ValueError, StopIteration, FloatingPointError])
@pytest.mark.parametrize("call", [1, 2, 7])
def test_the_users_exceptions_pass_through(error, call):
    def failing(x):
        if len(spy.points) == call:
            raise error("mine")
        return np.cosh(x).sum()

    spy = Spy(failing)
    with pytest.raises(error, match="mine"):
        han_sqp(spy, [1, 2])


def test_the_users_floating_point_settings_hold_in_their_functions_only():
    def checking(x):
        assert np.geterr()["divide"] == "raise"
        return x @ x

    with np.errstate(all="raise"):
        assert han_sqp(checking, [1, 0], constraints=eq(lambda x: 0)).success


def test_the_same_input_gives_the_same_bits():
    first, second = (han_sqp(**hs71_arguments(jac=None)) for _ in range(2))
    assert_array_equal(first.history, second.history)


@pytest.mark.parametrize(
    ("options", "steps"),
    [
        ({}, np.array([1e-3, 200]) * 2**-26),
        ({"eps": 1e-4}, [1e-4, 1e-4]),
        ({"finite_diff_rel_step": 1e-3}, [1e-6, 0.2]),
    ],
)
def test_difference_steps_follow_the_sizes_or_the_options(options, steps):
    spy = Spy(lambda x: np.log(x).sum())
    han_sqp(spy, [1e-3, 200], bounds=[(0, None)], maxiter=0, **options)
    assert_allclose(np.diag(spy.points[1:3] - spy.points[0]), steps, rtol=1e-6)


def test_a_linear_constraint_costs_no_differences():
    plane = LinearConstraint(np.ones(30), 1, 1)
    result = han_sqp(lambda x: x @ x, np.arange(30), jac=lambda x: 2 * x, constraints=plane)
    assert_allclose(result.x, 1 / 30, atol=1e-8)
    assert result.nfev <= 12
