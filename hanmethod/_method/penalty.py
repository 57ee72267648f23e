"""The exact penalty function theta_r of (1.3), with a weight r for each row."""

from __future__ import annotations

import numpy as np

from .._problem.point import Point
from .._util.arrays import Array, largest, max_norm
from .step import Step

_HEADROOM = 10  # a fixed r must also cover the multipliers of the iterations to come
_MENDED = 0.5  # the share of the violation that a step must remove to be worth a larger r
_MOST_RISE = 100  # of r for the sake of one step


class Penalty:
    """theta_r(x) = f(x) + sum r_i g_i(x)+ + sum r_j |h_j(x)|."""

    def __init__(self, weights: Array) -> None:
        self.weights = weights

    @property
    def r(self) -> float:
        return largest(self.weights)

    def __call__(self, point: Point) -> float:
        return point.f + float(self.weights.dot(point.violation))

    def derivative(self, point: Point, p: Array, equalities: int) -> float:
        """The directional derivative (3.1), with equalities."""
        rates = point.jacobian.dot(p)
        sides = np.where(point.violation > 0, np.sign(point.g), 0)
        at_corner = np.concatenate((abs(rates[:equalities]), np.maximum(rates[equalities:], 0)))
        slopes = np.where(point.g == 0, at_corner, sides * rates)
        return float(point.gradient.dot(p) + self.weights.dot(slopes))

    def predicted_change(self, point: Point, step: Step) -> float:
        """The change over the whole step with f and g linearised. It bounds (3.1) from above."""
        mended = point.violation if step.remaining is None else point.violation - step.remaining
        return float(point.gradient.dot(step.p) - self.weights.dot(mended))

    def adjust(self, point: Point, step: Step) -> None:
        raise NotImplementedError

    def restart(self, weights: Array) -> None:
        """Go on from these weights, if the weights may change."""

    def raise_for(self, point: Point, trial: Point) -> bool:
        """Raise r, if it may change and is all that stands against a good trial point."""
        return False

    def cover(self, multipliers: Array, misses: Array, slope: float) -> None:
        """Raise r, if it may change, until mending `misses` outweighs this slope of the rest."""

    def complaint(self) -> str:
        """What the user should know about r, if anything."""
        return ""


class FixedPenalty(Penalty):
    """The paper's one r. If none is given, the first multipliers choose it."""

    def __init__(self, rows: int, r: float | None) -> None:
        super().__init__(np.full(rows, r or 0.0))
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

    margin = 1.1  # a weight over its multiplier; at 1, mending a row would gain nothing
    memory = 0.25  # the share of a weight's excess that outlasts an iteration

    def adjust(self, point: Point, step: Step) -> None:
        needed = self.margin * abs(step.multipliers)
        self.weights = needed + self.memory * (np.maximum(self.weights, needed) - needed)
        if step.remaining is not None:
            # Where an elastic step trades feasibility away, only its own price makes it descend.
            traded = step.remaining > point.violation
            self.weights[traded] = abs(step.multipliers[traded])

    def raise_for(self, point: Point, trial: Point) -> bool:
        """Theorem 3.2 holds for any r above the multipliers, which may underrate feasibility."""
        before, after = self.weights.dot(point.violation), self.weights.dot(trial.violation)
        factor = (trial.f - point.f) / (before - after)
        # At a minimum of f, the slope and so the multipliers are only the bias of differences.
        lost = point.accuracy.biased and _MOST_RISE**3 * point.gradient_norm < trial.f - point.f
        most, share = (_MOST_RISE**5, 0.9) if lost else (_MOST_RISE, _MENDED)
        if not (after < share * before and 1 <= factor < most):
            return False
        self.weights = self.weights * (factor / _MENDED)
        return True

    def cover(self, multipliers: Array, misses: Array, slope: float) -> None:
        self.weights = np.maximum(self.weights, self.margin * abs(multipliers))
        if 0 < (mended := self.weights.dot(misses)) < self.margin * slope:
            self.weights *= self.margin * slope / mended

    def restart(self, weights: Array) -> None:
        self.weights = weights.copy()
