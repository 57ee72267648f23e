"""Active constraints whose gradients vanish, as that of x**2 >= 0 does at 0, or are dependent."""

from __future__ import annotations

import numpy as np

from ..._problem.point import Point
from ..._util.arrays import Array, Mask, max_norm
from ..step import Step

NEGLIGIBLE = 1e-6  # a scaled multiplier over the gradient norm: a smaller one holds nothing back
_HUGE = 1e5  # the same ratio, at which the constraints are nearly dependent
_SHRUNK = 1e4  # a gradient that has shrunk so much since the start may be vanishing


def degenerate(start: Point, point: Point, step: Step) -> Mask:
    scaled = abs(step.multipliers) * point.constraint_scales
    shrunk = _SHRUNK * point.constraint_scales < start.constraint_scales
    suspects: Mask = scaled > np.where(shrunk, NEGLIGIBLE, _HUGE) * point.gradient_norm
    return suspects


def across(point: Point, step: Step, constraints: Mask) -> Array | None:
    """Downhill through these constraints, by one scale in each variable that they hold back."""
    if not np.count_nonzero(constraints):
        return None
    normal = point.jacobian.T.dot(step.multipliers * constraints) * point.scales
    normal *= step.bound_multipliers == 0
    if not normal.any():
        return None
    direction: Array = np.sign(normal) * (abs(normal) > 1e-3 * max_norm(normal)) * point.scales
    return direction
