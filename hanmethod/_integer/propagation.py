"""Tightening a node's bounds by its linear constraints, which calls nothing."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .._util.arrays import Array, Matrix
from .variables import Box, Variables

_ROUNDS = 4
_SLACK = 1e-7  # of a row's terms, so that no point within the tolerances is cut off


class Propagation:
    """For the rows `matrix @ x <= limits`. Only the bounds of integer variables are changed."""

    def __init__(self, variables: Variables, matrix: Matrix, limits: Array) -> None:
        entries = sparse.coo_array(matrix)
        entries.eliminate_zeros()
        self._variables, self._limits = variables, limits
        self._rows, self._columns, self._data = entries.row, entries.col, entries.data

    def __call__(self, box: Box) -> Box | None:
        """None if no point of the box can satisfy the rows."""
        variables, implied = self._variables, box
        for _ in range(_ROUNDS * bool(len(self._data))):
            earlier, implied = implied, variables.tightened(self._implied(implied))
            if np.any(implied.lower > implied.upper):
                return None
            if np.array_equal(earlier, implied):
                break
        plain = variables.whole & ~variables.semi
        return Box(*np.where(plain, implied, box))

    def _implied(self, box: Box) -> Box:
        rows, columns, data, count = self._rows, self._columns, self._data, len(self._limits)
        least = data * np.where(data > 0, box.lower[columns], box.upper[columns])
        endless = np.isinf(least)
        least[endless] = 0
        slack = _SLACK * (abs(self._limits) + np.bincount(rows, abs(least) + abs(data), count))
        room = (self._limits + slack - np.bincount(rows, least, count))[rows] + least
        room[np.bincount(rows, endless, count)[rows] > endless] = np.inf
        lower, upper = box.lower.copy(), box.upper.copy()
        np.minimum.at(upper, columns[data > 0], (room / data)[data > 0])
        np.maximum.at(lower, columns[data < 0], (room / data)[data < 0])
        return Box(lower, upper)
