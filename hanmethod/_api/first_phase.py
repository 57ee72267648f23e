"""From a start outside a `keep_feasible` constraint to a feasible one, with no objective."""

from __future__ import annotations

import numpy as np
from scipy.optimize import OptimizeResult

from .._method.status import Exit, Status
from .._problem.evaluation.budget import OutOfEvaluations, OutOfTime
from .._problem.evaluation.keep_feasible import inward
from .._problem.point import Point
from .._problem.problem import Problem
from .._util.arrays import all_finite

_DEPTHS = (1e-12, 1e-10, 1e-8, 1e-6)  # scales: from within the tolerance to the inside


def forget_objective(result: OptimizeResult) -> None:
    """The first phase's result, without the zero that stood in for the objective."""
    result.update(fun=np.float64(np.nan), jac=result.jac * np.nan, nfev=0, njev=0, state=None)
    result["gap"] = np.nan
    result.history["fun"], result.history["nfev"], result.penalty_history[:] = np.nan, 0, np.nan


def step_inside(problem: Problem, point: Point) -> Exit | None:
    """Start again at a point of that problem, or just inside. If that fails, say why."""
    evaluator = problem.evaluator
    moves = (inward(problem.constraints, problem.box, point, depth) for depth in _DEPTHS)
    try:
        with np.errstate(all="ignore"):
            if evaluator.start_at(point.x) or any(
                move is not None and evaluator.start_at(problem.clip(point.x + move))
                for move in moves
            ):
                return None
    except OutOfEvaluations:
        return Exit(Status.EVALUATION_LIMIT)
    except OutOfTime:
        return Exit(Status.TIME_LIMIT)
    if not all_finite(evaluator.start.g[problem.constraints.kept]):
        return Exit(Status.NOT_FINITE, "a constraint with keep_feasible gives NaN or inf.")
    cause = "the constraints with keep_feasible hold only to rounding, and leave no interior."
    return Exit(Status.INFEASIBLE, cause)
