"""Measuring how far each variable can move before the model bends.

A function bends over the distance at which its curvature changes it as much as it varies anyway.
Measuring costs calls, so it is done only on a sign that magnitudes mislead.
"""

from __future__ import annotations

import numpy as np

from ..._util.arrays import Array, Mask
from ..point import Point
from ..problem import Problem
from .probes import SURVEY, affordable, between, from_both_sides, from_one_side, slopes_at
from .scales import FINEST, Ranges

_LARGE = 10  # times the size of a start at zero: such a start may be an origin and not a size
_SHORTER = 5  # a range must be this many times below such a magnitude to replace it
_MUCH_SHORTER = 30  # and this many times below a size that nothing made suspect
_CLEAR = 30  # difference steps: the least distance of a probe
_OVERSHOT = 3  # probes: a shorter range says only that the probe was too long
_GROWN = 1e-2  # probes: a much shorter range says only that the function is near zero
_ROUNDS = 6  # each shortens such a probe a hundredfold


def distrust_large(problem: Problem) -> None:
    """A large start may be an origin and not a size, so its first move is a cautious one."""
    scales, x = problem.scales, problem.evaluator.start.x
    large = abs(x) > _LARGE * scales.ceiling
    if np.count_nonzero(large) and scales.automatic and affordable(problem) and not problem.sparse:
        widths = scales.upper - scales.lower  # a box as wide as x vouches for its magnitude
        large &= scales.free & ((widths == np.inf) | (2 * widths < abs(x)))
        counted_from_zero = 2 * np.minimum(abs(scales.lower), abs(scales.upper)) <= abs(x)
        large &= ~counted_from_zero | (abs(x) > _LARGE**3)
        scales.set_ranges(Ranges(x, np.where(large, scales.ceiling, np.nan)))


def size_large(problem: Problem, start: Point, after: Point) -> Ranges | None:
    """From that move, the range of each such variable, or inf if its magnitude serves."""
    scales, x, cautious = problem.scales, start.x, start.scales
    if scales.ranges is None:
        return None
    large = np.isfinite(scales.ranges) & (abs(x) > _LARGE * scales.ceiling)
    bends, slopes = between(start, after), abs(slopes_at(start))
    changes = _variation(problem, start, slopes, bends, np.where(large, abs(x), cautious), large)
    ranges = np.where(bends.any(axis=0), _reach(changes, bends), _balance(changes, slopes))
    ranges = np.fmax(np.minimum(ranges, scales.upper - scales.lower), cautious)
    ranges = np.where(_SHORTER * ranges < abs(x), ranges, np.inf)
    return Ranges(x, np.where(large, ranges, np.nan))


def survey(problem: Problem, point: Point) -> tuple[Array, Ranges | None]:
    """The curvature at a point, and a shorter range for each size that it belies."""
    limits, first, finest = problem.scales, point.scales, FINEST * abs(point.x)
    heights = np.maximum(abs(point.values), abs(problem.evaluator.start.values))
    usual = np.minimum(first, limits.ceiling)
    scales, unsure, distances = first, limits.free, SURVEY * first
    if (steps := point.accuracy.steps) is not None:
        distances = np.maximum(distances, _CLEAR * steps)
    slopes, bends = from_one_side(problem, point, unsure * distances)
    for attempt in range(_ROUNDS):
        changes = _variation(problem, point, abs(slopes), abs(bends), scales, ~limits.free)
        ranges = _reach(changes + heights, abs(bends))
        # A probe that undid what the slope promised may have left a pole, whatever the heights.
        undone = abs(abs(bends / slopes) * distances / 2 - 1) < 0.5
        ranges = np.minimum(ranges, _reach(changes + abs(point.values), abs(bends) * undone))
        grown = ranges < _GROWN * distances  # as only a polynomial does, from next to nothing
        ranges = np.where(grown, np.maximum(ranges, usual), ranges)
        short = unsure & limits.enabled & (_MUCH_SHORTER * ranges < scales) & (scales > 2 * finest)
        scales = np.where(short, np.maximum(np.maximum(ranges, distances), finest), scales)
        unsure = short & (ranges < _OVERSHOT * distances)
        if not np.count_nonzero(unsure):
            break
        distances = SURVEY * scales
        closer = from_both_sides(problem, point, unsure * distances)
        ratios = np.where(closer.curvature * bends == 0, np.nan, closer.curvature / bends)
        slopes, bends = np.where(unsure & (closer.curvature != 0), closer, (slopes, bends))
        # A parabola through zero has no range of its own, however closely it is looked at.
        parabola = unsure & ~(abs(np.log2(abs(ratios))) > 1).any(axis=0)
        if attempt == 0:
            scales = np.where(parabola, np.maximum(scales, usual), scales)
        unsure &= (ratios > 2).any(axis=0)
    shorter = scales < first
    return bends, Ranges(point.x, np.where(shorter, scales, np.nan)) if shorter.any() else None


def _variation(
    problem: Problem, point: Point, slopes: Array, bends: Array, scales: Array, unknown: Mask
) -> Array:
    """How much each function varies: along a variable until it bends, or up to its own limit."""
    reach = np.where(bends > 0, np.minimum(slopes / bends, scales), np.where(unknown, 0, scales))
    changes: Array = (slopes * reach * problem.scales.free).max(axis=1)
    np.maximum.at(changes, problem.constraints.source, abs(point.g))
    return changes


def _reach(changes: Array, bends: Array) -> Array:
    """For each variable, the least distance over which it bends a function by so much."""
    squares = np.where(bends == 0, np.inf, 2 * changes[:, None] / bends)
    reach: Array = np.sqrt(squares.min(axis=0))
    return reach


def _balance(changes: Array, slopes: Array) -> Array:
    """For a variable that bends nothing, how far it must go to offset a function's variation."""
    moves = np.where(slopes > 0, changes[:, None] / slopes, 0).max(axis=0)
    return np.where(moves > 0, moves, np.inf)
