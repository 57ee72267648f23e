"""Comment 3: Armijo's rule on the decrease that Q predicts."""

from __future__ import annotations

import math

import numpy as np

from ..._problem.point import Point
from ..._problem.scaling.scales import TINY
from ..._util.arrays import EPS, Array, largest, max_norm
from ..penalty import Penalty
from ..step import Move, Step
from .backtracking import Backtracking
from .base import LineSearch

SUFFICIENT = 1e-4  # Armijo's share of the predicted decrease
_SHORTEST = 1e-13  # sizes: a shorter move is lost in the rounding of x
_LONG = 1e-3  # sizes: a trial this long shows curvature that is not merely local
_REACH = (2.0, 10.0)  # sizes: the range of the longest first trial; it starts at the low end
_GROWTH = 4  # of that reach, over a move that was accepted at once
_WORSENING = 3  # row sizes: a linearisation says nothing about a larger violation
_MOST_BEND = 0.5  # over the step's length: a longer correction is not of second order
_GOOD_ENOUGH = (0.85, 1.25)  # a parabola's minimum within these multiples of a trial is not tried
_MOST_STRETCH = 4  # of an accepted trial, towards that minimum
_DEAR = 3  # variables: from here, a gradient by differences is worth several trials


class ArmijoSearch(LineSearch):
    """With interpolation, and a second-order correction for curved rows."""

    _reach = _REACH[0]
    _back: Backtracking | None = None

    def _search(self, penalty: Penalty, point: Point, step: Step) -> Move | None:
        theta, predicted = penalty(point), penalty.predicted_change(point, step)
        # Aiming inside the inequalities costs a little, so a tiny step may predict a rise.
        noise = self.noise(penalty, point) + 2 * max(predicted, 0)
        predicted = min(predicted, 0)
        fraction = first = min(1.0, self.max_step, self._reach / step.length)
        bend, overshoot = None, 0.0
        self.overshoot = 0.0
        back = self._back = self._back or Backtracking(point)
        while True:
            move = step.p if fraction == 1 else fraction * step.p
            trial = self._trial(point, move if bend is None else move + fraction**2 * bend)
            if trial is point:
                return None
            change = penalty(trial) - theta if trial.finite else math.inf
            missed = not change <= SUFFICIENT * fraction * predicted + noise
            mendable = missed and fraction == first and trial.finite and step.remaining is None
            if mendable and penalty.raise_for(point, trial):
                theta = penalty(point)
                change, missed = penalty(trial) - theta, False
            if not missed:
                found = Move(trial, fraction, overshoot)
                if (
                    self.problem.evaluator.objective.differenced
                    and point.accuracy.steps is not None
                    and fraction == first
                    and bend is None
                ):
                    found = self._polished(penalty, point, step, found, noise)
                if self._contained(point, found.point) and self._differentiate(point, step, found):
                    self._note(found.fraction * step.length, fraction == first, change <= -noise)
                    return found
                change = math.inf
            elif back.guarded(point, trial):
                change = math.inf
            elif fraction == 1 and bend is None and trial.finite:
                bend = self._correction(penalty, point, step, trial, predicted)
                if bend is not None:
                    continue
            if (length := fraction * step.length) >= _LONG and change < math.inf:
                rise = trial.f - point.f - point.gradient.dot(trial.x - point.x)
                self.overshoot = overshoot = 2 * rise / length**2
            fraction *= back.share(point, fraction * predicted, change, fraction == first)
            if not (fraction * step.length >= _shortest(point) and -fraction * predicted >= noise):
                return None

    def _differentiate(self, point: Point, step: Step, move: Move) -> bool:
        """The variables that bounds hold keep their differences."""
        if point.accuracy.steps is None:
            return self.problem.differentiate(move.point)
        held = (step.bound_multipliers != 0) & (move.point.x == point.x)
        worthwhile = np.count_nonzero(held) >= _DEAR  # looking again at the end costs a Q
        return self.problem.differentiate(move.point, point, held if worthwhile else None)

    def _note(self, length: float, at_once: bool, gained: bool) -> None:
        self._idle = 0 if gained else self._idle + 1
        self.gains += gained
        self._reach = min(max(_GROWTH * length if at_once else length, _REACH[0]), _REACH[1])

    def _contained(self, point: Point, trial: Point) -> bool:
        """A row that has had no multiplier has no weight, so theta_r does not guard it."""
        shares = trial.violation / point.constraint_scales
        return (
            largest(shares) <= _WORSENING
            or largest(shares[point.constraint_scales > TINY]) <= _WORSENING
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
        if not hoped <= SUFFICIENT * predicted:
            return None
        corrected = self.direction.corrected(point, step, trial)
        if corrected is None:
            return None
        bend = corrected - step.p
        return bend if EPS < max_norm(bend / point.scales) <= _MOST_BEND * step.length else None

    def _polished(
        self, penalty: Penalty, point: Point, step: Step, move: Move, noise: float
    ) -> Move:
        """Beside differences one more value is cheap, so try the minimum of the parabola."""
        theta, predicted = penalty(point), move.fraction * penalty.predicted_change(point, step)
        smooth = max(theta - point.f, 1e3 * noise) < -0.1 * predicted  # violations make corners
        if not smooth or self.problem.n < _DEAR or self.max_step < 1:
            return move
        share = (penalty(move.point) - theta) / predicted
        fraction = move.fraction * 0.5 / max(1 - share, 0.5 / _MOST_STRETCH)
        if fraction >= _GOOD_ENOUGH[1] * move.fraction:
            fraction = max(move.fraction, min(fraction, self._room(point, step)))
        if _GOOD_ENOUGH[0] < fraction / move.fraction < _GOOD_ENOUGH[1]:
            return move
        other = self._trial(point, fraction * step.p)
        lower = other.finite and penalty(other) < penalty(move.point)
        return move._replace(point=other, fraction=fraction) if lower else move

    def _room(self, point: Point, step: Step) -> float:
        """The multiple of p at which a linearised inequality, a bound or the reach is met."""
        rates = np.concatenate((point.jacobian.dot(step.p), step.p, -step.p))
        slack = np.concatenate((-point.g, step.program.upper, -step.program.lower))
        scales = np.concatenate((point.constraint_scales, point.scales, point.scales))
        closing = rates > 1e-6 * step.length * scales
        closing[: self.problem.constraints.equalities] = False
        return float((slack[closing] / rates[closing]).min(initial=self._reach / step.length))


def _shortest(point: Point) -> float:
    """Biased differences say nothing about a move that is about as short as their own steps."""
    accuracy = point.accuracy
    if accuracy.biased and accuracy.steps is not None:
        return -3 * largest(-accuracy.steps / point.scales)
    return max(_SHORTEST, point.x_rounding)
