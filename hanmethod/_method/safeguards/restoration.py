"""Safeguard 7: feasibility restoration.

Trigger: the run stalls at a point that violates the constraints.
Remedy: set the objective aside, and minimise the sum of the squared violations. Go on from the
point that is found, or report that the constraints conflict, if there is evidence that they do.
"""

from __future__ import annotations

import numpy as np

from ..._problem.derivatives.check import compare_derivatives
from ..._problem.model.constraints import listed
from ..._problem.point import Point
from ..._problem.problem import Problem
from ..._problem.scaling.probes import affordable
from ..._problem.scaling.search import TOO_SMALL
from ..restoration import barrier, dense
from ..restoration.evidence import search_for_decrease
from ..restoration.linear import all_linear, solve_linear
from ..restoration.outcome import Outcome, squared_violation
from ..restoration.salvage import lower_objective
from ..status import Exit, Status
from .decision import Decision, Reset, Resume, State
from .rescaling import enlarged

_MOST_USES = 10  # any more are a cycle
_MOST_ENTRIES = 4e5  # a sparse problem this small can afford the dense search too
_TRIALS = 3  # for each iteration that maxiter still allows


class FeasibilityRestoration:
    def __init__(self, thorough: bool) -> None:
        self._uses, self._thorough = 0, thorough
        self._screened = thorough  # whether the linear constraints need no check of their own

    def screen(self, state: State, stalled: bool) -> Exit | None:
        """A quick verdict for a run that is not thorough, by a linear program.

        At a stall it takes every constraint's tangent. That is proof if the constraints are convex.
        """
        problem, step = state.problem, state.step
        elastic = step.remaining is not None or not step.found
        if self._thorough or not elastic or (self._screened and not stalled) or state.feasible:
            return None
        self._screened = True
        conflict = solve_linear(problem, state.point, linearised=stalled).conflict
        return Exit(Status.INFEASIBLE) if conflict else None

    def at_stall(self, state: State) -> Decision | None:
        problem, _, test, history, point, _ = state
        if state.feasible or self._uses >= _MOST_USES:
            return None
        self._uses += 1
        conflict = None
        if all_linear(problem):  # then a linear program settles the question
            x, conflict = solve_linear(problem, point)
            if x is not None and (feasible := problem.point_at(x)):
                return Resume(feasible, Reset.ALL)
        trials = _TRIALS * history.iterations_left
        outcome = Outcome(point, point.constraint_scales)
        if problem.sparse:
            outcome = barrier.restore(problem, history.start, point, test, trials, self._uses == 1)
        small = not problem.sparse or problem.n * (problem.n + len(point.g)) <= _MOST_ENTRIES
        if small and not (outcome.restored or outcome.stationary):
            outcome = dense.restore(problem, history, point, test, trials)
        if outcome.restored and not conflict:
            return Resume(outcome.point, Reset.ALL)
        if test.feasible(history.best):
            return Resume(history.best, Reset.ALL) if self._uses == 1 else None
        if conflict:
            return _infeasible(state, outcome)
        return _verdict(state, outcome, self._thorough)


def _verdict(state: State, outcome: Outcome, thorough: bool) -> Decision:
    """A stationary violation is evidence of a conflict only if scales and derivatives are right."""
    problem, least = state.problem, outcome.point
    for each in filter(None, (outcome.scaled, outcome)):
        distances = search_for_decrease(problem, each.point, each.units)
        far = distances > TOO_SMALL * each.point.scales
        if np.count_nonzero(far) and (point := problem.point_at(each.point.x)):
            return enlarged(state._replace(point=point), np.where(far, distances, np.nan))
    if outcome.stationary and np.isnan(distances).all():
        if not thorough:
            return Exit(Status.INFEASIBLE)
        if not _wrong_jacobian(problem, least):
            return _infeasible(state, outcome)
    before, after = (squared_violation(each, outcome.units) for each in (state.point, least))
    if after < before / 100 and not outcome.out_of_trials:
        return Resume(least, Reset.ALL)
    status = Status.ITERATION_LIMIT if outcome.out_of_trials else Status.NO_PROGRESS
    return Exit(status, point=least)


def _wrong_jacobian(problem: Problem, point: Point) -> bool:
    return affordable(problem) and bool(compare_derivatives(problem, point, objective=False)[0])


def _infeasible(state: State, outcome: Outcome) -> Exit:
    problem, least = state.problem, outcome.point
    shares = least.violation / least.constraint_scales
    conflict = shares > min(state.test.ctol, least.infeasibility / 2)
    unmet = conflict.nonzero()[0].tolist()
    worst_first = sorted(unmet, key=lambda each: -shares[each]) if problem.sparse else unmet
    names = listed([problem.constraints.describe(each) for each in worst_first])
    point = lower_objective(problem, state.test, least, conflict, state.history.iterations_left)
    cause = f"the least violation found leaves {names} unmet."
    return Exit(Status.INFEASIBLE, cause, tuple(unmet), point)
