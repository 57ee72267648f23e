"""Step 4 for a fit: a step that falls short is taken again with more damping (Nielsen, 1999)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._method.penalty import Penalty
from .._method.search.base import LineSearch
from .._method.step import Accepted, Step
from .._method.subproblem.direction import Direction
from .._problem.evaluation.budget import OutOfEvaluations
from .._problem.point import Evaluation, Point
from .._util.arrays import all_finite
from .gauss_newton import LEAST_DAMPING, GaussNewton
from .residuals import Residuals

_ACCEPTED, _GOOD, _VERY_GOOD = 1e-3, 0.75, 0.9  # shares of the predicted decrease
_MOST_CORRECTION = 0.75  # of the step's length
_MOST_DAMPING = 1e16
_FIRST_RADIUS, _GROWTH = 3.0, 4  # scales; and the radius over the length of a good step
_LINEAR, _LEAP = 0.3, 10  # if the residuals' error is below this share, a step may be so many radii
_EXACT = 0.01  # a decrease that is this close to its prediction lets the damping fall as much
_FAR = 1e-2  # with a larger violation, the step must be as long as the constraints ask


class DampingSearch(LineSearch):
    def __init__(
        self,
        direction: Direction,
        model: GaussNewton,
        residuals: Residuals,
        max_nfev: float,
    ) -> None:
        super().__init__(direction, max_step=1.0)
        self._model, self._residuals, self._max_nfev = model, residuals, max_nfev
        self._radius = _FIRST_RADIUS  # a variable with a faint effect must not leap to a plateau

    def affordable(self) -> bool:
        return self._residuals.nfev < self._max_nfev

    def predicted(self, penalty: Penalty, point: Point, step: Step, fraction: float = 1) -> float:
        """The decrease in the penalty function, by the model without its damping."""
        linear = penalty.predicted_change(point, step)
        return -fraction * linear - fraction**2 * self._model.curvature(step.p) / 2

    def rounding(self, penalty: Penalty, point: Point) -> float:
        """The change in the penalty function that the rounding of the residuals explains."""
        at = self._model.at
        error = np.linalg.norm(at.weighed.slopes * at.residuals * at.terms)
        return self.noise(penalty.weights, point) + self._residuals.precision * float(error)

    def _search(self, penalty: Penalty, point: Point, step: Step) -> Accepted | None:
        model, growth, fraction = self._model, 2.0, 1.0
        while step.found and model.damping < _MOST_DAMPING:
            step = self._within(penalty, point, step, _LEAP * self._radius)
            predicted = self.predicted(penalty, point, step, fraction)
            if not predicted > self.rounding(penalty, point):
                return None
            if not self.affordable():
                raise OutOfEvaluations
            trial = self.direction.trial(point, fraction * step.p)
            if _too_long(point, step, self._radius) and not self._nearly_linear(point, trial):
                step = self._within(penalty, point, step, self._radius)
                continue
            ratio = (penalty(point) - penalty(trial)) / predicted
            short = trial.finite and ratio < _GOOD and fraction == 1 and self.affordable()
            if short and (other := self._corrected(point, step, trial)):
                better = (penalty(point) - penalty(other)) / predicted
                trial, ratio = (other, better) if better > ratio else (trial, ratio)
            if ratio > _ACCEPTED and (after := self.problem.differentiate(trial)):
                least = 0.1 if ratio > _VERY_GOOD else 1 / 3
                least = _EXACT if abs(ratio - 1) < _EXACT else least
                factor = max(1 - (2 * min(ratio, 1) - 1) ** 3, least)
                model.damping = max(model.damping * factor, LEAST_DAMPING)
                if ratio > _GOOD:
                    self._radius = max(self._radius, _GROWTH * fraction * step.length)
                return Accepted(after, fraction, multipliers=step.multipliers)
            # Damping does not shorten the part of a step that removes a violation.
            length, step, growth = (
                model.length(step.p),
                self._damped(penalty, point, growth),
                2 * growth,
            )
            if point.violation.any() and model.length(step.p) > 0.9 * length:
                fraction /= 2
        return None

    def _within(self, penalty: Penalty, point: Point, step: Step, radius: float) -> Step:
        while _too_long(point, step, radius) and self._model.damping < _MOST_DAMPING:
            step = self._damped(penalty, point, min(step.length / radius, 10) + 0.5)
        return step

    def _nearly_linear(self, point: Point, trial: Evaluation) -> bool:
        at = self._model.at
        linear = at.jacobian.dot(trial.x - point.x)
        if not trial.finite:
            return False
        error = self._residuals.at(trial.x) - at.residuals - linear
        return bool(np.linalg.norm(error) <= _LINEAR * np.linalg.norm(linear))

    def _damped(self, penalty: Penalty, point: Point, factor: float) -> Step:
        self._model.damping *= factor
        step = self.direction.solve(point, self._model)
        penalty.adjust(point, step)
        return step

    def _corrected(self, point: Point, step: Step, trial: Evaluation) -> Evaluation | None:
        """One second-order correction, for the curvature of residuals and constraints together."""
        model, at = self._model, self._model.at
        curved = self._residuals.at(trial.x) - at.residuals - at.jacobian.dot(trial.x - point.x)
        gradient = point.gradient + at.jacobian.T.dot(model.weights * curved)
        if not all_finite(gradient):
            return None
        shifted = replace(step, program=replace(step.program, gradient=gradient))
        p = self.direction.corrected(point, shifted, trial)
        if p is None or not 0 < model.length(p - step.p) < _MOST_CORRECTION * model.length(step.p):
            return None
        return self.direction.trial(point, p)


def _too_long(point: Point, step: Step, radius: float) -> bool:
    return step.length > radius and point.infeasibility < _FAR
