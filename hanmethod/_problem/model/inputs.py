"""The start and the bounds, checked and made into float64 vectors."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import Bounds

from ..._util.arrays import Array, Mask, all_finite

INFINITY = 1e20  # what Fortran codes, and the models written for them, use for "no limit"


class Box:
    """The bounds on the variables. A variable is free unless its two bounds are equal."""

    def __init__(self, lower: Array, upper: Array) -> None:
        self.lower, self.upper, self.widths = lower, upper, upper - lower
        self.free: Mask = lower < upper
        self.all_free = bool(self.free.all())


def real_array(value: Any, label: str) -> Array:
    """A fresh float64 array, or an error that names the user's object."""
    try:
        array = np.asarray(value)
        if array.dtype.kind == "c" and not array.imag.any():
            array = array.real
        if array.dtype.kind in "fiub" or (array.dtype.kind == "O" and None not in array):
            return array.astype(float, order="C")
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{label} must hold real numbers; got {value!r:.80}.")


def one_or_each(value: Any, size: int, label: str) -> Array:
    """A vector of `size` entries from one number or from that many."""
    vector = real_array(value, label).ravel()
    if len(vector) == size:
        return vector
    if len(vector) != 1:
        raise ValueError(f"{label} has {len(vector)} entries; expected 1 or {size}.")
    return vector.repeat(size)


def read_start(x0: Any) -> Array:
    start = real_array(x0, "x0")
    if start.size == 0 or start.size != max(start.shape, default=1):
        raise ValueError(f"x0 must be a vector of one or more numbers; got shape {start.shape}.")
    start = start.ravel()
    if not all_finite(start):
        index = np.isfinite(start).argmin()
        raise ValueError(f"x0[{index}] is {start[index]}; the start must be finite.")
    return start


def read_limits(lb: Any, ub: Any, size: int, label: str) -> tuple[Array, Array]:
    """The two sides of `lb <= value <= ub`."""
    lower, upper = one_or_each(lb, size, f"{label}.lb"), one_or_each(ub, size, f"{label}.ub")
    ranged = lower != upper
    lower[ranged & (lower <= -INFINITY)] = -np.inf
    upper[ranged & (upper >= INFINITY)] = np.inf
    possible = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
    if np.count_nonzero(possible) < size:
        index = possible.argmin()
        raise ValueError(
            f"{label} has lb = {lower[index]} and ub = {upper[index]} at index {index}: "
            "no number lies between them. A lower bound must not exceed its upper bound."
        )
    return lower, upper


def read_bounds(bounds: Any, n: int) -> tuple[Array, Array]:
    if isinstance(bounds, Bounds):
        return read_limits(_filled(bounds.lb, -np.inf), _filled(bounds.ub, np.inf), n, "bounds")
    if bounds is None:
        return np.full(n, -np.inf), np.full(n, np.inf)
    try:
        pairs = [(_number(low, -np.inf), _number(high, np.inf)) for low, high in _rows(bounds)]
    except (TypeError, ValueError):
        raise ValueError(
            "bounds must be a scipy.optimize.Bounds or a (low, high) pair for each variable."
        ) from None
    if not pairs:
        return read_bounds(None, n)
    if len(pairs) not in (1, n):
        raise ValueError(f"bounds has {len(pairs)} pairs, but x0 has {n} entries.")
    lower, upper = zip(*pairs, strict=True)
    return read_limits(lower, upper, n, "bounds")


def _rows(table: Any) -> Any:
    """Iterating over a DataFrame would give its column names."""
    return np.asarray(table) if hasattr(table, "__array__") else table


def _number(limit: Any, default: float) -> float:
    """None and NaN both mean no limit."""
    if limit is None:
        return default
    number = float(limit if isinstance(limit, float | int) else np.asarray(limit).item())
    return default if number != number else number


def _filled(limits: Any, default: float) -> Any:
    limits = np.asarray(limits)
    if limits.dtype == object:
        return [_number(limit, default) for limit in limits.flat]
    return np.where(np.isnan(limits), default, limits) if limits.dtype.kind == "f" else limits
