"""The sizes against which steps, violations and residuals are judged.

Nothing is rescaled in place. Each test and each model of the method is written as a ratio to
these sizes instead, so the units of the objective and of each constraint cancel exactly.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._util.arrays import EPS, Array, Matrix, largest, max_norm, with_entries
from ..point import Point

TINY = 1e-150  # keeps an empty row's size positive, and its square a normal number
FINEST = 1e-7  # of a variable's magnitude: the default ctol of a smaller size is mere rounding
_AS_ZERO = 1e-20  # of the largest start: no choice of units explains a smaller one
ALIKE = 10  # sizes within this factor say more about the start than about the units


class Ranges(NamedTuple):
    """For each variable: its range at x, inf if its magnitude serves, or NaN for no news."""

    x: Array
    lengths: Array


class Scales:
    """A variable's size is how far it can move before the model bends.

    Until that range has been measured, the variable's magnitude stands in for it, with a typical
    size as the floor. A measured range grows with the distance from where it was measured.
    """

    def __init__(
        self, x0: Array, lower: Array, upper: Array, x_scale: Array | None, enabled: bool
    ) -> None:
        self.enabled, self.lower, self.upper = enabled, lower, upper
        self.below, self.above = largest(lower) > -np.inf, largest(-upper) > -np.inf  # any bounds
        self.automatic = enabled and x_scale is None
        self.typical = np.ones(len(x0)) if x_scale is None else x_scale
        self.ranges: Array | None = None  # inf for a variable whose magnitude serves
        self._anchors = x0
        self.free = lower < upper
        self._all_free = np.count_nonzero(self.free) == len(x0)
        # A small start or a narrow box is evidence of a small variable. A large start is no
        # evidence that the variable stays large, so it does not raise the floor.
        self.ceiling = self.typical
        if self.automatic:
            self.ceiling = np.where(self.free, np.minimum(np.maximum(upper - lower, TINY), 1), 1)
            start = np.minimum(abs(x0), 1)
            self.typical = np.where(start > _AS_ZERO * largest(start) + TINY, start, self.ceiling)

    def at(self, x: Array) -> Array:
        magnitudes = np.maximum(abs(x), self.typical)
        if self.ranges is None:
            return magnitudes
        return np.minimum(magnitudes, np.maximum(abs(x - self._anchors), self.ranges))

    def set_ranges(self, measured: Ranges) -> None:
        x, ranges = measured
        which = ~np.isnan(ranges)
        known = np.full(len(x), np.inf) if self.ranges is None else self.ranges
        known = np.where(which, np.maximum(ranges, FINEST * abs(x)), known)
        self.ranges = known if np.count_nonzero(np.isfinite(known)) else None
        self._anchors = np.where(which, x, self._anchors)

    def measure(self, point: Point) -> None:
        """Fill in the sizes at a point whose derivatives are known."""
        point.scales = scales = self.at(point.x)
        if not self._all_free:
            scales = scales * self.free
        point.gradient_norm = max_norm(point.gradient * scales)
        # The value stands in for the size of a row whose gradient vanishes.
        point.constraint_scales = np.maximum(row_norms(point.jacobian, scales), abs(point.g) + TINY)
        point.infeasibility = largest(point.violation / point.constraint_scales)
        point.constraint_magnitudes, point.magnitude, point.x_rounding = (
            point.constraint_scales,
            abs(point.f),
            EPS,
        )
        if self.ranges is not None:
            far = abs(point.x) * self.free
            point.constraint_magnitudes = np.maximum(
                point.constraint_scales, row_norms(point.jacobian, far)
            )
            point.magnitude += max_norm(point.gradient * far)
            point.x_rounding *= max(largest(far / point.scales), 1)

    def metric(self, point: Point) -> Array | None:
        """The lengths that the first H takes for equal; None if they are all alike."""
        if not self.automatic:
            return self.typical
        scales = point.scales
        return scales if largest(scales) > -ALIKE * largest(-scales) else None


def row_norms(matrix: Matrix, scales: Array) -> Array:
    """The 2-norm of each row of matrix @ diag(sizes)."""
    squares = (
        matrix * matrix if isinstance(matrix, np.ndarray) else with_entries(matrix, matrix.data**2)
    )
    norms: Array = np.sqrt(squares.dot(scales * scales))
    return norms
