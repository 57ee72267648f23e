"""The least-distance problem: the shortest y with rows @ y <= limits.

quadprog can cycle for ever on degenerate rows, and refuses some feasible problems, because its
tolerances are absolute. So it is never given the problem itself. It is given the projection of
the point (0, 1) on the cone {(y, t): rows @ y <= limits * t}, whose answer is t * (y, 1) with
t = 1 / (1 + y'y) (Lawson and Hanson, 1974, chapter 23). That problem is always feasible, its rows
have unit length, and every iterate lies in the unit ball, so rounding stays far below the slack
that each row is given. Its dual is a nonnegative least-squares problem: the paper's Comment 1.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import quadprog

from .._util.arrays import Array, all_finite, largest
from .._util.cones import cone_multipliers

Projection = Callable[[Array], Array | None]  # the cone's unit rows -> their multipliers

_SLACK = 1e-14  # some fifty roundings of a unit vector
_GOLDEN = (5**0.5 - 1) / 2  # its multiples, modulo 1, are all distinct and evenly spread
_ACCURATE = 1e-10  # the Kuhn-Tucker residual that a projection must reach
_APEX = 1e-9  # a shorter projection is the cone's apex: the rows have no common point
_FAR = 1e-2  # a shorter one has lost digits of t, and is repeated at a better scale


def project_primal(cone: Array) -> Array | None:
    """By quadprog. An answer that fails the check, or a refusal, goes to the dual."""
    count, dimension = cone.shape
    # Distinct relaxations break the ties on which quadprog cycles.
    slack = _SLACK * max(1, dimension / 20) * (1 + np.arange(count) * _GOLDEN % 1)
    identity = np.eye(dimension)
    try:
        weights: Array = quadprog.solve_qp(identity, identity[-1], -cone.T, -slack, 0, True)[4]
    except ValueError:
        return project_dual(cone)
    excess = cone.dot(identity[-1] - weights.dot(cone))
    solved = largest(np.where(weights > 0, abs(excess), excess)) <= _ACCURATE
    return weights if solved and largest(-weights) <= 0 else project_dual(cone)


def project_dual(cone: Array) -> Array | None:
    """Comment 1: the multipliers first, by nonnegative least squares."""
    return cone_multipliers(cone)


def nearest(rows: Array, limits: Array, project: Projection) -> Array | None:
    """The multipliers u >= 0 of the shortest y = -rows' u, or None if no y satisfies the rows."""
    lengths = np.sqrt((rows * rows).sum(axis=1))
    empty = lengths == 0
    if np.count_nonzero(empty & (limits < 0)) or not all_finite(lengths):
        return None
    lengths[empty] = np.inf
    distances = limits / lengths
    scale = largest(-distances)  # y is at least this long
    if scale <= 0:
        return np.zeros(len(limits))
    cone = np.empty((len(limits), rows.shape[1] + 1))
    for _ in range(3):
        heights = -distances / scale
        norms = np.hypot(1, heights)
        cone[:, :-1] = rows / (lengths * norms)[:, None]
        cone[:, -1] = heights / norms
        weights = project(cone) if all_finite(cone) else None
        if weights is None:
            return None
        projection = weights.dot(cone)
        length = projection[:-1].dot(projection[:-1]) ** 0.5
        if length < _APEX:
            return None
        if length > _FAR:
            multipliers: Array = weights / (lengths * norms) * (scale / (1 - projection[-1]))
            return multipliers
        scale /= length
    return None
