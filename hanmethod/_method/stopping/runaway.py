"""Whether the objective falls without limit."""

from __future__ import annotations

from ..._problem.point import Point
from ..._util.arrays import Array, largest, max_norm
from ..status import Exit, Status
from ..step import Step

UNBOUNDED = Exit(Status.UNBOUNDED, "the objective keeps falling as x runs away.")
ABYSS = Exit(Status.UNBOUNDED, "the objective falls towards -inf just beside x.")

_FAR = 1e3  # times the start's size
_HORIZON = 1e15  # past this, the start is lost in the rounding of x
_PLUNGE = 1e8  # times the objective's size at the start; a lesser fall may end at a kink
_FAIR_SHARE = 1e-4  # of the objective
_CANCELLED = 1e-2  # of the slope: a smaller residual is what is left of large terms
_BRINK = 1e-6  # sizes


class Runaway:
    def __init__(self, start: Point) -> None:
        self._start, self._size = start, max(1, largest(start.scales))

    def under_way(self, point: Point, step: Step) -> bool:
        """Whether x has left its start far behind, with f still to fall by a fair share.

        Out there, the terms of a residual can be so large that it passes for small beside them.
        """
        if largest(point.scales) <= _FAR * self._size:
            return False
        to_gain = max(max_norm(step.residual * point.scales), step.gap(point.g))
        if point.f >= self._start.f and to_gain > _CANCELLED * point.gradient_norm:
            return False  # the constraints brought x here, and no terms cancel
        return to_gain > _FAIR_SHARE * (abs(point.f) + abs(self._start.f))

    def past_horizon(self, point: Point) -> bool:
        return largest(point.scales) > _HORIZON * self._size

    def verdict(self, point: Point, step: Step, abyss: Array | None) -> Exit | None:
        """At a feasible point where the run would end. Rounding can stop a runaway early."""
        start = self._start
        if abyss is not None and max_norm((abyss - point.x) / point.scales) <= _BRINK:
            steepened = point.gradient_norm > _FAR * start.gradient_norm
            return ABYSS if steepened else None
        plunged = point.f < -_PLUNGE * (abs(start.f) + start.gradient_norm)
        return UNBOUNDED if plunged and self.under_way(point, step) else None
