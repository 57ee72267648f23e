"""Safeguard 1: termination short of the full test.

Trigger: the test holds at an acceptable level, or holds but for noise where the line search fails.
Remedy: end there, after a last step or a projection on the constraints. Neither takes differences.

IPOPT has an acceptable level too (Wächter and Biegler, 2006). Here one more step verifies it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._problem.point import Evaluation
from ..._util.arrays import Array, largest, max_norm
from ..parts import Mode
from ..status import Exit, Status
from ..subproblem.direction import INSIDE
from .decision import State

_DEFAULT_GTOL = 1e-5  # a tighter one may be more than rounding allows
_DECREASE = 1e3  # times gtol^2 |f|: the most that Q may predict at the acceptable level
_NOISES = 5  # the same with a declared precision, in multiples of the noise
_AFTER_STEP = 0.03  # of that level's tolerance, for derivatives that are taken after the last step
_HEAVIEST = 100  # gradient norms: the largest penalty weight that counts towards the noise
_CLOSE = 1e-6  # scales: differences serve as well this far from where they were taken


def acceptable(state: State) -> State | None:
    """The state after a last step, if the test holds at sqrt(gtol) and that step bears it out.

    If not, no call is lost: the line search begins with the same trial.
    """
    problem, parts, test, history, point, step = state
    declared = problem.derivatives.precision > 0
    if not test.acceptable_level or parts.mode is not Mode.SMOOTH:
        return None
    if point.accuracy.noisy and not declared:
        return None
    f, tol = history.objective_scale(point), test.gtol**0.5
    negligible = _NOISES * state.noise if declared else _DECREASE * test.gtol**2 * f
    predicted = float(step.residual.dot(step.p)) / 2  # the change in the Lagrangian
    if -predicted > negligible or point.infeasibility > test.ctol**0.5:
        return None
    if not step.found or step.remaining is not None:
        return None
    if not test.stationary(point, step, history.curvature, f, tol):
        return None

    trial = parts.direction.trial(point, step.p)
    actual = step.lagrangian(trial) - step.lagrangian(point) + step.bound_multipliers.dot(step.p)
    allowed = state.noise + test.gtol**2 * f - predicted / 2
    if trial.x is point.x or not (trial.finite and abs(actual - predicted) <= allowed):
        return None
    margins = np.minimum(step.program.values - point.g, 10 * INSIDE * point.constraint_magnitudes)
    last = _moved(state, trial, margins)
    if point.accuracy.steps is None:
        # If the step raised the residual, it shows no convergence, so the full test applies.
        before = max_norm(step.residual * point.scales)
        after = max_norm(last.step.residual * point.scales)
        tol = test.gtol if after > before else _AFTER_STEP * tol
    elif not last.feasible:
        last = _projected(last) or last
    history.share_curvature(point, step, last.point)
    if not (last.feasible and test.stationary(last.point, last.step, history.curvature, f, tol)):
        return None
    # Another iteration may cost fewer calls than a search along each unconfirmed variable.
    return last if point.accuracy.steps is not None or not last.unconfirmed.any() else None


def passes_at_stall(state: State, remedies_failed: bool) -> bool:
    """Whether the decrease that is left would be lost in the noise of the penalty function."""
    _, parts, test, history, point, step = state
    if parts.mode is Mode.BUNDLE or not state.feasible:
        return False
    # Huge weights can hide any decrease in their noise, and that is no excuse.
    most = _HEAVIEST * point.gradient_norm / point.constraint_scales
    noise = parts.line_search.noise(np.minimum(parts.penalty.weights, most), point)
    test = test._replace(gtol=max(test.gtol, _DEFAULT_GTOL))
    # After a reset of H the step is too long, and may end on distant constraints.
    step = step.complementary(point)
    # That no remedy has found a way down is itself evidence against a hidden valley.
    f = abs(point.f) * (10 if remedies_failed else 1)
    return test.stationary(point, step, history.curvature, f, noise=noise)


def success(state: State) -> Exit:
    """First remove a violation that is within ctol, since some callers allow none."""
    problem, parts, test, history, point, _ = state
    # Beside finite differences, one more call costs little.
    tolerated = test.ctol / 100 if point.accuracy.steps is not None else np.inf
    outside = largest(point.g[problem.constraints.equalities :]) > 0
    outside |= point.infeasibility > max(tolerated, 1e3 * point.x_rounding)
    possible = (
        parts.mode is Mode.SMOOTH and history.iterations_left > 1 and not point.accuracy.noisy
    )
    if outside and possible and (projected := _projected(state)):
        point, step, tol = projected.point, projected.step, test.gtol**0.5
        closer = point.infeasibility < state.point.infeasibility
        if closer and test.stationary(point, step, lambda *_: state.curvature, abs(point.f), tol):
            state = projected
    return Exit(Status.SUCCESS, point=state.point, step=state.step)


def _projected(state: State) -> State | None:
    problem, parts, _, _, point, step = state
    move = parts.direction.projection(point, step)
    if move is None or max_norm(move / point.scales) > max(_CLOSE, point.accuracy.relative):
        return None
    trial = problem.evaluate(problem.moved(point, move))
    if trial.x is point.x or not trial.finite:
        return None
    return _moved(state, trial, step.program.values - point.g)


def _moved(state: State, trial: Evaluation, margins: Array) -> State:
    """The state at a point very close by, with the same multipliers and differences."""
    point = state.problem.derivatives.with_differences_of(state.point, trial)
    program = state.parts.direction.program(point, state.step.program.hessian)
    program.values = point.g + margins
    gradient = point.lagrangian_gradient(state.step.multipliers)
    step = replace(state.step, lagrangian_gradient=gradient, program=program)
    return state._replace(point=point, step=step)
