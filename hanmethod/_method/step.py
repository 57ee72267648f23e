"""What passes between the parts of the loop."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._problem.point import Point
from .._qp.program import Program
from .._util.arrays import Array, max_norm

_ACTIVE = 1e-3  # sizes: at a solution, a limit that is further away has no multiplier


@dataclass(slots=True, eq=False)
class Step:
    """The Kuhn-Tucker pair (p, u) of Q(x, H) at a point."""

    p: Array
    multipliers: Array
    bound_multipliers: Array  # positive at an upper bound, negative at a lower
    lagrangian_gradient: Array  # without the bounds' part
    length: float  # of p, in the variables' sizes
    program: Program
    remaining: Array | None = None  # the linearised violation after an elastic step
    found: bool = True  # False if Q had no solution; p and u are then zero
    # At a kink: the mean of f's slopes that the cuts chose, and whether they certify the point.
    subgradient: Array | None = None
    certified: bool | None = None
    residual: Array = field(init=False)  # of the Kuhn-Tucker conditions at the point

    def __post_init__(self) -> None:
        self.residual = self.lagrangian_gradient + self.bound_multipliers

    def terms(self, point: Point) -> Array:
        """The sum of the magnitudes that make up each component of the Lagrangian's gradient."""
        terms: Array = abs(point.gradient) + abs(point.jacobian).T.dot(abs(self.multipliers))
        return terms

    def complementary(self, point: Point) -> Step:
        """Without the multipliers of limits that only p reaches, far from the point."""
        room = np.where(self.bound_multipliers > 0, self.program.upper, -self.program.lower)
        rows, bounds = point.g >= -_ACTIVE * point.constraint_scales, room <= _ACTIVE * point.scales
        lost = self.multipliers * ~rows
        if not (np.count_nonzero(lost) or np.count_nonzero(self.bound_multipliers * ~bounds)):
            return self
        return replace(
            self,
            multipliers=self.multipliers * rows,
            bound_multipliers=self.bound_multipliers * bounds,
            lagrangian_gradient=self.lagrangian_gradient - point.jacobian.T.dot(lost),
        )

    def gap(self, values: Array) -> float:
        """Complementarity: the largest product of a multiplier and the distance from its limit."""
        return max(
            max_norm(self.multipliers * values), self.program.bound_gap(self.bound_multipliers)
        )


class Move(NamedTuple):
    """Where a line search arrived, and at what multiple of p."""

    point: Point
    fraction: float
    overshoot: float = 0.0  # the curvature of f, over one size, at a trial that went too far
    multipliers: Array | None = None  # for the secant, if they are not the step's


class Secant(NamedTuple):
    """A move s, and the change y that it made in the gradient of the Lagrangian."""

    s: Array
    y: Array
    bend: float  # s'y
    before: Point
    after: Point
    step: Step
    fraction: float
    overshoot: float

    @classmethod
    def along(cls, before: Point, step: Step, move: Move) -> Secant:
        after = move.point
        if move.multipliers is not None:
            gradient = before.lagrangian_gradient(move.multipliers)
            step = replace(step, multipliers=move.multipliers, lagrangian_gradient=gradient)
        y = after.lagrangian_gradient(step.multipliers) - step.lagrangian_gradient
        s = after.x - before.x
        return cls(s, y, float(s.dot(y)), before, after, step, move.fraction, move.overshoot)

    @property
    def slope(self) -> float:
        """Of the Lagrangian along s, where the move began."""
        return float(self.step.lagrangian_gradient.dot(self.s))

    @property
    def parabolic(self) -> bool:
        """Whether the values agree with the slopes at both ends, as on a parabola."""
        return abs(self.above_tangent(self.after, 1.0) - self.bend / 2) <= 0.1 * abs(self.bend)

    def above_tangent(self, point: Point, share: float) -> float:
        """How far the Lagrangian, at this share of the move, lies above its first tangent."""
        before, step = self.before, self.step
        rise = point.f - before.f + step.multipliers.dot(point.g - before.g)
        return float(rise - share * self.slope)
