"""Comment 3: Armijo's rule on the decrease that Q predicts, for the dense path."""

from __future__ import annotations

import math

import numpy as np

from ..._problem.point import Evaluation, Point
from ..._problem.scaling.probes import PROBE
from ..._problem.scaling.scales import TINY
from ..._util.arrays import EPS, Array, largest, max_norm
from ..penalty import Penalty
from ..step import Accepted, Step
from .backtracking import SUFFICIENT, UNDEFINED, Backtracking, Trial
from .base import LineSearch

_SHORTEST = 1e-13  # scales: a shorter step is lost in the rounding of x
_STEP_BOUNDS = (2.0, 10.0)  # scales: the range of the longest first trial; it starts at the low end
_GROWTH = 4  # of that bound, over a step that was accepted at once
_MOST_VIOLATION = 3  # constraint scales: a linearisation says nothing about a larger violation
_MOST_CORRECTION = 0.5  # of the step's length: a longer correction is not of second order
_GOOD_ENOUGH = (0.85, 1.25)  # a parabola's minimum within these multiples of a trial is not tried
_MANY = 3  # variables: from here, a gradient by differences is worth several trials
_AT_MINIMUM = 1e-4  # of the very first step: an interpolated minimum this near is believed
_ORDINARY = (1e-2, 1e3)  # the range of the gradient norm over |f|, away from a minimum
_INFEASIBLE = 1e-6  # constraint scales
_SENTINEL = 10  # times |f| and the gradient norm: a larger rise may be a value such as 1e10


class ArmijoSearch(LineSearch):
    """What one search hands on to the next."""

    step_bound = _STEP_BOUNDS[0]
    first_search = True
    sentinel = math.nan  # f at the last trial that was far too high
    retreat = (
        1 - UNDEFINED
    )  # the share of a first trial to give up, if the model has no value there

    def _search(self, penalty: Penalty, point: Point, step: Step) -> Accepted | None:
        self.rejected_curvature = 0.0
        search = _Search(self, penalty, point, step)
        accepted = search.run(search.first)
        self.first_search &= accepted is None
        return accepted


