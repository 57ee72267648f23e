"""What the run has seen so far: its best point, its last steps and the curvature that they show."""

from __future__ import annotations

from collections import deque

import numpy as np

from .._problem.point import Evaluation, Point
from .._problem.scaling.probes import PROBE
from .._problem.smoothness.findings import NEARBY
from .._util.arrays import EPS, Array, largest, max_norm
from .step import Secant, Step
from .termination import TerminationTest

_KEPT = 20  # steps: a quartic minimum, the slowest common kind, is reached within these
_MOST_FLOATS = 10**6  # stored in all the kept steps, so a large problem keeps fewer steps
_EARLY = 3  # iterates: variables that began equal and are not symmetric part within these
_CLOSE = 5  # a step counts while x stays within this many of its lengths
_TINY = 1e-6  # scales: along a shorter step, errors in the values and slopes hide the curvature
_COLLAPSE = 100  # if the multipliers have fallen by more, a step saw another Lagrangian
_EXACT = 1e-4  # of s'y: the mismatch of a step that has plainly crossed no steep rise
_DECREASES = 10  # a larger |f|, in multiples of its total decrease, is mostly a constant


class History:
    def __init__(self, start: Point, test: TerminationTest, maxiter: int) -> None:
        self.start = self.best = self.latest = start
        self.best_step: Step | None = None  # None if Q was never solved at the best point
        self.iterations, self._maxiter, self._test = 0, maxiter, test
        self.early: list[Array] = []  # the first few iterates after the start
        self._secant: Secant | None = None
        per_step = 10 * len(start.x) + start.jacobian.size  # about ten vectors and a Jacobian
        self._secants: deque[Secant] = deque(maxlen=min(_KEPT, max(_MOST_FLOATS // per_step, 3)))
        self._first_curvature = 0.0  # of f, at a rejected trial of the first line search
        self._measured: Point | None = None  # the last point with measured curvature
        self._cached: tuple[Point, Array] | None = None

    @property
    def iterations_left(self) -> int:
        return self._maxiter - self.iterations

    def record(self, point: Point, step: Step, secant: Secant | None) -> None:
        moved = point.x is not self.latest.x
        self.iterations += moved
        if secant is not None and moved:
            if len(self.early) < _EARLY:
                self.early.append(point.x)
            if self.iterations == 1:
                self._first_curvature = secant.rejected_curvature
            self._secant = secant
            self._secants.appendleft(secant)
        elif moved:  # a safeguard has put x somewhere else
            self._secants.clear()
        if point.curvature is not None:
            self._measured = point
        self.latest = point
        if point.x is self.best.x or self.better(point, self._test.feasible(point)):
            self.best, self.best_step = point, step

    def better(self, at: Evaluation, feasible: bool) -> bool:
        """Than the best point. Feasible points rank by f, and the others by their violation."""
        if self._test.feasible(self.best):
            return feasible and at.f <= self.best.f
        return feasible or largest(at.violation) <= largest(self.best.violation)

    def last_step(self, point: Point) -> Secant | None:
        """The step that led to this point, if one did."""
        return self._secant if self._secant and self._secant.after.x is point.x else None

    def objective_scale(self, point: Point) -> float:
        """What an error in f is measured against: |f|, or less if f is mostly a constant."""
        decrease = abs(self.start.f - point.f)
        return min(abs(point.f), max(_DECREASES * decrease, self._first_curvature))

    def curvature(self, point: Point, step: Step) -> Array:
        """The Lagrangian's second derivative in each variable, times the squared scale.

        It is zero where nothing is known.
        """
        if self._cached is None or self._cached[0] is not point:
            # With a declared precision, the differences have suited the noise from the start.
            accuracy, declared = point.accuracy, self.start.accuracy.noisy
            spoilt = accuracy.noisy and accuracy.steps is not None and not declared
            known = np.zeros(len(point.x)) if spoilt else self._from_steps(point, step)
            measured = self._measured
            if measured and max_norm((point.x - measured.x) / point.scales) <= _CLOSE * PROBE:
                assert measured.curvature is not None
                weights = self._test.constraints.weights(step.multipliers)
                known = np.maximum(known, abs(weights.dot(measured.curvature)) * point.scales**2)
            self._cached = (point, known)
        return self._cached[1]

    def share_curvature(self, point: Point, step: Step, nearby: Point) -> None:
        """Let a point one short step away have the curvature of this one."""
        self._cached = (nearby, self.curvature(point, step))

    def _from_steps(self, point: Point, step: Step) -> Array:
        """Only steps that closed in on the point count, and only while they were quadratic.

        So a steep start, or a steep rise that was left behind, says nothing about this point.
        """
        scales, changes = point.scales, np.zeros(len(point.x))
        most = _COLLAPSE * (
            step.largest_multiplier(point) + point.gradient_norm + abs(point.f) + abs(self.start.f)
        )
        noise = 0.0
        if point.accuracy.noise is not None:
            noise = 2 * abs(self._test.constraints.weights(step.multipliers)).dot(
                point.accuracy.noise
            )
        for secant in self._secants:
            length = max_norm(secant.s / scales)
            if not secant.quadratic(50 * EPS * abs(secant.before.f) + noise):
                if length < _TINY:
                    continue
                break
            if length > NEARBY and secant.mismatch > _EXACT * abs(secant.curvature):
                continue
            if max_norm((secant.after.x - point.x) / scales) > _CLOSE * length:
                continue
            if secant.step.largest_multiplier(point) > most:
                break
            change = abs(secant.y)
            if secant.after.accuracy.steps is not None:
                weights = self._test.constraints.weights(secant.step.multipliers)
                change -= 10 * secant.after.difference_errors(weights)
            # Over a very short step, the change in the gradient may be mostly error.
            shortest = PROBE
            if secant.rejected_curvature > 0:
                shortest = min(PROBE, largest(change * scales) / secant.rejected_curvature)
            changes = np.maximum(changes, change / max(length, shortest))
        curvature: Array = changes * scales
        return curvature
