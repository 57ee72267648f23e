"""The endings that an iterate can bring about."""

from __future__ import annotations

from ..._problem.arrays import largest, max_norm
from ..._problem.point import Point
from ..status import Ending, Status
from ..step import Secant, Step
from .claim import KKTTest

RUNAWAY = Ending(Status.UNBOUNDED, "the objective keeps falling as x runs away.")
_EXTRA = 2  # iterations after a pass, to end on the feasible side: some callers allow no violation
_HORIZON = 1e15  # times the start's size: past this, the start is lost in the rounding of x


class Stopping:
    """Sees every iterate. It keeps the best, which an early ending returns."""

    def __init__(self, start: Point, test: KKTTest, maxiter: int) -> None:
        self.test, self._maxiter = test, maxiter
        self._horizon = _HORIZON * max(1, max_norm(start.sizes))
        self._iterations = self._passed = 0
        self._latest = self.best = start

    def remember(self, secant: Secant) -> None:
        self.test.remember(secant)

    def consider(self, point: Point) -> bool:
        """Keep the point if it is the best so far."""
        if self.test.no_worse(point, self.best):
            self.best = point
        return self.best is point

    def check(self, point: Point, step: Step) -> Ending | None:
        self._iterations += point is not self._latest
        self._latest = point
        improved = self.best is point or self.consider(point)
        if self.test.passes(point, step):
            if self.test.too_coarse(point):
                step.length = 0.0  # no step: the recovery rules take central differences
                return None
            self._passed += 1
            spare = self._passed <= _EXTRA and self._iterations < self._maxiter
            return None if step.moves_inside and spare else Ending(Status.SUCCESS)
        if largest(point.sizes) > self._horizon:
            if improved and self.test.feasible(point):
                return RUNAWAY
            if not self.test.feasible(point):
                step.length = 0.0  # go no further out: first see if there is a feasible point here
        if self._iterations >= self._maxiter:
            return Ending(Status.ITERATION_LIMIT)
        return None
