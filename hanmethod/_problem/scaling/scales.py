"""The scales against which steps, violations and residuals are measured.

The problem itself is never rescaled. Each test is written as a ratio to these scales instead, so
the units of the objective and of each constraint cancel exactly.
"""

from __future__ import annotations

import numpy as np

from ..._util.arrays import Array, largest

TINY = 1e-150  # keeps the scale of a constant constraint positive, and its square a normal number
FINEST = 1e-7  # of |x|: with a smaller scale, the default ctol would be below the rounding of x
SIMILAR = 10  # scales within this factor say more about the start than about the units
_AS_ZERO = 1e-20  # of the largest start: no choice of units explains a smaller one


class Scales:
    """A variable's scale is the distance over which the model stays roughly linear in it.

    It is taken to be |x|, but at least a `typical` value. A variable such as a date is large
    only because of its origin, so a measured *range* can replace |x|. That range grows with the
    distance from where it was measured.
    """

    def __init__(
        self, x0: Array, lower: Array, upper: Array, x_scale: Array | None, enabled: bool
    ) -> None:
        self.enabled, self.lower, self.upper = enabled, lower, upper
        self.has_lower, self.has_upper = largest(lower) > -np.inf, largest(-upper) > -np.inf
        self.free = lower < upper
        self.all_free = np.count_nonzero(self.free) == len(x0)
        self.automatic = enabled and x_scale is None
        self.default = np.ones(len(x0)) if x_scale is None else x_scale  # for a start of zero
        self.typical = self.default
        self.ranges: Array | None = None  # inf for a variable that has none
        self._measured_at = x0
        if self.automatic:
            # A small start or narrow bounds suggest a small variable. A large start does not
            # show that the variable stays large, so it does not raise the typical value.
            self.default = np.where(self.free, np.minimum(np.maximum(upper - lower, TINY), 1), 1)
            start = np.minimum(abs(x0), 1)
            self.typical = np.where(start > _AS_ZERO * largest(start) + TINY, start, self.default)

    def at(self, x: Array) -> Array:
        magnitudes = np.maximum(abs(x), self.typical)
        if self.ranges is None:
            return magnitudes
        return np.minimum(magnitudes, np.maximum(abs(x - self._measured_at), self.ranges))

    def set_ranges(self, x: Array, ranges: Array) -> None:
        """Take the ranges measured at x. NaN leaves a variable as it is; inf removes its range."""
        given = ~np.isnan(ranges)
        known = np.full(len(x), np.inf) if self.ranges is None else self.ranges
        known = np.where(given, np.maximum(ranges, FINEST * abs(x)), known)
        self.ranges = known if np.count_nonzero(np.isfinite(known)) else None
        self._measured_at = np.where(given, x, self._measured_at)

    def enlarge(self, x: Array, scales: Array) -> None:
        """Raise the scales at x to these. NaN leaves a variable as it is."""
        beyond = scales >= abs(x)
        self.typical = np.where(beyond, np.maximum(scales, self.typical), self.typical)
        self.set_ranges(x, np.where(beyond, np.inf, scales))

    def metric(self, scales: Array) -> Array | None:
        """The lengths that the first H treats as equal. None if all variables are alike."""
        if not self.automatic:
            return self.typical
        return scales if largest(scales) > -SIMILAR * largest(-scales) else None
