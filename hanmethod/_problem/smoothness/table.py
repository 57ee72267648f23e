"""The shape of each function, from pairs of calls at falling distances along one random line.

Each rung predicts the next as if the function were a parabola. On the way down by tens, the miss
falls a thousandfold a rung on a smooth curve, tenfold at a kink, and not at all in noise.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._util.arrays import EPS, Array, Indices, Mask, largest
from ..evaluation.keep_feasible import along_edge, inward
from ..point import Point
from .findings import Shape

if TYPE_CHECKING:
    from ..problem import Problem

TOP = 0.1  # sizes: the longest rung
_NEAR = 1e-4  # sizes: a kept row this close leaves the ladder only one side
_DRIFTS = (0.05, 0.2, 0.8)  # sizes inwards, for half a size along the edge
_RUNGS = 8  # and as many again below them, to tell a jump from a very narrow curve
_ROUNDING = 100 * EPS  # of a function's terms
_QUIET = 1e-10  # of its value or its slope: less noise is only the rounding of a long calculation
_GROWTH = 4  # a miss that grows so much faster than the distance falls is noise
_STEADY = 0.3  # the share by which two measures of one kink, jump or curvature may differ
_NARROW = 0.03  # of the top rung's changes: a larger ripple that proves smooth is the function


class Reading(NamedTuple):
    reach: float
    shapes: Indices
    noise: Array
    variation: Array


def climb(problem: Problem, point: Point, like: Point, reach: float, fine: bool) -> Reading:
    """Look from `reach` down, and from the top too if anything is rough.

    The slopes at `like`, which is the point or one beside it, tell how large the rounding is.
    Only a `fine` look goes down far enough to measure it.
    """
    scales, x = problem.scales.at(point.x), point.x
    extent = abs(x) + TOP * scales
    terms = abs(point.values) + _along(problem, like, extent)
    line = (problem.scattered(point, TOP, seed=0) - x) / TOP
    room = np.minimum(x - problem.lower, problem.upper - x)
    both_ways = np.copysign(np.minimum(abs(line), room / TOP), line)
    ladder = None
    if largest(abs(both_ways) / scales) > TOP:
        ladder = _Ladder(problem, point, both_ways, terms, False, fine)
        reading = ladder.read(reach)
        # A function of the variables that rest on their bounds is not flat: it was not tried.
        untried = _along(problem, like, scales * (abs(both_ways) < abs(line) / 10)) > 0
        reading.shapes[untried & (reading.shapes == Shape.FLAT)] = Shape.SMOOTH
        if not ladder.unknown.any():
            return reading
    # In a corner of the bounds, or at the edge of the model's domain, only one side is open.
    drift = None
    if (away := inward(problem.constraints, problem.scales, like, _NEAR)) is not None:
        away /= largest(abs(away) / scales)
        line = away + TOP * line
        if ladder is not None and (fan := _fan(problem, point, like, both_ways, away)):
            line, drift = fan
    elif ladder is not None and not ladder.open_ahead:
        line = (problem.clip(x - TOP * line) - x) / TOP
    if drift is None:
        line = (problem.clip(x + TOP * line) - x) / TOP / 2
    other = _Ladder(problem, point, line, terms, drift is None, fine, drift).read(reach)
    if ladder is None:
        return other
    merged = (np.where(ladder.unknown, *pair) for pair in zip(other[1:], reading[1:], strict=True))
    return Reading(other.reach, *merged)


def _fan(
    problem: Problem, point: Point, like: Point, line: Array, away: Array
) -> tuple[Array, Array] | None:
    """From one side, a kink at x is not seen. So go both ways along the edge, drifting inside."""
    x, lengths = point.x, abs(line)
    tangent = along_edge(problem.constraints, like, _NEAR, line)
    if (share := largest(abs(tangent[line != 0] / lengths[line != 0]))) < TOP:
        return None
    tangent /= 2 * share
    for depth in _DRIFTS:
        drift = (problem.clip(x + 2 * TOP * depth * away) - x) / TOP / 2
        ends = [problem.clip(x + _NEAR * (drift + side * tangent)) for side in (1, -1)]
        if np.isfinite(problem.evaluator.sample(problem.evaluator.vector, ends)).all():
            return tangent, drift
    return None


def _along(problem: Problem, point: Point, lengths: Array) -> Array:
    """The sum of each entry's slopes over these lengths, as far as they are known."""
    changes = np.zeros(len(point.values))
    for (_, entries), block in zip(problem.evaluator.vector.parts, point.blocks, strict=True):
        changes[entries] = 0 if block is None else abs(block).dot(lengths)
    return _finite(changes)


