"""Rules that spend calls on learning about the model, each on its own sign."""

from __future__ import annotations

import numpy as np

from .._problem.arrays import largest, max_norm
from .._problem.derivatives.bends import affordable
from .._problem.derivatives.check import slight_errors
from .._problem.derivatives.noise import estimate_noise
from .._problem.point import Point
from .._problem.ranges import size_large, survey
from .._qp.program import Diagonal
from .loop import Method
from .recovery import restart
from .step import Step

_COARSE = 1e-3  # of the slope: a larger error of forward differences may hide the true residual
_CUT_SHORT = 1e-2  # a first move that was cut below this, in sizes too, belies some size
_OVERSHOT = 0.3  # beside differences, a lesser cut is worth the price of one more gradient
_DWARFS = 1e8
_TRAVELLED = 1e-4  # sizes: a run that went less far began at its solution, where f may be zero
_FLATTEST = 1e-6  # of the stiffest variable, in a measured H


def resize_after_first_move(method: Method, point: Point, step: Step) -> Point | None:
    """The first move shows whether the start's magnitudes were a fair guess at the ranges."""
    stopping = method.stopping
    arrival = stopping.trail.arrival(point) if stopping.trail.moves == 1 else None
    if arrival is None or not stopping.may("resize", 1):
        return None
    very_short = arrival.fraction * max(arrival.step.length, 1) < _CUT_SHORT
    overshot = arrival.fraction < _OVERSHOT and arrival.overshoot > arrival.before.slope
    if (very_short or (overshot and point.accuracy.biased)) and measure_bends(method, point, step):
        method.hessian.reset(point, _measured_diagonal(method, point, step))
        return point
    if size_large(method.problem, arrival.before, point):
        method.hessian.reset(point)
        return point
    return None


def distrust_differences(method: Method, point: Point, step: Step) -> Point | None:
    """A claim must not rest on a step that was lost in rounding, or spoilt by curvature."""
    accuracy, stopping = point.accuracy, method.stopping
    if accuracy.steps is None:
        return None
    unseen = (step.terms(point) == 0) & (stopping.start.gradient == 0) & method.problem.sizes.free
    if np.count_nonzero(unseen):
        return measure_noise(method, point, step)
    if not accuracy.biased:
        return None
    curvature = stopping.trail.curvature(point)
    error, stiffness = max_norm(curvature * accuracy.steps), max_norm(curvature * point.sizes)
    if error <= _COARSE * point.slope or stopping.claim.settled(point, error, stiffness):
        return None
    return measure_bends(method, point, step) or measure_noise(method, point, step)


def distrust_sizes(method: Method, point: Point, step: Step) -> Point | None:
    """Curvature excuses too much if, over one size, it dwarfs all that f has ever been."""
    stopping, start = method.stopping, method.stopping.start
    if not stopping.stiffness > _DWARFS * max(abs(start.f), abs(point.f)):
        return None
    travelled = max_norm((point.x - start.x) / point.sizes) > _TRAVELLED
    if travelled and affordable(method.problem) and stopping.may("distrust sizes", 2):
        return restart(method, point) if survey(method.problem, point) else None
    return None


def remove_bias(method: Method, point: Point, step: Step) -> Point | None:
    """Forward differences lead to a point half a step from the minimum, and stall there."""
    return measure_bends(method, point, step) if point.accuracy.biased else None


def resize_at_rest(method: Method, point: Point, step: Step) -> Point | None:
    """A stall at a feasible point may come from sizes that are far too large."""
    return measure_bends(method, point, step) if method.stopping.claim.feasible(point) else None


def measure_bends(method: Method, point: Point, step: Step) -> Point | None:
    """Learn the curvature along each variable. It mends sizes and forward differences."""
    if point.accuracy.bends is not None or not affordable(method.problem):
        return None
    return restart(method, point) if survey(method.problem, point) else point


def measure_noise(method: Method, point: Point, step: Step) -> Point | None:
    """Learn what the values can be trusted to, and take central differences to suit."""
    problem = method.problem
    if point.accuracy.noise is not None:
        return None
    problem.derivatives.learn_noise(point, *estimate_noise(problem, point))
    if problem.derivatives.differences and problem.redifferentiate(point):
        method.hessian.reset(point)
    return point


def correct_derivatives(method: Method, point: Point, step: Step) -> Point | None:
    """A supplied derivative may itself be a forward difference. Its error can be taken out."""
    problem, stopping, bends = method.problem, method.stopping, point.accuracy.bends
    supplied = any(function.supplied for function in problem.functions)
    if bends is None or not (supplied and stopping.claim.feasible(point)):
        return None
    if not (stopping.may("correct", 1) and (errors := slight_errors(problem, point, bends))):
        return None
    problem.derivatives.offsets = errors
    problem.derivatives.assemble(point)
    return point


def _measured_diagonal(method: Method, point: Point, step: Step) -> Diagonal | None:
    """The Lagrangian's curvature along each variable, and enough to keep a step within a size."""
    assert point.accuracy.bends is not None
    bends = abs(method.problem.rows.weights(step.multipliers).dot(point.accuracy.bends))
    changes = np.maximum(bends * point.sizes, abs(step.residual)) * point.sizes
    if not 0 < (scale := largest(changes)) < np.inf:
        return None
    return Diagonal(scale, point.sizes / np.sqrt(np.maximum(changes / scale, _FLATTEST)))
