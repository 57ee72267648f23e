"""What the line searches share."""

from __future__ import annotations

from ..._problem.point import Point
from ..._util.arrays import EPS, Array
from ..penalty import Penalty
from ..step import Move, Step
from ..subproblem.direction import Direction

# Moves in a row that gain nothing above the noise, before the search gives up.
_PATIENCE, _PATIENCE_WITH_DIFFERENCES = 5, 2


class LineSearch:
    """`max_step` is the paper's alpha."""

    def __init__(self, direction: Direction, max_step: float) -> None:
        self.direction, self.problem, self.max_step = direction, direction.problem, max_step
        self._idle = 0
        self.overshoot = 0.0  # the curvature of f, over one size, at the last trial that was long
        self.gains = 0  # the moves that have beaten the noise

    def search(self, penalty: Penalty, point: Point, step: Step) -> Move | None:
        """A differentiated point along the step, or None if there is no progress to be had."""
        dear = point.accuracy.steps is not None and not point.diagnosis.noisy
        patience = _PATIENCE_WITH_DIFFERENCES if dear else _PATIENCE
        if self._idle >= patience or not step.length > point.x_rounding / 4:
            self._idle = 0
            return None
        return self._search(penalty, point, step)

    def begin_again(self) -> None:
        self._idle = 0

    def _search(self, penalty: Penalty, point: Point, step: Step) -> Move | None:
        raise NotImplementedError

    def _trial(self, point: Point, move: Array) -> Point:
        return self.direction.trial(point, move)

    def noise(self, penalty: Penalty, point: Point) -> float:
        """The change in theta_r that means nothing."""
        noise = 10 * EPS * (abs(point.f) + penalty.weights.dot(point.constraint_magnitudes))
        noise += EPS * (point.magnitude - abs(point.f))
        if point.diagnosis.noise is not None:
            noise += abs(self.problem.constraints.weights(penalty.weights)).dot(
                point.diagnosis.noise
            )
        return float(noise)
