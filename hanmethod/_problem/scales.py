"""The variables' scales. They choose the first H, the longest step and the difference steps.

The problem itself is never rescaled. A scale is only a guess, so it steers the steps, and the stop
test does not use it to measure the gap.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._util.arrays import Array, Mask

TINY = 1e-150  # keeps the scale of a constant constraint positive, and its square a normal number
SIMILAR = 10  # scales within this factor say more about the start than about the units
_FINEST = 1e-7  # of |x|: with a smaller scale, the default ctol would be below the rounding of x
_AS_ZERO = 1e-20  # of the largest start: no choice of units explains a smaller one


@dataclass(frozen=True, eq=False)
class Scales:
    """A variable's scale is the distance over which the model stays roughly linear in it.

    It is taken to be |x|, but at least a `typical` value. A variable such as a date is large
    only because of its origin, so a shorter *range* can replace |x|. That range grows with the
    distance from the `centre` at which it was set.
    """

    default: Array  # for a start of zero
    typical: Array
    centre: Array
    ranges: Array | None = None  # inf for a variable that has none
    enabled: bool = True  # the option `scaling`
    automatic: bool = True  # the user has left the scales to us

    def at(self, x: Array) -> Array:
        magnitudes = np.maximum(abs(x), self.typical)
        if self.ranges is None:
            return magnitudes
        return np.minimum(magnitudes, np.maximum(abs(x - self.centre), self.ranges))

    def set_to(self, scales: Array, x: Array) -> Scales:
        """Those that have these values at x."""
        shorter = scales < abs(x)
        ranges = np.where(shorter, np.maximum(scales, _FINEST * abs(x)), np.inf)
        # A large start does not show that the variable stays large.
        large = np.minimum(scales, self.default)
        typical = np.where(SIMILAR * abs(x) > scales, large, scales)
        return replace(self, typical=typical, centre=x, ranges=ranges if shorter.any() else None)


def first_scales(x0: Array, widths: Array, x_scale: Array | None, enabled: bool) -> Scales:
    """Before any derivative is known. A small start or narrow bounds suggest a small variable."""
    if x_scale is not None or not enabled:
        given = np.ones(len(x0)) if x_scale is None else x_scale
        return Scales(given, given, x0, None, enabled, automatic=False)
    default = np.where(widths > TINY, np.minimum(widths, 1), 1)
    start = np.minimum(abs(x0), 1)
    return Scales(default, np.where(start > _AS_ZERO * start.max() + TINY, start, default), x0)


def balanced_scales(scales: Scales, x: Array, widths: Array, slopes: Array) -> Scales:
    """A better guess, from `slopes`, the Jacobian of the objective and the constraints at x.

    With the right scales, the variables have similar effects on each function. So take |x| or the
    default, whichever makes the effects more alike, and then correct each outlier.
    """
    free, default = widths > TINY, scales.default
    widths = np.where(free, widths, 1)
    started = abs(x) > _AS_ZERO * abs(x).max() + TINY
    own = np.where(started, np.minimum(abs(x), widths), default)
    seen = (slopes != 0) & free
    of_own, of_default = _excess(slopes * own, seen), _excess(slopes * default, seen)
    guess, excess = own, of_own
    if of_default.dot(of_default) + len(x) < of_own.dot(of_own):  # |x| wins a close contest
        guess, excess = default, of_default
    guess = np.clip(guess, guess / np.exp(excess) / SIMILAR, guess / np.exp(excess) * SIMILAR)
    # A variable that does not start at zero has a scale between its start and the default.
    least = np.where(started, np.minimum(own, default), 0)
    most = np.where(started, np.maximum(own, default), widths)
    guess = np.minimum(np.maximum(guess, least), most)
    guess = np.minimum(guess, widths)
    return scales.set_to(guess, x)


def _excess(effects: Array, seen: Mask) -> Array:
    """For each variable, the mean logarithm of its effect over the usual one in the same row."""
    mantissas, exponents = np.frexp(effects)
    exponents -= exponents.max(axis=1, keepdims=True, initial=-(2**20), where=seen)
    # In this form, a factor of a power of two in a row changes no bit of the result.
    logs = np.where(seen, np.log(abs(mantissas)) + np.log(2) * exponents, 0)
    usual = logs.sum(axis=1, keepdims=True) / np.maximum(seen.sum(axis=1, keepdims=True), 1)
    excess: Array = (logs - seen * usual).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    return excess
