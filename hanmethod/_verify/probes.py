"""Products of the Lagrangian's Hessian with a direction, from gradients or from values alone.

All heights and slopes are in units of `rise`.
"""

from __future__ import annotations

import math

import numpy as np

from .._method.barrier.direction import BarrierDirection
from .._method.step import Step
from .._method.subproblem.direction import Direction
from .._problem.point import Evaluation, Point
from .._util.arrays import Array, all_finite, largest
from .frame import Layout

_MISMATCH = 0.45  # of the change in slope; values are off by a half of it at a kink
_SLIGHT = 0.25  # rises: a mismatch is compared with at least this change in slope


class Undefined(Exception):
    """The model has no value at a probe."""


class Rough(Exception):
    """The values along a probe contradict the slopes. It holds the probe and its curvature."""


class Lagrangian:
    """With the multipliers of one step, as a height above its value at the point."""

    def __init__(
        self, direction: Direction, point: Point, step: Step, rise: float, noise: float
    ) -> None:
        self.direction, self.problem = direction, direction.problem
        self.point, self.step, self.rise = point, step, rise
        self.blur = noise / rise  # heights that differ by less are alike

    def height(self, at: Evaluation) -> float:
        change = at.f - self.point.f + self.step.multipliers.dot(at.g - self.point.g)
        return float(change) / self.rise

    def slope(self, move: Array) -> float:
        """The height that the tangent at the point predicts, with the terms of the bounds."""
        return float(self.step.residual.dot(move)) / self.rise

    def heights(self, moves: Array) -> Array:
        """For a row of `moves` each, in one batch."""
        problem, point = self.problem, self.point
        values = problem.evaluator.sample(problem.evaluator.vector, problem.clip(point.x + moves))
        weights = problem.constraints.weights(self.step.multipliers)
        heights: Array = (values - point.values).dot(weights) / self.rise
        if problem.constraints.keep_feasible:  # a tangent leaves a curved one, so project it
            for index in np.isnan(heights).nonzero()[0]:
                heights[index] = self.height(self.direction.trial(point, moves[index]))
        if not all_finite(heights):
            raise Undefined
        return heights

    def tangent(self, move: Array) -> tuple[float, Array]:
        """The height and the gradient at x + move."""
        there: Point | None = self.point
        if move.any():
            there = self.problem.differentiate(self.direction.trial(self.point, move))
        if there is None:
            raise Undefined
        return self.height(there), there.lagrangian_gradient(self.step.multipliers) / self.rise


class Probes:
    """Forces and directions are dual to each other, and `respond` is the inverse of H."""

    def product(self, direction: Array, force: Array) -> Array:
        """The true Hessian times a direction, of which `force` is the product with H."""
        raise NotImplementedError

    def respond(self, force: Array) -> Array:
        return force


def _check(direction: Array, curvature: float, excess: float) -> None:
    """On a parabola, the excess over the tangent is half of the change in slope."""
    if not abs(excess - curvature / 2) <= _MISMATCH * max(abs(curvature), _SLIGHT):
        raise Rough(direction, max(abs(curvature), abs(excess)))


class GradientProbes(Probes):
    """In a frame. Each product costs one gradient."""

    def __init__(self, lagrangian: Lagrangian, layout: Layout) -> None:
        self._lagrangian, self._steps, self._centre = lagrangian, layout.frame.steps, layout.centre
        self._height, self._gradient = lagrangian.tangent(layout.centre)

    def product(self, direction: Array, force: Array) -> Array:
        move = self._steps.dot(direction)
        height, gradient = self._lagrangian.tangent(self._centre + move)
        change: Array = (gradient - self._gradient).dot(self._steps)
        _check(direction, direction.dot(change), height - self._height - self._gradient.dot(move))
        return change


class ValueProbes(Probes):
    """In a frame. Central differences there measure the slopes afresh too (Coope, 1989).

    A product costs one value for each direction. Those along the frame's own axes share half.
    """

    def __init__(self, lagrangian: Lagrangian, layout: Layout) -> None:
        self._lagrangian, self._steps, self._centre = lagrangian, layout.frame.steps, layout.centre
        self._axes = axes = np.eye(self._steps.shape[1])
        self._known = {} if layout.centre.any() else {np.zeros(len(axes)).tobytes(): 0.0}
        heights = self._heights(np.concatenate((0 * axes[:1], axes, 0 - axes)))
        self._height, (ahead, behind) = heights[0], np.split(heights[1:], 2)
        self._forward, self.slopes = ahead - self._height, (ahead - behind) / 2  # at the centre

    def product(self, direction: Array, force: Array) -> Array:
        heights = self._heights(np.concatenate((direction[None], direction + self._axes)))
        change: Array = heights[1:] - heights[0] - self._forward
        excess = heights[0] - self._height - self.slopes.dot(direction)
        _check(direction, direction.dot(change), excess)
        return change

    def _heights(self, places: Array) -> Array:
        keys = [place.tobytes() for place in places]
        if new := [index for index, key in enumerate(keys) if key not in self._known]:
            found = self._lagrangian.heights(self._centre + places[new].dot(self._steps.T))
            self._known.update(zip((keys[index] for index in new), found.tolist(), strict=True))
        return np.array([self._known[key] for key in keys])


class FactorProbes(Probes):
    """For a problem too large for a frame. The factors of Q keep each direction tangent."""

    def __init__(self, lagrangian: Lagrangian) -> None:
        self._lagrangian, problem, x = lagrangian, lagrangian.problem, lagrangian.point.x
        self._gradient = lagrangian.tangent(0 * x)[1]
        room = np.minimum(np.minimum(x - problem.lower, problem.upper - x), lagrangian.point.scales)
        self._movable, self._room = room > 0, np.where(room > 0, room, np.inf)

    def respond(self, force: Array) -> Array:
        lagrangian = self._lagrangian
        move = lagrangian.direction.respond(lagrangian.step, force * lagrangian.rise)
        if move is None:
            raise Undefined
        return move * self._movable

    def unit(self, force: Array) -> Array:
        """The multiple of a force whose response is one probe long."""
        length = math.sqrt(abs(force.dot(self.respond(force))))
        return force / (length or 1)

    def product(self, direction: Array, force: Array) -> Array:
        lagrangian, share = self._lagrangian, 1 / max(2 * largest(abs(direction) / self._room), 1)
        change: Array = (lagrangian.tangent(share * direction)[1] - self._gradient) / share
        if isinstance(lagrangian.direction, BarrierDirection):  # the barrier's own terms are exact
            change += force - lagrangian.direction.modelled(direction) / lagrangian.rise
        return change
