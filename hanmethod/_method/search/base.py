"""What the line searches share."""

from __future__ import annotations

from ..._problem.point import ROUNDING, Point
from ..._util.arrays import Array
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

    def search(self, penalty: Penalty, point: Point, step: Step) -> Accepted | None:
        """A point along the step, or None if there is no progress to be had."""
        costly = point.accuracy.steps is not None and not point.noisy
        self.stalls.patience = _PATIENCE_WITH_DIFFERENCES if costly else _PATIENCE
        moves = step.length > 0 and (point.x + step.p).tobytes() != point.x.tobytes()
        if self.stalls.expired() or not moves:
            return None
        return self._search(penalty, point, step)

    def noise(self, weights: Array, point: Point) -> float:
        """The change in the penalty function with these weights that rounding and noise explain."""
        of_g = point.g_noise + ROUNDING * point.constraint_scales
        return point.f_noise + ROUNDING * abs(point.f) + float(weights.dot(of_g))

    def _search(self, penalty: Penalty, point: Point, step: Step) -> Accepted | None:
        raise NotImplementedError
