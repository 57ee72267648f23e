"""Rules for a stall at a point that violates the constraints."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._problem.model.constraints import listed
from ..._problem.point import Point
from ..._util.arrays import Array
from ..restoration.barrier import Outcome, restore
from ..restoration.dense import Restoration, squared_violation
from ..restoration.linear import all_linear, linear_conflict, linear_feasible_point
from ..status import Exit, Status
from .decision import Decision, GoOn, Reset, Situation
from .salvage import lower_the_rest

_NUDGES = (1e-2, 0.3, 1.0, 3.0)  # sizes: off a saddle, then out of a shallow hollow
_MORE_NUDGES, _SMALL = (3.0, 3.0), 20  # with few variables, a random start has a fair chance
_MOST_RESTORATIONS = 10  # any more are a cycle
_GROSS = 1e-2  # sizes: so large a violation may be a trap of the start, and earns a second try
_EASED = 1e-3  # of the sum of the squared violations
_NONE_FOUND = "no feasible point was found, nor any evidence that there is none."
_TRIALS = 3  # for each iteration that maxiter still allows


@dataclass
class RestoreInside:
    """On the sparse path. At first the barrier's steps need only be freed from their jam."""

    uses: int = 0

    def __call__(self, here: Situation) -> Decision | None:
        problem, _, stopping, point, _, _ = here
        claim, left, linear = stopping.claim, stopping.iterations_left, all_linear(problem)
        if claim.feasible(point) or self.uses >= _MOST_RESTORATIONS:
            return None
        self.uses += 1
        if linear and (x := linear_feasible_point(problem)) is not None:
            feasible = problem.evaluate(x)
            return GoOn(feasible, Reset.ALL) if problem.differentiate(feasible) else None
        units = point.constraint_scales
        before = squared_violation(point, units)
        enough = 0 if linear else before * _EASED ** (1 if self.uses == 1 else 4)
        found, stationary = restore(problem, point, units, claim, enough, _TRIALS * left)
        if stationary and not linear and found.infeasibility > _GROSS:
            found, stationary = _second_opinion(here, found, units, enough)
        if claim.feasible(stopping.best.point) and stationary:
            return GoOn(stopping.best.point, Reset.ALL)
        if linear_conflict(problem) if linear else stationary:
            return _infeasible(here, found)
        return GoOn(found, Reset.ALL) if squared_violation(found, units) < before / 2 else None


def _second_opinion(here: Situation, found: Point, units: Array, enough: float) -> Outcome:
    """A trap differs from path to path. A true conflict is met again from the start.

    This time the equalities come first, since an obstacle that is met early can hold all of x back.
    """
    problem, stopping = here.problem, here.stopping
    start = problem.evaluate(problem.scattered(stopping.start, _NUDGES[0] ** 2, seed=0))
    if not problem.differentiate(start):
        return Outcome(found)
    equalities, trials = problem.constraints.equalities, _TRIALS * stopping.iterations_left
    if 0 < equalities < len(units):
        lenient = np.where(np.arange(len(units)) < equalities, units, units / _EASED**2)
        least = _EASED * squared_violation(found, units)
        start = restore(problem, start, lenient, stopping.claim, least, trials).point
    other = restore(problem, start, units, stopping.claim, enough, trials)
    first, second = (squared_violation(each, units) for each in (found, other.point))
    return Outcome(found if first <= second else other.point, abs(first - second) <= _GROSS * first)


@dataclass
class RestoreFeasibility:
    """Set the objective aside, and seek a feasible point from here and from nearby."""

    uses: int = 0

    def __call__(self, here: Situation) -> GoOn | None:
        point, claim = here.point, here.stopping.claim
        if claim.feasible(point) or self.uses >= _MOST_RESTORATIONS:
            return None
        self.uses += 1
        search = _search(here, point)
        problem = search.problem
        found = centre = search.descend(search.start, point.constraint_scales)
        nudges = _NUDGES + _MORE_NUDGES * (problem.n <= _SMALL)
        for seed, distance in enumerate(nudges):
            if claim.feasible(found) or search.trials <= 0:
                break
            # The violation may be stationary here without being least: a saddle, or a maximum.
            nudged = problem.evaluate(problem.scattered(centre, distance, seed))
            if problem.differentiate(nudged):
                found = search.descend(nudged, nudged.constraint_scales)
        return _go_on(search, found) if claim.feasible(found) else None


def declare_infeasible(here: Situation) -> Decision | None:
    """End at the least violation in the user's units, if that is a stationary point of it."""
    claim, best = here.stopping.claim, here.stopping.best.point
    if claim.feasible(best):
        return None
    search, units = _search(here, best), np.ones(len(best.g))
    found = search.descend(search.start, units)
    if claim.feasible(found):
        return _go_on(search, found)
    least = search.with_objective(found) or best
    linear = all_linear(here.problem)
    if linear_conflict(here.problem) if linear else search.stationary(found, units):
        return _infeasible(here, least)
    status = Status.NO_PROGRESS if search.trials > 0 else Status.ITERATION_LIMIT
    return Exit(status, _NONE_FOUND, point=least, final=True)


def admit_failure(here: Situation) -> Decision | None:
    """A stall is no evidence of a conflict. A small problem can afford another way to seek some."""
    if here.problem.n <= _SMALL**2:
        return declare_infeasible(here)
    feasible = here.stopping.claim.feasible(here.stopping.best.point)
    return None if feasible else Exit(Status.NO_PROGRESS, _NONE_FOUND)


def _infeasible(here: Situation, least: Point) -> Exit:
    shares = least.violation / least.constraint_scales
    conflict = shares > here.stopping.claim.ctol
    rows = conflict.nonzero()[0].tolist()
    worst_first = sorted(rows, key=lambda row: -shares[row]) if here.problem.sparse else rows
    named = listed([here.problem.constraints.describe(row) for row in worst_first])
    cause = f"the least violation found leaves {named} unmet."
    return Exit(Status.INFEASIBLE, cause, tuple(rows), lower_the_rest(here, least, conflict))


def _search(here: Situation, start: Point) -> Restoration:
    trials = _TRIALS * here.stopping.iterations_left
    return Restoration(here.parts.direction, start, here.stopping.claim, trials)


def _go_on(search: Restoration, found: Point) -> GoOn | None:
    whole = search.with_objective(found)
    return None if whole is None else GoOn(whole, Reset.ALL)
