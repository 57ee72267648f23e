"""What to do when no step lowers theta_r."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._problem.derivatives.check import compare_derivatives
from ..._problem.diagnosis.axes import affordable
from ..._problem.rows import listed
from ..restoration import reduce_violation, squared_violation
from ..status import Ending, Status
from .decision import Decision, GoOn, Reset, Situation

_NUDGES = (1e-2, 0.3, 1.0, 3.0)  # sizes: off a saddle, then out of a shallow hollow
_MORE_NUDGES, _SMALL = (3.0, 3.0), 20  # with few variables, a random start has a fair chance
_MOST_RESTORATIONS = 10  # any more are a cycle
_JAMMED = 1e-4  # a smaller violation is left to the full search for a feasible point
_EASED = 1e-3  # of the sum of the squared violations
_RETURNS = 2  # to an earlier and better point


@dataclass
class ResetHessian:
    """H may hold curvature from far away, or from multipliers that have since collapsed."""

    gains: int = -1  # of the line search, at the last reset

    def __call__(self, here: Situation) -> GoOn | None:
        point = here.point
        if here.parts.hessian.fresh or here.parts.line_search.gains == self.gains:
            return None
        self.gains = here.parts.line_search.gains
        return GoOn(point, Reset.ALL)


@dataclass
class EaseViolation:
    """The barrier's steps need only be freed from a jam, and do the rest faster themselves."""

    uses: int = 0

    def __call__(self, here: Situation) -> GoOn | None:
        point = here.point
        claim, units = here.stopping.claim, point.row_sizes
        if point.infeasibility < _JAMMED or self.uses >= _MOST_RESTORATIONS:
            return None
        self.uses += 1
        found = reduce_violation(here.parts.direction, point, units, claim, _EASED)
        eased = squared_violation(found, units) < 10 * _EASED * squared_violation(point, units)
        return GoOn(found, Reset.ALL) if eased else None


@dataclass
class RestoreFeasibility:
    """Set the objective aside, and seek a feasible point from here and from nearby."""

    uses: int = 0

    def __call__(self, here: Situation) -> GoOn | None:
        point = here.point
        claim, problem = here.stopping.claim, here.problem
        if claim.feasible(point) or self.uses >= _MOST_RESTORATIONS:
            return None
        self.uses += 1
        found = centre = reduce_violation(here.parts.direction, point, point.row_sizes, claim)
        for seed, distance in enumerate(_NUDGES + _MORE_NUDGES * (problem.n <= _SMALL)):
            if claim.feasible(found):
                break
            # The violation may be stationary here without being least: a saddle, or a maximum.
            nudged = problem.evaluate(problem.scattered(centre, distance, seed))
            if problem.differentiate(nudged):
                found = reduce_violation(here.parts.direction, nudged, nudged.row_sizes, claim)
        return GoOn(found, Reset.ALL) if claim.feasible(found) else None


def declare_unbounded(here: Situation) -> Ending | None:
    point, step = here.point, here.step
    stopping = here.stopping
    if not stopping.claim.feasible(point):
        return None
    return stopping.runaway.verdict(point, step, here.problem.gate.abyss)


def declare_infeasible(here: Situation) -> Decision | None:
    """End at the least violation in the user's units, unless the way there finds none at all."""
    point = here.point
    claim, best = here.stopping.claim, here.stopping.best.point
    if claim.feasible(best):
        return None
    least = reduce_violation(here.parts.direction, best, np.ones(len(point.g)), claim)
    if claim.feasible(least):
        return GoOn(least, Reset.ALL)
    conflict = (least.violation > claim.ctol * least.row_sizes).nonzero()[0].tolist()
    named = listed([here.problem.rows.describe(row) for row in conflict])
    cause = f"the least violation found leaves {named} unmet."
    return Ending(Status.INFEASIBLE, cause, tuple(conflict), least)


@dataclass
class ReturnToBest:
    """An earlier iterate that is feasible and clearly lower refutes the claim at no cost."""

    uses: int = 0

    def __call__(self, here: Situation) -> Decision | None:
        point, step = here.point, here.step
        stopping = here.stopping
        if not stopping.best.clearly_beats(point, step):
            return None
        self.uses += 1
        if self.uses > _RETURNS:
            return Ending(
                Status.NO_PROGRESS, "the steps from the best point lead to a worse one.", final=True
            )
        return GoOn(stopping.best.point, Reset.HESSIAN)


def blame_derivatives(here: Situation) -> Ending | None:
    """A wrong derivative is the commonest reason why a descent direction does not descend."""
    point = here.point
    if not affordable(here.problem):
        return None
    if wrong := compare_derivatives(here.problem, point)[0]:
        return Ending(Status.NO_PROGRESS, f"{wrong[0]}.")
    return None


def blame_linearisation(here: Situation) -> Ending | None:
    """The paper's algorithm has no step where Q has no solution."""
    step = here.step
    if step.found:
        return None
    cause = "Q(x, H) has no solution here. han_sqp goes on from such a point with an elastic Q."
    return Ending(Status.NO_PROGRESS, cause)
