"""Rules for a smooth model whose sizes or derivatives mislead."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._problem.derivatives.check import slight_errors
from ..._problem.derivatives.sparsity import missed_entries
from ..._problem.point import Point
from ..._problem.problem import Problem
from ..._problem.scaling.measured import size_large
from ..._problem.scaling.probes import affordable
from ..._problem.smoothness.examine import find_curvature, with_central_steps
from ..._problem.smoothness.table import TOP
from ..._qp.program import Diagonal
from ..._util.arrays import Array, largest, max_norm
from ..step import Secant
from .decision import Decision, GoOn, Reset, Situation
from .roughness import diagnose, in_bowl

_COARSE = 1e-3  # of the slope: a larger error of forward differences may hide the true residual
_CUT_SHORT = 1e-2  # a first move that was cut below this, in sizes too, belies some size
_BELIED = 3e-3  # of the fall that the slope promised: with less, the slope may be noise
_CHANCE = 0.03  # of the change in slope along a move
_OVERSHOT = 0.3  # beside differences, a lesser cut is worth the price of one more gradient
_LEAP = 300  # a size that grows by more leaves nothing of what H has learnt
_FLATTEST = 1e-6  # of the stiffest variable, in a measured H


@dataclass
class ResizeAfterFirstMove:
    """The first move shows whether the start's magnitudes were a fair guess at the ranges."""

    done: bool

    def __call__(self, here: Situation) -> Decision | None:
        problem, _, stopping, point, _, _ = here
        if self.done or (arrival := stopping.trail.arrival(point)) is None:
            return None
        very_short = arrival.fraction * max(arrival.step.length, 1) < _CUT_SHORT
        belied = arrival.above_tangent(point, 1.0) > -(1 - _BELIED) * arrival.slope > 0
        belied &= point.accuracy.steps is not None
        suspect = (very_short or belied) and not in_bowl(here, arrival.before)
        if suspect and not _parabola(problem, arrival) and (decision := diagnose(here, TOP)):
            return decision
        self.done = True
        overshot = arrival.fraction < _OVERSHOT and arrival.overshoot > arrival.before.gradient_norm
        if (very_short or (overshot and point.accuracy.biased)) and (
            found := measure_curvature(here)
        ):
            reset = Reset.ALL if found.ranges else Reset.HESSIAN
            return found._replace(reset=reset, hessian=_measured_diagonal(here, found))
        if (ranges := size_large(problem, arrival.before, point)) is None:
            return None
        leapt = largest(np.fmax(np.minimum(ranges.lengths, abs(point.x)), 0) / point.scales) > _LEAP
        return GoOn(point, Reset.HESSIAN if leapt else Reset.NOTHING, ranges=ranges)


def refresh_columns(here: Situation) -> GoOn | None:
    """No ending rests on the old differences of variables that were left on their bounds."""
    return None if (old := here.point.inherited) is None else GoOn(here.point, refresh=old)


def refresh_released(here: Situation) -> GoOn | None:
    """Nor does a step that takes such a variable off its bound."""
    if (old := here.point.inherited) is None:
        return None
    released = old & (here.step.bound_multipliers == 0)
    return GoOn(here.point, refresh=released) if np.count_nonzero(released) else None


@dataclass
class CheckPatterns:
    """No ending rests on a probed pattern that has not been checked at that point."""

    checked: Point | None = None

    def __call__(self, here: Situation) -> GoOn | None:
        problem, point = here.problem, here.point
        if point is self.checked or not any(each.probed for each in problem.functions):
            return None
        self.checked, patterns = point, missed_entries(problem, point)
        return GoOn(point, Reset.HESSIAN, patterns=patterns) if patterns else None


def distrust_differences(here: Situation) -> Decision | None:
    """A claim must not rest on forward differences that curvature has spoilt."""
    point, stopping, steps = here.point, here.stopping, here.point.accuracy.steps
    found = point.diagnosis
    if steps is None or found.central or not (point.accuracy.biased or found.curvature is not None):
        return None
    share = 1.0  # of the bias: a correction grows stale as x moves on
    if not point.accuracy.biased and found.x is not None:
        share = max_norm((point.x - found.x) / point.scales)
    curvature = stopping.trail.curvature(point)
    error, stiffness = share * max_norm(curvature * steps), max_norm(curvature * point.scales)
    if error <= _COARSE * point.gradient_norm or stopping.claim.settled(point, error, stiffness):
        return None
    return measure_curvature(here) or use_central_differences(here)


def _parabola(problem: Problem, move: Secant) -> bool:
    """Differences of noise fit one by chance now and then, so a call halfway must agree."""
    if not move.parabolic or move.after.accuracy.steps is None:
        return move.parabolic
    halfway = problem.evaluate(move.before.x + move.s / 2)
    return abs(move.above_tangent(halfway, 0.5) - move.bend / 8) <= _CHANCE * abs(move.bend)


def curvature_at_stall(here: Situation) -> GoOn | None:
    """Forward differences stall half a step from the minimum. So do sizes far too large."""
    wanted = here.point.accuracy.biased or here.stopping.claim.feasible(here.point)
    return measure_curvature(here) if wanted else None


def measure_curvature(here: Situation) -> GoOn | None:
    """Along each variable. It mends sizes and forward differences."""
    point = here.point
    if point.diagnosis.curvature is not None or not affordable(here.problem):
        return None
    diagnosis, ranges = find_curvature(here.problem, point)
    return GoOn(point, Reset.ALL if ranges else Reset.NOTHING, diagnosis=diagnosis, ranges=ranges)


def use_central_differences(here: Situation) -> Decision | None:
    point = here.point
    if point.accuracy.steps is None or point.diagnosis.central:
        return None
    return diagnose(here) or GoOn(point, Reset.HESSIAN, diagnosis=with_central_steps(point))


@dataclass
class CorrectDerivatives:
    """A supplied derivative may itself be a forward difference. Its error can be taken out."""

    uses: int = 0

    def __call__(self, here: Situation) -> GoOn | None:
        problem, point, curvature = here.problem, here.point, here.point.diagnosis.curvature
        supplied = any(function.supplied for function in problem.functions)
        if self.uses >= 2 or curvature is None or not supplied:  # the second is at the true minimum
            return None
        if not here.stopping.claim.feasible(point):
            return None
        self.uses += 1
        errors = slight_errors(problem, point, curvature)
        return GoOn(point, diagnosis=point.diagnosis._replace(errors=errors)) if errors else None


def _measured_diagonal(here: Situation, found: GoOn) -> Diagonal | None:
    """The Lagrangian's curvature along each variable, and enough to keep a step within a size."""
    assert found.diagnosis is not None
    step, scales, curvature = here.step, found.diagnosis.scales, found.diagnosis.curvature
    assert scales is not None and curvature is not None
    bends: Array = abs(here.problem.constraints.weights(step.multipliers).dot(curvature))
    changes = np.maximum(bends * scales, abs(step.residual)) * scales
    if not 0 < (scale := largest(changes)) < np.inf:
        return None
    return Diagonal(scale, scales / np.sqrt(np.maximum(changes / scale, _FLATTEST)))
