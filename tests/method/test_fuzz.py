"""Nasty problems at random. FUZZ_EXAMPLES sets how many, and FUZZ_SEED which."""

import os
from dataclasses import replace

import numpy as np
from hypothesis import event, given, seed, settings
from hypothesis import strategies as st

from benchmarks.problem import Problem
from hanmethod import Status, minimize

from ..models import seeds
from ..watchdog import watchdog

FAULTS = ("repeated", "opposite", "zero", "conflict", "flat", "linear", "units", "holes", "nojac")


def nasty(rng, faults):
    """Quadratics with small whole coefficients, so that ties and degeneracy are exact."""
    n, m = rng.integers(1, 6), rng.integers(1, 6)
    linear = rng.integers(-3, 4, (1 + m, n)).astype(float)
    square = rng.integers(-1, 3, (1 + m, n)) * (rng.random((1 + m, 1)) < 0.6)
    if "flat" in faults:
        linear[rng.integers(1 + m)] = 0
    if "linear" in faults:
        square[:] = 0
    inside = rng.integers(-2, 3, n)
    level = (linear @ inside + square @ inside**2)[1:]
    low, high = level - rng.choice([0, 1, np.inf], m), level + rng.choice([0, 1, np.inf], m)
    if "convex" in faults:  # curved rows open upwards, and have only an upper limit
        square = abs(square)
        square[1] = 0  # the row that is repeated with either sign
        level = (linear @ inside + square @ inside**2)[1:]
        low = np.where(square[1:].any(axis=1), -np.inf, level - rng.choice([0, 1, np.inf], m))
        high = level + rng.choice([0, 1, np.inf], m)
    for fault, factor in (("repeated", 2), ("opposite", -1), ("zero", 0), ("conflict", 1)):
        if fault in faults:
            linear, square = (
                np.r_[linear, factor * linear[1:2]],
                np.r_[square, factor * square[1:2]],
            )
            limit = factor * level[0] + 3 * (fault == "conflict")
            low, high = np.r_[low, limit], np.r_[high, rng.choice([limit, np.inf])]
    lower, upper = (inside + side * rng.choice([0, 1, 4, np.inf], n) for side in (-1, 1))
    hole, edge = rng.normal(size=n), rng.uniform(0, 3) if "holes" in faults else np.inf
    bad = rng.choice([np.nan, np.inf, -np.inf])
    spoilt = rng.integers(2), rng.integers(len(linear))  # the values or the slopes, of one function

    def parts(x, order):
        answer = linear + 2 * square * x if order else linear @ x + square @ (x * x)
        if order == spoilt[0] and hole @ x > edge:
            answer[spoilt[1]] = bad
        return answer

    return Problem(
        lambda x: parts(x, 0)[0],
        lambda x: parts(x, 1)[0],
        lambda x: parts(x, 0)[1:],
        lambda x: parts(x, 1)[1:],
        *(low, high, lower, upper, np.clip(rng.integers(-6, 7, n) / 2, lower, upper)),
    ), Problem(
        lambda x: linear[0] @ x + square[0] @ (x * x),
        lambda x: linear[0] + 2 * square[0] * x,
        lambda x: linear[1:] @ x + square[1:] @ (x * x),
        lambda x: linear[1:] + 2 * square[1:] * x,
        *(low, high, lower, upper, inside),
    )


def solve(number, faults):
    rng = np.random.default_rng(number)
    problem, without_holes = nasty(rng, faults)
    of_x = 1
    if "units" in faults:
        of_x = 10 ** rng.uniform(-2, 2, len(problem.x0))
        of_c = 10 ** rng.uniform(-8, 8, len(problem.low))
        problem = problem.in_units(10 ** rng.uniform(-12, 12), of_c, of_x)
    with watchdog(60), np.errstate(all="ignore"):
        result = minimize(options={"maxiter": 100}, **problem.arguments("nojac" not in faults))
    assert np.all((problem.lower <= result.x) & (result.x <= problem.upper))
    return result, errors_at(without_holes, result.x / of_x)


def errors_at(problem, x):
    """As the judge has them, but a row such as x^2 <= 0 pins x, which its slope cannot show."""
    values, slopes = problem.c(x), problem.jacobian(x)
    bends = problem.jacobian(x + 1) - slopes
    flat = abs(slopes * (problem.lower < problem.upper)).max(axis=1) < 1e-6
    at_top = (values > problem.high - 1e-9) & (bends.min(axis=1) >= 0)
    at_bottom = (values < problem.low + 1e-9) & (bends.max(axis=1) <= 0)
    pinned = bends[flat & (at_top | at_bottom)].any(axis=0)
    lower, upper = (np.where(pinned, x, bound) for bound in (problem.lower, problem.upper))
    return problem.judge(x)[0], replace(problem, lower=lower, upper=upper).judge(x)[1]


@seed(int(os.environ.get("FUZZ_SEED", 0)))
@settings(max_examples=int(os.environ.get("FUZZ_EXAMPLES", 400)))
@given(seeds, st.sets(st.sampled_from(FAULTS)))
def test_there_is_always_a_status_and_each_success_is_one(number, faults):
    result, (violation, criticality) = solve(number, faults)
    event(Status(result.status).name)
    assert len(result.penalty_history) == result.nit + 1
    if result.success:
        assert np.isfinite(result.fun)
        assert violation <= 1e-5
        assert criticality <= 1e-3


@seed(int(os.environ.get("FUZZ_SEED", 0)))
@settings(max_examples=int(os.environ.get("FUZZ_EXAMPLES", 400)) // 2)
@given(seeds, st.sets(st.sampled_from(sorted(set(FAULTS) - {"conflict", "holes"}))))
def test_a_convex_problem_round_a_feasible_point_is_never_called_infeasible(number, faults):
    assert solve(number, faults | {"convex"})[0].status != Status.INFEASIBLE


def test_an_infinite_difference_is_no_slight_error_of_a_supplied_slope():
    result, (violation, _) = solve(5076106, {"opposite", "linear", "holes"})
    assert result.status == Status.NO_PROGRESS
    assert violation <= 1e-12


def test_few_others_are():
    """Status 4 is a local finding, so on nonconvex rows it can be wrong."""
    statuses = [solve(number, set())[0].status for number in range(300)]
    assert statuses.count(Status.INFEASIBLE) <= 3
