"""A note on the user's own exception, where `keep_feasible` would have avoided it."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ..._util.arrays import Array
from ..model.functions import Function
from ..model.inputs import read_limits


def advise(error: Exception, functions: Sequence[Function], x: Array) -> None:
    """The exception itself is left as it is."""
    for function in functions[1:]:
        with suppress(Exception):  # the constraint may be what raised
            if _violated(function, x.real):
                error.add_note(
                    f"This was raised at a point that violates {function.label}. If the model is "
                    "undefined there, set keep_feasible=True on that constraint."
                )
                return


def _violated(function: Function, x: Array) -> bool:
    if function.limits == "eq" or function.keeps:
        return False
    values = function.value(x)
    low, high = (0, np.inf) if isinstance(function.limits, str) else function.limits
    lower, upper = read_limits(low, high, function.size, function.label)
    return bool(np.any((lower < upper) & ((values < lower) | (values > upper))))
