"""The one definition of "feasible": a test on each constraint."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._problem.point import Point
from .._problem.scales import TINY
from .._util.arrays import Array, largest, row_norms

_LARGEST_SCALE = 100  # times |x| or |x0|
_ROUNDED = 1e-14  # of the way that x has come: what the rounding of the steps may leave


class Feasibility(NamedTuple):
    ctol: float
    start: Point

    def allowance(self, point: Point) -> Array:
        """For each constraint: ctol of its scale, plus its rounding and any noise that is known.

        A variable's scale is a guess, so here it counts only as far as the run bears it out. It is
        at most the way that the variable has come, or 1, and not far above its magnitude.
        """
        way, sizes = abs(point.x - self.start.x), np.maximum(abs(point.x), abs(self.start.x))
        lengths = np.minimum(np.minimum(point.scales, _LARGEST_SCALE * sizes), np.maximum(way, 1))
        rounding = _ROUNDED * min(largest(way / point.scales), 1) * point.constraint_scales
        scales = row_norms(point.jacobian, lengths)
        allowance: Array = self.ctol * scales + rounding + point.g_noise + TINY
        return allowance

    def violation(self, point: Point) -> float:
        """The worst one, as a multiple of its allowance."""
        return largest(point.violation / self.allowance(point)) if point.infeasibility else 0.0

    def holds(self, point: Point) -> bool:
        if point.infeasibility > self.ctol**0.5 and point.smoothness is None:
            return False  # the usual case, which needs no allowance worked out
        return self.violation(point) <= 1
