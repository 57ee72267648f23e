"""What the line searches share."""

from __future__ import annotations

from ..._problem.point import Point
from ..._util.arrays import EPS, Array
from ..penalty import Penalty
from ..stall import StallCounter
from ..step import Accepted, Step
from ..subproblem.direction import Direction

# Steps in a row that gain nothing above the noise, before the search gives up.
_PATIENCE, _PATIENCE_WITH_DIFFERENCES = 5, 2


class LineSearch:
    """`max_step` is the paper's alpha, the largest multiple of p to try."""

    def __init__(self, direction: Direction, max_step: float) -> None:
        self.direction, self.problem, self.max_step = direction, direction.problem, max_step
        self.stalls = StallCounter(_PATIENCE)
        self.rejected_curvature = 0.0  # of f per squared scale, at the last long trial that failed

    def search(self, penalty: Penalty, point: Point, step: Step) -> Accepted | None:
        """A point along the step, or None if there is no progress to be had."""
        costly = point.accuracy.steps is not None and not point.accuracy.noisy
        self.stalls.patience = _PATIENCE_WITH_DIFFERENCES if costly else _PATIENCE
        if self.stalls.expired() or not step.length > point.x_rounding / 4:
            self.restart()
            return None
        return self._search(penalty, point, step)

    def restart(self) -> None:
        self.stalls.record(progress=True)

    def noise(self, weights: Array, point: Point) -> float:
        """The change in the penalty function with these weights that rounding and noise explain."""
        noise = 10 * EPS * (abs(point.f) + weights.dot(point.constraint_magnitudes))
        noise += EPS * (point.f_magnitude - abs(point.f))
        if point.accuracy.noise is not None:
            noise += abs(self.problem.constraints.weights(weights)).dot(point.accuracy.noise)
        return float(noise)

    def _search(self, penalty: Penalty, point: Point, step: Step) -> Accepted | None:
        raise NotImplementedError
