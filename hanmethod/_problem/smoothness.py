"""Whether each function is smooth, kinked, noisy, discontinuous or constant near a point."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from .._util.arrays import Array, Indices, Mask, Matrix, max_norm, row_norms
from .model.functions import FunctionVector

NEARBY = 0.1  # scales: a measurement holds within this distance
_TERMS = 0.3  # of a constraint's change over x: the size of the terms that may have cancelled in it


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
        return bool(self.are(Kind.NOISY).any())

    def holds_at(self, x: Array) -> bool:
        return max_norm((x - self.x) / self.scales) <= NEARBY

    def noise_at(self, x: Array) -> Array:
        """Noise is expected everywhere. Rounding depends on the values, so it is only local."""
        if self.holds_at(x):
            return self.noise
        return self.noise * (self.are(Kind.NOISY) | self.are(Kind.CONSTANT))


def declared_noise(
    vector: FunctionVector, x: Array, scales: Array, values: Array, blocks: list[Matrix]
) -> Smoothness:
    """What the option `precision` declares. It is believed, and costs no calls.

    A constraint such as limit - stress is near zero, but has the error of the stress.
    """
    precisions, terms, variation = np.zeros((3, vector.size))
    for (function, entries), block in zip(vector.parts, blocks, strict=True):
        precisions[entries] = function.precision
        if block is not None:
            terms[entries], variation[entries] = row_norms(block, x), row_norms(block, scales)
    terms[0] = 0
    noise = np.nan_to_num(precisions * np.fmax(abs(values), _TERMS * terms))
    kinds = np.where(precisions > 0, Kind.NOISY, Kind.SMOOTH)
    return Smoothness(x, scales, kinds, noise, np.maximum(variation, abs(values)))
