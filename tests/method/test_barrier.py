"""The sparse path keeps the promises of the dense one."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, linprog

from benchmarks.large_models import catalyst, polygon, reaction, torsion
from benchmarks.models import heating
from hanmethod import Status, check_derivatives, han_sqp

from ..models import HS71_X, Spy, assert_kkt, eq, hs71_arguments, in_balls, ineq, seeds


def solve(*arguments, **keywords):
    return han_sqp(*arguments, subproblem="sparse", **keywords)


@given(seeds, st.integers(0, 2))
def test_it_agrees_with_the_dense_path_and_keeps_to_the_bounds(seed, order):
    model = in_balls(seed, equalities=1, bounded=True)
    spy = Spy(model.f)
    result, dense = solve(**model.arguments(order) | {"fun": spy}), han_sqp(**model.arguments())
    assert result.success
    assert_kkt(model, result.x)
    assert_allclose(result.x, dense.x, atol=1e-3)
    assert np.all((model.lower <= spy.points) & (spy.points <= model.upper))
    assert not result.constraint_multipliers[0][model.c(result.x) < model.high - 1e-2].any()
    assert not result.bound_multipliers[abs(result.x) < model.upper - 1e-2].any()


@given(seeds, st.integers(-40, 40), st.integers(-40, 40))
def test_the_units_of_f_and_of_the_rows_change_nothing(seed, of_f, of_c):
    model = in_balls(seed, equalities=1, bounded=True)
    scaled = model.in_units(4.0**of_f, 2.0 ** (of_c + np.arange(len(model.low))), 1)
    plain, other = (solve(**each.arguments()) for each in (model, scaled))
    assert other.status == plain.status
    assert_allclose(other.x, plain.x, atol=1e-4)


@pytest.mark.parametrize("build", [catalyst, polygon, torsion, reaction])
def test_real_models_end_at_kkt_points(build):
    model = build(150)
    first = {key: value for key, value in model.arguments().items() if key != "hess"}
    assert check_derivatives(**first).ok
    result = solve(**model.arguments(2))
    assert result.success
    assert result.nit < 80
    if len(model.low):
        assert_kkt(replace(model, jacobian=lambda x: model.jacobian(x).toarray()), result.x)


@pytest.mark.parametrize(("build", "published"), [(catalyst, -0.048056), (torsion, -0.41809)])
def test_published_optima(build, published):
    assert solve(**build(2500).arguments(2)).fun == pytest.approx(published, rel=1e-4)


@pytest.mark.parametrize(
    ("rest", "answer"),
    [
        ({"constraints": [eq(lambda x: x.sum() - 3)] * 2}, [0, 3]),
        ({"constraints": eq(lambda x: x[0] - 4), "bounds": [(4, 9)]}, [4, 5]),
        ({"constraints": [ineq(lambda x: x[0] - 1), ineq(lambda x: 1 - x[0])]}, [1, 5]),
        ({"constraints": ineq(lambda x: x[0] - 7), "bounds": [(7, 7), (0, 9)]}, [7, 5]),
        ({"constraints": ineq(lambda x: 4 - x[1] if x[1] < 4.5 else np.nan)}, [2, 4]),
    ],
)
def test_dependent_pinned_empty_and_undefined_rows(rest, answer):
    result = solve(lambda x: np.sum((x - [2, 5]) ** 2), [8, 1], **rest)
    assert result.success
    assert_allclose(result.x, answer, atol=1e-5)


def test_rows_in_conflict_are_named():
    rows = [ineq(lambda x: 9 - x[1]), ineq(lambda x: x[0] - 3), ineq(lambda x: 1 - x @ x)]
    result = solve(lambda x: x[1], [0, 2], constraints=rows)
    assert (result.status, result.conflicts) == (Status.INFEASIBLE, [(1, 0), (2, 0)])


def test_it_recovers_where_barrier_steps_jam():
    """The example of Wächter and Biegler (2000), on which line searches stay infeasible."""
    rows = eq(lambda x: [x[0] ** 2 - x[1] - 1, x[0] - x[2] - 0.5])
    result = solve(
        lambda x: x[0], [-2, 1, 1], bounds=[(None, None), (0, None), (0, None)], constraints=rows
    )
    assert result.success
    assert_allclose(result.x, [1, 0, 0.5], atol=1e-5)


def test_a_dense_row_and_a_dense_column():
    n = 20_000  # the largest share of a whole is least when all are equal
    below = sparse.hstack([sparse.eye_array(n), np.full((n, 1), -1.0)])
    rows = [LinearConstraint(below, ub=0), LinearConstraint(np.r_[np.ones(n), 0], n, n)]
    last = np.eye(1, n + 1, n)[0]
    result = han_sqp(last.dot, np.arange(n + 1) % 3, jac=lambda x: last, constraints=rows)
    assert result.success
    assert result.fun == pytest.approx(1, abs=1e-5)


def test_many_variables_with_only_bounds_find_this_path():
    target = np.linspace(-1, 2, 8000)
    result = han_sqp(
        lambda x: np.cosh(x - target).sum(),
        np.full(8000, 0.5),
        jac=lambda x: np.sinh(x - target),
        bounds=[(0, 1)],
    )
    assert result.success
    assert_allclose(result.x, target.clip(0, 1), atol=1e-3)


def test_a_warm_start_after_a_small_change_takes_fewer_iterations():
    model = heating(2000)
    earlier, changed = (
        han_sqp(**model.arguments(2)),
        replace(model, low=1.01 * model.low, high=1.01 * model.high),
    )
    cold = han_sqp(**changed.arguments(2))
    warm = han_sqp(**changed.arguments(2) | {"x0": earlier.x}, warm_start=earlier)
    assert warm.fun == pytest.approx(cold.fun, rel=1e-6)
    assert warm.nit <= 0.75 * cold.nit


@pytest.mark.parametrize(
    "options",
    [
        {"hessian_update": "bfgs"},
        {"hessian_update": "dfp"},
        {"penalty": 50},
        {"line_search": "none"},
        {"initial_hessian": 2},
    ],
)
def test_the_methods_options_still_apply(options):
    assert_allclose(solve(**hs71_arguments(), **options).x, HS71_X, atol=1e-4)


def test_some_hessians_and_the_table(capsys):
    model = heating(600)
    rows = NonlinearConstraint(model.c, model.low, model.high, model.jacobian)
    result = han_sqp(**model.arguments(2) | {"constraints": rows}, disp=True, iprint=2)
    assert result.success
    assert len(capsys.readouterr().out.splitlines()) == result.nit + 8


def test_a_steep_start_does_not_slow_the_later_steps():
    """Flows in a network, whose balances are dependent, with one very narrow pipe."""
    n, rng = 30, np.random.default_rng(0)
    balances = np.hstack([np.eye(n) - np.roll(np.eye(n), span, axis=0) for span in range(1, 9)])
    demands, costs = balances @ rng.uniform(-1, 1, 8 * n), np.r_[1e9, np.ones(8 * n - 1)]
    model = {
        "fun": lambda q: costs @ q**4 + q @ q,
        "x0": np.ones(8 * n),
        "bounds": [(-5, 5)],
        "jac": lambda q: 4 * costs * q**3 + 2 * q,
        "hess": lambda q: np.diag(12 * costs * q**2 + 2),
        "constraints": LinearConstraint(balances, demands, demands),
    }
    result = han_sqp(**model, subproblem="sparse", maxiter=33)
    assert result.success
    assert result.fun == pytest.approx(han_sqp(**model).fun, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_right_sides_that_are_only_rounding_do_not_set_the_scales(seed):
    """A flow of one unit. The other nodes balance to 1e-16, as data from a file often do."""
    rng, nodes, arcs = np.random.default_rng(seed), 12, 90
    ends = np.array([rng.choice(nodes, 2, replace=False) for _ in range(arcs)])
    balance = (np.eye(nodes)[ends[:, 0]] - np.eye(nodes)[ends[:, 1]]).T[1:]
    supply, costs = np.r_[1, 1e-16 * rng.integers(1, 8, nodes - 2)], rng.uniform(1, 5, arcs)
    result = solve(
        lambda x: costs @ x + 1e-9 * x @ x,
        np.zeros(arcs),
        jac=lambda x: costs + 2e-9 * x,
        hess=lambda x: 2e-9 * sparse.eye_array(arcs),
        bounds=[(0, None)],
        constraints=LinearConstraint(sparse.csr_array(balance), supply, supply),
    )
    assert result.success
    assert result.fun == pytest.approx(linprog(costs, A_eq=balance, b_eq=supply).fun, rel=1e-5)
    assert result.nit < 25
