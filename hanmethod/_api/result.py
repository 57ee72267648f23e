"""The OptimizeResult: the user's order, signs and units, in builtin and NumPy values."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._method.status import Exit, Status
from .._problem.point import Point
from .._problem.problem import Problem
from .._util.arrays import largest, max_norm
from .record import Iterate, Record

_SHOWN = (
    *("message", "success", "status", "fun", "x", "nit", "jac", "nfev", "njev"),
    *("multipliers", "maxcv", "optimality"),
)
_AFTER_FAILURES = {*Status} - {Status.SUCCESS, Status.STOPPED, Status.UNBOUNDED, Status.NOT_FINITE}


class Result(OptimizeResult):  # type: ignore[misc]
    """It prints briefly, and pickles as a plain OptimizeResult, so it opens without us."""

    def __repr__(self) -> str:
        shown = repr(OptimizeResult({key: self[key] for key in _SHOWN if key in self}))
        rest = ", ".join(key for key in self if key not in _SHOWN)
        return "\n".join(
            [
                shown,
                *textwrap.wrap(
                    rest, 80, initial_indent=f"{'also':>12}: ", subsequent_indent=" " * 14
                ),
            ]
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return OptimizeResult, (), None, None, iter(self.items())


def describe(problem: Problem, record: Record, iterate: Iterate) -> OptimizeResult:
    """The fields that an intermediate result has too."""
    point, step = iterate
    multipliers = np.zeros(problem.constraints.count) if step is None else step.multipliers.copy()
    signed = 0.0 - problem.constraints.weights(
        multipliers
    )  # unlike a minus sign, this leaves no -0.0
    violation = np.bincount(
        problem.constraints.source, point.violation, problem.evaluator.vector.size
    ).astype(float)
    places = [rows for _, rows in problem.evaluator.vector.parts[1:]]
    history, penalty_history = record.history()
    gradient = point.gradient if isinstance(point, Point) else None
    if step is not None and step.subgradient is not None:
        gradient = step.subgradient
    return Result(
        x=point.x.copy(),
        fun=np.float64(point.f),
        jac=np.full(problem.n, np.nan) if gradient is None else gradient.copy(),
        nit=record.iterations,
        nfev=problem.evaluator.budget.nfev,
        njev=problem.evaluator.budget.njev,
        multipliers=multipliers[problem.constraints.slsqp_order],
        constraint_multipliers=[signed[rows] for rows in places],
        constraint_violations=[violation[rows] for rows in places],
        constraint_names=[function.name for function in problem.functions[1:]],
        bound_multipliers=np.zeros(problem.n) if step is None else 0.0 - step.bound_multipliers,
        maxcv=largest(point.violation),
        optimality=np.nan if step is None else max_norm(step.residual),
        gap=np.nan,
        penalty_history=penalty_history,
        history=history,
    )


def conclude(result: OptimizeResult, problem: Problem, outcome: Exit, complaint: str) -> None:
    """Add the fields that say how the run ended."""
    budget = problem.evaluator.budget
    if budget.failures and outcome.status in _AFTER_FAILURES:
        count = f"the model gave NaN or inf at {budget.failures} of the points tried"
        outcome = outcome._replace(
            cause=f"{count}; {outcome.cause}" if outcome.cause else f"{count}."
        )
    message = outcome.message
    result["gap"] = float(outcome.gap)
    result["status"] = int(outcome.status)
    result["success"] = outcome.status is Status.SUCCESS
    result["message"] = f"{message.rstrip('.')}. {complaint}" if complaint else message
    result["conflicts"] = [problem.constraints.locate(row) for row in outcome.conflict]


def before_any_value(x0: Any) -> OptimizeResult:
    """For an interruption during the very first calls."""
    x, stop = np.array(x0, float, ndmin=1), Exit(Status.STOPPED, interrupted=True)
    ending = {"status": int(stop.status), "success": False, "message": stop.message}
    return Result(x=x, fun=np.float64(np.nan), jac=x * np.nan, nit=0, nfev=0, njev=0, **ending)
