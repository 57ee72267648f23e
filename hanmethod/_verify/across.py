"""Checks across the active constraints, where the measurement of H does not look."""

from __future__ import annotations

import numpy as np

from .._method.step import Step
from .._method.subproblem.direction import Direction
from .._problem.point import Evaluation, Point
from .._problem.problem import Problem
from .._util.arrays import Mask, all_finite, max_norm, random_vector

_LONGER = 100  # difference steps: the length of the move that checks them
_AGREEMENT = 0.1  # of the terms of the change that the differences predict
_NEGLIGIBLE = 1e-6  # a scaled multiplier over the gradient norm: a smaller one holds nothing back
_HUGE = 1e5  # the same ratio, at which the constraints are nearly dependent
_SHRUNK = 1e3  # a gradient that has shrunk so much since the start may be vanishing
_DISTANCES = (3e-2, 1e-3)  # scales: of the moves through such a constraint


def differences_hold(problem: Problem, point: Point, step: Step, objective: bool) -> bool:
    """Whether one longer move bears out the differences that press x against its limits.

    Differences of noise point anywhere, and can hold x in any corner. Those of a rounded value
    are zero, which is no evidence either. Those of f are checked only if `objective` is set.
    """
    steps, rows = point.accuracy.steps, abs(step.multipliers) + point.violation
    pressing = problem.derivatives.differenced & (problem.constraints.sizes(rows) > 0)
    limited = rows[problem.constraints.equalities :].any() or step.bound_multipliers.any()
    pressing[0] &= objective and (limited or not point.gradient_norm)
    if steps is None or not pressing.any():
        return True
    move = _LONGER * steps * random_vector(problem.n)
    for side in (1, -1):  # keep_feasible may forbid one side
        there = problem.evaluate(problem.reflected(point.x, side * move))
        if all_finite(there.values):
            break
    move = there.x - point.x
    predicted = np.concatenate([block.dot(move) for block in point.blocks])
    terms = np.concatenate([abs(block).dot(abs(move)) for block in point.blocks])
    errors = abs(there.values - point.values - predicted)
    return not (pressing & (errors >= _AGREEMENT * terms)).any()


def degenerate(start: Point, point: Point, step: Step) -> Mask:
    """Active constraints whose gradients vanish, as that of x**2 >= 0 does, or are dependent."""
    scaled = abs(step.multipliers) * point.constraint_scales
    shrunk = _SHRUNK * point.constraint_scales < start.constraint_scales
    suspects: Mask = scaled > np.where(shrunk, _NEGLIGIBLE, _HUGE) * point.gradient_norm
    return suspects


def lower_beyond(
    direction: Direction, start: Point, point: Point, step: Step, worthwhile: float
) -> Evaluation | None:
    """The tangent of a degenerate constraint may forbid a move that the constraint allows."""
    if not (suspects := degenerate(start, point, step)).any():
        return None
    scales = np.maximum(point.scales, start.scales)  # they may have shrunk with x
    normal = point.jacobian.T.dot(step.multipliers * suspects) * scales
    normal *= step.bound_multipliers == 0
    for distance in _DISTANCES if normal.any() else ():
        there = direction.trial(point, distance * normal / max_norm(normal) * scales)
        priced = abs(step.multipliers * ~suspects).dot(there.violation)
        allowed = (there.violation <= point.violation)[suspects].all()
        if allowed and there.f + priced < point.f - worthwhile:
            return there
    return None
