"""Step 4: how far to go along p."""

from __future__ import annotations

import math

import numpy as np

from .._problem.arrays import EPS, Array, largest, max_norm
from .._problem.point import Point
from .._problem.sizes import TINY
from .direction import Direction
from .penalty import Penalty
from .step import Move, Step

_SUFFICIENT = 1e-4  # Armijo's share of the predicted decrease
_LEAST_CUT, _MOST_CUT = 0.5, 0.1  # interpolation keeps between these shares of the last trial
_SHORTEST = 1e-13  # sizes: a shorter move is lost in the rounding of x
_NO_MODEL_CUT = 0.3  # the share to try where the model gave no value to interpolate
_REACH = (2.0, 10.0)  # sizes: the range of the longest first trial; it starts at the low end
_GROWTH = 4  # of that reach, over a move that was accepted at once
_WORSENING = 3  # row sizes: a linearisation says nothing about a larger violation
_MOST_BEND = 0.5  # over the step's length: a longer correction is not of second order
_PATIENCE = 5  # moves in a row that gain nothing above the noise, before the search gives up
_GRID = 8  # the intervals in which the exact search looks for the lowest valley
_GOLDEN = (3 - 5**0.5) / 2


class LineSearch:
    """`max_step` is the paper's alpha."""

    def __init__(self, direction: Direction, max_step: float) -> None:
        self.direction, self.problem, self.max_step = direction, direction.problem, max_step
        self._idle = 0
        self.gained = True  # whether any move has beaten the noise since this was last cleared

    def search(self, penalty: Penalty, point: Point, step: Step) -> Move | None:
        """A differentiated point along the step, or None if there is no progress to be had."""
        if self._idle >= _PATIENCE or not step.length > EPS:
            self._idle = 0
            return None
        return self._search(penalty, point, step)

    def _search(self, penalty: Penalty, point: Point, step: Step) -> Move | None:
        raise NotImplementedError

    def _trial(self, point: Point, move: Array) -> Point:
        x = point.x + move
        x[abs(x) < 4 * EPS * abs(move)] = 0  # all that is left of a cancellation is rounding
        return self.problem.evaluate(self.problem.settle(x, point.sizes))

    def noise(self, penalty: Penalty, point: Point) -> float:
        """The change in theta_r that means nothing."""
        noise = 10 * EPS * (abs(point.f) + penalty.weights.dot(point.row_sizes))
        if self.problem.noise is not None:
            noise += abs(self.problem.rows.weights(penalty.weights)).dot(self.problem.noise)
        return float(noise)


class UnitSteps(LineSearch):
    """Comment 2: no search. A step is shortened only to stay where the model is finite."""

    def _search(self, penalty: Penalty, point: Point, step: Step) -> Move | None:
        fraction = min(1.0, self.max_step)
        while fraction * step.length > EPS:
            trial = self._trial(point, fraction * step.p)
            if trial.finite and self.problem.differentiate(trial):
                return Move(trial, fraction)
            fraction /= 2
        return None


class ExactSearch(LineSearch):
    """The paper's Step 4: the minimum of theta_r on [0, alpha].

    theta_r has corners, so it is compared and never interpolated: a grid finds the lowest valley,
    and golden sections find its floor.
    """

    def _search(self, penalty: Penalty, point: Point, step: Step) -> Move | None:
        if not penalty.derivative(point, step.p, self.problem.rows.equalities) < 0:
            return None
        tried = {0.0: (penalty(point), point)}

        def theta(fraction: float) -> float:
            if fraction not in tried:
                trial = self._trial(point, fraction * step.p)
                tried[fraction] = (penalty(trial) if trial.finite else math.inf, trial)
            return tried[fraction][0]

        grid = sorted({*np.linspace(0, self.max_step, _GRID + 1).tolist(), min(1.0, self.max_step)})
        index = min(range(len(grid)), key=lambda i: theta(grid[i]))
        low, best, high = grid[max(index - 1, 0)], grid[index], grid[min(index + 1, len(grid) - 1)]
        while high - low > max(EPS**0.5 * best, EPS / step.length):
            end = high if high - best > best - low else low
            inner = best + _GOLDEN * (end - best)
            if theta(inner) < theta(best):
                best, inner = inner, best
            low, high = (low, inner) if inner > best else (inner, high)
        for fraction in sorted(tried, key=theta):
            if not theta(fraction) < theta(0.0):
                break
            if self.problem.differentiate(tried[fraction][1]):
                return Move(tried[fraction][1], fraction)
        return None


