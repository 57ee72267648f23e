"""Safeguard 9: unboundedness.

Trigger: x diverges while f keeps falling, or f falls towards -inf right beside x.
Remedy: end with status 10.
"""

from __future__ import annotations

import numpy as np

from ..._util.arrays import largest, max_norm
from ..status import Exit, Status
from .decision import State

_FAR = 1e3  # times the largest scale at the start
_DIVERGED = 1e15  # the same: the start is now lost in the rounding of x
_BEYOND = 1e5  # times that again, to the 1e20 that stands for infinity
_FALL = 1e8  # times the objective's magnitude at the start; a smaller fall may end at a kink
_SIGNIFICANT = 1e-4  # of |f|
_CANCELLED = 1e-2  # of the gradient norm: a smaller residual is what large terms leave
_BESIDE = 1e-6  # scales


def diverged(state: State) -> bool:
    """Whether x has grown to what counts as infinite, for a start of its scale."""
    largest_x = max_norm(state.point.x)
    return largest_x > _DIVERGED and largest_x > _DIVERGED * largest(state.history.start.scales)


def diverging(state: State) -> bool:
    """Whether x has left its start far behind, and f could still fall by a fair share.

    Out there the terms of the residual can be so large that it passes the test beside them.
    """
    _, _, _, history, point, step = state
    start = history.start
    if max_norm(point.x) <= _FAR * max(1, largest(start.scales), max_norm(start.x)):
        return False
    decrease = max(max_norm(step.residual * point.scales), step.complementarity(point.g))
    if point.f >= start.f and decrease > _CANCELLED * point.gradient_norm:
        return False  # the constraints brought x here, and no terms cancel
    return decrease > _SIGNIFICANT * (abs(point.f) + abs(start.f))


def check(state: State) -> Exit | None:
    problem, _, _, history, point, _ = state
    start, singularity = history.start, problem.evaluator.minus_infinity_at
    if singularity is not None and max_norm((singularity - point.x) / point.scales) <= _BESIDE:
        if state.feasible and point.gradient_norm > _FAR * start.gradient_norm:
            return Exit(Status.UNBOUNDED, "the objective falls towards -inf just beside x.")
        return None
    # Rounding can stop x before it has diverged.
    far = point.f < -_FALL * (abs(start.f) + start.gradient_norm) or diverged(state)
    if not (far and diverging(state) and state.feasible and point.f < start.f):
        return None
    # The start may have said nothing of the scales. So look much further along the same way.
    factor = _BEYOND if diverged(state) else 2
    further = problem.evaluate(problem.clip(start.x + factor * (point.x - start.x)))
    distant = point.g < -point.constraint_scales / 2
    if further.f >= point.f or np.any(distant & (further.g > 0)):
        return None
    return Exit(Status.UNBOUNDED, "the objective keeps falling as x runs away.")
