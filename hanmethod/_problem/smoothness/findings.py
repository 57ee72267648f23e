"""The result of measuring the smoothness of the functions."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, Indices, Mask, max_norm

NEARBY = 0.1  # scales: a measurement holds within this distance


class Kind(IntEnum):
    SMOOTH = 0
    KINK = 1  # continuous, but not differentiable
    NOISY = 2
    JUMP = 3
    CONSTANT = 4  # to within rounding


class Smoothness(NamedTuple):
    """The arrays from `kinds` on have an entry for each function value."""

    x: Array
    scales: Array
    kinds: Indices
    noise: Array  # a bound on the error; for a smooth function, its rounding
    variation: Array  # the change over one scale, from the slope or the curvature

    def are(self, kind: Kind) -> Mask:
        same: Mask = self.kinds == kind
        return same

    @property
    def noisy(self) -> bool:
        return bool(np.count_nonzero(self.are(Kind.NOISY)))

    def holds_at(self, x: Array) -> bool:
        return x is self.x or max_norm((x - self.x) / self.scales) <= NEARBY

    def noise_at(self, x: Array) -> Array:
        """Noise is expected everywhere. Rounding depends on the values, so it is only local."""
        if self.holds_at(x):
            return self.noise
        return self.noise * (self.are(Kind.NOISY) | self.are(Kind.CONSTANT))
