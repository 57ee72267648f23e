"""The history of a run."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._method.parts import Parts
from .._method.step import Step
from .._problem.point import Evaluation, Point
from .._util.arrays import Array, largest, max_norm

_HISTORY = np.dtype(
    [(name, float) for name in ("fun", "maxcv", "optimality", "r", "step")] + [("nfev", np.int64)]
)


class Row(NamedTuple):
    fun: float
    maxcv: float
    optimality: float
    r: float
    step: float
    nfev: int


class Iterate(NamedTuple):
    point: Evaluation
    step: Step | None  # None if the run ended before Q was solved here


class Record:
    def __init__(self, start: Evaluation) -> None:
        self.rows: list[Row] = []
        self._table, self._thetas = np.zeros(32, _HISTORY), np.zeros(32)  # with room to grow
        self._tabled = 0
        self.latest = Iterate(start, None)

    @property
    def iterations(self) -> int:
        return max(len(self.rows) - 1, 0)

    def add(self, parts: Parts, point: Point, step: Step, fraction: float) -> bool:
        """Note an iterate. False if it is the last one again, seen with another H."""
        new = not self.rows or point.x.tobytes() != self.latest.point.x.tobytes()
        if not new:
            fraction = self.rows.pop().step
            self._tabled = min(self._tabled, len(self.rows))
        if len(self.rows) == len(self._table):
            self._table, self._thetas = np.tile(self._table, 2), np.tile(self._thetas, 2)
        penalty, nfev = parts.penalty, parts.direction.problem.evaluator.budget.nfev
        maxcv, optimality = largest(point.violation), max_norm(step.residual)
        self._thetas[len(self.rows)] = penalty(point)
        self.rows.append(Row(point.f, maxcv, optimality, penalty.r, fraction, nfev))
        self.latest = Iterate(point, step)
        return new

    def history(self) -> tuple[NDArray[np.void], Array]:
        """The rows, and theta_r for each."""
        point, count = self.latest.point, len(self.rows)
        if not count:
            first = Row(point.f, largest(point.violation), np.nan, 0.0, 0.0, 1)
            return np.array([first], _HISTORY), np.array([point.f])
        self._table[self._tabled : count], self._tabled = self.rows[self._tabled :], count
        table = self._table[:count].view(np.uint8).copy().view(_HISTORY)  # quicker than by field
        return table, self._thetas[:count].copy()
