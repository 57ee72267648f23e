"""The sizes against which steps, violations and residuals are judged.

Nothing is rescaled in place. Each test and each model of the method is written as a ratio to
these sizes instead, so the units of the objective and of each constraint cancel exactly.
"""

from __future__ import annotations

import numpy as np

from .arrays import Array, Matrix, largest, max_norm
from .point import Point

TINY = 1e-150  # keeps an empty row's size positive, and its square a normal number
_AS_ZERO = 1e-20  # of the largest start: no choice of units explains a smaller one
_ALIKE = 10  # sizes within this factor say more about the start than about the units


class Scaling:
    """A variable's size is its magnitude, but no less than its typical size."""

    def __init__(
        self, x0: Array, lower: Array, upper: Array, x_scale: Array | None, enabled: bool
    ) -> None:
        self.enabled, self.lower, self.upper = enabled, lower, upper
        self.automatic = enabled and x_scale is None
        self.typical = np.ones(len(x0)) if x_scale is None else x_scale
        fixed = lower == upper
        self._fixed = fixed if np.count_nonzero(fixed) else None
        if self.automatic:
            # A small start or a narrow box is evidence of a small variable. A large start is no
            # evidence that the variable stays large, so it does not raise the floor.
            self.ceiling = np.where(fixed, 1, np.minimum(np.maximum(upper - lower, TINY), 1))
            start = np.minimum(abs(x0), 1)
            self.typical = np.where(start > _AS_ZERO * largest(start) + TINY, start, self.ceiling)

    def sizes(self, x: Array) -> Array:
        return np.maximum(abs(x), self.typical)

    def measure(self, point: Point) -> None:
        """Fill in the sizes at a point whose derivatives are known."""
        point.sizes = sizes = self.sizes(point.x)
        if self._fixed is not None:
            sizes = np.where(self._fixed, 0, sizes)
        point.slope = max_norm(point.gradient * sizes)
        # The value stands in for the size of a row whose gradient vanishes.
        point.row_sizes = np.maximum(row_norms(point.jacobian, sizes), abs(point.g) + TINY)
        point.infeasibility = largest(point.violation / point.row_sizes)

    def metric(self, point: Point) -> Array:
        """The lengths that the first H takes for equal."""
        if not self.automatic:
            return self.typical
        sizes = point.sizes
        return sizes if largest(sizes) > -_ALIKE * largest(-sizes) else np.ones(len(sizes))


def row_norms(matrix: Matrix, sizes: Array) -> Array:
    """The 2-norm of each row of matrix @ diag(sizes)."""
    norms: Array = np.sqrt((matrix * matrix).dot(sizes * sizes))
    return norms
