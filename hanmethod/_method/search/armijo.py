"""Comment 3: Armijo's rule on the decrease that Q predicts, for the dense path."""

from __future__ import annotations

import math

import numpy as np

from ..._problem.point import Evaluation, Point
from ..._problem.scales import TINY
from ..._util.arrays import EPS, Array, largest, max_norm
from ..penalty import Penalty
from ..step import Accepted, Step
from .backtracking import SUFFICIENT, Backtracking, Trial
from .base import LineSearch

_SHORTEST = 1e-13  # scales: a shorter step is lost in the rounding of x
_STEP_BOUNDS = (2.0, 10.0)  # scales: the range of the longest first trial; it starts at the low end
_GROWTH = 4  # of that bound, over a step that was accepted at once
_MOST_VIOLATION = 3  # constraint scales: a linearisation says nothing about a larger violation
_MOST_CORRECTION = 0.5  # of the step's length: a longer correction is not of second order
_GOOD_ENOUGH = (0.85, 1.25)  # a parabola's minimum within these multiples of a trial is not tried
_MANY = 3  # variables: from here, a gradient by differences is worth several trials
_RESOLVED = 10  # forward differences say nothing about a step shorter than this many of their own


class ArmijoSearch(LineSearch):
    step_bound = _STEP_BOUNDS[0]

    def _search(self, penalty: Penalty, point: Point, step: Step) -> Accepted | None:
        first = min(1.0, self.max_step, self.step_bound / step.length)
        search = _Search(self, penalty, point, step, first)
        if (accepted := search.run(first)) is None:
            return None
        length = accepted.fraction * step.length * (_GROWTH if search.at_once else 1)
        self.step_bound = min(max(length, _STEP_BOUNDS[0]), _STEP_BOUNDS[1])
        self.stalls.record(search.progress)
        return accepted


class _Search(Backtracking[Trial]):
    def __init__(
        self, owner: ArmijoSearch, penalty: Penalty, point: Point, step: Step, first: float
    ) -> None:
        predicted = penalty.predicted_change(point, step)
        # Aiming inside the inequalities costs a little, so a tiny step may predict a rise.
        noise = owner.noise(penalty.weights, point) + 2 * max(predicted, 0)
        super().__init__(min(predicted, 0), noise)
        self._owner, self._penalty, self._point, self._step = owner, penalty, point, step
        self._problem, self._theta, self._first = owner.problem, penalty(point), first
        self._correction: Array | None = None  # once it is known, the trials follow an arc
        self.at_once = self.progress = False  # of the accepted trial

    def evaluate(self, fraction: float) -> Trial:
        point, step, penalty = self._point, self._step, self._penalty
        move = fraction * step.p
        if self._correction is not None:
            move += fraction**2 * self._correction
        at = self._owner.direction.trial(point, move)
        if not at.finite:
            return Trial(at, fraction, math.inf)
        trial = Trial(at, fraction, penalty(at) - self._theta)
        rejected = fraction == self._first and step.remaining is None and not self.sufficient(trial)
        if rejected and penalty.raise_for(point, at):
            self._theta = penalty(point)
            trial.change = min(penalty(at) - self._theta, SUFFICIENT * self.predicted)
        return trial

    def correct(self, first: Trial) -> Trial:
        point, step, at = self._point, self._step, first.at
        # Moving back onto the constraints changes f, to first order, by their multipliers.
        linear = point.g + point.jacobian.dot(step.p)
        expected = at.f + step.multipliers.dot(at.g - linear) - self._theta
        if step.remaining is not None:
            expected += self._penalty.weights.dot(step.remaining)
        if first.fraction < 1 or not -math.inf < expected <= SUFFICIENT * self.predicted:
            return first
        if (corrected := self._owner.direction.corrected(point, step, at)) is None:
            return first
        length = max_norm((corrected - step.p) / point.scales)
        if not EPS < length <= _MOST_CORRECTION * step.length:
            return first
        self._correction = corrected - step.p
        return self.evaluate(1.0)

    def accept(self, trial: Trial) -> Accepted | None:
        point = self._point
        self.at_once = trial.fraction == self._first
        self.progress = trial.change <= -self.noise and self._resolved(trial.fraction)
        if self.at_once and self._correction is None and self._problem.derivatives.differenced[0]:
            trial = self._refined(trial)
        # A constraint that has had no multiplier has no weight in the penalty function.
        shares = trial.at.violation / point.constraint_scales
        if largest(shares * (point.constraint_scales > TINY)) > _MOST_VIOLATION:
            return None
        after = self._differentiate(trial.at)
        return None if after is None else Accepted(after, trial.fraction)

    def too_short(self, fraction: float) -> bool:
        moves = fraction * self._step.length >= _SHORTEST
        visible = -fraction * self.predicted >= self.noise
        return not (moves and visible and self._resolved(fraction))

    def _resolved(self, fraction: float) -> bool:
        steps = self._point.accuracy.steps
        if steps is None or not self._point.accuracy.forward:
            return True
        least = 1 if self._point.noisy else _RESOLVED  # in noise, the differences are long already
        return fraction * max_norm(self._step.p / steps) >= least

    def _differentiate(self, at: Evaluation) -> Point | None:
        """Variables that stay on their bounds reuse their differences."""
        point = self._point
        if point.accuracy.steps is None:
            return self._problem.differentiate(at)
        held = (self._step.bound_multipliers != 0) & (at.x == point.x)
        worthwhile = np.count_nonzero(held) >= _MANY  # taking them again at the end costs a Q
        return self._problem.differentiate(at, point, held if worthwhile else None)

    def _refined(self, trial: Trial) -> Trial:
        """Beside differences one more value is cheap, so try the minimum of the parabola."""
        predicted = trial.fraction * self.predicted
        # A violation puts a corner in the penalty function, which a parabola does not fit.
        smooth = max(self._theta - self._point.f, 100 * self.noise) < -predicted / 10
        if not smooth or self._problem.n < _MANY or self._owner.max_step < 1:
            return trial
        fraction = trial.fraction * 0.5 / max(1 - trial.change / predicted, 0.5 / _GROWTH)
        if fraction >= _GOOD_ENOUGH[1] * trial.fraction:
            fraction = max(trial.fraction, min(fraction, self._longest()))
        if _GOOD_ENOUGH[0] < fraction / trial.fraction < _GOOD_ENOUGH[1]:
            return trial
        at = self._owner.direction.trial(self._point, fraction * self._step.p)
        change = self._penalty(at) - self._theta
        return Trial(at, fraction, change) if at.finite and change < trial.change else trial

    def _longest(self) -> float:
        """The multiple of p that meets a linearised inequality, a bound or the step bound."""
        point, step = self._point, self._step
        rates = np.concatenate((point.jacobian.dot(step.p), step.p, -step.p))
        slacks = np.concatenate((-point.g, step.program.upper, -step.program.lower))
        scales = np.concatenate((point.constraint_scales, point.scales, point.scales))
        closing = rates > EPS**0.5 * step.length * scales  # a slower rate is rounding
        closing[: self._problem.constraints.equalities] = False
        bound = self._owner.step_bound / step.length
        return float((slacks[closing] / rates[closing]).min(initial=bound))
