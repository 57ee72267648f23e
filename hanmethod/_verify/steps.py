"""Central differences whose steps suit the noise (Gill, Murray, Saunders and Wright, 1983)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._problem.derivatives.differences import Differences
from .._problem.point import Point
from .._problem.problem import Problem
from .._problem.scales import TINY
from .._util.arrays import EPS, Array

_MOST_VARIABLES, _MOST_ENTRIES = 2000, 4e6  # for a call, and a dense column, for each variable
_SIGNAL = (10, 1e4)  # times the noise: the range of the second difference to aim at
_NOISIEST = 1e-3  # of a function's size: more gives no longer first step than a tenth of a scale
_CHANGE = (1e-3, 100)  # of a step, in one round
_SETTLED = 3  # a step that would change by a smaller factor is kept
_ROUNDS = 6  # which can shorten a step by 18 powers of ten
_VISIBLE = 4  # times the noise: a smaller second difference may be noise alone


class FittedSteps(NamedTuple):
    steps: Array
    curvature: Array  # along each variable, in the units of f; zero where none is visible


def affordable(problem: Problem) -> bool:
    entries = problem.n * problem.evaluator.vector.size
    return problem.n <= _MOST_VARIABLES and entries <= _MOST_ENTRIES


def fit_steps(problem: Problem, point: Point, weights: Array) -> FittedSteps:
    """For the sum of the function values with these weights, which are not negative."""
    evaluator, scales = problem.evaluator, point.scales
    noise = weights.dot(point.value_errors()) + TINY
    variation = np.concatenate([abs(block).dot(scales) for block in point.blocks])
    relative = np.clip(noise / (weights.dot(abs(point.values) + variation) + TINY), EPS, _NOISIEST)
    steps, curvature = scales * np.cbrt(relative), np.zeros(problem.n)
    if not affordable(problem):
        return FittedSteps(steps, curvature)
    signal, unsettled = np.clip(1 / np.cbrt(relative), *_SIGNAL), problem.free.copy()
    sizes = np.maximum(np.maximum(scales, abs(point.x)), problem.scales.default)
    longest = np.minimum(sizes, np.where(problem.free, problem.box.widths, np.inf)) / 4
    everything = dict.fromkeys(range(len(problem.functions)))
    differences = Differences(evaluator.vector, everything, problem.box)
    for _ in range(_ROUNDS):
        steps = np.maximum(np.minimum(steps, longest), 1e3 * EPS * abs(point.x))
        found = differences.with_steps(evaluator.sample, point, "3-point", steps, ~unsettled)
        assert found.second is not None
        first = weights.dot(abs(found.jacobian)) * steps / noise
        second = weights.dot(abs(found.second)) * steps**2 / noise
        visible = np.where(second > _VISIBLE, second * noise / steps**2, 0)
        curvature = np.where(unsettled, visible, curvature)
        # A linear variable needs no longer step than one that lifts its slope clear of the noise.
        factors = np.minimum(
            np.sqrt(signal / second), np.maximum(_SIGNAL[0] * signal**2 / first, 1)
        )
        factors = np.minimum(np.clip(np.nan_to_num(factors), *_CHANGE), longest / steps)
        steps = np.where(unsettled, steps * factors, steps)
        unsettled &= abs(np.log(factors)) > np.log(_SETTLED)
        if not unsettled.any():
            break
    return FittedSteps(steps, curvature)
