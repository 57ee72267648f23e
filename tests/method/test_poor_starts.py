"""The sparse path from any start, and the evidence for status 4."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, linprog

from benchmarks.large_models import catalyst, reaction, torsion
from benchmarks.models import heating
from benchmarks.scale import started
from hanmethod import Status, han_sqp


def shipping(seed, scale, shortage=0.0, repeats=1):
    """A transport problem with cheap start values and quantities of this scale."""
    rng, k = np.random.default_rng(seed), 12
    sums = np.vstack([np.kron(np.eye(k), np.ones(k)), np.kron(np.ones(k), np.eye(k))] * repeats)
    costs, totals = rng.uniform(1, 9, k * k), sums @ (scale * rng.lognormal(size=k * k))
    totals[0] *= 1 - shortage
    result = han_sqp(
        costs.dot,
        np.zeros(k * k),
        jac=lambda x: costs,
        hess=lambda x: sparse.csr_array((k * k, k * k)),
        bounds=[(0, None)],
        constraints=LinearConstraint(sparse.csr_array(sums), totals, totals),
        subproblem="sparse",
    )
    return result, linprog(costs, A_eq=sums, b_eq=totals).fun


@pytest.mark.parametrize("repeats", [1, 2])
@pytest.mark.parametrize("scale", [1, 1e4, 1e7])
def test_a_start_far_from_the_solutions_scale(scale, repeats):
    result, least = shipping(0, scale, repeats=repeats)
    assert result.success
    assert result.fun == pytest.approx(least, rel=1e-5)
    assert result.nit < 40


def test_linear_rows_in_conflict_are_named():
    result, least = shipping(0, 1e3, shortage=0.2)
    assert least is None
    assert result.status == Status.INFEASIBLE
    assert result.conflicts


@pytest.mark.parametrize("start", ["zeros", "random"])
@pytest.mark.parametrize("build", [heating, catalyst, torsion, reaction])
def test_poor_starts_reach_the_same_optimum(build, start):
    own, poor = (
        han_sqp(**started(build(600), each).arguments(2), subproblem="sparse")
        for each in ("own", start)
    )
    assert poor.success
    assert poor.fun == pytest.approx(own.fun, rel=1e-4)


@pytest.mark.parametrize("n", [60, 180, 240, 600])
def test_a_singular_arc_is_no_crawl(n):
    result = han_sqp(**catalyst(n).arguments(2), subproblem="sparse")
    assert result.success
    assert result.nit < 80


def test_a_nonlinear_conflict_is_named_soon():
    n = 600
    rows = NonlinearConstraint(
        lambda x: x**2,
        np.where(np.arange(n) == 7, 9, 0.5),
        np.inf,
        lambda x: sparse.diags_array(2 * x),
        lambda x, v: sparse.diags_array(2 * v),
    )
    result = han_sqp(
        np.sum,
        np.ones(n),
        jac=np.ones_like,
        hess=lambda x: sparse.csr_array((n, n)),
        bounds=[(0, 2)],
        constraints=rows,
    )
    assert result.status == Status.INFEASIBLE
    assert result.conflicts == [(0, 7)]
    assert result.nfev < 300


@pytest.mark.parametrize("subproblem", ["primal", "sparse"])
def test_a_stall_outside_linear_rows_that_can_hold_is_not_called_infeasible(subproblem):
    result = han_sqp(
        lambda x: x @ x if x.sum() < 3 else np.nan,
        [1, 1],
        constraints=LinearConstraint([1, 1], 5),
        subproblem=subproblem,
    )
    assert result.status == Status.NO_PROGRESS


def test_a_path_that_queues_behind_an_obstacle_is_not_called_infeasible():
    """From zeros, the least violation nearby has every point wait, and the last ones jump."""
    k = 30

    def dynamics(z):
        places, speeds = z.reshape(2, 2, k)
        moves = np.diff(places) - 0.4 * speeds[:, 1:]
        return np.r_[moves.ravel(), places[:, 0], places[:, -1] - [30, 0]]

    def clear(z):
        return (z[:k] - 3) ** 2 + (z[k : 2 * k] - 0.3) ** 2 - 1

    result = han_sqp(
        lambda z: np.sum(z[2 * k :] ** 2),
        np.zeros(4 * k),
        bounds=[(None, None)] * (2 * k) + [(-3, 3)] * (2 * k),
        constraints=[{"type": "eq", "fun": dynamics}, {"type": "ineq", "fun": clear}],
        subproblem="sparse",
    )
    assert result.success
    assert abs(dynamics(result.x)).max() < 1e-6
    assert clear(result.x).min() > -1e-6
    assert result.fun == pytest.approx(30**2 / 0.4**2 / (k - 1), rel=0.01)  # as on a straight line
