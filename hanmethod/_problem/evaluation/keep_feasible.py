"""`keep_feasible`: the inequalities that must hold wherever the objective is called."""

from __future__ import annotations

import numpy as np

from ..._util.arrays import Array, Mask, as_dense
from ..._util.cones import least_distance
from ..model.constraints import Constraints
from ..model.inputs import Box
from ..point import Point

_NARROWEST = 1e5  # times the depth: a corner that needs a longer move counts as closed
_MOST_ENTRIES = 4e6  # of the constraints and bounds that are near, as a dense matrix


def inward(constraints: Constraints, box: Box, point: Point, depth: float) -> Array | None:
    """The shortest move that takes x `depth` scales further inside each one that is near.

    None if none is near, or if they and the bounds leave no way in.
    """
    if not constraints.keep_feasible:
        return None
    near = _near(constraints, point, depth)
    if not near.any():
        return None
    jacobian = point.jacobian[near]
    used = (box.free & (abs(jacobian).sum(axis=0) != 0)).nonzero()[0]  # only these need move
    lengths, x = point.scales[used], point.x[used]
    rooms = (x - box.lower[used], box.upper[used] - x)
    close = [(room < 2 * depth * lengths).nonzero()[0] for room in rooms]
    if (np.count_nonzero(near) + sum(map(len, close))) * len(used) > _MOST_ENTRIES:
        return None
    normals = as_dense(jacobian[:, used]) * lengths
    norms = np.linalg.norm(normals, axis=1)
    normals = normals[norms > 0] / norms[norms > 0, None]
    bounds = [
        side * (at[:, None] == np.arange(len(x))) for side, at in zip((-1, 1), close, strict=True)
    ]
    rows = np.vstack((normals, *bounds))
    limits = np.where(np.arange(len(rows)) < len(normals), -1.0, 0.0)
    shortest = least_distance(rows, limits, _NARROWEST)[0]
    if shortest is None or not shortest.any():
        return None
    move = np.zeros(len(point.x))
    move[used] = depth * lengths * shortest
    return move


def along_boundary(constraints: Constraints, point: Point, depth: float, direction: Array) -> Array:
    """The part of `direction` that is tangent to each such constraint that is near."""
    near, lengths = _near(constraints, point, depth), abs(direction)
    if np.count_nonzero(near) * len(direction) > _MOST_ENTRIES:
        return 0 * direction
    normals = as_dense(point.jacobian[near]) * lengths / point.constraint_scales[near, None]
    across: Array = np.linalg.lstsq(normals, normals.dot(np.sign(direction)), rcond=None)[0]
    return direction - lengths * across


def _near(constraints: Constraints, point: Point, depth: float) -> Mask:
    near: Mask = constraints.kept & (point.g > -2 * depth * point.constraint_scales)
    return near
