"""Noticing a kink, and plugging the bundle's parts into the loop."""

from __future__ import annotations

import numpy as np

from ..._problem.arrays import EPS
from ..._problem.point import Point
from ..._qp.program import Diagonal
from ..hessian.model import HessianModel
from ..loop import Method
from ..penalty import AdaptivePenalty
from ..step import Secant, Step
from .direction import CutDirection
from .search import CutSearch

_MOST_VARIABLES = 300  # a bundle needs about as many cuts, each from a gradient
_SHORT = 0.1  # sizes: a kink crossed in a longer move may be far from the solution
_LOPSIDED = 0.1  # the trapezoid rule's error over s'y
_SHARP = 0.1  # how far a kink may lie above its tangents, as a share of the way to the chord
_BOWL = 100  # f rises evenly on both sides, and by this much more than its slope: a smooth minimum
_SCALES = (1e-3, 1e-4)  # sizes: a second difference falls tenfold between these at a kink


def kink_crossed(method: Method, point: Point, step: Step) -> Point | None:
    """A short move along which the Lagrangian was far from quadratic earns one more call.

    At a kink the function runs along its two tangents to where they meet. A curve stays well above.
    """
    stopping = method.stopping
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
    noise = 1e3 * method.line_search.noise(method.penalty, point) + 1e-6 * point.slope * length
    if not (_LOPSIDED < abs(corner - 0.5) < 0.5 and corner * (1 - corner) * secant.bend > noise):
        return None
    if stopping.iterations < stopping.tried["corner"] or method.problem.n > _MOST_VARIABLES:
        return None
    stopping.tried["no corner"] += 1
    stopping.tried["corner"] = stopping.iterations + stopping.tried["no corner"] ** 2 // 4
    if length < _SCALES[1] and stopping.tried["no corner"] > 2:
        return _test_scales(method, point, step, max(100 * length, _SCALES[0]))
    # The corner, and the middle of the longer arm: noise could pass at one of them by chance.
    arm = max(corner, 1 - corner)
    middle = corner / 2 if corner > 0.5 else 1 - arm / 2
    for share, room in ((corner, corner * (1 - corner)), (middle, arm * (1 - arm) / 2)):
        between = method.problem.evaluate(method.problem.clip(before.x + share * secant.s))
        if not abs(above_tangent(between, share) - max(share - corner, 0)) <= _SHARP * room:
            return None
    return use_cuts(method, point, step)


def kink_at_rest(method: Method, point: Point, step: Step) -> Point | None:
    """It comes before the noise is measured, since a kink would pass for noise."""
    earlier, method.stopping.rested = method.stopping.rested, point
    if point is earlier or point.accuracy.noise is not None or not step.found:
        return None
    return _test_scales(method, point, step, _SCALES[0])


def _test_scales(method: Method, point: Point, step: Step, distance: float) -> Point | None:
    """A second difference goes as the distance at a kink, as its square on a curve, and stays
    level in noise."""
    problem = method.problem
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
    weights = abs(problem.rows.weights(method.penalty.weights + (point.violation > 0)))
    long, short = seconds
    kinked = (
        (abs(long / short - 10) < 2) & (abs(short) > 1e4 * EPS * abs(point.stack)) & (weights > 0)
    )
    return use_cuts(method, point, step) if np.count_nonzero(kinked) else None


def use_cuts(method: Method, point: Point, step: Step) -> Point | None:
    """From here on, the loop is a proximal bundle method."""
    problem = method.problem
    if problem.n > _MOST_VARIABLES or not isinstance(method.penalty, AdaptivePenalty):
        return None
    problem.derivatives.forget()
    direction = CutDirection(method.direction, point, method.stopping.claim)
    search = CutSearch(direction)
    if not search.cut_beside(point, point, 0.0):
        return None
    direction.row_values = search.row_values
    method.direction, method.line_search = direction, search
    method.hessian, method.penalty = _Kept(method.hessian), SteadyPenalty(method.penalty.weights)
    method.rules = method.rules_at_kinks
    return point


def cuts_as_last_resort(method: Method, point: Point, step: Step) -> Point | None:
    """They also certify a point beside a pole, such as that of x log x at zero."""
    noise, claim = point.accuracy.noise, method.stopping.claim
    quiet = noise is None or noise[0] <= 1e-3 * claim.gtol * point.slope
    return use_cuts(method, point, step) if quiet and claim.feasible(point) else None


class SteadyPenalty(AdaptivePenalty):
    """The multipliers jump about with the cuts, so the weights keep well above and fall slowly."""

    margin, memory = 2.0, 0.8


class _Kept:
    """The H of the smooth steps, which only a warm start will use again."""

    fresh = True

    def __init__(self, hessian: HessianModel) -> None:
        self.dense_form = hessian.dense_form
        self.save, self.load = hessian.save, hessian.load

    def update(self, secant: Secant) -> None:
        pass

    def reset(self, point: Point, measured: Diagonal | None = None) -> None:
        pass
