"""Each variable's natural step, whatever its units and its origin."""

from __future__ import annotations

import numpy as np

from ..._util.arrays import EPS, Array, Mask, max_norm
from .lagrangian import Lagrangian

FIRST_STEP = 1e-4  # scales
_RISE = 1e-6  # of f: the second difference to aim at, far above rounding and still local
_CLEAR = 1e3  # times the noise: the least that it may be
_LONGEST = 1e8  # first steps
_STRAIGHT = 10  # first steps: the length of an axis along which nothing curves


def size_axes(
    model: Lagrangian, first: Array, one_sided: Mask, magnitude: float, noise: float
) -> tuple[Array, float]:
    """The axes, each long enough to have a second difference of the target; and that target."""
    target, firsts = max(_RISE * magnitude, _CLEAR * noise), abs(first).sum(axis=1)
    for last in (False, True):
        axes = model.fit(first, target, _LONGEST, one_sided)
        lengths, curvatures = abs(axes).sum(axis=1), abs(model.curvatures(axes, one_sided))
        # Along a straight axis the search runs on, perhaps until rounding looks like curvature.
        parabola = abs(16 * abs(model.curvatures(axes / 4, one_sided)) / curvatures - 1) < 0.5
        curved = parabola & (curvatures > target / 100)
        axes *= np.where(curved, 1, np.minimum(1, _STRAIGHT * firsts / lengths))[:, None]
        # Steps must dwarf the rounding of x, and the distance that x may be from the minimum.
        inner = curved & ~one_sided
        slopes = (model.rises(axes[inner]) - model.rises(-axes[inner])).dot(model.weights) / 2
        roundings = (EPS * firsts / FIRST_STEP / lengths)[curved]
        gain = min(max_norm(slopes**2 / curvatures[inner]), magnitude)
        least = max(1e12 * max_norm(curvatures[curved] * roundings**2), 1e4 * gain)
        if (lengths * FIRST_STEP < _CLEAR * EPS * firsts).any():  # a step was lost in that rounding
            bend = max_norm(model.curvatures(first, one_sided))
            least = max(least, bend * EPS / FIRST_STEP**2)  # for steps of sqrt(EPS) scales
        if last or least <= target:
            break
        target = least
    return axes, target or 1e-300
