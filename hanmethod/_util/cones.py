"""Projection on a polyhedral cone (Lawson and Hanson, 1974, chapter 23)."""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

from .arrays import Array


def cone_multipliers(cone: Array) -> Array | None:
    """Those of the projection of (0, ..., 0, 1) on {z: cone @ z <= 0}. None if nnls fails."""
    target = np.zeros(cone.shape[1])
    target[-1] = 1
    try:
        multipliers: Array = nnls(cone.T, target, maxiter=10 * sum(cone.shape))[0]
    except (RuntimeError, ValueError):  # SciPy 1.13 raises either on dependent rows
        return None
    return multipliers
