"""The directions in which a run has had no chance to go downhill. Finding them costs no calls.

There are three signs of them. A variable still has its initial value, of three digits or fewer.
Variables that began equal in magnitude have stayed so. Or the last step was long, and the
Lagrangian was not convex and quadratic along it.
"""

from __future__ import annotations

import numpy as np

from ..._problem.point import Point
from ..._problem.problem import Problem
from ..._util.arrays import Array, Indices, Mask, as_dense, largest
from ..history import History
from ..step import Secant, Step
from .degenerate import NEGLIGIBLE

# In scales: how far equal variables are parted by rounding, and by the errors of differences.
_EQUAL, _EQUAL_WITH_DIFFERENCES = 1e-6, 1e-3
_FIRST_STEP = 1e-2  # of that, after one step; among many variables some come close by chance
_LONG = 1e-2  # scales
_MOST_ENTRIES = 1e6  # of the active constraints' Jacobian


class Subspace:
    """The directions, in scales, that break the symmetries and keep to the active constraints."""

    def __init__(self, variables: Mask, groups: Indices, signs: Array, flat: Mask | None) -> None:
        """Symmetric variables share a positive number in `groups`."""
        self.variables, self.flat, self._groups, self._signs = variables, flat, groups, signs
        self._counts = np.bincount(groups, signs * signs)
        self._counts[0] = 0  # group 0 has no symmetry, so no common move to take out
        self._normals = np.zeros((len(variables), 0))
        self.dimension = int(np.count_nonzero(variables) - np.count_nonzero(self._counts))
        self._counts[self._counts == 0] = np.inf

    def keep_to(self, normals: Array, tolerance: float) -> None:
        projected = np.transpose([self.project(normal) for normal in normals])
        vectors, values, _ = np.linalg.svd(projected, full_matrices=False)
        self._normals = vectors[:, values > 10 * tolerance]
        self.dimension -= self._normals.shape[1]

    def project(self, vector: Array) -> Array:
        vector = vector * self.variables
        common = np.bincount(self._groups, vector * self._signs) / self._counts
        vector -= common[self._groups] * self._signs
        projected: Array = vector - self._normals.dot(vector.dot(self._normals))
        return projected


def untested(
    problem: Problem, history: History, point: Point, step: Step, flat: Mask | None
) -> Subspace | None:
    x0, scales, least = history.start.x, point.scales, NEGLIGIBLE * point.gradient_norm
    equal = _EQUAL if point.accuracy.steps is None else _EQUAL_WITH_DIFFERENCES
    free, near = (
        problem.scales.free & (abs(step.bound_multipliers) * scales <= least),
        equal * scales,
    )
    secant = history.last_step(point)
    all_untested = secant is not None and _long_and_not_convex(secant)
    if not (all_untested or _any_equal(x0[free], point.x[free], largest(near))):
        return None
    path = np.array([*history.early, point.x])
    groups = _symmetric(x0, abs(path), near, free)
    alone = free if all_untested else _round(x0, free & (abs(path - x0) <= near).all(axis=0))
    variables = alone | (groups > 0)
    if not np.count_nonzero(variables if flat is None else variables & ~flat):
        return None
    subspace = Subspace(variables, groups * ~alone, np.sign(point.x), flat)
    active = abs(step.multipliers) * point.constraint_scales > least
    active[: problem.constraints.equalities] = True
    if np.count_nonzero(active) * problem.n > _MOST_ENTRIES:
        return None
    if np.count_nonzero(active):
        normals = as_dense(point.jacobian[active]) * scales / point.constraint_scales[active, None]
        subspace.keep_to(normals, equal)
    return subspace if subspace.dimension > 0 else None


def _any_equal(x0: Array, x: Array, near: float) -> bool:
    """Whether any variable ends at its start, or at the magnitude of another. Few runs do."""
    ends = abs(x)
    ends.sort()
    return bool(np.count_nonzero(np.concatenate((ends[1:] - ends[:-1], abs(x - x0))) <= near))


def _symmetric(x0: Array, path: Array, near: Array, free: Mask) -> Indices:
    """A number for each set of variables that have always been equal in magnitude; else 0."""
    groups, among = np.zeros(len(x0), np.intp), free.nonzero()[0]
    order = among[np.lexsort((path[-1, among], abs(x0[among])))]
    first, second = order[:-1], order[1:]
    same = abs(x0[first]) == abs(x0[second])
    same &= (abs(path[:, second] - path[:, first]) <= near[first]).all(axis=0)
    same &= abs(path[0, second] - path[0, first]) <= _FIRST_STEP * near[first]
    if np.count_nonzero(same):
        groups[first[same]] = groups[second[same]] = (1 + (~same).cumsum())[same]
    return groups


def _round(x: Array, among: Mask) -> Mask:
    """Numbers of three digits or fewer, which a person chose and no solver found."""
    is_round = among.copy()
    is_round[among] = [float(f"{value:.2e}") == value for value in x[among].tolist()]
    return is_round


def _long_and_not_convex(secant: Secant) -> bool:
    quadratic = secant.quadratic(NEGLIGIBLE * secant.before.gradient_norm)
    return secant.length >= _LONG and (secant.curvature < 0 or not quadratic)
