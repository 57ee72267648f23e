"""What passes between the parts of the loop."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._problem.point import Evaluation, Point
from .._qp.program import Program
from .._util.arrays import Array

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
    subgradient: Array | None = None  # of f, in the bundle method
    certified: bool = False  # whether the bundle method's own certificate holds
    gap: float = math.inf  # p'Hp + sum |u g|, over the constraints and the bounds
    residual: Array = field(init=False)  # the gradient of the Lagrangian, with the bounds

    def __post_init__(self) -> None:
        self.residual = self.lagrangian_gradient + self.bound_multipliers

    def lagrangian(self, at: Evaluation) -> float:
        """With this step's multipliers, and without the terms of the bounds."""
        return at.f + float(self.multipliers.dot(at.g))

    @property
    def to_bounds(self) -> Array:
        """The move to each bound that has a multiplier."""
        sides, program = self.bound_multipliers, self.program
        return np.where(sides > 0, program.upper, np.where(sides < 0, program.lower, 0))

    def complementary(self, point: Point) -> Step:
        """Without the multipliers of constraints that are active at x + p but far from x."""
        near = point.g >= -_ACTIVE * point.constraint_scales
        near_bound = abs(self.to_bounds) <= _ACTIVE * point.scales
        dropped = self.multipliers * ~near
        return replace(
            self,
            multipliers=self.multipliers * near,
            bound_multipliers=self.bound_multipliers * near_bound,
            lagrangian_gradient=self.lagrangian_gradient - point.jacobian.T.dot(dropped),
        )


class Accepted(NamedTuple):
    """The point that a line search accepted, and the multiple of p that leads there."""

    point: Point
    fraction: float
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

    @classmethod
    def along(cls, before: Point, step: Step, accepted: Accepted) -> Secant:
        after, fraction, multipliers = accepted
        if multipliers is not None:
            gradient = before.lagrangian_gradient(multipliers)
            step = replace(step, multipliers=multipliers, lagrangian_gradient=gradient)
        s = after.x - before.x
        y = after.lagrangian_gradient(step.multipliers) - step.lagrangian_gradient
        slope = float(step.lagrangian_gradient.dot(s))
        excess = after.f - before.f + float(step.multipliers.dot(after.g - before.g)) - slope
        return cls(s, y, float(s.dot(y)), slope, excess, before, after, step, fraction)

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
