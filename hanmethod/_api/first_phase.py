"""From a start outside a `keep_feasible` constraint to a feasible one, with no objective."""

from __future__ import annotations

import numpy as np
from scipy.optimize import OptimizeResult

from .._problem.evaluation.keep_feasible import inward
from .._problem.point import Point
from .._problem.problem import Problem

_DEPTHS = (1e-12, 1e-10, 1e-8, 1e-6)  # scales: from within the tolerance to the inside


def forget_objective(result: OptimizeResult) -> None:
    """The first phase's result, without the zero that stood in for the objective."""
    result.update(fun=np.float64(np.nan), jac=result.jac * np.nan, nfev=0, njev=0, state=None)
    result.history["fun"], result.history["nfev"], result.penalty_history[:] = np.nan, 0, np.nan


def step_inside(problem: Problem, point: Point) -> bool:
    """Start again at a point of that problem, or just inside. False if there is no interior."""
    if problem.evaluator.start_at(point.x):
        return True
    moves = (inward(problem.constraints, problem.scales, point, depth) for depth in _DEPTHS)
    return any(
        move is not None and problem.evaluator.start_at(problem.clip(point.x + move))
        for move in moves
    )
