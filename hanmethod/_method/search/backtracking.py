"""Backtracking with a second-order correction (Nocedal and Wright, 2006, section 18.3).

The dense and the sparse path share it. Each says how a trial is evaluated, corrected and accepted.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic, TypeVar

from ..._problem.point import Evaluation
from ..step import Accepted

SUFFICIENT = 1e-4  # Armijo's share of the predicted decrease
_LEAST, _MOST = 0.1, 0.5  # of a rejected trial: the range for the next one
_UNDEFINED = 0.3  # the same share, where the model gave no value to interpolate


@dataclass(slots=True)
class Trial:
    at: Evaluation
    fraction: float
    change: float  # in the merit function; inf if the model has no value here


AnyTrial = TypeVar("AnyTrial", bound=Trial)


class Backtracking(ABC, Generic[AnyTrial]):
    """One search. `predicted` is the change in the merit function over the whole step."""

    def __init__(self, predicted: float, noise: float) -> None:
        self.predicted, self.noise = predicted, noise

    def run(self, fraction: float) -> Accepted | None:
        trial = self.evaluate(fraction)
        if not self.sufficient(trial):
            trial = self.correct(trial)
        while True:
            if self.sufficient(trial):
                if accepted := self.accept(trial):
                    return accepted
                trial.change = math.inf
            fraction *= self.reduction(trial)
            if self.too_short(fraction):
                return None
            trial = self.evaluate(fraction)

    def sufficient(self, trial: AnyTrial) -> bool:
        """Armijo's condition."""
        return trial.change <= SUFFICIENT * trial.fraction * self.predicted + self.noise

    def reduction(self, trial: AnyTrial) -> float:
        """The next trial, as a share of this one."""
        linear = trial.fraction * self.predicted
        if not -math.inf < linear < trial.change < math.inf:
            return _UNDEFINED
        minimum = linear / (2 * (linear - trial.change))  # of the parabola with the predicted slope
        return min(max(minimum, _LEAST), _MOST)

    @abstractmethod
    def evaluate(self, fraction: float) -> AnyTrial: ...

    @abstractmethod
    def correct(self, first: AnyTrial) -> AnyTrial:
        """A better first trial, if the curvature of the constraints spoilt it (Maratos, 1978)."""

    @abstractmethod
    def accept(self, trial: AnyTrial) -> Accepted | None:
        """None if the trial will not do after all, as when its derivatives are not finite."""

    @abstractmethod
    def too_short(self, fraction: float) -> bool: ...
