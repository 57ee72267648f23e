"""The last few iterates, and the curvature of the objective that they show."""

from __future__ import annotations

from collections import deque

import numpy as np

from ..._problem.arrays import Array
from ..._problem.point import Point

_KEPT = 20  # iterates: a quartic minimum, the slowest common kind, is closed in on within these
_NEARBY = 1e-3  # sizes: a change in the gradient is extrapolated from no shorter move
_LOCAL = 0.1  # sizes: a longer move may have crossed a wall that is not here
_DISTANT = 1e-4  # the weight of such a move
_CLOSING = 5  # a move counts while x stays within this many of its lengths
_QUADRATIC = 0.1  # the trapezoid rule's error over s'y; a pole or a barrier gives about 0.5


class Trail:
    def __init__(self) -> None:
        self._visits: deque[tuple[Array, float, Array]] = deque(maxlen=_KEPT)

    def add(self, point: Point) -> None:
        self._visits.appendleft((point.x, point.f, point.gradient))

    def curvature(self, sizes: Array) -> Array:
        """The change in each component of the gradient per unit size, at the last iterate.

        Only moves that closed in on it count, and only while f was nearly quadratic along them.
        So a steep start, or a wall left behind, says nothing about the curvature here.
        """
        x, f, gradient = (np.array(column) for column in zip(*self._visits, strict=True))
        s, y = x[:-1] - x[1:], gradient[:-1] - gradient[1:]
        bend = (s * y).sum(axis=1)
        error = abs(f[:-1] - f[1:] - (s * gradient[1:]).sum(axis=1) - bend / 2)
        quadratic = np.logical_and.accumulate(error <= _QUADRATIC * bend + 1e-14 * abs(f[1:]))
        lengths = abs(s / sizes).max(axis=1)
        near = abs((x[:-1] - x[0]) / sizes).max(axis=1) <= _CLOSING * lengths
        weights = (quadratic & near) * np.where(lengths <= _LOCAL, 1, _DISTANT)
        rates = abs(y) * (weights / np.maximum(lengths, _NEARBY))[:, None]
        curvature: Array = rates.max(axis=0, initial=0)
        return curvature
