"""Step 1: a first point at which the model and its derivatives are finite."""

from __future__ import annotations

import numpy as np

from .._problem.arrays import Array, all_finite, as_dense
from .._problem.point import Point
from .._problem.problem import Problem
from .status import Ending, Status

# Sizes. The short ones leave a pole or an infinite slope, and the long ones a region.
_NUDGES = (1e-4, 1e-4, 1e-2, 1e-2, 1e-2, 0.1, 0.1, 0.1, 1.0, 1.0, 1.0)
_SMALL = 1e-2  # of the size that a start of zero would have been given
_IDLE = 1e-3  # the share of any function that such a variable must move, to be believed


def finite_start(problem: Problem) -> Point | Ending:
    start = problem.start
    if start.finite and problem.differentiate(start):
        return start
    for seed, distance in enumerate(_NUDGES):
        point = problem.evaluate(problem.scattered(start, distance, seed))
        if point.finite and problem.differentiate(point):
            return point
    return Ending(Status.NOT_FINITE, f"{_culprit(problem, start)} gives NaN or inf at x0.")


def revise_sizes(problem: Problem, start: Point) -> None:
    """Enlarge each typical size that is too small to matter: such a start only means "near zero".

    A small variable at its optimum has no slope either, so a second point must agree.
    """
    scaling = problem.scaling
    small = scaling.automatic and start.sizes < _SMALL * scaling.ceiling
    if not np.count_nonzero(small):
        return
    influence = _influence(start)
    idle = small & (influence < _IDLE)
    if not np.count_nonzero(idle):
        return
    probe = problem.evaluate(np.where(idle, problem.scattered(start, 0.5, seed=0), start.x))
    if probe.finite and problem.differentiate(probe):
        influence = np.maximum(influence, _influence(probe))
        enlarged = np.minimum(start.sizes / influence, scaling.ceiling)
        scaling.typical = np.where(idle & (influence < _IDLE), enlarged, scaling.typical)
        problem.redifferentiate(start)


def _influence(point: Point) -> Array:
    """The largest share by which a variable changes any function when it moves by its size."""
    shares = abs(point.jacobian).T * (1 / point.row_sizes)
    on_rows = as_dense(shares.max(axis=1)).ravel() if len(point.g) else 0
    on_objective = abs(point.gradient) / (max(point.slope, abs(point.f)) or 1)
    influence: Array = np.maximum(on_rows, on_objective) * point.sizes
    return influence


def _culprit(problem: Problem, start: Point) -> str:
    for (function, rows), block in zip(problem.stack.parts, start.blocks, strict=True):
        if not all_finite(start.stack[rows]):
            return function.part("fun")
        if start.finite and not all_finite(block):
            return f"the derivative of {function.part('fun')}"
    return "the size of a derivative"
