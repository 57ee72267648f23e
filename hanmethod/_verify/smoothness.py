"""Measuring smoothness: the choice of a line for the difference table.

It takes some 6 to 30 calls, however many variables there are.
"""

from __future__ import annotations

import numpy as np

from .._problem.evaluation.keep_feasible import along_boundary, inward
from .._problem.point import Evaluation, Point
from .._problem.problem import Problem
from .._problem.smoothness import NEARBY, Kind, Smoothness, declared_noise
from .._util.arrays import Array, Mask, largest, max_norm, row_norms
from .table import DifferenceTable, Line, Reading, finite_part

LOCAL = 1e-3  # scales: a move this long is far above the difference step, and still local
_NEAR = 1e-4  # scales: a keep_feasible constraint this close blocks one side of the line
_SAME_POINT = 1e-6  # scales
_JUMP = 1e-2  # of the largest derivative of a function
_DRIFTS = (0.05, 0.2, 0.8)  # scales inwards, for half a scale along the boundary


def measure_smoothness(
    problem: Problem, point: Evaluation, longest: float, to_rounding: bool = False
) -> Smoothness:
    """Along a random line through the point, at distances from `longest` scales down."""
    x, scales = point.x, problem.scales.at(point.x)
    if problem.derivatives.precision:
        return declared_noise(problem.evaluator.vector, x, scales, point.values, point.blocks)
    terms = abs(point.values) + _linear_change(problem, point, abs(x) + NEARBY * scales)
    direction = (problem.perturbed(x, NEARBY, seed=0) - x) / NEARBY
    room = np.minimum(x - problem.lower, problem.upper - x)
    both_ways = np.copysign(np.minimum(abs(direction), room / NEARBY), direction)
    if not largest(abs(both_ways) / scales) > NEARBY:  # a corner of the bounds
        table = DifferenceTable(problem, point, _inner_line(problem, point, direction), terms)
        return Smoothness(x, scales, *table.read(longest, to_rounding))

    table = DifferenceTable(problem, point, Line(both_ways), terms)
    reading = table.read(longest, to_rounding)
    # A function of variables that are on their bounds has not been shown to be constant.
    unmoved = scales * (abs(both_ways) < abs(direction) / 10)
    untested = _linear_change(problem, point, unmoved) > 0
    reading.kinds[untested & (reading.kinds == Kind.CONSTANT)] = Kind.SMOOTH
    defined = table.defined()
    if not defined.all():  # x is at the edge of the model's domain
        direction = direction if defined[0].all() else -direction
        line = _inner_line(problem, point, direction, both_ways)
        inner = DifferenceTable(problem, point, line, terms).read(longest, to_rounding)
        pairs = zip(reading, inner, strict=True)
        reading = Reading(*(np.where(defined.all(axis=0), *pair) for pair in pairs))
    return Smoothness(x, scales, *reading)


def gradient_jumps(problem: Problem, point: Point, direction: Array) -> Mask:
    """The values whose supplied derivatives change as much over a tiny step as over ten of them.

    It finds the kink of abs(x) at a bound of zero, which no line can cross.
    """
    changes, step = [], _SAME_POINT * direction / max_norm(direction / point.scales)
    for multiple in (1, 10):
        at = problem.evaluate(problem.clip(point.x + multiple * step))
        if not at.finite:
            return np.zeros(len(point.values), bool)
        blocks = problem.derivatives.with_differences_of(point, at).blocks
        pairs = zip(blocks, point.blocks, strict=True)
        changes.append(np.concatenate([abs(new - old).dot(point.scales) for new, old in pairs]))
    sizes = np.concatenate([row_norms(block, point.scales) for block in point.blocks])
    jumps: Mask = (changes[0] > changes[1] / 2) & (changes[0] > _JUMP * sizes)
    return jumps


def _inner_line(
    problem: Problem, point: Evaluation, direction: Array, both_ways: Array | None = None
) -> Line:
    """A line for a point that has room on one side only."""
    x = point.x
    if isinstance(point, Point):
        away = inward(problem.constraints, problem.box, point, _NEAR)
        if away is not None:
            away /= largest(abs(away) / point.scales)
            if both_ways is not None and (line := _along_boundary(problem, point, both_ways, away)):
                return line
            direction = away + NEARBY * direction
    return Line((problem.clip(x + NEARBY * direction) - x) / NEARBY / 2, one_sided=True)


def _along_boundary(problem: Problem, point: Point, direction: Array, away: Array) -> Line | None:
    """One side does not show a kink at x. So go both ways along the boundary, drifting inside."""
    x, moving, evaluator = point.x, direction != 0, problem.evaluator
    tangent = along_boundary(problem.constraints, point, _NEAR, direction)
    if (length := largest(abs(tangent[moving] / direction[moving]))) < NEARBY:
        return None
    tangent /= 2 * length
    for depth in _DRIFTS:
        drift = (problem.clip(x + 2 * NEARBY * depth * away) - x) / NEARBY / 2
        ends = [problem.clip(x + _NEAR * (drift + side * tangent)) for side in (1, -1)]
        if np.isfinite(evaluator.sample(evaluator.vector, ends)).all():
            return Line(tangent, drift=drift)
    return None


def _linear_change(problem: Problem, point: Evaluation, lengths: Array) -> Array:
    """|Jacobian| @ lengths for each function value, as far as the derivatives are known."""
    changes = np.zeros(len(point.values))
    for (_, entries), block in zip(problem.evaluator.vector.parts, point.blocks, strict=True):
        changes[entries] = 0 if block is None else abs(block).dot(lengths)
    return finite_part(changes)
