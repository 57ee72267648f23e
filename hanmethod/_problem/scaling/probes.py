"""How each function changes along each variable: tables with a row for each entry."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._util.arrays import EPS, Array, as_dense, max_norm
from ..point import Point
from ..problem import Problem

SURVEY = 1e-3  # sizes: a move this long is far above the step of differences, and still local
_MOST_ENTRIES = 4e6  # of a table, which is dense
_MOST_VARIABLES = 2000  # each costs a call
_CLEAR = 10  # roundings, above which a curvature counts


class Parabolas(NamedTuple):
    slopes: Array
    curvature: Array


def affordable(problem: Problem) -> bool:
    return (
        problem.n <= _MOST_VARIABLES and problem.n * problem.evaluator.vector.size <= _MOST_ENTRIES
    )


def slopes_at(point: Point) -> Array:
    """The Jacobian of the stack."""
    return np.concatenate([as_dense(block) for block in point.blocks])


def changes_at(problem: Problem, point: Point, moved: Array) -> Array:
    """From one call for each variable in which `moved` differs from x."""
    evaluator, x = problem.evaluator, point.x
    columns = (moved != x).nonzero()[0]
    changes = np.zeros((evaluator.vector.size, problem.n))
    if len(columns):
        points = [np.where(np.arange(problem.n) == j, moved, x) for j in columns]
        changes[:, columns] = (evaluator.sample(evaluator.vector, points) - point.values).T
    return changes


def from_one_side(problem: Problem, point: Point, distances: Array) -> Parabolas:
    """With the slopes that the point has. The curvature is 0 where the model gives no value."""
    moved, slopes = problem.within(point.x, -distances), slopes_at(point)
    moves = moved - point.x
    misses = changes_at(problem, point, moved) - slopes * moves
    errors = _rounding(point, slopes) + _slope_errors(point, slopes) * abs(moves)
    clear = (abs(misses) > _CLEAR * errors) & np.isfinite(misses)
    return Parabolas(slopes, np.where(clear, 2 * misses / moves**2, 0))


def from_both_sides(problem: Problem, point: Point, distances: Array) -> Parabolas:
    """Through three values. Beside a bound, both moves go the same way."""
    x = point.x
    first = problem.within(x, distances)
    second = 2 * x - first
    second = np.where(second == problem.clip(second), second, (x + first) / 2)
    a, b = first - x, second - x
    ahead, behind = changes_at(problem, point, first) / a, changes_at(problem, point, second) / b
    curvature = 2 * (ahead - behind) / (a - b)
    slopes = np.nan_to_num(ahead - curvature * a / 2, posinf=0, neginf=0)
    clear = abs(curvature * a * b) > _CLEAR * _rounding(point, slopes)
    return Parabolas(slopes, np.where(clear & np.isfinite(curvature), curvature, 0))


def between(before: Point, after: Point) -> Array:
    """The curvature from a move, at no cost. It includes the couplings between variables."""
    slopes, span = slopes_at(before), max_norm((after.x - before.x) / before.scales) * before.scales
    changes = abs(slopes_at(after) - slopes)
    errors = EPS * abs(slopes) + _slope_errors(before, slopes)
    return np.where(changes <= _CLEAR * errors, 0, changes / span)


def _rounding(point: Point, slopes: Array) -> Array:
    rounding: Array = EPS * (abs(point.values) + abs(slopes).dot(abs(point.x)))
    noise = point.diagnosis.noise
    return (rounding if noise is None else np.maximum(rounding, noise))[:, None]


def _slope_errors(point: Point, slopes: Array) -> Array:
    accuracy = point.accuracy
    if accuracy.differenced is None or accuracy.steps is None:
        return np.zeros(slopes.shape)
    errors: Array = _rounding(point, slopes) * accuracy.differenced[:, None] / accuracy.steps
    return errors