class _Ladder:
    def __init__(
        self,
        problem: Problem,
        point: Point,
        line: Array,
        terms: Array,
        one_sided: bool,
        fine: bool,
        drift: Array | None = None,
    ) -> None:
        """With a `drift`, each rung has a centre of its own, that far along it."""
        self._drift = drift
        self._problem, self._point, self._line, self._fine = problem, point, line, fine
        self._sides, self._rounding = (1, 2) if one_sided else (1, -1), _ROUNDING * terms
        # Uneven, so that the rungs do not fall in step with a grid of rounded values.
        shares = np.random.default_rng(0).uniform(0.6, 1, 2 * _RUNGS)
        self._distances = TOP * shares / 10.0 ** np.arange(2 * _RUNGS)
        self._grain = EPS * largest(abs(point.x / line)[line != 0])  # of x, as a distance
        self._floor = np.maximum(
            self._rounding, (0 if fine else _QUIET) * terms
        )  # it looks no lower
        self._changes: dict[int, Array] = {}  # by rung: a row for each side

    @property
    def unknown(self) -> Mask:
        """The functions that have no value on one side, even near x."""
        return np.asarray(~np.isfinite(self._near).all(axis=0))

    @property
    def open_ahead(self) -> bool:
        return bool(np.isfinite(self._near[0]).all())

    @property
    def _near(self) -> Array:
        """The rungs below this one are too few to show a shape."""
        return self._changes[min(max(_RUNGS // 2, min(self._changes)), max(self._changes))]

    def read(self, reach: float) -> Reading:
        first = min(max(round(np.log10(TOP / reach)), 0), _RUNGS - 3)
        for rung in range(first, _RUNGS):
            self._take(rung)
            if rung > first + 1 and (self._misses()[-1][-1] <= self._floor).all():
                break
        shapes = self._name()[0]
        still = (shapes == Shape.FLAT) & self._at_fault()
        if first and np.count_nonzero((shapes == Shape.NOISY) | (shapes == Shape.JUMPING) | still):
            for rung in range(first):
                self._take(rung)
            first = 0
        even = self._misses()[0]
        lone = _alike(even[0], even[1], _STEADY / 3) & (abs(even[0]) > self._rounding)
        for rung in range(max(self._changes) + 1, 2 * _RUNGS):
            seconds = abs(self._differences()[1][:, lone])
            if (
                self._distances[rung] < 1e3 * self._grain
                or not (seconds[-1] > _QUIET * seconds[1]).any()
            ):
                break
            self._take(rung)
        return Reading(TOP / 10**first, *self._name())

    def _at_fault(self) -> Mask:
        """The objective and the violated rows."""
        point, rows = self._point, self._problem.constraints
        return rows.weights(point.violation).astype(bool)

    def _take(self, rung: int) -> None:
        problem, distance, centre = self._problem, self._distances[rung], self._point
        if self._drift is not None:
            centre = problem.evaluate(problem.clip(centre.x + distance * self._drift))
        points = [problem.clip(centre.x + side * distance * self._line) for side in self._sides]
        self._changes[rung] = (
            problem.evaluator.sample(problem.evaluator.vector, points) - centre.values
        )

    def _differences(self) -> tuple[Array, Array, Array]:
        """The distances, with the second and the first differences: a row for each rung."""
        rungs = sorted(self._changes)
        near, other = np.transpose([self._changes[rung] for rung in rungs], (1, 0, 2))
        distances = self._distances[rungs, None]
        if self._sides[1] == 2:
            return distances, other - 2 * near, 4 * near - other
        return distances, near + other, near - other

    def _misses(self) -> tuple[Array, Array, Array]:
        """Of each second and each first difference, beside the rung above; and the larger."""
        distances, seconds, firsts = self._differences()
        shares = distances[1:] / distances[:-1]
        even, odd = seconds[1:] - seconds[:-1] * shares**2, firsts[1:] - firsts[:-1] * shares
        return even, odd, np.maximum(abs(even), abs(odd))

    def _name(self) -> tuple[Indices, Array, Array]:
        """The shapes, the noise and the variation."""
        distances, seconds, firsts = map(_finite, self._differences())
        even, odd, misses = map(_finite, self._misses())
        top = (seconds != 0).argmax(axis=0), np.arange(seconds.shape[1])  # NaN may hide the first
        slope, bends = abs(firsts[0]) / 2 / distances[0], abs(seconds) / distances**2
        variation = np.maximum(slope, bends[top])
        changes = np.maximum(abs(firsts), abs(seconds))

        rates = misses / distances[1:]
        usual = np.maximum(rates[:-1], np.vstack((0 * rates[:1], rates[:-2] / 10)))
        grown = (rates[1:] > _GROWTH * usual) & (misses[:-1] > 0)
        rough = np.logical_or.accumulate(np.vstack((np.zeros_like(grown[:1]), grown)))
        # Where f is many times its value at x, so is its noise.
        rough[:, 0] &= abs(seconds[1:, 0]) <= abs(self._point.f) + 10 * misses[:, 0]
        ripple = (misses * rough).max(axis=0)
        # A size that is far too large makes a whole curve look like a ripple.
        curved = (abs(even) < _STEADY / 10 * abs(seconds[1:])) & (abs(seconds[1:]) > self._rounding)
        narrow = (curved & (bends[1:] > 10 * variation)).any(axis=0)
        narrow &= ripple > _NARROW * changes[0]
        quiet = np.maximum(_QUIET * np.maximum(abs(self._point.values), variation), self._rounding)
        noisy = (ripple > quiet) & ~narrow

        corners = even / (distances[1:] - distances[1:] ** 2 / distances[:-1])  # changes in slope
        rounding = self._rounding + 100 * self._grain * abs(seconds[1:]) / distances[1:]
        clear = abs(even) > np.maximum(rounding, 10 * ripple)
        kinked = (_alike(corners[1:], corners[:-1], 2 * _STEADY) & clear[1:]).any(axis=0) & ~narrow

        # A lone jump adds its height to each value on one side of x. A low one counts as noise.
        sided = _alike(
            abs(odd[:2]), 0.9 * abs(even[:2]) * (1 + 2 * (self._sides[1] == 2)), _STEADY / 2
        )
        jumping = noisy & _alike(even[0], even[1], _STEADY / 3) & sided.all(axis=0)
        jumping &= abs(even[0]) > _NARROW * changes[0]

        grain = self._flat_rounding(changes)
        flat = changes.max(axis=0) <= grain
        shapes = np.select(
            [flat, jumping, noisy, kinked], [Shape.FLAT, Shape.JUMPING, Shape.NOISY, Shape.KINKED]
        )
        # High on the sides of a very narrow bowl, the rounding is not that at its bottom.
        sides = abs(seconds[-1]) > 10 * (abs(self._point.values) + misses[-1])
        rounding = np.where(kinked | narrow | sides, 0, np.maximum(misses[-1] * self._fine, ripple))
        bowl = abs(np.diff(seconds[:2] / distances[:2], axis=0) / np.diff(distances[:2], axis=0))[0]
        variation = np.where(kinked, np.maximum(slope, bowl), variation)
        noise = np.select([flat, jumping, noisy], [grain, 0, ripple], rounding)
        return shapes, np.maximum(noise, EPS * abs(self._point.values)), variation

    def _flat_rounding(self, changes: Array) -> Array:
        """For a row whose changes do not grow with the distance, the rounding that explains them.

        Its terms are unknown, so the other values of its constraint stand in for them.
        """
        values = abs(self._point.values)
        parts = self._problem.evaluator.vector.parts
        terms = np.concatenate([np.full(f.size, max(largest(values[at]), 1)) for f, at in parts])
        grain: Array = _ROUNDING * terms
        level = changes[0] <= 10 * changes[-2:].max(axis=0)
        level |= changes.max(axis=0) <= 8 * np.where(changes > 0, changes, np.inf).min(axis=0)
        grain *= level
        grain[0] = 0
        return grain


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0)


def _alike(values: Array, others: Array, share: float) -> Mask:
    return abs(values - others) < share * np.maximum(abs(values), abs(others))
