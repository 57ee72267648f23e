"""How much shorter the next trial is, after one that failed."""

from __future__ import annotations

import math

from ..._problem.point import Point

_LEAST_CUT, _MOST_CUT = 0.5, 0.1  # interpolation keeps between these shares of the last trial
_NO_MODEL_CUT = 0.3  # the share to try where the model gave no value to interpolate
_AT_MINIMUM = (1e-12, 1e-4)  # the very first parabola is believed if its minimum is this near
_ORDINARY = (1e-2, 1e3)  # a slope, over the objective
_NEAREST_BRINK = 1e-3
_FAR_TOO_HIGH = 10  # times the objective and its slope


class Backtracking:
    def __init__(self, start: Point | None) -> None:
        self._start = start
        self._refused = math.nan  # the objective at the last trial that was far too high
        self._brink = 1 - _NO_MODEL_CUT  # the share of a step to give up, if its end has no value

    def guarded(self, point: Point, trial: Point) -> bool:
        """Whether f is a stand-in such as 1e10: far too high, and the same as at another trial."""
        if not trial.f - point.f > _FAR_TOO_HIGH * (abs(point.f) + point.gradient_norm):
            return False
        earlier, self._refused = self._refused, trial.f
        return abs(trial.f - earlier) <= 1e-6 * trial.f

    def share(self, point: Point, predicted: float, change: float, first: bool) -> float:
        """The minimum of the parabola with the predicted slope and the observed change."""
        if -math.inf < predicted < change < math.inf:
            least = predicted / (2 * (predicted - change))
            # A start at a minimum has a tiny slope, and the first step is far too long for it.
            at_start = first and point is self._start and point.infeasibility <= 1e-6
            # But from an ordinary slope, so short a step only says that the trial met a steep rise.
            ordinary = (
                _ORDINARY[0] * abs(point.f) < point.gradient_norm < _ORDINARY[1] * abs(point.f)
            )
            if at_start and not ordinary and least < _AT_MINIMUM[1]:
                return max(least, _AT_MINIMUM[0])
            return min(max(least, _MOST_CUT), _LEAST_CUT)
        if first:  # a minimum at or just before the model's edge draws each step a little past it
            share, self._brink = 1 - self._brink, max(self._brink / 3, _NEAREST_BRINK)
            return share
        self._brink = 1 - _NO_MODEL_CUT
        return _NO_MODEL_CUT
