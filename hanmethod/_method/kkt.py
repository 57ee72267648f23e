"""The Kuhn-Tucker test that stands behind every success. docs/stopping.rst states it in words."""

from __future__ import annotations

import numpy as np

from .._problem.arrays import Array, largest, max_norm
from .._problem.point import Point
from .._problem.problem import Problem
from .step import Secant, Step
from .trail import Trail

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
        self._trail = Trail()
        self._secant: Secant | None = None

    def remember(self, secant: Secant) -> None:
        if self._secant is None or self._secant.after is not secant.before:
            self._trail = Trail()
            self._trail.add(secant.before)
        self._trail.add(secant.after)
        self._secant = secant

    def feasible(self, point: Point) -> bool:
        if point.infeasibility <= self.ctol or self._problem.noise is None:
            return point.infeasibility <= self.ctol
        noise = self._problem.noise[self._problem.rows.source]
        return largest((point.violation - noise) / point.row_sizes) <= self.ctol

    def no_worse(self, point: Point, other: Point) -> bool:
        """Feasible points rank by their objective, and the others by their violation."""
        if self.feasible(other):
            return point.f <= other.f and self.feasible(point)
        return self.feasible(point) or largest(point.violation) <= largest(other.violation)

    def passes(self, point: Point, step: Step) -> bool:
        """The test at every iterate: each component of the residual against its own terms."""
        if not self.feasible(point):
            return False
        if not point.slope:  # zero multipliers make any feasible point with no gradient a KKT point
            return not self._problem.unproven_differences(point.gradient)
        secant = self._secant if self._secant and self._secant.after is point else None
        tolerance = self.gtol if secant and secant.bend >= 0 else self.gtol * _UNPROVEN
        worst = max_norm(step.residual * point.sizes)
        if worst <= 2 * tolerance * point.slope and self._within(point, step, tolerance, 0 * point.x):
            return True
        # Where the gradient itself vanishes, only the curvature can say what is small.
        if not secant or step.length > _SHORT:
            return False
        return self._within(point, step, tolerance, _CURVATURE * self._trail.curvature(point.sizes))

    def passes_at_rest(self, point: Point, step: Step, gtol: float) -> bool:
        """The test where no step helps: the residual against the whole gradient and curvature."""
        if not self.feasible(point):
            return False
        error = 10 * self._problem.difference_error(point, step.multipliers)
        return self._within(point, step, gtol, self._probe(point, step), error, True)

    def _within(self, point, step, tolerance, curvature, error=0.0, rest=False) -> bool:
        sizes = point.sizes
        terms = abs(point.gradient) + abs(point.jacobian).T.dot(abs(step.multipliers))
        if self._problem.unproven_differences(terms):
            return False
        scale = point.slope + max_norm(curvature * sizes)
        terms = np.minimum(terms, point.slope / sizes)  # huge multipliers excuse nothing
        floor = (1 if rest else _FLOOR) * scale / np.maximum(sizes, 1)
        measure = terms + curvature + floor
        allowed = tolerance * measure + np.minimum(error, _MOST_ERROR * measure)
        gap = self._gap(point, step, rest)
        most = max(tolerance * scale, largest(allowed * sizes)) if rest else _GAP * tolerance * scale
        return largest(abs(step.residual) - allowed) <= 0 and gap <= most

    def _gap(self, point: Point, step: Step, rest) -> float:
        """Complementarity: the largest product of a multiplier and its limit's slack."""
        forces, program = step.bound_forces, step.program
        room = np.where(forces > 0, program.upper, np.where(forces < 0, program.lower, 0))
        return max(max_norm(step.multipliers * (np.minimum(point.g + self.ctol * point.row_sizes, 0) if rest else point.g)), largest(forces * room))

    def _probe(self, point: Point, step: Step) -> Array:
        """The change in the gradient per unit size, from one more gradient."""
        downhill = -step.residual * point.sizes
        if max_norm(downhill) > 0:
            move = _PROBE / max_norm(downhill) * downhill * point.sizes
            probe = self._problem.evaluate(self._problem.clip(point.x + move))
            if probe is not point and probe.finite and self._problem.differentiate(probe):
                y = probe.gradient - point.gradient
                if move.dot(y) > 0:
                    return abs(y) / _PROBE
        return np.zeros(len(downhill))
