"""Measuring each variable's range, to find scales that are too large.

The range is the distance d at which curvature alone changes some function by as much as that
function varies anyway: K d^2 / 2 = V, for a second derivative K and a variation V.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, Mask, as_dense
from ..point import Point
from ..problem import Problem
from .initial import LARGE
from .probes import PROBE, Parabolas, from_both_sides, from_one_side, from_step
from .scales import FINEST

_SHORTER = 5  # the range of a large variable must be this many times below |x| to replace it
_MUCH_SHORTER = 30  # the same for any other scale; also a probe's least length in difference steps
_TOO_LONG = 3  # probe lengths: a shorter range only shows that the probe was too long
_NEAR_ZERO = 1e-2  # probe lengths: a far shorter range only shows that the function is near zero
_ROUNDS = 6  # each can shorten a scale a thousandfold


class Measurement(NamedTuple):
    curvature: Array  # of each function value along each variable
    ranges: Array  # NaN where the scale is not contradicted


def ranges_from_first_step(problem: Problem, start: Point, after: Point) -> Array | None:
    """For the variables with a large start. It costs no call. inf means that |x| will do."""
    scales, x = problem.scales, start.x
    if scales.ranges is None:
        return None
    large = np.isfinite(scales.ranges) & (abs(x) > LARGE * scales.default)
    slopes, curvature = found = from_step(start, after)
    variation = _variation(problem, start, found, np.where(large, abs(x), start.scales), large)
    # A linear variable needs a range over which it can offset the variation of its functions.
    offsetting = np.where(slopes != 0, variation[:, None] / abs(slopes), 0).max(axis=0)
    linear = np.where(offsetting > 0, offsetting, np.inf)
    ranges = np.where(curvature.any(axis=0), _ranges(variation, curvature), linear)
    ranges = np.fmax(np.minimum(ranges, scales.upper - scales.lower), start.scales)
    return np.where(large, np.where(_SHORTER * ranges < abs(x), ranges, np.inf), np.nan)


def measure(problem: Problem, point: Point) -> Measurement:
    """With one call for each variable, and two more each time that its scale shrinks a lot."""
    scales, unsure, steps = point.scales, problem.scales.free, point.accuracy.steps
    magnitudes = np.maximum(abs(point.values), abs(problem.evaluator.start.values))
    plausible = np.minimum(np.maximum(abs(point.x), _to_feasibility(point)), problem.scales.default)
    distances = PROBE * scales
    if steps is not None:
        distances = np.maximum(distances, _MUCH_SHORTER * steps)
    found = from_one_side(problem, point, unsure * distances)
    if steps is not None:  # a difference that is all truncation error is no slope
        found.slopes[abs(found.slopes) <= abs(found.curvature) * steps] = 0
    for _ in range(_ROUNDS * problem.scales.enabled):
        variation = _variation(problem, point, found, scales, ~problem.scales.free)
        ranges = _ranges(variation + magnitudes, found.curvature)
        # The values at a distant start cannot justify a scale above the default.
        nearby = _ranges(variation + abs(point.values), found.curvature)
        ranges = np.minimum(ranges, np.maximum(nearby, problem.scales.default))
        ranges = np.where(ranges < _NEAR_ZERO * distances, np.maximum(ranges, plausible), ranges)
        ranges = np.maximum(ranges, FINEST * abs(point.x))
        shorter = unsure & (_MUCH_SHORTER * ranges < scales)
        scales = np.where(shorter, np.maximum(ranges, distances), scales)
        if not np.count_nonzero(unsure := shorter & (ranges < _TOO_LONG * distances)):
            break
        distances = PROBE * scales
        closer = from_both_sides(problem, point, unsure * distances)
        found = Parabolas(*np.where(unsure & (closer.curvature != 0), closer, found))
    return Measurement(found.curvature, np.where(scales < point.scales, scales, np.nan))


def _to_feasibility(point: Point) -> Array:
    """How far each variable must go to remove one of the violations alone; 0 if it cannot."""
    slopes = abs(as_dense(point.jacobian[violated := point.violation > 0]))
    distances = (point.violation[violated, None] / slopes).min(axis=0, initial=np.inf)
    return np.where(distances < np.inf, distances, 0)


def _variation(
    problem: Problem, point: Point, found: Parabolas, scales: Array, unknown: Mask
) -> Array:
    """How much each function changes before it turns, or before it reaches its own limit."""
    slopes, curvature = abs(found.slopes), abs(found.curvature)
    linear = np.where(unknown, 0, scales)
    distances = np.where(curvature > 0, np.minimum(slopes / curvature, scales), linear)
    variation: Array = (slopes * distances * problem.scales.free).max(axis=1)
    np.maximum.at(variation, problem.constraints.source, abs(point.g))
    return variation


def _ranges(variation: Array, curvature: Array) -> Array:
    """The least over the functions. One with no variation, such as x^2 at 0, gives no range."""
    squares = 2 * variation[:, None] / abs(curvature)
    ranges: Array = np.sqrt(np.where(squares > 0, squares, np.inf).min(axis=0))
    return ranges
