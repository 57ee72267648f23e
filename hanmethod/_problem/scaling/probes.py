"""Second derivatives along each variable. Each table has a row for each function value."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._util.arrays import EPS, Array, as_dense, max_norm
from ..point import Point
from ..problem import Problem

PROBE = 1e-3  # scales: a move this long is far above the difference step, and still local
_MOST_ENTRIES = 4e6  # of a table, which is dense
_MOST_VARIABLES = 2000  # each costs a call
_SIGNIFICANT = 10  # times its rounding error: a smaller second difference counts as zero


class Parabolas(NamedTuple):
    slopes: Array
    curvature: Array


def affordable(problem: Problem) -> bool:
    """Whether the problem is small enough for a call, and a dense column, for each variable."""
    entries = problem.n * problem.evaluator.vector.size
    return problem.n <= _MOST_VARIABLES and entries <= _MOST_ENTRIES


def jacobian_of_values(point: Point) -> Array:
    return np.concatenate([as_dense(block) for block in point.blocks])


def from_one_side(problem: Problem, point: Point, distances: Array) -> Parabolas:
    """From the point's derivatives and one more call for each variable."""
    moved, slopes = problem.reflected(point.x, -distances), jacobian_of_values(point)
    moves = moved - point.x
    excess = _changes(problem, point, moved) - slopes * moves
    errors = point.value_errors()[:, None] + _slope_errors(point, slopes) * abs(moves)
    significant = (abs(excess) > _SIGNIFICANT * errors) & np.isfinite(excess)
    return Parabolas(slopes, np.where(significant, 2 * excess / moves**2, 0))


def from_both_sides(problem: Problem, point: Point, distances: Array) -> Parabolas:
    """From two more calls for each variable. Beside a bound, both moves go the same way."""
    x = point.x
    first = problem.reflected(x, distances)
    second = 2 * x - first
    second = np.where(second == problem.clip(second), second, (x + first) / 2)
    a, b = first - x, second - x
    ahead, behind = _changes(problem, point, first) / a, _changes(problem, point, second) / b
    curvature = 2 * (ahead - behind) / (a - b)
    slopes = np.nan_to_num(ahead - curvature * a / 2, posinf=0, neginf=0)
    significant = abs(curvature * a * b) > _SIGNIFICANT * point.value_errors()[:, None]
    return Parabolas(slopes, np.where(significant & np.isfinite(curvature), curvature, 0))


def from_step(before: Point, after: Point) -> Parabolas:
    """From the change in the derivatives, with no call. It includes the mixed derivatives."""
    slopes = jacobian_of_values(before)
    distances = max_norm((after.x - before.x) / before.scales) * before.scales
    changes = abs(jacobian_of_values(after) - slopes)
    errors = EPS * abs(slopes) + _slope_errors(before, slopes)
    return Parabolas(slopes, np.where(changes <= _SIGNIFICANT * errors, 0, changes / distances))


def _changes(problem: Problem, point: Point, moved: Array) -> Array:
    """In the values, as each variable in turn goes to its place in `moved`."""
    evaluator, x = problem.evaluator, point.x
    columns = (moved != x).nonzero()[0]
    changes = np.zeros((evaluator.vector.size, problem.n))
    if len(columns):
        points = [np.where(np.arange(problem.n) == j, moved, x) for j in columns]
        changes[:, columns] = (evaluator.sample(evaluator.vector, points) - point.values).T
    return changes


def _slope_errors(point: Point, slopes: Array) -> Array:
    steps, differenced = point.accuracy.steps, point.accuracy.differenced
    if differenced is None or steps is None:
        return np.zeros(slopes.shape)
    errors: Array = point.value_errors()[:, None] * differenced[:, None] / steps
    return errors
