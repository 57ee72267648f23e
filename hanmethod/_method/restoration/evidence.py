"""Whether a point of least violation only seems to be one, because a scale is too small."""

from __future__ import annotations

import numpy as np

from ..._problem.point import Point
from ..._problem.problem import Problem
from ..._problem.scaling.search import Merit, search_both_ways, search_downhill
from ..._util.arrays import EPS, Array
from .outcome import constraints_alone, squared_violation

_CANCELLED = 1e-2  # of its own terms: a smaller component of the gradient needs no search
_SIGNIFICANT = 1e-2  # of the sum of squares


def search_for_decrease(problem: Problem, point: Point, units: Array) -> Array:
    """How far each variable can go alone to lower the violation. NaN for one that cannot."""
    problem, point = constraints_alone(problem, point)
    total, signed = squared_violation(point, units), np.sign(point.g) * point.violation / units**2
    gradient, terms = point.jacobian.T.dot(signed), abs(point.jacobian).T.dot(abs(signed))
    weights = problem.constraints.weights(signed)
    weights[0] = 0
    errors = 10 * point.difference_errors(weights)
    noise = 100 * (EPS * total + abs(weights).dot(point.value_errors()))
    merit = Merit(lambda at: squared_violation(at, units), noise, _SIGNIFICANT * total, total / 2)

    free = problem.scales.free
    lost = free & (terms < errors)
    room = np.where(gradient < 0, problem.upper - point.x, point.x - problem.lower)
    sloping = free & ~lost & (abs(gradient) > _CANCELLED * terms)
    sloping &= 2 * abs(gradient) * room > merit.significant
    distances = search_downhill(problem, point, merit, sloping, gradient).distances
    if np.count_nonzero(lost):
        distances = np.fmax(distances, search_both_ways(problem, point, merit, lost).distances)
    return distances
