"""`keep_feasible`: the inequalities outside which the objective is never called."""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

from .arrays import Array, all_finite, as_dense
from .point import Point
from .rows import Rows
from .sizes import Sizes

_MOST_ENTRIES = 4e6  # of the rows that are near, as a dense matrix


def inward(rows: Rows, sizes: Sizes, point: Point, depth: float) -> Array | None:
    """The shortest move that takes x `depth` sizes further inside each kept row that is near.

    None if no such row is near, or if they and the bounds leave no way in.
    """
    if not rows.guards or not hasattr(point, "row_sizes"):
        return None
    near = rows.kept & (point.g > -2 * depth * point.row_sizes)
    if not 0 < np.count_nonzero(near) * len(point.x) <= _MOST_ENTRIES:
        return None
    lengths = point.sizes * sizes.free
    normals = as_dense(point.jacobian[near]) * lengths
    norms = np.linalg.norm(normals, axis=1)
    normals = normals[norms > 0] / norms[norms > 0, None]
    walls = [
        side
        * (
            np.flatnonzero(sizes.free & (room < 2 * depth * lengths))[:, None]
            == np.arange(len(lengths))
        )
        for side, room in ((-1, point.x - sizes.lower), (1, sizes.upper - point.x))
    ]
    # The least w with normals @ w <= -1 and walls @ w <= 0 (Lawson and Hanson, 1974, chapter 23).
    system = np.vstack((normals, *walls))
    system = np.vstack((system.T, np.arange(len(system)) < len(normals)))
    if not (len(normals) and all_finite(system)):
        return None
    target = np.r_[np.zeros(len(lengths)), 1]
    try:
        residual = system @ nnls(system, target, maxiter=10 * sum(system.shape))[0] - target
    except (RuntimeError, np.linalg.LinAlgError):
        return None
    return depth * lengths * residual[:-1] / residual[-1] if residual[-1] < -1e-10 else None
