"""What to do when no step lowers theta_r."""

from __future__ import annotations

import numpy as np

from .._problem.derivatives.bends import affordable
from .._problem.derivatives.check import compare_derivatives
from .._problem.point import Point
from .loop import Method
from .restoration import reduce_violation, squared_violation
from .status import Ending, Status
from .step import Step

_NUDGES = (1e-2, 0.3, 1.0, 3.0)  # sizes: off a saddle, then out of a shallow hollow
_MORE_NUDGES, _SMALL = (3.0, 3.0), 20  # with few variables, a random start has a fair chance
_MOST_RESTORATIONS = 10  # any more are a cycle
_JAMMED = 1e-4  # a smaller violation is left to the full search for a feasible point
_EASED = 1e-3  # of the sum of the squared violations
_NAMED = 5  # rows in a message


def reset_hessian(method: Method, point: Point, step: Step) -> Point | None:
    """H may hold curvature from far away, or from multipliers that have since collapsed."""
    if method.hessian.fresh or not method.line_search.gained:
        return None
    method.line_search.gained = False
    return restart(method, point)


def ease_violation(method: Method, point: Point, step: Step) -> Point | None:
    """The barrier's steps need only be freed from a jam, and do the rest faster themselves."""
    claim, units = method.stopping.claim, point.row_sizes
    if point.infeasibility < _JAMMED or not method.stopping.may("ease", _MOST_RESTORATIONS):
        return None
    found = reduce_violation(method.direction, point, units, claim, _EASED)
    eased = squared_violation(found, units) < 10 * _EASED * squared_violation(point, units)
    return restart(method, found) if eased else None


def restore_feasibility(method: Method, point: Point, step: Step) -> Point | None:
    """Set the objective aside, and seek a feasible point from here and from nearby."""
    claim, problem = method.stopping.claim, method.problem
    if claim.feasible(point) or not method.stopping.may("restore", _MOST_RESTORATIONS):
        return None
    found = centre = reduce_violation(method.direction, point, point.row_sizes, claim)
    for seed, distance in enumerate(_NUDGES + _MORE_NUDGES * (problem.n <= _SMALL)):
        if claim.feasible(found):
            break
        # The violation may be stationary here without being least: a saddle, or a maximum.
        nudged = problem.evaluate(problem.scattered(centre, distance, seed))
        if problem.differentiate(nudged):
            found = reduce_violation(method.direction, nudged, nudged.row_sizes, claim)
    return restart(method, found) if claim.feasible(found) else None


def declare_unbounded(method: Method, point: Point, step: Step) -> Ending | None:
    stopping = method.stopping
    if not stopping.claim.feasible(point):
        return None
    return stopping.runaway.verdict(point, step, method.problem.gate.abyss)


def declare_infeasible(method: Method, point: Point, step: Step) -> Ending | Point | None:
    """End at the least violation in the user's units, unless the way there finds none at all."""
    claim, best = method.stopping.claim, method.stopping.best.point
    if claim.feasible(best):
        return None
    least = reduce_violation(method.direction, best, np.ones(len(point.g)), claim)
    if claim.feasible(least):
        return restart(method, least)
    conflict = (least.violation > claim.ctol * least.row_sizes).nonzero()[0].tolist()
    named = ", ".join(method.problem.rows.describe(row) for row in conflict[:_NAMED])
    more = f" and {len(conflict) - _NAMED} more" if len(conflict) > _NAMED else ""
    cause = f"the least violation found leaves {named}{more} unmet."
    return Ending(Status.INFEASIBLE, cause, tuple(conflict), least)


def restart(method: Method, point: Point) -> Point:
    method.direction.restart()
    method.penalty.restart(np.zeros(len(point.g)))
    method.hessian.reset(point)
    return point


def blame_derivatives(method: Method, point: Point, step: Step) -> Ending | None:
    """A wrong derivative is the commonest reason why a descent direction does not descend."""
    if not affordable(method.problem):
        return None
    if wrong := compare_derivatives(method.problem, point)[0]:
        return Ending(Status.NO_PROGRESS, f"{wrong[0]}.")
    return None


def blame_linearisation(method: Method, point: Point, step: Step) -> Ending | None:
    """The paper's algorithm has no step where Q has no solution."""
    if step.found:
        return None
    cause = "Q(x, H) has no solution here. han_sqp goes on from such a point with an elastic Q."
    return Ending(Status.NO_PROGRESS, cause)
