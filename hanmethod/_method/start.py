"""Step 1: a first point at which the model and its derivatives are finite, with its scales."""

from __future__ import annotations

from .._problem.point import Point
from .._problem.problem import Problem
from .._problem.scaling.initial import adjust_small_starts, limit_large_starts
from .._util.arrays import all_finite
from .status import Exit, Status

# In scales. The short ones leave a singularity, and the long ones a region with no values.
_DISTANCES = (1e-4, 1e-4, 1e-2, 1e-2, 1e-2, 0.1, 0.1, 0.1, 1.0, 1.0, 1.0)


def scaled_start(problem: Problem, warm: bool) -> Point | Exit:
    if not warm:
        limit_large_starts(problem)
    start = finite_start(problem)
    return adjust_small_starts(problem, start) if isinstance(start, Point) else start


def finite_start(problem: Problem) -> Point | Exit:
    start = problem.evaluator.start
    if point := problem.differentiate(start):
        return point
    for seed, distance in enumerate(_DISTANCES):
        if point := problem.point_at(problem.perturbed(start.x, distance, seed)):
            return point
    for (function, entries), block in zip(
        problem.evaluator.vector.parts, start.blocks, strict=True
    ):
        if not all_finite(start.values[entries]):
            return _not_finite(function.part("fun"))
        if block is not None and start.finite and not all_finite(block):
            return _not_finite(f"the derivative of {function.part('fun')}")
    return _not_finite("a derivative")


def _not_finite(culprit: str) -> Exit:
    return Exit(Status.NOT_FINITE, f"{culprit} gives NaN or inf at x0.")
