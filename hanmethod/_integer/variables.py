"""The values that each variable may take."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._problem.model.inputs import one_or_each
from .._util.arrays import Array, Mask

_ROUNDING = 1e-9  # a bound this close to a whole number allows it


class Box(NamedTuple):
    lower: Array
    upper: Array

    def clip(self, x: Array) -> Array:
        return np.clip(x, self.lower, self.upper)


class Variables:
    """A semi-continuous variable is zero or within `on`. `box` spans both, and the hole."""

    def __init__(self, integrality: Any, lower: Array, upper: Array) -> None:
        codes = one_or_each(integrality, len(lower), "integrality")
        if not np.isin(codes, (0, 1, 2, 3)).all():
            raise ValueError(f"integrality must hold only 0, 1, 2 and 3; got {integrality!r:.80}.")
        self.whole: Mask = codes % 2 == 1
        if (unusable := (codes >= 2) & ~np.isfinite(upper - lower)).any():
            raise ValueError(
                f"integrality makes x[{unusable.argmax()}] semi-continuous, so bounds must give it "
                "a finite lower and upper bound."
            )
        self.on = self.tightened(Box(lower, upper))
        if (empty := self.on.lower > self.on.upper).any():
            raise ValueError(f"bounds leave no whole number for x[{empty.argmax()}].")
        self.semi: Mask = (codes >= 2) & ((self.on.lower > 0) | (self.on.upper < 0))
        self._hole = Box(
            np.where(self.semi, np.minimum(self.on.upper, 0), 0),
            np.where(self.semi, np.maximum(self.on.lower, 0), 0),
        )
        self.box = Box(
            np.where(self.semi, np.minimum(self.on.lower, 0), self.on.lower),
            np.where(self.semi, np.maximum(self.on.upper, 0), self.on.upper),
        )

    def tightened(self, box: Box) -> Box:
        return Box(
            np.where(self.whole, np.ceil(box.lower - _ROUNDING) + 0.0, box.lower),
            np.where(self.whole, np.floor(box.upper + _ROUNDING), box.upper),
        )

    def neighbours(self, x: Array) -> Box:
        """The nearest allowed values below and above. Both are x where x is allowed."""
        within = (self._hole.lower < x) & (x < self._hole.upper)
        below = np.where(within, self._hole.lower, np.where(self.whole, np.floor(x), x))
        above = np.where(within, self._hole.upper, np.where(self.whole, np.ceil(x), x))
        return Box(below, above)

    def widths(self) -> Array:
        """Of the step between allowed values."""
        return np.where(self.semi & ~self.whole, self._hole.upper - self._hole.lower, 1)

    def nearest(self, x: Array) -> Array:
        below, above = self.neighbours(x)
        return np.where(x - below <= above - x, below, above) + 0.0

    def fixed_at(self, x: Array) -> Box:
        """The box in which the discrete choices are those of this allowed x."""
        fixed = self.whole | (self.semi & (x == 0))
        return Box(np.where(fixed, x, self.on.lower), np.where(fixed, x, self.on.upper))

    def split(self, box: Box, x: Array) -> tuple[int, float, float] | None:
        """A variable that still has a choice, and the two allowed values to part it between."""
        either = self.semi & (box.lower <= self._hole.lower) & (box.upper >= self._hole.upper)
        if either.any():
            index = int(either.argmax())
            return index, self._hole.lower[index], self._hole.upper[index]
        if not (open_ := self.whole & (box.lower < box.upper)).any():
            return None
        index = int(open_.argmax())
        below = min(np.floor(x[index]), box.upper[index] - 1)
        return index, below, below + 1
