"""The result of a diagnosis."""

from __future__ import annotations

from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, Indices, Mask, max_norm

NEARBY = 0.1  # sizes: how far a measurement holds


class Shape(IntEnum):
    SMOOTH = 0
    KINKED = 1
    NOISY = 2
    JUMPING = 3
    FLAT = 4


class Diagnosis(NamedTuple):
    """What has been measured. That costs calls, so whatever there was no reason for is None.

    An *entry* is the objective, or one value of a constraint.
    """

    # These hold only near x.
    x: Array | None = None
    scales: Array | None = None
    looked_from: Array | None = None  # where the shapes were found
    reach: float = 0.0  # sizes: the longest distance at which they were looked for
    curvature: Array | None = None  # of each entry, along each variable
    flat: Mask | None = None  # the variables that move nothing

    # These are believed until they are measured again.
    shapes: Indices | None = None  # of each entry
    noise: Array | None = None  # a bound on the error of each entry; rounding, if it is smooth
    variation: Array | None = None  # of each entry over one size, from slope or curvature
    noisy: bool = False  # whether any entry is
    central: bool = False  # whether differences are to be
    steps: Array | float = 0.0  # sizes: the least steps of differences that suit the noise
    quiet: Mask | None = None  # the variables in which the user's long step is not needed
    errors: Mapping[int, Array] | None = None  # of supplied derivatives, by function

    def has(self, shape: Shape) -> Mask:
        return np.zeros(1, bool) if self.shapes is None else self.shapes == shape

    def seen_from(self, x: Array) -> Diagnosis:
        """Curvature or rounding from where the model was steep would excuse too much elsewhere."""
        if self.x is None or self.scales is None or max_norm((x - self.x) / self.scales) <= NEARBY:
            return self
        lasting = self.has(Shape.NOISY) | self.has(Shape.FLAT)
        noise = self.noise * lasting if self.noise is not None and lasting.any() else None
        return self._replace(x=None, scales=None, reach=0.0, curvature=None, flat=None, noise=noise)


UNDIAGNOSED = Diagnosis()
