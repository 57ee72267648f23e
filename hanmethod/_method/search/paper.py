"""The paper's exact search, and its Comment 2: no search at all."""

from __future__ import annotations

import math

import numpy as np

from ..._problem.point import Evaluation, Point
from ..._util.arrays import EPS
from ..penalty import Penalty
from ..step import Accepted, Step
from .base import LineSearch

_GRID = 8  # the intervals in which the exact search looks for the lowest minimum
_GOLDEN = (3 - 5**0.5) / 2


class UnitSteps(LineSearch):
    """Comment 2: no search. A step is shortened only to stay where the model is finite."""

    def _search(self, penalty: Penalty, point: Point, step: Step) -> Accepted | None:
        fraction = min(1.0, self.max_step)
        while fraction * step.length > EPS:
            if after := self.problem.differentiate(self.direction.trial(point, fraction * step.p)):
                return Accepted(after, fraction)
            fraction /= 2
        return None


class ExactSearch(LineSearch):
    """The paper's Step 4: the minimum of theta_r on [0, alpha].

    theta_r has corners, so it is compared and never interpolated: a grid brackets the lowest
    minimum, and golden sections find it.
    """

    def _search(self, penalty: Penalty, point: Point, step: Step) -> Accepted | None:
        if not penalty.derivative(point, step.p, self.problem.constraints.equalities) < 0:
            return None
        tried: dict[float, tuple[float, Evaluation]] = {0.0: (penalty(point), point)}

        def theta(fraction: float) -> float:
            if fraction not in tried:
                trial = self.direction.trial(point, fraction * step.p)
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
            if after := self.problem.differentiate(tried[fraction][1]):
                return Accepted(after, fraction)
        return None
