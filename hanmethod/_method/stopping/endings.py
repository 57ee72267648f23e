"""The endings that an iterate can bring about."""

from __future__ import annotations

from ..._problem.point import Point
from ..._util.arrays import max_norm
from ..status import STALLED, SUCCESS, Exit, Status
from ..step import Secant, Step
from .best import Best
from .claim import Claim
from .runaway import UNBOUNDED, Runaway
from .trail import Trail

_SHORT = 1e-2  # sizes: with a longer step still to take, curvature excuses nothing
_NOTHING = 1e-7  # of the objective
_FALLS = 10
_CRAWL = 50  # iterations, beyond twice the number of variables


class Stopping:
    """Sees every iterate, and keeps what the endings and the rules need to know of the run."""

    def __init__(self, start: Point, claim: Claim, maxiter: int) -> None:
        self.start, self.claim, self._maxiter = start, claim, maxiter
        self.best, self.trail, self.runaway = (
            Best(start, claim),
            Trail(len(start.x)),
            Runaway(start),
        )
        self.stiffness = 0.0  # the change in f over a size, from curvature that the claim used
        self.iterations, self._latest = 0, start
        self._window = _CRAWL + 2 * len(start.x)
        self._milestone = (0, start)

    @property
    def exhausted(self) -> bool:
        return self.iterations >= self._maxiter

    @property
    def iterations_left(self) -> int:
        return self._maxiter - self.iterations

    def worth(self, point: Point) -> float:
        """What an error in f is measured against. That is less if f is mostly a constant."""
        return min(
            abs(point.f), max(_FALLS * abs(self.start.f - point.f), self.trail.first_curvature)
        )

    def check(self, point: Point, step: Step, arrival: Secant | None) -> Exit | None:
        if arrival:
            self.trail.add(arrival)
        self.iterations += point is not self._latest
        self._latest = point
        self.best.consider(point, step)
        feasible = self.claim.feasible(point)
        if feasible and self._stationary(point, step) and not self.runaway.under_way(point, step):
            return SUCCESS
        if self.runaway.past_horizon(point):
            if not feasible:
                return STALLED  # go no further out: first see if there is a feasible point here
            if self.best.point is point:
                return UNBOUNDED
        if self.exhausted:
            return Exit(Status.ITERATION_LIMIT)
        return STALLED if self._crawling() else None

    def _stationary(self, point: Point, step: Step) -> bool:
        if step.certified is not None:
            return step.certified
        self.stiffness = 0.0
        if self.claim.balanced(point, step):
            return True
        if point.diagnosis.noisy and point.accuracy.steps is not None:
            return self.claim.within_noise(point, step, self.trail.curvature(point))
        if self.trail.moves > 1 and not self.claim.may_be_level(point, step):
            return False
        if step.length > _SHORT and self.trail.moves:
            return False
        curvature = self.trail.curvature(point)
        self.stiffness = max_norm(curvature * point.scales)
        return self.claim.level(point, step, curvature)

    def _crawling(self) -> bool:
        """Whether a long stretch of iterations has gained nothing that matters."""
        since, earlier = self._milestone
        if self.iterations - since < self._window:
            return False
        best = self.best.point
        self._milestone = (self.iterations, best)
        if not (self.claim.feasible(earlier) and self.claim.feasible(self._latest)):
            return False
        return earlier.f - best.f <= _NOTHING * abs(best.f)
