"""The history of a run."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._method.parts import Parts
from .._method.step import Step
from .._problem.arrays import Array, largest, max_norm
from .._problem.point import Point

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
    point: Point
    step: Step | None  # None if the run ended before Q was solved here


class Record:
    def __init__(self, start: Point) -> None:
        self.rows: list[Row] = []
        self._thetas: list[float] = []
        self.latest = Iterate(start, None)

    @property
    def iterations(self) -> int:
        return max(len(self.rows) - 1, 0)

    def add(self, parts: Parts, point: Point, step: Step, fraction: float) -> bool:
        """Note an iterate. False if it is the last one again, seen with another H."""
        new = not self.rows or point is not self.latest.point
        if not new:
            fraction = self.rows.pop().step
            self._thetas.pop()
        penalty, nfev = parts.penalty, parts.direction.problem.gate.budget.nfev
        maxcv, optimality = largest(point.violation), max_norm(step.residual)
        self.rows.append(Row(point.f, maxcv, optimality, penalty.r, fraction, nfev))
        self._thetas.append(penalty(point))
        self.latest = Iterate(point, step)
        return new

    def history(self) -> tuple[NDArray[np.void], Array]:
        """The rows, and theta_r for each."""
        point = self.latest.point
        rows = self.rows or [Row(point.f, largest(point.violation), np.nan, 0.0, 0.0, 1)]
        return np.array(rows, _HISTORY), np.array(self._thetas or [point.f])
