"""A difference table along one line, and the kind of each function that it shows.

The table has a row for each distance, and the distances fall by about ten from row to row. Each
row predicts the next as if the function were a parabola. From row to row, the error of that
prediction falls a thousandfold on a smooth function, tenfold at a kink, and not at all in noise.
Moré and Wild (2011) estimate noise from a table in a similar way.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._problem.point import Evaluation
from .._problem.problem import Problem
from .._problem.smoothness import NEARBY, Kind
from .._util.arrays import EPS, Array, Indices, Mask, has_few_digits, largest

_ROWS = 8  # and as many again, where a jump must be told from a very narrow curve
_ROUNDING = 100 * EPS  # of the terms of a function
_QUIET = 1e-10  # of a function's value or slope: less noise is the rounding of a long calculation
_GROWTH = 4  # an error that grows by this factor, relative to the distance, is noise
_SAME = 0.3  # the relative difference allowed between two estimates of one kink, jump or curvature
_SLOW = (0.03, 0.95)  # from row to row: a smooth curve's errors shrink faster, a jump's never
_FEATURE = 0.03  # of the longest row's changes: a larger irregularity is part of the function


class Line(NamedTuple):
    """The table's points are x + t direction and x - t direction, for each distance t."""

    direction: Array
    one_sided: bool = False  # the second point is x + 2 t direction instead
    drift: Array | None = None  # if given, x + t drift takes the place of x


class Reading(NamedTuple):
    kinds: Indices
    noise: Array
    variation: Array


class _Differences(NamedTuple):
    """Each array has a row for each distance. The errors start at the second distance."""

    distances: Array
    first: Array
    second: Array
    first_errors: Array
    second_errors: Array
    errors: Array  # the larger of the two, in magnitude


