"""Ways to a success that take a call at most: at a stall, in the tail, and just outside a row."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._problem.point import Point
from ..._util.arrays import largest, max_norm
from ..penalty import Penalty
from ..status import SUCCESS, Exit, Status
from ..step import Step
from ..stopping.tail import at_rounding, little_to_gain, one_step_short
from ..subproblem.direction import INSIDE
from .decision import Decision, Situation
from .measuring import distrust_differences, refresh_columns

_STALL_TOLERANCE = 1e-5  # the default gtol; a tighter one may be more than rounding allows
_HEAVIEST = 100  # slopes
_BESIDE = 1e-6  # sizes: differences serve as well this far from where they were taken
_SHOWN = 0.03  # of the residual that the tail allows, where exact slopes show what the step left
_SPARE = 100  # a violation this many times below ctol is never worth a call


def accept_stall(here: Situation) -> Exit | None:
    """Rounding can stop the line search at a solution; that is no failure."""
    point, step = here.point, here.step
    stopping, claim = here.stopping, here.stopping.claim
    if not claim.feasible(point) or point.accuracy.biased or step.certified is False:
        return None
    if stopping.runaway.under_way(point, step):
        return None
    claim = claim._replace(gtol=max(claim.gtol, _STALL_TOLERANCE))
    # Huge weights can hide any gain in their noise, and that is no excuse.
    weights = np.minimum(
        here.parts.penalty.weights, _HEAVIEST * point.gradient_norm / point.constraint_scales
    )
    noise = here.parts.line_search.noise(Penalty(weights), point)
    curvature = stopping.trail.curvature(point)
    if point.diagnosis.noisy:
        # After a reset of H the step is too long, and its multipliers may be of distant limits.
        for each in (step, step.complementary(point)):
            if claim.within_noise(point, each, curvature, 3 * noise):
                return SUCCESS
    # The steep sides of a valley would excuse the slope of its floor, so f must agree.
    residual, stiffness = max_norm(step.residual * point.scales), max_norm(curvature * point.scales)
    if not claim.settled(point, residual / _SPARE, stiffness / _SPARE):
        curvature = 0 * curvature
    return SUCCESS if claim.holds_at_stall(point, step, curvature, noise) else None


def accept_rounded(here: Situation) -> Exit | None:
    """Forward differences have reached their rounding, and finer ones would gain nothing."""
    _, parts, stopping, point, step, _ = here
    if point.accuracy.steps is None or point.diagnosis.noisy or not stopping.claim.feasible(point):
        return None
    if stopping.runaway.under_way(point, step):
        return None
    worth, curvature = stopping.worth(point), stopping.trail.curvature(point)
    if not stopping.trail.moves:  # f has not fallen, but the failed search shows how it varies
        overshoot = parts.line_search.overshoot
        worth, curvature = min(abs(point.f), overshoot) / _SPARE, overshoot / point.scales
    move = stopping.trail.arrival(point)
    rounded = move is not None and not move.parabolic and move.fraction * move.step.length < _BESIDE
    scatter = max_norm(move.y * point.scales) / point.scales if move and rounded else 0.0
    return SUCCESS if at_rounding(stopping.claim, point, step, curvature, worth, scatter) else None


def finish_early(here: Situation) -> Decision | None:
    """When f is all but final, take the step. If f falls as Q said, no new differences are due."""
    _, _, stopping, point, step, _ = here
    claim, worth = stopping.claim, stopping.worth(point)
    if not little_to_gain(claim, point, step, worth) or stopping.exhausted:
        return None
    if point.diagnosis.noisy or stopping.runaway.under_way(point, step):
        return None
    if one_step_short(claim, point, step, stopping.trail.curvature(point), worth):
        if point.inherited is not None:  # one call tells whether it is time for many
            return _last_step(here) and refresh_columns(here)
        return distrust_differences(here) or _last_step(here)
    arrival = stopping.trail.arrival(point)
    if arrival is None or arrival.parabolic or -arrival.slope > 10 * claim.gtol**2 * worth:
        return None
    return accept_rounded(here)  # the last move gained nothing, and rounding showed in it


def _last_step(here: Situation) -> Exit | None:
    """If it fails, the line search begins with the same trial, so no call is lost."""
    problem, parts, stopping, point, step, _ = here
    claim, worth, last = stopping.claim, stopping.worth(point), parts.direction.trial(point, step.p)
    promised = step.residual.dot(step.p) / 2
    change = last.f - point.f + step.multipliers.dot(last.g - point.g)
    miss = abs(change + step.bound_multipliers.dot(step.p) - promised)
    noise = parts.line_search.noise(parts.penalty, point) + claim.gtol**2 * worth
    if last is point or not (last.finite and miss <= noise - promised / 2):
        return None
    problem.derivatives.lend(point, last)
    program = parts.direction.program(last, parts.hessian)
    program.values = last.g + np.minimum(
        step.program.values - point.g, 10 * INSIDE * last.constraint_magnitudes
    )
    gradient = last.lagrangian_gradient(step.multipliers)
    step = replace(step, lagrangian_gradient=gradient, program=program)
    if point.accuracy.steps is not None and not claim.feasible(last):
        last, step = _onto_rows(here, last, step) or (last, step)
    share = _SHOWN if point.accuracy.steps is None else 1.0
    curvature = stopping.trail.curvature(point)
    if claim.feasible(last) and one_step_short(claim, last, step, curvature, worth, share):
        return Exit(Status.SUCCESS, point=last, step=step)
    return None


def mend(here: Situation) -> Exit | None:
    """Remove a violation that is within ctol and may yet matter: some callers allow none."""
    point, step = here.point, here.step
    problem, stopping, claim = here.problem, here.stopping, here.stopping.claim
    if not point.infeasibility or stopping.exhausted or point.diagnosis.noisy:
        return None
    outside = largest(point.g[problem.constraints.equalities :]) > 0
    # Beside differences one more call costs little. And a large size may be only an origin.
    share = _SPARE / largest(point.scales) if point.accuracy.steps is None else 1 / _SPARE
    if not (outside or point.infeasibility > max(share * claim.ctol, 1e3 * point.x_rounding)):
        return None
    if (found := _onto_rows(here, point, step)) is None:
        return None
    mended, step = found
    if mended.infeasibility < point.infeasibility and (
        claim.balanced(mended, step)
        or claim.level(mended, step, stopping.trail.curvature(point))
        or (here.ending is not None and here.ending.point is point)  # the last step led here
    ):
        return Exit(Status.SUCCESS, point=mended, step=step)
    return None


def _onto_rows(here: Situation, point: Point, step: Step) -> tuple[Point, Step] | None:
    problem, move = here.problem, here.parts.direction.projection(point, step)
    if move is None or max_norm(move / point.scales) > _BESIDE:
        return None
    mended = problem.evaluate(problem.moved(point, move))
    if mended is point or not mended.finite:
        return None
    problem.derivatives.lend(point, mended)
    program = here.parts.direction.program(mended, step.program.hessian)
    program.values = mended.g + (step.program.values - point.g)
    gradient = mended.lagrangian_gradient(step.multipliers)
    return mended, replace(step, lagrangian_gradient=gradient, program=program)
