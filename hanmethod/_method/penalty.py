"""The exact penalty function theta_r of (1.3), with a weight r for each constraint."""

from __future__ import annotations

import numpy as np

from .._problem.point import Evaluation, Point
from .._util.arrays import Array, largest, max_norm
from .step import Step

_HEADROOM = 10  # a fixed r must also cover the multipliers of the iterations to come
_REMOVED = 0.5  # the share of the violation that a step must remove to be worth a larger r
_MOST_INCREASE = 100  # of r, for the sake of one step


class Penalty:
    """theta_r(x) = f(x) + sum r_i max(g_i(x), 0) + sum r_j |h_j(x)|."""

    def __init__(self, weights: Array) -> None:
        self.weights = weights

    @property
    def r(self) -> float:
        return largest(self.weights)

    def __call__(self, at: Evaluation) -> float:
        return at.f + float(self.weights.dot(at.violation))

    def derivative(self, point: Point, p: Array, equalities: int) -> float:
        """The directional derivative (3.1), with equalities."""
        rates = point.jacobian.dot(p)
        sides = np.where(point.violation > 0, np.sign(point.g), 0)
        at_corner = np.concatenate((abs(rates[:equalities]), np.maximum(rates[equalities:], 0)))
        slopes = np.where(point.g == 0, at_corner, sides * rates)
        return float(point.gradient.dot(p) + self.weights.dot(slopes))

    def predicted_change(self, point: Point, step: Step) -> float:
        """The change over the whole step with f and g linearised. It bounds (3.1) from above."""
        removed = point.violation if step.remaining is None else point.violation - step.remaining
        return float(point.gradient.dot(step.p) - self.weights.dot(removed))

    def adjust(self, point: Point, step: Step) -> None:
        """Make the weights cover the step's multipliers."""
        raise NotImplementedError

    def restart(self, weights: Array) -> None:
        """Go on from these weights, if the weights may change."""

    def raise_for(self, point: Point, trial: Evaluation) -> bool:
        """Raise r, if it may change and is all that stands against a good trial point."""
        return False

    def cover(self, multipliers: Array, violation: Array, slope: float) -> None:
        """Raise r, if it may change, until removing `violation` outweighs a rise of `slope`."""

    def complaint(self) -> str:
        """What the user should know about r, if anything."""
        return ""


class FixedPenalty(Penalty):
    """The paper's one r. If none is given, the first multipliers choose it."""

    def __init__(self, count: int, r: float | None) -> None:
        super().__init__(np.full(count, r or 0.0))
        self._r, self._needed = r, 0.0

    @property
    def r(self) -> float:
        return self._r or 0.0

    def adjust(self, point: Point, step: Step) -> None:
        self._needed = max(self._needed, max_norm(step.multipliers))
        if self._r is None:
            self._r = _HEADROOM * max(self._needed, 1)
            self.weights = np.full(len(self.weights), self._r)

    def complaint(self) -> str:
        if self._needed <= self.r:
            return ""
        return (
            f"A multiplier exceeded r = {self.r:.6g}, so p need not lower theta_r; "
            f"this run needed penalty >= {self._needed:.6g}."
        )


class AdaptivePenalty(Penalty):
    """Each weight covers its multiplier at once, and falls back to it by stages (Powell, 1978)."""

    margin = 1.1  # a weight over its multiplier; at 1, removing a violation would gain nothing
    memory = 0.25  # the share of a weight's excess that is left after an iteration

    def adjust(self, point: Point, step: Step) -> None:
        needed = self.margin * abs(step.multipliers)
        self.weights = needed + self.memory * (np.maximum(self.weights, needed) - needed)
        if step.remaining is not None:
            # Where an elastic step adds to a violation, only its own multiplier makes it descend.
            worsened = step.remaining > point.violation
            self.weights[worsened] = abs(step.multipliers[worsened])

    def raise_for(self, point: Point, trial: Evaluation) -> bool:
        """Theorem 3.2 holds for any r above the multipliers, which may underrate feasibility."""
        before, after = self.weights.dot(point.violation), self.weights.dot(trial.violation)
        factor = (trial.f - point.f) / (before - after)
        if not (after < _REMOVED * before and 1 <= factor < _MOST_INCREASE):
            return False
        self.weights = self.weights * (factor / _REMOVED)
        return True

    def cover(self, multipliers: Array, violation: Array, slope: float) -> None:
        self.weights = np.maximum(self.weights, self.margin * abs(multipliers))
        if 0 < (removed := self.weights.dot(violation)) < self.margin * slope:
            self.weights *= self.margin * slope / removed

    def restart(self, weights: Array) -> None:
        self.weights = weights.copy()
