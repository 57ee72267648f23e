"""The Hessian of an objective whose terms each have a few neighbouring variables."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..._problem.point import Point
from ..._problem.problem import Problem
from ..._util.arrays import Array, Matrix, max_norm
from ..step import Secant

_EXPLAINED = 0.1  # of a change in the gradient: the most that the matrix may miss
_SIGNIFICANT = 1e3  # times the error of the derivatives: a smaller change shows nothing
_STEP = 0.1  # scales: rounding over a shorter one would swamp the least curvatures
_HALF_WIDTH = 8  # variables on either side: as far as the same state, a time step later


class Banded:
    """It `holds` while it predicts each change in the gradient.

    A diagonal comes free from the secants. The band costs gradients, so it is measured only once
    as many steps have gone unexplained, and then after ever longer waits.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._diagonal = problem, np.zeros(problem.n)
        self._band: Matrix = sparse.csr_array((problem.n, problem.n))
        self.holds, self._failures, self._patience = False, 0, 2 * _HALF_WIDTH + 1

    def parts(self) -> list[Matrix]:
        places = np.arange(len(self._diagonal) + 1)
        return [self._band, sparse.csr_array((self._diagonal, places[:-1], places))]

    def update(self, secant: Secant, y: Array) -> None:
        s, point = secant.s, secant.after
        least = _SIGNIFICANT * point.accuracy.relative
        error, rest = least * (point.gradient_norm + abs(point.f)), y - self._band @ s
        unexplained = max_norm((rest - self._diagonal * s) * point.scales)
        self.holds = unexplained <= _EXPLAINED * max_norm(y * point.scales) + error
        self._failures += not self.holds
        if self._failures >= self._patience:
            self._band, self._diagonal = self._measure(point), 0 * s
            self.holds, self._patience = True, 4 * self._patience
        elif not self._band.nnz:
            seen, moved = abs(y * point.scales) > error / 10, abs(s) > 100 * least * point.scales
            self._diagonal = np.where(moved, seen * y / s, self._diagonal)

    def _measure(self, point: Point) -> Matrix:
        problem, width, rows = self._problem, 2 * _HALF_WIDTH + 1, np.arange(self._problem.n)
        moved = problem.reflected(point.x, _STEP * point.scales)
        error = 100 * point.accuracy.relative * (point.gradient_norm + abs(point.f)) / point.scales
        band = sparse.csr_array((problem.n, problem.n))
        for colour in range(width):
            beside = problem.point_at(np.where(rows % width == colour, moved, point.x))
            if beside is None:
                continue
            columns = (
                rows + (colour - rows + _HALF_WIDTH) % width - _HALF_WIDTH
            )  # the nearest that moved
            change, moves = beside.gradient - point.gradient, (moved - point.x)[columns % problem.n]
            seen = (columns == columns % problem.n) & (abs(change) > error) & (moves != 0)
            band += sparse.csr_array(
                ((change / moves)[seen], (rows[seen], columns[seen])), band.shape
            )
        return sparse.csr_array((band + band.T) / 2)
