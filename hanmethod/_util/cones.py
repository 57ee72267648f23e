"""Projection on a polyhedral cone (Lawson and Hanson, 1974, chapter 23)."""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

from .arrays import Array, all_finite

_SOLVED = 1e-7  # the Kuhn-Tucker residual of unit rows; SciPy 1.15's nnls can be far from it


def cone_multipliers(cone: Array) -> Array | None:
    """Those of the projection of (0, ..., 0, 1) on {z: cone @ z <= 0}. None if nnls fails."""
    if not (len(cone) and all_finite(cone)):
        return None
    # SciPy 1.17's nnls can crash the interpreter unless the rows have one length.
    lengths = np.linalg.norm(cone, axis=1)
    lengths[lengths == 0] = 1
    rows, target = cone / lengths[:, None], np.zeros(cone.shape[1])
    target[-1] = 1
    try:
        weights: Array = nnls(rows.T, target, maxiter=10 * sum(cone.shape))[0]
    except (RuntimeError, ValueError):  # SciPy 1.13 raises either on dependent rows
        return None
    excess = rows.dot(target - weights.dot(rows))
    return weights / lengths if excess.max() <= _SOLVED else None


def least_distance(rows: Array, limits: Array, longest: float) -> tuple[Array | None, Array]:
    """The shortest y with rows @ y <= limits, or None if it is longer than `longest`.

    The second value has a weight for each row. It is positive for those that stand in the way.
    """
    weights = cone_multipliers(np.column_stack((rows, -limits)))
    if weights is None:
        return None, np.ones(len(limits))
    height = 1 + weights.dot(limits)  # it equals 1 / (1 + y'y)
    return (-weights.dot(rows) / height if height * longest**2 > 1 else None), weights
