"""A short run of the loop from beside a candidate solution, to see if it finds a lower point."""

from __future__ import annotations

import numpy as np

from ..._problem.point import Evaluation, Point
from ..._util.arrays import max_norm
from ..loop import iterate
from ..parts import Parts
from ..step import Secant, Step
from ..termination import TerminationTest
from .negative_curvature import DISTANCE

_RETURNED = 3e-2  # of the perturbation: a run that comes this near the candidate has failed
_LEAST_FRACTION = 1e-2  # a run whose step is cut shorter is going nowhere
_ITERATIONS = 30


def trial_run(
    parts: Parts, test: TerminationTest, candidate: Point, step: Step, at: Evaluation, afresh: bool
) -> tuple[Point, Parts] | None:
    """The lower point and the parts that reached it. `afresh` discards H and the multipliers."""
    problem = parts.direction.problem
    start = at if isinstance(at, Point) else problem.differentiate(at)
    if start is None or start.x is candidate.x:
        return None
    parts = parts.copy()
    start = parts.direction.admit(start)
    if afresh or parts.hessian.fresh or problem.sparse:
        parts.hessian.reset(start)
        parts.penalty.restart(np.zeros(len(start.g)))
    parts.line_search.restart()
    last = iterate(parts, start, _Comparison(parts, test, candidate, step, start, afresh))
    return None if last is candidate else (last, parts)


class _Comparison:
    """Stops the run with a point that is lower, or with the candidate if there will be none."""

    def __init__(
        self,
        parts: Parts,
        test: TerminationTest,
        candidate: Point,
        step: Step,
        start: Point,
        afresh: bool,
    ) -> None:
        self._candidate, self._test, self._penalty = candidate, test, parts.penalty
        self._afresh, self._left = afresh, _ITERATIONS
        self._weights = (0 if afresh else 2) * abs(step.multipliers)
        self._margin = test.margin(candidate) + 1e-6 * abs(start.f - candidate.f)
        # Curvature that is plainly negative earns more patience.
        self._patient = step.lagrangian(start) < step.lagrangian(candidate) - self._margin

    def check(self, point: Point, step: Step, secant: Secant | None) -> Point | None:
        candidate, penalty = self._candidate, self._penalty
        self._left -= 1
        if self._left < 0 or (secant and secant.fraction < _LEAST_FRACTION and not self._patient):
            return candidate
        merit = point.f + np.maximum(self._weights, 2 * penalty.weights).dot(point.violation)
        reliable = self._test.feasible(point) or not (self._afresh or step.remaining is not None)
        if step.found and reliable and merit < candidate.f - self._margin:
            return point
        distance = max_norm((point.x + step.p - candidate.x) / candidate.scales)
        returned = distance <= _RETURNED * DISTANCE and not self._patient
        converged = -penalty.predicted_change(point, step) <= 1e-3 * self._margin
        return candidate if returned or converged else None

    def stalled(self, point: Point, step: Step) -> Point:
        return self._candidate
