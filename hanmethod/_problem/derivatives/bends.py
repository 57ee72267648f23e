"""How each function curves along each variable: a table with a row for each entry of the stack."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..arrays import EPS, Array, as_dense, max_norm
from ..point import Point

if TYPE_CHECKING:
    from ..problem import Problem

SURVEY = 1e-3  # sizes: a probe this long is far above the step of differences, and still local
_MOST_ENTRIES = 4e6  # of the table, which is dense
_MOST_VARIABLES = 2000  # each costs a call
_CLEAR = 10  # roundings, above which a bend counts


def affordable(problem: Problem) -> bool:
    return problem.n <= _MOST_VARIABLES and problem.n * problem.gate.stack.size <= _MOST_ENTRIES


def slopes_at(point: Point) -> Array:
    """The Jacobian of the stack."""
    return np.concatenate([as_dense(block) for block in point.blocks])


def along_axes(problem: Problem, point: Point, distances: Array) -> Array:
    """From one call for each variable with a distance. NaN where the model gives no value."""
    gate, x = problem.gate, point.x
    moved = problem.within(x, -distances)
    columns = (moved != x).nonzero()[0]
    bends = np.zeros((gate.stack.size, problem.n))
    if len(columns):
        points = [np.where(np.arange(problem.n) == j, moved, x) for j in columns]
        values, moves = gate.sample(gate.stack, points).T, (moved - x)[columns]
        slopes = slopes_at(point)
        misses = values - point.stack[:, None] - slopes[:, columns] * moves
        errors = _rounding(point, slopes) + _slope_errors(point, slopes)[:, columns] * abs(moves)
        bends[:, columns] = np.where(abs(misses) <= _CLEAR * errors, 0, 2 * misses / moves**2)
    return bends


def between(before: Point, after: Point) -> Array:
    """From a move, at no cost. Each bend then includes the variable's couplings to the others."""
    slopes, span = slopes_at(before), max_norm((after.x - before.x) / before.sizes) * before.sizes
    changes = abs(slopes_at(after) - slopes)
    errors = EPS * abs(slopes) + _slope_errors(before, slopes)
    return np.where(changes <= _CLEAR * errors, 0, changes / span)


def _rounding(point: Point, slopes: Array) -> Array:
    rounding: Array = EPS * (abs(point.stack) + abs(slopes).dot(abs(point.x)))
    noise = point.accuracy.noise
    return (rounding if noise is None else np.maximum(rounding, noise))[:, None]


def _slope_errors(point: Point, slopes: Array) -> Array:
    accuracy = point.accuracy
    if accuracy.differenced is None or accuracy.steps is None:
        return np.zeros(slopes.shape)
    errors: Array = _rounding(point, slopes) * accuracy.differenced[:, None] / accuracy.steps
    return errors
