"""Rules that spend calls on learning about the model, each on its own sign."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._problem.arrays import largest, max_norm
from ..._problem.derivatives.bends import affordable
from ..._problem.derivatives.check import slight_errors
from ..._problem.derivatives.noise import estimate_noise
from ..._problem.forms import warn
from ..._problem.point import Point
from ..._problem.ranges import size_large, survey
from ..._qp.program import Diagonal
from ..status import Ending, Status
from .decision import GoOn, Reset, Situation

_COARSE = 1e-3  # of the slope: a larger error of forward differences may hide the true residual
_CUT_SHORT = 1e-2  # a first move that was cut below this, in sizes too, belies some size
_OVERSHOT = 0.3  # beside differences, a lesser cut is worth the price of one more gradient
_DWARFS = 1e8
_TRAVELLED = 1e-4  # sizes: a run that went less far began at its solution, where f may be zero
_LOOKS = (0.1, 0.3, 1.0)  # sizes: where a flat objective is looked at
_FLAT = "fun is flat at the step of the differences, and changes further away: is it rounded?"
_FLATTEST = 1e-6  # of the stiffest variable, in a measured H


@dataclass
class ResizeAfterFirstMove:
    """The first move shows whether the start's magnitudes were a fair guess at the ranges."""

    done: bool

    def __call__(self, here: Situation) -> GoOn | None:
        point = here.point
        stopping = here.stopping
        arrival = stopping.trail.arrival(point) if stopping.trail.moves == 1 else None
        if arrival is None or self.done:
            return None
        self.done = True
        very_short = arrival.fraction * max(arrival.step.length, 1) < _CUT_SHORT
        overshot = arrival.fraction < _OVERSHOT and arrival.overshoot > arrival.before.slope
        if (very_short or (overshot and point.accuracy.biased)) and (found := measure_bends(here)):
            reset = Reset.ALL if found.reset is Reset.ALL else Reset.HESSIAN
            return GoOn(point, reset, hessian=_measured_diagonal(here))
        if size_large(here.problem, arrival.before, point):
            return GoOn(point, Reset.HESSIAN)
        return None


def distrust_differences(here: Situation) -> GoOn | None:
    """A claim must not rest on a step that was lost in rounding, or spoilt by curvature."""
    point, step = here.point, here.step
    accuracy, stopping = point.accuracy, here.stopping
    if accuracy.steps is None:
        return None
    unseen = (step.terms(point) == 0) & (stopping.start.gradient == 0) & here.problem.sizes.free
    if np.count_nonzero(unseen):
        return measure_noise(here)
    if not accuracy.biased:
        return None
    curvature = stopping.trail.curvature(point)
    error, stiffness = max_norm(curvature * accuracy.steps), max_norm(curvature * point.sizes)
    if error <= _COARSE * point.slope or stopping.claim.settled(point, error, stiffness):
        return None
    return measure_bends(here) or measure_noise(here)


@dataclass
class DistrustSizes:
    """Curvature excuses too much if, over one size, it dwarfs all that f has ever been."""

    uses: int = 0

    def __call__(self, here: Situation) -> GoOn | None:
        point = here.point
        stopping, start = here.stopping, here.stopping.start
        if not stopping.stiffness > _DWARFS * max(abs(start.f), abs(point.f)):
            return None
        travelled = max_norm((point.x - start.x) / point.sizes) > _TRAVELLED
        if travelled and affordable(here.problem) and self.uses < 2:
            self.uses += 1
            return GoOn(point, Reset.ALL) if survey(here.problem, point) else None
        return None


def remove_bias(here: Situation) -> GoOn | None:
    """Forward differences lead to a point half a step from the minimum, and stall there."""
    point = here.point
    return measure_bends(here) if point.accuracy.biased else None


def resize_at_stall(here: Situation) -> GoOn | None:
    """A stall at a feasible point may come from sizes that are far too large."""
    point = here.point
    return measure_bends(here) if here.stopping.claim.feasible(point) else None


def measure_bends(here: Situation) -> GoOn | None:
    """Learn the curvature along each variable. It mends sizes and forward differences."""
    point = here.point
    if point.accuracy.bends is not None or not affordable(here.problem):
        return None
    return GoOn(point, Reset.ALL) if survey(here.problem, point) else GoOn(point)


def measure_noise(here: Situation) -> GoOn | None:
    """Learn what the values can be trusted to, and take central differences to suit."""
    point = here.point
    problem = here.problem
    if point.accuracy.noise is not None:
        return None
    problem.derivatives.learn_noise(point, *estimate_noise(problem, point))
    if problem.derivatives.differences and problem.redifferentiate(point):
        return GoOn(point, Reset.HESSIAN)
    return GoOn(point)


@dataclass
class CorrectDerivatives:
    """A supplied derivative may itself be a forward difference. Its error can be taken out."""

    done: bool = False

    def __call__(self, here: Situation) -> GoOn | None:
        point = here.point
        problem, stopping, bends = here.problem, here.stopping, point.accuracy.bends
        supplied = any(function.supplied for function in problem.functions)
        if bends is None or not (supplied and stopping.claim.feasible(point)):
            return None
        first, self.done = not self.done, True
        if not (first and (errors := slight_errors(problem, point, bends))):
            return None
        problem.derivatives.offsets = errors
        problem.derivatives.assemble(point)
        return GoOn(point)


def _measured_diagonal(here: Situation) -> Diagonal | None:
    """The Lagrangian's curvature along each variable, and enough to keep a step within a size."""
    point, step = here.point, here.step
    assert point.accuracy.bends is not None
    bends = abs(here.problem.rows.weights(step.multipliers).dot(point.accuracy.bends))
    changes = np.maximum(bends * point.sizes, abs(step.residual)) * point.sizes
    if not 0 < (scale := largest(changes)) < np.inf:
        return None
    return Diagonal(scale, point.sizes / np.sqrt(np.maximum(changes / scale, _FLATTEST)))


def look_past_flat(here: Situation) -> Ending | None:
    """An objective that no difference has ever moved is a constant, or else a staircase."""
    point = here.point
    problem, start = here.problem, here.stopping.start
    if point.slope or start.slope or point.accuracy.noise is None:
        return None
    if not problem.functions[0].differenced:
        return None
    values, claim = [], here.stopping.claim
    for seed, distance in enumerate(_LOOKS):
        move = problem.scattered(point, distance, seed) - point.x
        for x in (point.x + move, point.x - move):
            look = problem.evaluate(problem.clip(x))
            if look.finite and look.f != point.f:
                values.append(
                    look.f if max_norm(look.violation / point.row_sizes) <= claim.ctol else np.inf
                )
    if not values or _curved(point):
        return None
    warn(f"The objective {_FLAT}")
    return Ending(Status.NO_PROGRESS, _FLAT, final=True) if min(values) < point.f else None


def _curved(point: Point) -> bool:
    return point.accuracy.bends is not None and bool(point.accuracy.bends[0].any())
