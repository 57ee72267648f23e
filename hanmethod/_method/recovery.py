"""What to do when no step lowers theta_r. Each rule has a test that fails without it."""

from __future__ import annotations

import numpy as np

from .._problem.derivative_check import wrong_derivatives
from .._problem.noise import estimate_noise
from .._problem.point import Point
from .loop import Method
from .restoration import reduce_violation, squared_violation
from .status import Ending, Status
from .step import Step

_REST_TOLERANCE = 1e-5
_NUDGES = (1e-2, 0.3, 1.0, 3.0)


def accept_at_rest(method: Method, point: Point, step: Step) -> Ending | None:
    """Rounding can stop the line search at a solution; that is no failure."""
    test = method.stopping.test
    if test.passes_at_rest(point, step, max(test.gtol, _REST_TOLERANCE)):
        return Ending(Status.SUCCESS)
    return None


def measure_noise(method: Method, point: Point, step: Step) -> Point | None:
    """Learn what the values can be trusted to, and take central differences to suit."""
    problem = method.problem
    if problem.noise is not None:
        return None
    problem.sharpen(*estimate_noise(problem, point))
    if problem.differences and problem.redifferentiate(point):
        method.hessian.reset(point)
    return point


def reset_hessian(method: Method, point: Point, step: Step) -> Point | None:
    """H may hold curvature from far away, or from multipliers that have since collapsed."""
    if method.hessian.fresh or not method.line_search.gained:
        return None
    method.line_search.gained = False
    method.hessian.reset(point)
    return point


def restore_feasibility(method: Method, point: Point, step: Step) -> Ending | Point | None:
    """Set the objective aside and seek the least violation, from here and from nearby."""
    test, problem = method.stopping.test, method.problem
    if test.feasible(point):
        return None
    best, settled = reduce_violation(method.direction, point, point.row_sizes, test.ctol)
    if not test.feasible(best):
        for seed, distance in enumerate(_NUDGES):
            nudged = problem.evaluate(problem.scattered(best, distance, seed))
            if not (nudged.finite and problem.differentiate(nudged)):
                continue
            found, _ = reduce_violation(method.direction, nudged, nudged.row_sizes, test.ctol)
            if test.feasible(found):
                best = found
                break
    if not test.feasible(best):
        units = np.ones(len(point.g))
        best, settled = reduce_violation(method.direction, best, units, test.ctol)
    if not test.feasible(best):
        conflict = tuple((best.violation > test.ctol * best.row_sizes).nonzero()[0].tolist())
        return Ending(Status.INFEASIBLE, "", conflict, best)
    method.direction.restart()
    method.penalty.restart(np.zeros(len(point.g)))
    method.hessian.reset(best)
    return best


def blame_derivatives(method: Method, point: Point, step: Step) -> Ending | None:
    """A wrong derivative is the commonest reason why a descent direction does not descend."""
    if wrong := wrong_derivatives(method.problem, point):
        return Ending(Status.NO_PROGRESS, f"{wrong[0]}.")
    return None


def blame_linearisation(method: Method, point: Point, step: Step) -> Ending | None:
    """The paper's algorithm has no step where Q has no solution."""
    if step.found:
        return None
    cause = "Q(x, H) has no solution here. han_sqp goes on from such a point with an elastic Q."
    return Ending(Status.NO_PROGRESS, cause)
