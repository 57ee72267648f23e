"""The signs that a point which passes the claim may be no minimum. Reading them costs no calls."""

from __future__ import annotations

import numpy as np

from ..._problem.point import Point
from ..._problem.problem import Problem
from ..._util.arrays import Array, Indices, Mask, as_dense, largest, max_norm
from ..step import Secant, Step
from ..stopping.trail import Trail

_SAME = (1e-6, 1e-3)  # sizes: how far rounding, and the errors of differences, part equal variables
_FIRST = 1e-2  # of that, after one move; among many variables some come close by chance
_IDLE = 1e-6  # of the slope: a smaller multiplier holds nothing
_HUGE = 1e5  # a multiplier over the slope
_SHRUNK = 1e4  # a row whose gradient has shrunk so much since the start may be vanishing
_QUADRATIC = 0.1  # the trapezoid rule's error over s'y, along a move that shows the curvature
_MOST_PROJECTED = 1e6  # entries of the active rows


class Subspace:
    """The directions, in sizes, that break the run's symmetries and keep to its active rows."""

    def __init__(self, suspects: Mask, groups: Indices, signs: Array) -> None:
        self.suspects, self._groups, self._signs = suspects, groups, signs
        self._counts = np.bincount(groups, signs * signs)
        self._counts[0] = 0  # group 0 has no twins, so no common move to take out
        self._normals = np.zeros((len(suspects), 0))
        self.dimension = int(np.count_nonzero(suspects) - np.count_nonzero(self._counts))
        self._counts[self._counts == 0] = np.inf

    def keep_to(self, rows: Array, same: float) -> None:
        vectors, values, _ = np.linalg.svd(np.transpose([self.project(row) for row in rows]), False)
        self._normals = vectors[:, values > 10 * same]
        self.dimension -= self._normals.shape[1]

    def project(self, vector: Array) -> Array:
        vector = vector * self.suspects
        common = np.bincount(self._groups, vector * self._signs) / self._counts
        vector -= common[self._groups] * self._signs
        projected: Array = vector - self._normals.dot(vector.dot(self._normals))
        return projected


def untested(
    problem: Problem, start: Point, point: Point, step: Step, trail: Trail
) -> Subspace | None:
    """Where the run has had no chance to go downhill."""
    scales, same = point.scales, _SAME[point.accuracy.steps is not None]
    free = problem.scales.free & (
        abs(step.bound_multipliers) * scales <= _IDLE * point.gradient_norm
    )
    arrival, near = trail.arrival(point), same * scales
    blind = arrival is not None and _landed_blindly(point, arrival)
    if not (blind or _coincide(start.x[free], point.x[free], largest(near))):
        return None
    path = np.array([*trail.early, point.x])
    groups = _twins(start.x, abs(path), near, free)
    unknown = free if blind else _round(start.x, free & (abs(path - start.x) <= near).all(axis=0))
    suspects = unknown | (groups > 0)
    flat = point.diagnosis.flat
    if not np.count_nonzero(suspects if flat is None else suspects & ~flat):
        return None
    subspace = Subspace(suspects, groups * ~unknown, np.sign(point.x))
    held = abs(step.multipliers) * point.constraint_scales > _IDLE * point.gradient_norm
    held[: problem.constraints.equalities] = True
    if np.count_nonzero(held):
        if np.count_nonzero(held) * problem.n > _MOST_PROJECTED:
            return None
        subspace.keep_to(
            as_dense(point.jacobian[held]) * scales / point.constraint_scales[held, None], same
        )
    return subspace if subspace.dimension > 0 else None


def vanishing(start: Point, point: Point, step: Step) -> Mask:
    """The rows whose gradients vanish, as that of x**2 >= 0 does at 0.

    Such a row's linearisation stops x short of a place that the row itself allows. The same
    happens where active limits become dependent, which huge multipliers give away.
    """
    forces = abs(step.multipliers) * point.constraint_scales
    shrunk = (_SHRUNK * point.constraint_scales < start.constraint_scales) & (
        forces > _IDLE * point.gradient_norm
    )
    return shrunk | (forces > _HUGE * point.gradient_norm)


def unexplored(start: Point, point: Point, step: Step) -> Mask:
    """The active rows in which no variable has moved, so that no gradient could be seen to vanish.

    If it is zero there, a forward difference still gives one, which looks like any other.
    """
    moved = abs(point.x - start.x) > _SAME[0] * point.scales
    active = abs(step.multipliers) * point.constraint_scales > _IDLE * point.gradient_norm
    rows: Mask = active & (abs(point.jacobian).dot(1.0 * moved) == 0)
    return rows


def across(point: Point, step: Step, rows: Mask) -> Array | None:
    """Downhill through these rows, by a size of each variable that they hold back."""
    if not np.count_nonzero(rows):
        return None
    push = (
        point.jacobian.T.dot(step.multipliers * rows) * point.scales * (step.bound_multipliers == 0)
    )
    if not push.any():
        return None
    direction: Array = np.sign(push) * (abs(push) > 1e-3 * max_norm(push)) * point.scales
    return direction


def _coincide(x0: Array, x: Array, near: float) -> bool:
    """Whether any variable ends at its start, or at the magnitude of another. Few runs do."""
    ends = abs(x)
    ends.sort()
    return bool(np.count_nonzero(np.concatenate((ends[1:] - ends[:-1], abs(x - x0))) <= near))


def _twins(x0: Array, path: Array, near: Array, free: Mask) -> Indices:
    """A number for each set of variables that have always been equal in magnitude; else 0."""
    groups, among = np.zeros(len(x0), np.intp), free.nonzero()[0]
    order = among[np.lexsort((path[-1, among], abs(x0[among])))]
    first, second = order[:-1], order[1:]
    same = abs(x0[first]) == abs(x0[second])
    same &= (abs(path[:, second] - path[:, first]) <= near[first]).all(axis=0)
    same &= abs(path[0, second] - path[0, first]) <= _FIRST * near[first]
    if np.count_nonzero(same):
        groups[first[same]] = groups[second[same]] = (1 + (~same).cumsum())[same]
    return groups


def _round(x: Array, among: Mask) -> Mask:
    """Numbers of three digits or fewer, which a person chose and no solver found."""
    is_round = among.copy()
    is_round[among] = [float(f"{value:.2e}") == value for value in x[among].tolist()]
    return is_round


def _landed_blindly(point: Point, arrival: Secant) -> bool:
    """Whether the last move says nothing good about the curvature where it ended."""
    before, step = arrival.before, arrival.step
    if arrival.fraction * step.length < 1e-2:
        return False
    rise = point.f - before.f + step.multipliers.dot(point.g - before.g)
    error = rise - step.lagrangian_gradient.dot(arrival.s) - arrival.bend / 2
    return bool(
        arrival.bend < 0 or abs(error) > _QUADRATIC * arrival.bend + 1e-6 * before.gradient_norm
    )
