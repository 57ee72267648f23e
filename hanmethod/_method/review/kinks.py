"""Noticing a kink, and plugging the bundle's parts into the loop."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._problem.arrays import EPS
from ..._problem.point import Point
from ..kinks.parts import cut_parts
from ..penalty import AdaptivePenalty
from .decision import GoOn, Situation

_MOST_VARIABLES = 300  # a bundle needs about as many cuts, each from a gradient
_SHORT = 0.1  # sizes: a kink crossed in a longer move may be far from the solution
_LOPSIDED = 0.1  # the trapezoid rule's error over s'y
_SHARP = 0.1  # how far a kink may lie above its tangents, as a share of the way to the chord
_BOWL = 100  # f rises evenly on both sides, and by this much more than its slope: a smooth minimum
_SCALES = (1e-3, 1e-4)  # sizes: a second difference falls tenfold between these at a kink


@dataclass
class KinkCrossed:
    """A short move along which the Lagrangian was far from quadratic earns one more call.

    At a kink the function runs along its two tangents to where they meet. A curve stays well above.
    """

    looks: int = 0
    next_look: int = 0  # an iteration

    def __call__(self, here: Situation) -> GoOn | None:
        point = here.point
        stopping = here.stopping
        secant = stopping.trail.arrival(point)
        if secant is None or stopping.iterations < 3 or not secant.bend > 0:
            return None
        length = secant.fraction * secant.step.length
        if length > _SHORT or secant.fraction == 1:
            return None
        before, multipliers = secant.before, secant.step.multipliers

        def above_tangent(other: Point, share: float) -> float:
            rise = other.f - before.f + multipliers.dot(other.g - before.g)
            return float(rise - share * secant.step.lagrangian_gradient.dot(secant.s)) / secant.bend

        corner = 1 - above_tangent(point, 1)
        noise = (
            1e3 * here.parts.line_search.noise(here.parts.penalty, point)
            + 1e-6 * point.slope * length
        )
        if not (
            _LOPSIDED < abs(corner - 0.5) < 0.5 and corner * (1 - corner) * secant.bend > noise
        ):
            return None
        if stopping.iterations < self.next_look or here.problem.n > _MOST_VARIABLES:
            return None
        self.looks += 1
        self.next_look = stopping.iterations + self.looks**2 // 4
        if length < _SCALES[1] and self.looks > 2:
            return _test_scales(here, max(100 * length, _SCALES[0]))
        # The corner, and the middle of the longer arm: noise could pass at one of them by chance.
        arm = max(corner, 1 - corner)
        middle = corner / 2 if corner > 0.5 else 1 - arm / 2
        for share, room in ((corner, corner * (1 - corner)), (middle, arm * (1 - arm) / 2)):
            between = here.problem.evaluate(here.problem.clip(before.x + share * secant.s))
            if not abs(above_tangent(between, share) - max(share - corner, 0)) <= _SHARP * room:
                return None
        return use_cuts(here)


@dataclass
class KinkAtStall:
    """It comes before the noise is measured, since a kink would pass for noise."""

    last: Point | None = None

    def __call__(self, here: Situation) -> GoOn | None:
        point, step = here.point, here.step
        earlier, self.last = self.last, point
        if point is earlier or point.accuracy.noise is not None or not step.found:
            return None
        return _test_scales(here, _SCALES[0])


def _test_scales(here: Situation, distance: float) -> GoOn | None:
    """A second difference goes as the distance at a kink, as its square on a curve, and stays
    level in noise."""
    point = here.point
    problem = here.problem
    if problem.n > _MOST_VARIABLES:
        return None
    room = np.minimum(point.x - problem.lower, problem.upper - point.x) > distance * point.sizes
    line = (problem.scattered(point, distance, seed=0) - point.x) * room
    if not line.any():
        return None
    seconds = []
    for share in (1, _SCALES[1] / _SCALES[0]):
        ends = [problem.evaluate(problem.clip(point.x + side * share * line)) for side in (1, -1)]
        seconds.append(ends[0].stack + ends[1].stack - 2 * point.stack)
        lean = max(abs(ends[0].f - ends[1].f), point.slope * distance)
        if share == 1 and seconds[0][0] > _BOWL * lean:
            return None
    weights = abs(problem.rows.weights(here.parts.penalty.weights + (point.violation > 0)))
    long, short = seconds
    kinked = (
        (abs(long / short - 10) < 2) & (abs(short) > 1e4 * EPS * abs(point.stack)) & (weights > 0)
    )
    return use_cuts(here) if np.count_nonzero(kinked) else None


def use_cuts(here: Situation) -> GoOn | None:
    """From here on, the loop is a proximal bundle method."""
    if here.problem.n > _MOST_VARIABLES or not isinstance(here.parts.penalty, AdaptivePenalty):
        return None
    here.problem.derivatives.forget()
    parts = cut_parts(here.parts, here.point, here.stopping.claim)
    return parts and GoOn(here.point, parts=parts)


def cuts_as_last_resort(here: Situation) -> GoOn | None:
    """They also certify a point beside a pole, such as that of x log x at zero."""
    point = here.point
    noise, claim = point.accuracy.noise, here.stopping.claim
    quiet = noise is None or noise[0] <= 1e-3 * claim.gtol * point.slope
    return use_cuts(here) if quiet and claim.feasible(point) else None
