"""Rules for a stall at a point that violates the constraints."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._problem.point import Point
from ..._problem.rows import listed
from ..restoration import Restoration, squared_violation
from ..status import Ending, Status
from .decision import Decision, GoOn, Reset, Situation
from .salvage import lower_the_rest

_NUDGES = (1e-2, 0.3, 1.0, 3.0)  # sizes: off a saddle, then out of a shallow hollow
_MORE_NUDGES, _SMALL = (3.0, 3.0), 20  # with few variables, a random start has a fair chance
_MOST_RESTORATIONS = 10  # any more are a cycle
_JAMMED = 1e-4  # a smaller violation is left to the full search for a feasible point
_EASED = 1e-3  # of the sum of the squared violations
_TRIALS = 3  # for each iteration that maxiter still allows


@dataclass
class EaseViolation:
    """The barrier's steps need only be freed from a jam, and do the rest faster themselves."""

    uses: int = 0

    def __call__(self, here: Situation) -> GoOn | None:
        point, units = here.point, here.point.row_sizes
        if point.infeasibility < _JAMMED or self.uses >= _MOST_RESTORATIONS:
            return None
        self.uses += 1
        search = _search(here, point)
        found = search.descend(search.start, units, _EASED)
        eased = squared_violation(found, units) < 10 * _EASED * squared_violation(point, units)
        return _go_on(search, found) if eased else None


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
        found = centre = search.descend(search.start, point.row_sizes)
        for seed, distance in enumerate(_NUDGES + _MORE_NUDGES * (problem.n <= _SMALL)):
            if claim.feasible(found) or search.trials <= 0:
                break
            # The violation may be stationary here without being least: a saddle, or a maximum.
            nudged = problem.evaluate(problem.scattered(centre, distance, seed))
            if problem.differentiate(nudged):
                found = search.descend(nudged, nudged.row_sizes)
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
    conflict = least.violation > claim.ctol * least.row_sizes
    rows = conflict.nonzero()[0].tolist()
    named = listed([here.problem.rows.describe(row) for row in rows])
    cause = f"the least violation found leaves {named} unmet."
    if not search.stationary(found, units):
        status = Status.NO_PROGRESS if search.trials > 0 else Status.ITERATION_LIMIT
        return Ending(status, cause, point=least, final=True)
    return Ending(Status.INFEASIBLE, cause, tuple(rows), lower_the_rest(here, least, conflict))


def _search(here: Situation, start: Point) -> Restoration:
    trials = _TRIALS * here.stopping.iterations_left
    return Restoration(here.parts.direction, start, here.stopping.claim, trials)


def _go_on(search: Restoration, found: Point) -> GoOn | None:
    whole = search.with_objective(found)
    return None if whole is None else GoOn(whole, Reset.ALL)
