"""Step 1: a first point at which the model and its derivatives are finite, with its sizes."""

from __future__ import annotations

from .._problem.point import Point
from .._problem.problem import Problem
from .._problem.scaling.initial import enlarge_idle, level_sizes
from .._problem.scaling.measured import distrust_large
from .._util.arrays import all_finite
from .status import Exit, Status

# Sizes. The short ones leave a pole or an infinite slope, and the long ones a region.
_NUDGES = (1e-4, 1e-4, 1e-2, 1e-2, 1e-2, 0.1, 0.1, 0.1, 1.0, 1.0, 1.0)


def sized_start(problem: Problem, cautious: bool) -> Point | Exit:
    if cautious:
        distrust_large(problem)
    start = finite_start(problem)
    if isinstance(start, Point):
        level_sizes(problem, start)
        enlarge_idle(problem, start)
    return start


def finite_start(problem: Problem) -> Point | Exit:
    start = problem.evaluator.start
    if problem.differentiate(start):
        return start
    for seed, distance in enumerate(_NUDGES):
        point = problem.evaluate(problem.scattered(start, distance, seed))
        if problem.differentiate(point):
            return point
    return Exit(Status.NOT_FINITE, f"{_culprit(problem, start)} gives NaN or inf at x0.")


def _culprit(problem: Problem, start: Point) -> str:
    for (function, rows), block in zip(problem.evaluator.vector.parts, start.blocks, strict=True):
        if not all_finite(start.values[rows]):
            return function.part("fun")
        if start.finite and not all_finite(block):
            return f"the derivative of {function.part('fun')}"
    return "the size of a derivative"
