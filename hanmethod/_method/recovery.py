"""What to do when no step lowers theta_r. Each rule has a test that fails without it."""

from __future__ import annotations

import numpy as np

from .._problem.derivatives.check import wrong_derivatives
from .._problem.derivatives.noise import estimate_noise
from .._problem.point import Point
from .loop import Method
from .restoration import reduce_violation
from .status import Ending, Status
from .step import Step
from .stopping.endings import RUNAWAY

_REST_TOLERANCE = 1e-5  # the default gtol; a tighter one may be more than rounding allows
_NUDGES = (1e-2, 0.3, 1.0, 3.0)  # sizes: off a saddle, then out of a shallow hollow
_PLUNGE = 1e8  # times the objective's size at the start; a lesser fall may end at a kink
_MOST_CHECKED = 2000  # variables: the check is dense, and costs 14 calls for each
_NAMED = 5  # rows in a message


def accept_at_rest(method: Method, point: Point, step: Step) -> Ending | None:
    """Rounding can stop the line search at a solution; that is no failure."""
    test, noise = method.stopping.test, method.line_search.noise(method.penalty, point)
    if test.passes_at_rest(point, step, max(test.gtol, _REST_TOLERANCE), noise):
        return Ending(Status.SUCCESS)
    return None


def measure_noise(method: Method, point: Point, step: Step) -> Point | None:
    """Learn what the values can be trusted to, and take central differences to suit."""
    problem = method.problem
    if problem.noise is not None:
        return None
    problem.sharpen(point, *estimate_noise(problem, point))
    if problem.differences and problem.redifferentiate(point):
        method.hessian.reset(point)
    return point


def reset_hessian(method: Method, point: Point, step: Step) -> Point | None:
    """H may hold curvature from far away, or from multipliers that have since collapsed."""
    if method.hessian.fresh or not method.line_search.gained:
        return None
    method.line_search.gained = False
    return _restart(method, point)


def restore_feasibility(method: Method, point: Point, step: Step) -> Point | None:
    """Set the objective aside, and seek a feasible point from here and from nearby."""
    test, problem = method.stopping.test, method.problem
    if test.feasible(point):
        return None
    found = centre = reduce_violation(method.direction, point, point.row_sizes, test)
    for seed, distance in enumerate(_NUDGES):
        if test.feasible(found):
            break
        # The violation may be stationary here without being least: a saddle, or a maximum.
        nudged = problem.evaluate(problem.scattered(centre, distance, seed))
        if nudged.finite and problem.differentiate(nudged):
            found = reduce_violation(method.direction, nudged, nudged.row_sizes, test)
    return _restart(method, found) if test.feasible(found) else None


def declare_unbounded(method: Method, point: Point, step: Step) -> Ending | None:
    """Rounding can stop a runaway before it reaches the horizon of `Stopping`."""
    test = method.stopping.test
    fallen = test.feasible(point) and point.f < -_PLUNGE * (abs(test.start.f) + test.start.slope)
    return RUNAWAY if fallen and test.running_away(point, step) else None


def declare_infeasible(method: Method, point: Point, step: Step) -> Ending | Point | None:
    """End at the least violation in the user's units, unless the way there finds none at all."""
    test, best = method.stopping.test, method.stopping.best
    if test.feasible(best):
        return None
    least = reduce_violation(method.direction, best, np.ones(len(point.g)), test)
    if test.feasible(least):
        return _restart(method, least)
    conflict = (least.violation > test.ctol * least.row_sizes).nonzero()[0].tolist()
    named = ", ".join(method.problem.rows.describe(row) for row in conflict[:_NAMED])
    more = f" and {len(conflict) - _NAMED} more" if len(conflict) > _NAMED else ""
    cause = f"the least violation found leaves {named}{more} unmet."
    return Ending(Status.INFEASIBLE, cause, tuple(conflict), least)


def _restart(method: Method, point: Point) -> Point:
    method.direction.restart()
    method.penalty.restart(np.zeros(len(point.g)))
    method.hessian.reset(point)
    return point


def blame_derivatives(method: Method, point: Point, step: Step) -> Ending | None:
    """A wrong derivative is the commonest reason why a descent direction does not descend."""
    if method.problem.n > _MOST_CHECKED:
        return None
    if wrong := wrong_derivatives(method.problem, point):
        return Ending(Status.NO_PROGRESS, f"{wrong[0]}.")
    return None


def blame_linearisation(method: Method, point: Point, step: Step) -> Ending | None:
    """The paper's algorithm has no step where Q has no solution."""
    if step.found:
        return None
    cause = "Q(x, H) has no solution here. han_sqp goes on from such a point with an elastic Q."
    return Ending(Status.NO_PROGRESS, cause)
