"""The Kuhn-Tucker test that stands behind every success. docs/stopping.rst states it in words."""

from __future__ import annotations

import numpy as np

from ..._problem.arrays import Array, largest, max_norm
from ..._problem.point import Point
from ..._problem.problem import Problem
from ..step import Secant, Step
from .trail import Trail

# The measure of a component's residual is the sum of its own terms, and these two:
_CURVATURE = 1e-2  # sizes: the change in the gradient over a move this long
_FLOOR = 1e-2  # this share of the whole gradient, for a component whose terms all vanish
_GAP = 1e-2  # complementarity is an error in f, which should be well below that in its slope
_UNPROVEN = 1e-4  # the tolerance shrinks by this until a move has shown that x is no maximum
_SHORT = 1e-2  # sizes: with a longer step still to take, curvature excuses nothing
_GAINS = 30  # an f within so many of Q's predicted gains of zero is heading there
_ROUNDED = 1e-12  # sizes: the curvature over this much of x is the gradient's own rounding
_LOST = 100  # noises: a gain below this can be missed by the line search
_COARSE = 1e-3  # of the slope: a larger error of forward differences may hide the true residual
_PROBE = 1e-4  # sizes: long enough to beat the error of differences, and still local
_FAR = 1e3  # times the start's size
_FAIR_SHARE = 1e-4  # of the objective
_MOST_ERROR = 1e-2  # differences with a larger relative error prove nothing


class KKTTest:
    def __init__(self, problem: Problem, start: Point, gtol: float, ctol: float) -> None:
        self.start, self._far = start, _FAR * max(1, largest(start.sizes))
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

    def running_away(self, point: Point, step: Step) -> bool:
        """Whether x has left its start far behind, with f still to fall by a fair share.

        Out there, the terms of a residual can be so large that it passes for small beside them.
        """
        if largest(point.sizes) <= self._far:
            return False
        to_gain = max(max_norm(step.residual * point.sizes), _gap(step, point.g))
        if point.f >= self.start.f and to_gain > _FLOOR * point.slope:
            return False  # the constraints brought x here, and no terms cancel
        return to_gain > _FAIR_SHARE * (abs(point.f) + abs(self.start.f))

    def passes(self, point: Point, step: Step) -> bool:
        """The test at every iterate: each component of the residual against its own terms."""
        if not self.feasible(point):
            return False
        if not point.slope:  # zero multipliers make any feasible point with no gradient a KKT point
            return not self._problem.unproven_differences(point.gradient)
        secant = self._secant if self._secant and self._secant.after is point else None
        tolerance = self.gtol if secant and secant.bend >= 0 else self.gtol * _UNPROVEN
        worst = max_norm(step.residual * point.sizes)
        if worst <= 2 * tolerance * point.slope and self._holds(
            point, step, tolerance, 0 * point.x
        ):
            return True
        # Where the gradient itself vanishes, only the curvature can say what is small.
        if not secant or step.length > _SHORT:
            return False
        curvature = self._trail.curvature(point.sizes)
        stiffness = max_norm(curvature * point.sizes)
        # But the walls of a narrow valley would excuse the slope of its floor, so f must agree.
        gain = -point.gradient.dot(step.p)
        vanishing = abs(point.f) <= min(_GAINS * gain, tolerance**2 * stiffness)
        flat = worst <= max(10 * tolerance * abs(point.f), _ROUNDED * stiffness)
        return (vanishing or flat) and self._holds(point, step, tolerance, _CURVATURE * curvature)

    def too_coarse(self, point: Point) -> bool:
        """Whether forward differences are spoilt by the curvature at the last iterate."""
        steps = self._problem.forward_steps(point)
        if steps is None or self._secant is None or self._secant.after is not point:
            return False
        return max_norm(self._trail.curvature(point.sizes) * steps) > _COARSE * point.slope

    def passes_at_rest(self, point: Point, step: Step, gtol: float, noise: float) -> bool:
        """The test where no step helps. `noise` is that of theta_r."""
        if not self.feasible(point) or self._problem.forward_steps(point) is not None:
            return False
        curvature = self._probe(point, step)
        # Curvature excuses only a residual whose gain is lost in the noise.
        excused = np.sqrt(_LOST * noise * curvature / point.sizes) + _ROUNDED * curvature
        measure, scale = self._measure(point, step, np.minimum(curvature, excused / gtol), 1.0)
        error = 10 * self._problem.difference_error(point, step.multipliers)
        allowed = gtol * measure + np.minimum(error, _MOST_ERROR * (measure + curvature))
        slack = np.minimum(point.g + self.ctol * point.row_sizes, 0)  # within ctol, a row is active
        most = max(gtol * scale, largest(allowed * point.sizes))
        return largest(abs(step.residual) - allowed) <= 0 and _gap(step, slack) <= most

    def _holds(self, point: Point, step: Step, tolerance: float, curvature: Array) -> bool:
        measure, scale = self._measure(point, step, curvature, _FLOOR)
        stationary = largest(abs(step.residual) - tolerance * measure) <= 0
        return stationary and _gap(step, point.g) <= _GAP * tolerance * scale

    def _measure(
        self, point: Point, step: Step, curvature: Array, floor: float
    ) -> tuple[Array, float]:
        """What each component of the residual is judged against, and what the objective is."""
        sizes = point.sizes
        terms = abs(point.gradient) + abs(point.jacobian).T.dot(abs(step.multipliers))
        scale = point.slope + max_norm(curvature * sizes)
        if (
            self._problem.unproven_differences(terms)
            or not self._problem.resolves(point, step.multipliers, scale)
            or self.running_away(point, step)
        ):
            return np.full(len(terms), np.nan), np.nan  # no residual passes
        terms = np.minimum(terms, point.slope / sizes)  # huge multipliers excuse nothing
        return terms + curvature + floor * scale / np.maximum(sizes, 1), scale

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


def _gap(step: Step, values: Array) -> float:
    """Complementarity: the largest product of a multiplier and the distance from its limit."""
    return max(max_norm(step.multipliers * values), step.program.bound_gap(step.bound_forces))
