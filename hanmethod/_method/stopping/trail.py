"""The last few moves, and the curvature of the objective that they show."""

from __future__ import annotations

from collections import deque

import numpy as np

from ..._problem.point import Point
from ..._util.arrays import Array, max_norm
from ..step import Secant

_KEPT = 20  # iterates: a quartic minimum, the slowest common kind, is closed in on within these
_NUMBERS = 10**5  # a large problem keeps fewer
_EARLY = 3  # iterates: a run that is not symmetric shows it within these
_NEARBY = 1e-3  # sizes: a change in the gradient is extrapolated from no shorter move
_LOCAL = 0.1  # sizes: a longer move may have crossed a steep rise that is not here
_DISTANT = 1e-4  # the weight of such a move
_EXACT = 1e-4  # as _QUADRATIC, for a move that has plainly crossed no such rise
_CLOSING = 5  # a move counts while x stays within this many of its lengths
_QUADRATIC = 0.1  # the trapezoid rule's error over s'y; a pole or a barrier gives about 0.5


class Trail:
    def __init__(self, n: int) -> None:
        self._kept = min(_KEPT, max(_NUMBERS // n, 4))
        self._visits: deque[tuple[Array, float, Array]] = deque(maxlen=self._kept)
        self._secant: Secant | None = None
        self.first_curvature = 0.0  # what the first search saw over a longer trial
        self._seen: tuple[Array, Array] | None = None  # the sizes at a point, and its curvature
        self.moves = 0
        self.early: list[Array] = []  # the first few iterates after the start

    def add(self, secant: Secant) -> None:
        before, after = secant.before, secant.after
        if self.arrival(before) is None:
            self._visits.clear()
            self._visits.append((before.x, before.f, before.gradient))
            self.first_curvature = secant.overshoot
        self._visits.appendleft((after.x, after.f, after.gradient))
        self._secant, self._seen = secant, None
        self.moves += 1
        if self.moves <= _EARLY:
            self.early.append(after.x)

    def arrival(self, point: Point) -> Secant | None:
        """The move that led to this point, if one did."""
        return self._secant if self._secant and self._secant.after is point else None

    def curvature(self, point: Point) -> Array:
        """The change in each component of the gradient per unit size, as far as it is known."""
        bends, scales = point.diagnosis.curvature, point.scales
        if not self.arrival(point) or point.diagnosis.noisy:
            seen = np.zeros(len(scales))
        elif self._seen and self._seen[0] is scales:
            seen = self._seen[1]
        else:
            seen = self._from_moves(scales)
            self._seen = (scales, seen)
        return seen if bends is None else np.maximum(bends[0] * scales, seen)

    def _from_moves(self, scales: Array) -> Array:
        """Only moves that closed in on the point count, and only while f was nearly quadratic.

        So a steep start, or a steep rise left behind, says nothing about the curvature here.
        """
        x, f, gradient = (np.array(column) for column in zip(*self._visits, strict=True))
        s, y = x[:-1] - x[1:], gradient[:-1] - gradient[1:]
        bend = (s * y).sum(axis=1)
        error = abs(f[:-1] - f[1:] - (s * gradient[1:]).sum(axis=1) - bend / 2)
        quadratic = np.logical_and.accumulate(error <= _QUADRATIC * bend + 1e-14 * abs(f[1:]))
        lengths = abs(s / scales).max(axis=1)
        near = abs((x[:-1] - x[0]) / scales).max(axis=1) <= _CLOSING * lengths
        weights = (quadratic & near) * np.where(
            (lengths <= _LOCAL) | (error <= _EXACT * bend), 1, _DISTANT
        )
        spans = np.maximum(lengths, _NEARBY)
        if self.first_curvature > 0 and len(x) < self._kept:
            spans[-1] = min(
                spans[-1], max(lengths[-1], max_norm(y[-1] * scales) / self.first_curvature)
            )
        curvature: Array = (abs(y) * (weights / spans)[:, None]).max(axis=0, initial=0)
        return curvature