class DifferenceTable:
    """`terms` has the magnitude of each function's terms, which sets its rounding error."""

    def __init__(self, problem: Problem, centre: Evaluation, line: Line, terms: Array) -> None:
        self._problem, self._centre, self._line, self._terms = problem, centre, line, terms
        self._rounding = _ROUNDING * terms
        # Uneven, so that the distances do not fall in step with a grid of rounded values.
        shares = np.random.default_rng(0).uniform(0.6, 1, 2 * _ROWS)
        self._distances = NEARBY * shares / 10.0 ** np.arange(2 * _ROWS)
        self._x_rounding = EPS * largest(abs(centre.x / line.direction)[line.direction != 0])
        self._changes: dict[int, Array] = {}  # for each row, the changes at its two points

    def defined(self) -> Mask:
        """For each of the two sides, the functions that have a value there, close to x."""
        row = min(max(_ROWS // 2, min(self._changes)), max(self._changes))
        return np.isfinite(self._changes[row])

    def read(self, longest: float, to_rounding: bool) -> Reading:
        """Evaluate from the `longest` distance down, until the errors are negligible.

        Only with `to_rounding` does the table go far enough to measure the rounding errors.
        """
        top = min(max(round(np.log10(NEARBY / longest)), 0), _ROWS - 3)
        negligible = self._rounding if to_rounding else _QUIET * self._terms
        for row in range(top, _ROWS):
            self._evaluate(row)
            if row > top + 1 and (self._differences().errors[-1] <= negligible).all():
                break
        # These findings need the longer distances too.
        kinds = self._classify(to_rounding).kinds
        matters = self._problem.constraints.weights(self._centre.violation) != 0
        if np.any(np.isin(kinds, (Kind.NOISY, Kind.JUMP)) | (kinds == Kind.CONSTANT) & matters):
            for row in range(top):
                self._evaluate(row)
        self._follow_jumps()
        return self._classify(to_rounding)

    def _follow_jumps(self) -> None:
        """What looks like a jump may be a very narrow curve, which shorter distances resolve."""
        errors = self._differences().second_errors
        jumps = _same(errors[0], errors[1], _SAME / 3) & (abs(errors[0]) > self._rounding)
        for row in range(max(self._changes) + 1, 2 * _ROWS):
            second = abs(self._differences().second[:, jumps])
            unresolved = (second[-1] > _QUIET * second[1]).any()
            if self._distances[row] < 1e3 * self._x_rounding or not unresolved:
                break
            self._evaluate(row)

    def _evaluate(self, row: int) -> None:
        problem, distance, centre = self._problem, self._distances[row], self._centre
        direction, one_sided, drift = self._line
        if drift is not None:
            centre = problem.evaluate(problem.clip(centre.x + distance * drift))
        sides = (1, 2) if one_sided else (1, -1)
        points = [problem.clip(centre.x + side * distance * direction) for side in sides]
        evaluator = problem.evaluator
        self._changes[row] = evaluator.sample(evaluator.vector, points) - centre.values

    def _differences(self) -> _Differences:
        rows = sorted(self._changes)
        near, other = np.transpose([self._changes[row] for row in rows], (1, 0, 2))
        distances = self._distances[rows, None]
        if self._line.one_sided:
            first, second = 4 * near - other, other - 2 * near
        else:
            first, second = near - other, near + other
        ratios = distances[1:] / distances[:-1]
        of_first, of_second = first[1:] - first[:-1] * ratios, second[1:] - second[:-1] * ratios**2
        errors = np.maximum(abs(of_first), abs(of_second))
        return _Differences(distances, first, second, of_first, of_second, errors)

    def _classify(self, to_rounding: bool) -> Reading:
        table = _Differences(*map(finite_part, self._differences()))
        distances, first, second, _, _, errors = table
        values, changes = abs(self._centre.values), np.maximum(abs(first), abs(second))
        slope, curvature = abs(first[0]) / 2 / distances[0], abs(second) / distances**2
        longest_defined = (second != 0).argmax(axis=0), np.arange(second.shape[1])
        variation = np.maximum(slope, curvature[longest_defined])

        # With a scale that is far too large, a whole smooth curve looks like noise.
        scatter = self._scatter(table)
        parabolic = abs(table.second_errors) < _SAME / 10 * abs(second[1:])
        parabolic &= (abs(second[1:]) > self._rounding) & (curvature[1:] > 10 * variation)
        narrow = parabolic.any(axis=0) & (scatter > _FEATURE * changes[0])
        narrow |= _singular(table.second_errors)

        quiet = np.maximum(_QUIET * np.maximum(values, variation), self._rounding)
        noisy = (scatter > quiet) & ~narrow
        kink = self._kinks(table, scatter) & ~parabolic.any(axis=0)
        jump = noisy & self._jumps(table) & (abs(table.second_errors[0]) > _FEATURE * changes[0])
        tolerance = self._constant_tolerance(changes)
        constant = changes.max(axis=0) <= tolerance
        kinds = np.select(
            [constant, jump, noisy, kink], [Kind.CONSTANT, Kind.JUMP, Kind.NOISY, Kind.KINK]
        )

        # Where the function is far above its value at x, its rounding is not that at x either.
        unknown = kink | narrow | (abs(second[-1]) > 10 * (values + errors[-1]))
        rounding = np.where(unknown, 0, np.maximum(errors[-1] * to_rounding, scatter))
        noise = np.select([constant, jump, noisy], [tolerance, 0, scatter], rounding)
        smooth_part = np.diff(second[:2] / distances[:2], axis=0) / np.diff(distances[:2], axis=0)
        variation = np.where(kink, np.maximum(slope, abs(smooth_part[0])), variation)
        return Reading(kinds, np.maximum(noise, EPS * values), variation)

    def _scatter(self, table: _Differences) -> Array:
        """The largest error, from the row at which the errors stop falling with the distance."""
        errors = table.errors
        rates = errors / table.distances[1:]
        expected = np.maximum(rates[:-1], np.vstack((0 * rates[:1], rates[:-2] / 10)))
        grown = (rates[1:] > _GROWTH * expected) & (errors[:-1] > 0)
        scattered = np.logical_or.accumulate(np.vstack((np.zeros_like(grown[:1]), grown)))
        # Where f is many times its value at x, so is its noise.
        scattered[:, 0] &= abs(table.second[1:, 0]) <= abs(self._centre.f) + 10 * errors[:, 0]
        scatter: Array = (errors * scattered).max(axis=0)
        return scatter

    def _kinks(self, table: _Differences, scatter: Array) -> Mask:
        """Two rows in succession show the same sudden change of slope."""
        longer, shorter, errors = table.distances[:-1], table.distances[1:], table.second_errors
        slope_changes = errors / (shorter - shorter**2 / longer)
        rounding = self._rounding + 100 * self._x_rounding * abs(table.second[1:]) / shorter
        significant = abs(errors) > np.maximum(rounding, 10 * scatter)
        repeated = _same(slope_changes[1:], slope_changes[:-1], 2 * _SAME)
        return np.asarray((repeated & significant[1:]).any(axis=0))

    def _jumps(self, table: _Differences) -> Mask:
        """A single jump adds the same height to every value on one side of x."""
        of_first, of_second = abs(table.first_errors[:2]), table.second_errors[:2]
        ratio = 0.9 * (3 if self._line.one_sided else 1)  # that a jump gives the two errors
        one_side = _same(of_first, ratio * abs(of_second), _SAME / 2).all(axis=0)
        jumps: Mask = _same(of_second[0], of_second[1], _SAME / 3) & one_side
        return jumps

    def _constant_tolerance(self, changes: Array) -> Array:
        """For a constraint whose changes do not grow with the distance, the rounding allowed.

        Its terms are unknown. If they have cancelled, the value has few digits, and then the
        largest value of the same function stands in for them.
        """
        values, parts = abs(self._centre.values), self._problem.evaluator.vector.parts
        terms = np.concatenate([np.full(f.size, max(largest(values[at]), 1)) for f, at in parts])
        terms[~has_few_digits(values)] = 1
        steady = changes[0] <= 10 * changes[-2:].max(axis=0)
        steady |= changes.max(axis=0) <= 8 * np.where(changes > 0, changes, np.inf).min(axis=0)
        steady[0] = False  # the objective
        tolerance: Array = _ROUNDING * terms * steady
        return tolerance


def _singular(errors: Array) -> Mask:
    """Beside a logarithm or a root, the errors keep their sign and shrink slowly, row after row."""
    ratios = errors[1:] / np.where(errors[:-1] == 0, np.inf, errors[:-1])
    slow = (ratios > _SLOW[0]) & (ratios < _SLOW[1])
    four_times = slow[3:] & slow[2:-1] & slow[1:-2] & slow[:-3]
    return np.asarray(four_times.any(axis=0))


def finite_part(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0)


def _same(values: Array, others: Array, tolerance: float) -> Mask:
    return abs(values - others) < tolerance * np.maximum(abs(values), abs(others))
