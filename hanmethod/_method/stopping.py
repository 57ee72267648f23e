"""The endings that an iterate can bring about."""

from __future__ import annotations

from .._problem.arrays import max_norm
from .._problem.point import Point
from .._problem.problem import Problem
from .kkt import KKTTest
from .status import Ending, Status
from .step import Secant, Step

_RUNAWAY = 1e15  # times the start's size: past this, the start is lost in the rounding of x


class Stopping:
    def __init__(self, problem: Problem, start: Point, test: KKTTest, maxiter: int) -> None:
        self._problem, self.test, self._maxiter = problem, test, maxiter
        self._horizon = _RUNAWAY * max(1, max_norm(start.sizes))
        self.iterations = 0
        self._latest = start

    def remember(self, secant: Secant) -> None:
        self.test.remember(secant)

    def check(self, point: Point, step: Step) -> Ending | None:
        previous, self._latest = self._latest, point
        self.iterations += point is not previous
        if self.test.passes(point, step):
            return Ending(Status.SUCCESS)
        if point.sizes[point.sizes.argmax()] > self._horizon:
            if self.test.feasible(point) and point.f < previous.f:
                return Ending(Status.UNBOUNDED, "the objective keeps falling as x runs away.")
        if self.iterations >= self._maxiter:
            return Ending(Status.ITERATION_LIMIT)
        return None