class ArmijoSearch(LineSearch):
    """Comment 3: Armijo's rule on the decrease that Q predicts, with a second-order correction."""

    _reach = _REACH[0]

    def _search(self, penalty: Penalty, point: Point, step: Step) -> Move | None:
        theta, predicted = penalty(point), penalty.predicted_change(point, step)
        # Aiming inside the inequalities costs a little, so a tiny step may predict a rise.
        noise = self.noise(penalty, point) + 2 * max(predicted, 0)
        predicted = min(predicted, 0)
        fraction = first = min(1.0, self.max_step, self._reach / step.length)
        bend = None
        while True:
            move = step.p if fraction == 1 else fraction * step.p
            trial = self._trial(point, move if bend is None else move + fraction**2 * bend)
            change = penalty(trial) - theta if trial.finite else math.inf
            missed = not change <= _SUFFICIENT * fraction * predicted + noise
            mendable = missed and fraction == first and trial.finite and step.remaining is None
            if mendable and penalty.raise_for(point, trial):
                theta = penalty(point)
                change, missed = penalty(trial) - theta, False
            if not missed:
                if self._contained(point, trial) and self.problem.differentiate(trial):
                    self._note(fraction * step.length, fraction == first, change <= -noise)
                    return Move(trial, fraction)
                change = math.inf
            elif fraction == 1 and bend is None and trial.finite:
                bend = self._correction(penalty, point, step, trial, predicted)
                if bend is not None:
                    continue
            fraction *= _cut(fraction * predicted, change)
            if not (fraction * step.length >= _SHORTEST and -fraction * predicted >= noise):
                return None

    def _note(self, length: float, at_once: bool, gained: bool) -> None:
        self._idle = 0 if gained else self._idle + 1
        self.gained |= gained
        self._reach = min(max(_GROWTH * length if at_once else length, _REACH[0]), _REACH[1])

    def _contained(self, point: Point, trial: Point) -> bool:
        """A row that has had no multiplier has no weight, so theta_r does not guard it."""
        shares = trial.violation / point.row_sizes
        return (
            largest(shares) <= _WORSENING or largest(shares[point.row_sizes > TINY]) <= _WORSENING
        )

    def _correction(
        self, penalty: Penalty, point: Point, step: Step, trial: Point, predicted: float
    ) -> Array | None:
        """The bend that follows curved rows, if they are what spoilt the step (Maratos, 1978)."""
        linear = point.g + point.jacobian.dot(step.p)
        # Moving back onto the rows changes f, to first order, by their multipliers.
        hoped = trial.f + step.multipliers.dot(trial.g - linear) - penalty(point)
        if step.remaining is not None:
            hoped += penalty.weights.dot(step.remaining)
        if not hoped <= _SUFFICIENT * predicted:
            return None
        corrected = self.direction.corrected(point, step, trial)
        if corrected is None:
            return None
        bend = corrected - step.p
        return bend if EPS < max_norm(bend / point.sizes) <= _MOST_BEND * step.length else None


def _cut(predicted: float, change: float) -> float:
    """The minimum of the parabola with the predicted slope and the observed change."""
    if not -math.inf < predicted < change < math.inf:
        return _NO_MODEL_CUT
    return min(max(predicted / (2 * (predicted - change)), _MOST_CUT), _LEAST_CUT)
