"""The Kuhn-Tucker test that stands behind every success. docs/stopping.rst states it in words."""

from __future__ import annotations

from collections import deque

import numpy as np

from .._problem.arrays import Array, largest, max_norm
from .._problem.point import Point
from .._problem.problem import Problem
from .step import Move, Secant, Step

_NEARBY = 1e-3  # sizes: a change in the gradient is extrapolated from no shorter distance
_QUADRATIC = 0.1  # the trapezoid rule's error, over s'y, up to which a move saw one curvature
_CURVATURE = 1e-2
_FLOOR = 1e-2
_GAP = 1e-2
_UNPROVEN = 1e-4  # the tolerance shrinks by this until a move has shown that x is no maximum
_SHORT = 1e-2
_PROBE = 1e-4
_MOST_ERROR = 1e-2  # differences with a larger relative error prove nothing


class KKTTest:
    def __init__(self, problem: Problem, gtol: float, ctol: float) -> None:
        self._problem, self.gtol, self.ctol = problem, gtol, ctol
        self._secants: deque[Secant] = deque(maxlen=3)

    def remember(self, secant: Secant) -> None:
        self._secants.appendleft(secant)

    def feasible(self, point: Point) -> bool:
        if point.infeasibility <= self.ctol or self._problem.noise is None:
            return point.infeasibility <= self.ctol
        noise = self._problem.noise[self._problem.rows.source]
        return largest((point.violation - noise) / point.row_sizes) <= self.ctol

    def passes(self, point: Point, step: Step) -> bool:
        """The test at every iterate: each component of the residual against its own terms."""
        if not self.feasible(point):
            return False
        if not point.slope:
            return True
        residual, sizes = abs(step.residual), point.sizes
        scale, curvature = point.slope, 0.0
        if step.length <= _SHORT:
            curvature = _CURVATURE * self._curvature(point)
            scale += max_norm(curvature * sizes)
        allowed = self.gtol * scale
        if not largest(residual * sizes) <= 2 * allowed or self._gap(point, step) > _GAP * allowed:
            return False
        terms = abs(point.gradient) + abs(point.jacobian).T.dot(abs(step.multipliers))
        terms = np.minimum(terms, point.slope / sizes)  # huge multipliers excuse nothing
        floor = _FLOOR * scale / np.maximum(sizes, 1)
        tolerance = self.gtol if self._bends_upward(point) else self.gtol * _UNPROVEN
        return largest(residual - tolerance * (terms + curvature + floor)) <= 0

    def passes_at_rest(self, point: Point, step: Step, gtol: float) -> bool:
        """The test where no step helps: the residual against the whole gradient and curvature."""
        if not self.feasible(point):
            return False
        residual = abs(step.residual) * point.sizes
        scale = point.slope + self._probe(point, step)
        error = self._problem.difference_error(point, step.multipliers) * point.sizes
        allowed = gtol * scale + np.minimum(10 * error, _MOST_ERROR * scale)
        return largest(residual - allowed) <= 0 and self._gap(point, step) <= largest(allowed)

    def _gap(self, point: Point, step: Step) -> float:
        """Complementarity: the largest product of a multiplier and its limit's slack."""
        forces, program = step.bound_forces, step.program
        room = np.where(forces > 0, program.upper, np.where(forces < 0, program.lower, 0))
        return max(max_norm(step.multipliers * point.g), largest(forces * room))

    def _bends_upward(self, point: Point) -> bool:
        if not self._secants or self._secants[0].after is not point:
            return False
        return bool(self._secants[0].s.dot(self._secants[0].y) >= 0)

    def _curvature(self, point: Point) -> Array:
        """How much each component of the gradient changes per unit size, near the point.

        Only moves that closed in on the point count, and only those along which the Lagrangian
        was nearly quadratic. So a steep start, or a wall left behind, says nothing about here.
        """
        curvature, later = np.zeros(len(point.x)), 0.0
        for secant in self._secants:
            length = max_norm(secant.s / point.sizes)
            if secant.after is not point or length < later or not self._quadratic(secant):
                break
            curvature = np.maximum(curvature, abs(secant.y) / max(length, _NEARBY))
            point, later = secant.before, length
            if length > _SHORT:
                break
        return curvature

    def _quadratic(self, secant: Secant) -> bool:
        before, after, step = secant.before, secant.after, secant.step
        change = after.f - before.f + step.multipliers.dot(after.g - before.g)
        bend = secant.s.dot(secant.y)
        trapezoid = secant.s.dot(step.lagrangian_gradient) + bend / 2
        return bool(abs(change - trapezoid) <= _QUADRATIC * bend + 1e-14 * abs(before.f))

    def _probe(self, point: Point, step: Step) -> float:
        """The curvature of the Lagrangian along the residual, from one more gradient."""
        downhill = -step.residual * point.sizes
        if not max_norm(downhill) > 0:
            return 0.0
        x = self._problem.clip(point.x + _PROBE / max_norm(downhill) * downhill * point.sizes)
        probe = self._problem.evaluate(x)
        if probe is point or not (probe.finite and self._problem.differentiate(probe)):
            return 0.0
        secant = Secant.along(point, step, Move(probe, 0.0))
        s = secant.s / point.sizes
        return max(0.0, float(secant.s.dot(secant.y) / s.dot(s))) if s.any() else 0.0
