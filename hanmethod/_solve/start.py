"""Step 1: a first point at which the model and its derivatives are finite, with its scales."""

from __future__ import annotations

from dataclasses import replace

from .._method.status import Exit, Status
from .._problem.point import Point
from .._problem.problem import Problem
from .._problem.scales import balanced_scales
from .._util.arrays import all_finite

# In scales. The short ones leave a singularity, and the long ones a region with no values.
_DISTANCES = (1e-4, 1e-2, 0.1, 1.0)
_DRAWS = 3  # at each distance


def finite_start(problem: Problem) -> Point | Exit:
    start = problem.evaluator.start
    if point := problem.differentiate(start):
        return point
    for seed in range(_DRAWS * len(_DISTANCES)):
        if point := problem.point_at(problem.perturbed(start.x, _DISTANCES[seed // _DRAWS], seed)):
            return point
    culprit = "a derivative"
    for (function, entries), block in zip(
        problem.evaluator.vector.parts, start.blocks, strict=True
    ):
        if not all_finite(start.values[entries]):
            culprit = function.part("fun")
            break
        if block is not None and start.finite and not all_finite(block):
            culprit = f"the derivative of {function.part('fun')}"
            break
    return Exit(Status.NOT_FINITE, f"{culprit} gives NaN or inf at x0.")


def with_balanced_scales(problem: Problem, point: Point) -> Problem:
    """The barrier method does better with the first scales, which follow |x|."""
    if problem.sparse:
        return problem
    scales = balanced_scales(problem.scales, point.x, problem.box.widths, point.slopes())
    return replace(problem, scales=scales)
