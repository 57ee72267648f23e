"""Searching along single variables, to find scales that are too small.

A derivative that is small per scale proves nothing if the scale is wrong, and neither does a
difference that is lost in rounding. Function values at growing distances settle both doubts.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, Indices, Mask, largest
from ..point import Evaluation, Point
from ..problem import Problem
from .probes import PROBE

TOO_SMALL = 10  # a decrease that goes on for more scales than this contradicts the scale
_GROWTH = PROBE**-0.5  # from one trial to the next, so that the third is one scale away
_TRIALS = 22  # these span thirty powers of ten
_FAINT = 1e5  # a change that is within the noise is followed this many times further than none
_MOST_SEARCHES = 50  # with more variables than this, similar ones move together


class Merit(NamedTuple):
    """The function that is searched, and what counts as a change in it."""

    value: Callable[[Evaluation], float]
    noise: float  # a smaller change is no change
    significant: float  # a smaller decrease is not worth having
    ample: float  # after such a decrease, the search need go no further


class Findings(NamedTuple):
    distances: Array  # over which each variable gave half of a significant decrease; else NaN
    flat: Mask  # the variables that changed nothing


def search_downhill(
    problem: Problem, point: Point, merit: Merit, variables: Mask, slopes: Array
) -> Findings:
    """Search each of the variables against the sign of its slope."""
    found = Findings(np.full(problem.n, np.nan), np.zeros(problem.n, bool))
    for group in _groups(variables, abs(slopes) * point.scales):
        _search(problem, point, merit, group, (-np.sign(slopes),), found)
    return found


def search_both_ways(problem: Problem, point: Point, merit: Merit, variables: Mask) -> Findings:
    """For variables whose slope is unknown."""
    found = Findings(np.full(problem.n, np.nan), np.zeros(problem.n, bool))
    if _flat_together(problem, point, merit, variables):  # most such variables are unused
        return found._replace(flat=variables)
    ones = np.ones(problem.n)
    for group in _groups(variables, point.scales):
        _search(problem, point, merit, group, (ones, -ones), found)
    # At zero, a product is flat along each variable alone.
    if np.count_nonzero(found.flat) > 1 and not _flat_together(problem, point, merit, found.flat):
        found.flat[:] = False
    return found


def _flat_together(problem: Problem, point: Point, merit: Merit, variables: Mask) -> bool:
    """Whether a joint move of up to one scale changes nothing, either way."""
    x, rng = point.x, np.random.default_rng(0)
    lengths = np.maximum(point.scales, problem.scales.default) * rng.uniform(0.5, 1, problem.n)
    move = problem.reflected(x, variables * lengths * rng.choice([-1, 1], problem.n)) - x
    ends = (problem.clip(x + side * move) for side in (1, -1))
    return all(merit.value(problem.evaluate(end)) == merit.value(point) for end in ends)


def _groups(variables: Mask, keys: Array) -> list[Indices]:
    indices = variables.nonzero()[0]
    ordered = indices[keys[indices].argsort(kind="stable")]
    return np.array_split(ordered, min(len(ordered), _MOST_SEARCHES)) if len(ordered) else []


def _search(
    problem: Problem,
    point: Point,
    merit: Merit,
    group: Indices,
    directions: tuple[Array, ...],
    found: Findings,
) -> None:
    """Go further and further each way until the merit rises, and note the outcome in `found`."""
    start, changed = merit.value(point), False
    # Up to this many scales, a merit that has not changed may still do so.
    patience = max(largest((problem.scales.default / point.scales)[group]), 1) / 2
    for signs in directions:
        x, moves, decreases = point.x, [], [0.0]
        for trial in range(_TRIALS):
            length, previous, x = PROBE * _GROWTH**trial, x, point.x.copy()
            x[group] += length * (signs * point.scales)[group]
            if np.array_equal(x := problem.clip(x), previous):
                break
            decrease = start - merit.value(problem.evaluate(x))
            changed |= abs(decrease) > 0
            falling = decrease > decreases[-1] + merit.noise
            if falling:
                moves.append(abs(x - point.x)[group])
                decreases.append(decrease)
            rising = not decrease >= decreases[-1] - merit.noise
            given_up = not falling and length >= patience * (_FAINT if decrease else 1)
            if rising or given_up or decrease > merit.ample:
                break
        if (total := decreases[-1]) > merit.significant:
            first = next(i for i, each in enumerate(decreases) if each >= total / 2)
            found.distances[group] = moves[first - 1] * min(
                1, max(merit.ample / total, 1 / _GROWTH)
            )
            return
    found.flat[group] = not changed
