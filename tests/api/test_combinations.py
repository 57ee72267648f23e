"""The manual's promises, over random combinations of features."""

import pickle

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, NonlinearConstraint

from hanmethod import Status, han_sqp

from ..models import Spy, in_balls, seeds

features = st.fixed_dictionaries(
    {
        "equalities": st.integers(0, 1),
        "kink": st.sampled_from([0, 0, 0.5]),
        "derivatives": st.booleans(),
        "kept": st.booleans(),
        "warm": st.booleans(),
        "subproblem": st.sampled_from(["auto", "auto", "dual", "sparse"]),
        "budget": st.sampled_from([{}, {}, {}, {"maxiter": 3}, {"maxfev": 25}]),
    }
)


def run(problem, chosen, **options):
    """With a spy on the objective, and the objective itself."""

    def fun(x):
        return problem.f(x) + chosen["kink"] * abs(x - 0.1).sum()

    def jac(x):
        return problem.gradient(x) + chosen["kink"] * np.sign(x - 0.1)

    spy, exact = Spy(fun), chosen["derivatives"]
    rows = NonlinearConstraint(
        problem.c,
        problem.low,
        problem.high,
        problem.jacobian if exact else "2-point",
        keep_feasible=chosen["kept"],
    )
    box = Bounds(problem.lower, problem.upper)
    result = han_sqp(spy, problem.x0, (), jac if exact else None, None, None, box, rows, **options)
    return result, spy


@settings(max_examples=150)
@given(seeds, features)
def test_the_promises_hold(seed, chosen):
    problem = in_balls(seed, chosen["equalities"], bounded=True)
    plain = run(problem, chosen | {"derivatives": True, "kept": False})[0]
    options = {"subproblem": chosen["subproblem"], **chosen["budget"]}
    options["warm_start"] = pickle.loads(pickle.dumps(plain)) if chosen["warm"] else None
    result, spy = run(problem, chosen, **options)

    points = np.array(spy.points).reshape(-1, len(result.x))
    assert result.nfev == len(points) <= options.get("maxfev", np.inf)
    assert result.nit <= options.get("maxiter", 1000)
    assert len(result.penalty_history) == len(result.history) == result.nit + 1
    assert np.all((problem.lower <= points) & (points <= problem.upper))
    if chosen["kept"]:
        split = chosen["equalities"]
        assert all(np.all((problem.c(x) <= problem.high)[split:]) for x in points)
    if len(points):
        assert_array_equal(points[-1], result.x)
        assert result.fun == spy.function(result.x)

    assert result.status != Status.INFEASIBLE  # the origin is feasible, and the problem convex
    assert result.success or chosen["budget"] or chosen["kink"]
    if result.success:
        assert problem.judge(result.x)[0] <= 1e-6
        assert_allclose(result.fun, plain.fun, rtol=1e-4, atol=1e-5)

    spread = run(problem, chosen, workers=map, **options)[0]
    assert_array_equal(spread.x, result.x)
    assert spread.nfev == result.nfev
