"""What passes between the parts of the loop."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._problem.point import Evaluation, Point
from .._qp.program import Program
from .._util.arrays import Array, max_norm

_ACTIVE = 1e-3  # scales: at a solution, a constraint that is further away has no multiplier
_QUADRATIC = 0.1  # of s'y: the error of the trapezoid rule; near a singularity it is about 0.5


@dataclass(slots=True, eq=False)
class Step:
    """The solution p of Q(x, H) at a point, with its multipliers."""

    p: Array
    multipliers: Array
    bound_multipliers: Array  # positive at an upper bound, negative at a lower
    lagrangian_gradient: Array  # without the terms of the bounds
    length: float  # of p, in scales
    program: Program
    remaining: Array | None = None  # the linearised violation after an elastic step
    found: bool = True  # False if Q had no solution; p and the multipliers are then zero
    duality_gap: float = 0.0  # of the barrier method
    subgradient: Array | None = None  # of f, in the bundle method
    certified: bool = False  # whether the bundle method's own termination test holds
    residual: Array = field(init=False)  # the gradient of the Lagrangian, with the bounds

    def __post_init__(self) -> None:
        self.residual = self.lagrangian_gradient + self.bound_multipliers

    def terms(self, point: Point) -> Array:
        """For each component of the Lagrangian's gradient, the sum of its terms' magnitudes."""
        terms: Array = abs(point.gradient) + abs(point.jacobian).T.dot(abs(self.multipliers))
        return terms

    def largest_multiplier(self, point: Point) -> float:
        """In the units of f, so that it compares with the gradient norm."""
        return max_norm(self.multipliers * point.constraint_scales)

    def lagrangian(self, at: Evaluation) -> float:
        """With this step's multipliers, and without the terms of the bounds."""
        return at.f + float(self.multipliers.dot(at.g))

    def complementary(self, point: Point) -> Step:
        """Without the multipliers of constraints that are active at x + p but far from x."""
        room = np.where(self.bound_multipliers > 0, self.program.upper, -self.program.lower)
        near, near_bound = (
            point.g >= -_ACTIVE * point.constraint_scales,
            room <= _ACTIVE * point.scales,
        )
        dropped = self.multipliers * ~near
        if not (
            np.count_nonzero(dropped) or np.count_nonzero(self.bound_multipliers * ~near_bound)
        ):
            return self
        return replace(
            self,
            multipliers=self.multipliers * near,
            bound_multipliers=self.bound_multipliers * near_bound,
            lagrangian_gradient=self.lagrangian_gradient - point.jacobian.T.dot(dropped),
        )

    def complementarity(self, g: Array) -> float:
        """The largest product of a multiplier and the value of its constraint or bound."""
        return max(max_norm(self.multipliers * g), self.program.bound_gap(self.bound_multipliers))


class Accepted(NamedTuple):
    """The point that a line search accepted, and the multiple of p that leads there."""

    point: Point
    fraction: float
    rejected_curvature: float = 0.0  # of f per squared scale, at a trial that went too far
    multipliers: Array | None = None  # for the secant, if they are not the step's


class Secant(NamedTuple):
    """An accepted step s, and the change y that it made in the gradient of the Lagrangian."""

    s: Array
    y: Array
    curvature: float  # s'y
    slope: float  # of the Lagrangian along s, at the point before
    excess: float  # of the Lagrangian over that tangent, at the point after
    before: Point
    after: Point
    step: Step
    fraction: float
    rejected_curvature: float

    @classmethod
    def along(cls, before: Point, step: Step, accepted: Accepted) -> Secant:
        after, fraction, rejected, multipliers = accepted
        if multipliers is not None:
            gradient = before.lagrangian_gradient(multipliers)
            step = replace(step, multipliers=multipliers, lagrangian_gradient=gradient)
        s = after.x - before.x
        y = after.lagrangian_gradient(step.multipliers) - step.lagrangian_gradient
        slope = float(step.lagrangian_gradient.dot(s))
        excess = after.f - before.f + float(step.multipliers.dot(after.g - before.g)) - slope
        return cls(s, y, float(s.dot(y)), slope, excess, before, after, step, fraction, rejected)

    @property
    def length(self) -> float:
        """Of s, in scales."""
        return self.fraction * self.step.length

    @property
    def mismatch(self) -> float:
        """How far the change in the Lagrangian is from the one that the two slopes predict."""
        return abs(self.excess - self.curvature / 2)

    def quadratic(self, noise: float = 0.0) -> bool:
        """Whether the values agree with the slopes at both ends, as they do on a parabola."""
        return self.mismatch <= _QUADRATIC * abs(self.curvature) + noise
