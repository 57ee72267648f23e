"""From a start outside a `keep_feasible` constraint to a feasible one, with no objective."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._problem.arrays import Array
from .._problem.functions import Function
from .._problem.gate import Gate
from .._problem.kept import inward
from .._problem.point import Point
from .._problem.problem import Problem
from .._problem.workers import Workers

_DEPTHS = (1e-12, 1e-10, 1e-8, 1e-6)  # sizes: from within the tolerance to the inside


def without_objective(problem: Problem) -> Problem:
    """The same constraints and budget, and an objective of zero."""
    gate = problem.gate
    nothing = Function("", "{1}", _zero, jac=np.zeros_like, size=1)
    constraints = [replace(function, kept=False) for function in gate.functions[1:]]
    return Problem(
        Gate([nothing, *constraints], gate.start.x, gate.budget.of_time_only(), Workers(None)),
        problem.sizes,
    )


def step_inside(problem: Problem, point: Point) -> bool:
    """Start again at a point of that problem, or just inside. False if there is no inside."""
    if problem.gate.start_at(point.x):
        return True
    moves = (inward(problem.rows, problem.sizes, point, depth) for depth in _DEPTHS)
    return any(
        move is not None and problem.gate.start_at(problem.clip(point.x + move)) for move in moves
    )


def _zero(x: Array) -> float:
    return 0.0