class _Search(Backtracking[Trial]):
    def __init__(self, owner: ArmijoSearch, penalty: Penalty, point: Point, step: Step) -> None:
        predicted = penalty.predicted_change(point, step)
        # Aiming inside the inequalities costs a little, so a tiny step may predict a rise.
        noise = owner.noise(penalty.weights, point) + 2 * max(predicted, 0)
        super().__init__(min(predicted, 0), noise)
        self._owner, self._penalty, self._point, self._step = owner, penalty, point, step
        self._problem, self._theta = owner.problem, penalty(point)
        self._correction: Array | None = None  # once it is known, the trials follow an arc
        self.first = min(1.0, owner.max_step, owner.step_bound / step.length)

    def evaluate(self, fraction: float) -> Trial:
        point, step, penalty = self._point, self._step, self._penalty
        move = step.p if fraction == 1 else fraction * step.p
        if self._correction is not None:
            move = move + fraction**2 * self._correction
        at = self._owner.direction.trial(point, move)
        if not at.finite or at.x is point.x:
            return Trial(at, fraction, math.inf)
        trial = Trial(at, fraction, penalty(at) - self._theta)
        if not self.sufficient(trial):
            if fraction == self.first and step.remaining is None and penalty.raise_for(point, at):
                self._theta = penalty(point)
                trial.change = min(penalty(at) - self._theta, SUFFICIENT * self.predicted)
            elif self._is_sentinel(at):
                trial.change = math.inf
        return trial

    def correct(self, first: Trial) -> Trial:
        point, step, at = self._point, self._step, first.at
        if first.fraction < 1 or first.change == math.inf:
            return first
        # Moving back onto the constraints changes f, to first order, by their multipliers.
        linear = point.g + point.jacobian.dot(step.p)
        expected = at.f + step.multipliers.dot(at.g - linear) - self._theta
        if step.remaining is not None:
            expected += self._penalty.weights.dot(step.remaining)
        if not expected <= SUFFICIENT * self.predicted:
            return first
        if (corrected := self._owner.direction.corrected(point, step, at)) is None:
            return first
        if (
            not EPS
            < max_norm((corrected - step.p) / point.scales)
            <= _MOST_CORRECTION * step.length
        ):
            return first
        self._correction = corrected - step.p
        return self.evaluate(1.0)

    def accept(self, trial: Trial) -> Accepted | None:
        owner, point, step = self._owner, self._point, self._step
        at_once = trial.fraction == self.first
        progress = trial.change <= -self.noise and not self._within_differences(trial.fraction)
        differenced = self._problem.evaluator.objective.differenced
        if (
            differenced
            and at_once
            and self._correction is None
            and point.accuracy.steps is not None
        ):
            trial = self._refined(trial)
        # A constraint that has had no multiplier has no weight in the penalty function.
        shares = trial.at.violation / point.constraint_scales
        if largest(shares) > _MOST_VIOLATION < largest(shares[point.constraint_scales > TINY]):
            return None
        if (after := self._differentiate(trial.at)) is None:
            return None
        length = trial.fraction * step.length * (_GROWTH if at_once else 1)
        owner.step_bound = min(max(length, _STEP_BOUNDS[0]), _STEP_BOUNDS[1])
        owner.stalls.record(progress)
        return Accepted(after, trial.fraction, owner.rejected_curvature)

    def reduction(self, trial: Trial) -> float:
        owner, point, first = self._owner, self._point, trial.fraction == self.first
        if trial.at.x is point.x:
            return 0.0
        if (minimum := self.interpolate(trial)) is None:
            # A minimum at the edge of the model's domain draws each step a little past that edge.
            share = 1 - owner.retreat if first else UNDEFINED
            owner.retreat = max(owner.retreat / 3, PROBE) if first else 1 - UNDEFINED
            return share
        if (length := trial.fraction * self._step.length) >= PROBE:
            excess = trial.at.f - point.f - point.gradient.dot(trial.at.x - point.x)
            owner.rejected_curvature = float(2 * excess / length**2)
        # A start at a minimum has a tiny gradient, so the first step is far too long. With an
        # ordinary gradient, so near a minimum only shows that the trial met a steep rise.
        at_start = first and owner.first_search and point.infeasibility <= _INFEASIBLE
        ordinary = _ORDINARY[0] * abs(point.f) < point.gradient_norm < _ORDINARY[1] * abs(point.f)
        if at_start and not ordinary and minimum < _AT_MINIMUM:
            return max(minimum, 10 * _SHORTEST)
        return super().reduction(trial)

    def too_short(self, fraction: float) -> bool:
        long_enough = fraction * self._step.length >= max(_SHORTEST, self._point.x_rounding)
        measurable = long_enough and -fraction * self.predicted >= self.noise
        # From an infeasible minimum of f, even so short a first step shows H the curvature.
        informs = self._owner.first_search and self._point.infeasibility > _INFEASIBLE
        return not measurable or (self._within_differences(fraction) and not informs)

    def _within_differences(self, fraction: float) -> bool:
        """Forward differences say nothing about a step that is about as short as their own."""
        point, steps = self._point, self._point.accuracy.steps
        if steps is None or not point.accuracy.forward:
            return False
        lengths = 100 if self._owner.first_search else 10  # so short a first step leaves a minimum
        if point.accuracy.noisy:  # then the differences' own steps are long
            lengths = 1
        return fraction * self._step.length < -lengths * largest(-steps / point.scales)

    def _is_sentinel(self, at: Evaluation) -> bool:
        """Whether f is a stand-in such as 1e10: far too high, and the same as at another trial."""
        point, owner = self._point, self._owner
        if not at.f - point.f > _SENTINEL * (abs(point.f) + point.gradient_norm):
            return False
        earlier, owner.sentinel = owner.sentinel, at.f
        return abs(at.f - earlier) <= 1e-6 * at.f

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
        smooth = max(self._theta - self._point.f, 1e3 * self.noise) < -0.1 * predicted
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
        closing = rates > 1e-6 * step.length * scales
        closing[: self._problem.constraints.equalities] = False
        bound = self._owner.step_bound / step.length
        return float((slacks[closing] / rates[closing]).min(initial=bound))
