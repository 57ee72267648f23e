"""SciPy's global solvers, with han_sqp as their local one."""

import inspect
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from hanmethod import han_sqp, replace_slsqp

from ..models import in_balls, ineq

BOX = [(-3, 2.5)] * 2


def bumpy(x):
    """Its least value within the box is in the corner; outside, it goes on falling."""
    return np.sum(np.sin(5 * x) ** 2 / 20 - x)


def test_basinhopping():
    local = {"method": han_sqp, "bounds": BOX}
    result = optimize.basinhopping(bumpy, [0, 0], 5, minimizer_kwargs=local, seed=0)
    assert_allclose(result.x, 2.5)
    assert result.minimization_failures == 0


def test_dual_annealing_needs_the_bounds_twice():
    def solve(**local):
        local = {"method": han_sqp, **local}
        return optimize.dual_annealing(bumpy, BOX, maxiter=5, minimizer_kwargs=local, seed=0)

    assert_allclose(solve(bounds=BOX).x, 2.5)
    assert solve().x.min() < 2.499


def test_shgo():
    with replace_slsqp():
        disc = ineq(lambda x: 2 - x @ x)
        result = optimize.shgo(lambda x: 1e-9 * x.sum(), BOX, constraints=disc, iters=3)
    assert_allclose(result.x, -1, atol=1e-5)


@pytest.mark.skipif(
    "callable" not in inspect.getdoc(optimize.differential_evolution).split("polish :")[1][:30],
    reason="this SciPy takes no callable for polish",
)
@pytest.mark.parametrize("seed", range(6))
def test_differential_evolution_accepts_the_polished_point(seed):
    model = in_balls(seed)
    result = optimize.differential_evolution(
        model.f,
        [(-2, 2)] * len(model.x0),
        constraints=optimize.NonlinearConstraint(model.c, model.low, model.high),
        polish=partial(optimize.minimize, method=han_sqp),
        seed=seed,
    )
    assert result.success
    assert result.fun == pytest.approx(han_sqp(**model.arguments()).fun, abs=1e-6)


def test_runs_end_on_the_feasible_side_of_inequalities():
    violations = [han_sqp(**in_balls(seed).arguments(seed % 2)).maxcv for seed in range(200)]
    assert np.count_nonzero(violations) == 0
