"""Discrete variables: against enumeration, and the honesty of each ending."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, NonlinearConstraint

from hanmethod import Simulation, Status, explain, han_1975, han_sqp, plot

TARGET = np.array([1.4, 2.6, 3.3, 0.7])


def bowl(x):
    return (x - TARGET) @ (x - TARGET) + 0.3 * (x.sum() - 7) ** 2


def solve(fun=bowl, **given):
    return han_sqp(fun, np.ones(4), **{"bounds": [(0, 5)] * 4, "integrality": [1, 1, 1, 0]} | given)


@pytest.mark.parametrize("seed", range(24))
def test_it_agrees_with_enumeration_on_convex_problems(seed):
    rng = np.random.default_rng(seed)
    codes, root, centre = rng.integers(0, 4, 3), rng.normal(size=(4, 3)), rng.uniform(0, 4, 3)
    codes[0] |= 1
    lows, row = np.where(codes >= 2, 2, 0), rng.normal(size=3).round(1)
    limit, unit = rng.uniform(-3, 3), 10.0 ** rng.integers(-6, 7)
    plane = LinearConstraint(row, ub=limit), {"type": "ineq", "fun": lambda x: limit - row @ x}
    model = {
        "fun": lambda x: unit * (1 + np.sum((root @ (x - centre)) ** 2)),
        "x0": np.ones(3),
        "constraints": [plane[seed % 2], NonlinearConstraint(lambda x: x @ x, -np.inf, 17.5)],
    }
    choices = [
        ([(v, v) for v in range(low, 5)] if code % 2 else [(low, 4)]) + [(0, 0)] * int(code >= 2)
        for code, low in zip(codes, lows, strict=True)
    ]
    every = [han_sqp(**model, bounds=box) for box in itertools.product(*choices)]
    values = [each.fun for each in every if each.success]
    result = han_sqp(**model, bounds=[(low, 4) for low in lows], integrality=codes)
    assert result.status == (Status.SUCCESS if values else Status.INFEASIBLE)
    if values:
        assert result.fun == pytest.approx(min(values), rel=1e-4)
        assert result.mip_dual_bound <= min(values) * (1 + 1e-6) and result.mip_gap <= 1e-4
        assert_array_equal(result.x[codes % 2 == 1] % 1, 0)
        assert np.all((result.x == 0) | (result.x >= lows))


def test_the_result_and_the_model_are_at_the_answer():
    calls, cap = [], {"type": "ineq", "fun": lambda x: 0.2 - x[3]}
    result = solve(lambda x: calls.append(x) or bowl(x), constraints=cap)
    assert_allclose(result.x, [1, 3, 3, 0.2])
    assert_allclose(result.multipliers, [0.88], rtol=1e-4)
    assert_array_equal(calls[-1], result.x)
    assert result.nfev == len(calls) and "if the problem is convex" in result.message
    assert "nodes" in str(explain(result)) and plot(result)[0].lines


def test_a_budget_in_decimals_is_met_exactly():
    budget = {"type": "eq", "fun": lambda x: 0.1 * x[0] + 0.2 * x[1] - 0.3}
    result = solve(constraints=budget)
    assert result.success and list(result.x[:2]) == [1, 1]


def strict(x):
    assert not np.any(x[:3] % 1)
    return bowl(x)


@pytest.mark.parametrize(
    ("fun", "relax"),
    [(strict, False), (strict, None), (lambda x: bowl(np.r_[x[:3].astype(int), x[3]]), None)],
)
def test_a_model_that_cannot_be_relaxed(fun, relax):
    result = solve(fun, relax=relax)
    assert result.success and "local" in result.message
    assert_allclose(result.x, solve().x, atol=1e-4)


def test_the_search_on_whole_numbers_goes_far_and_switches_off():
    def fun(x):
        return (int(x[0]) - 700) ** 2 + (x[1] - 0.4) ** 2

    result = han_sqp(fun, [0, 2], bounds=[(0, 1000), (1, 3)], integrality=[1, 2], relax=False)
    assert result.success and list(result.x) == [700, 0] and result.nfev < 600


def test_no_whole_number_between_the_limits():
    result = solve(constraints={"type": "ineq", "fun": lambda x: 0.04 - (x[0] - 1.5) ** 2})
    assert (result.status, result.mip_dual_bound) == (Status.INFEASIBLE, np.inf)


def test_a_node_that_fails_shows_in_the_message_and_the_gap():
    result = solve(lambda x: np.nan if x[1] >= 2.9 else bowl(x), relax=True)
    assert result.status == Status.NO_PROGRESS and "could not be solved" in result.message
    assert result.x[1] == 2 and result.mip_gap > 0.01


@pytest.mark.parametrize("relax", [True, False])
@pytest.mark.parametrize("maxfev", [1, 2, 5, 30, 60])
def test_maxfev_covers_the_whole_search(maxfev, relax):
    calls = []
    result = solve(lambda x: calls.append(x) or bowl(x), maxfev=maxfev, relax=relax)
    assert result.status == Status.EVALUATION_LIMIT and len(calls) == result.nfev <= maxfev
    assert_array_equal(result.x[:3] % 1, 0)


def test_other_stops_keep_the_best_valid_point():
    def stop(intermediate_result):
        raise StopIteration

    first = solve(callback=stop)
    assert first.status == Status.STOPPED and 0 < first.mip_gap < np.inf
    limited = solve(node_limit=first.mip_node_count)
    assert (limited.status, limited.fun) == (Status.ITERATION_LIMIT, first.fun)
    assert solve(maxtime=0).status == Status.TIME_LIMIT
    calls = itertools.count()

    def interrupted(x):
        if next(calls) > first.nfev:
            raise KeyboardInterrupt
        return bowl(x)

    with pytest.raises(KeyboardInterrupt) as caught:
        solve(interrupted)
    assert caught.value.result.fun == first.fun


def test_with_a_simulation_workers_and_keep_feasible():
    def run(x):
        assert x[:3].sum() <= 6.5
        return {"f": bowl(x)}

    model, cap = Simulation(run), LinearConstraint([1, 1, 1, 0], ub=6.5, keep_feasible=True)
    result = solve(model["f"], constraints=cap, workers=2)
    assert result.success and list(result.x[:3]) == [1, 2, 3] and model.runs < result.nfev


def test_the_display_shows_nodes_and_the_gap(capsys):
    solve(disp=True, iprint=2, progress=True)
    printed = capsys.readouterr()
    assert "GAP" in printed.out and "Nodes:" in printed.out and "gap=" in printed.err


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        ({"integrality": [1, 1]}, "integrality has 2 entries"),
        ({"integrality": 4}, "only 0, 1, 2 and 3"),
        ({"integrality": 2, "bounds": None}, "finite lower and upper bound"),
        ({"bounds": [(0.2, 0.8)] * 4}, "no whole number"),
        ({"node_limit": 0}, "node_limit"),
    ],
)
def test_bad_input_is_named(bad, words):
    with pytest.raises(ValueError, match=words):
        solve(**bad)


def test_the_papers_method_refuses():
    with pytest.raises(ValueError, match="integrality"):
        han_1975(bowl, np.ones(4), integrality=1)
