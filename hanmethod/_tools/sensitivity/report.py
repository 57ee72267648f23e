"""The public function, and the table that it returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from html import escape
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ..._api.options import HAN_SQP, read_options
from ..._api.pose import Model, pose
from ..._problem.evaluation.workers import Workers
from ..._problem.point import Point
from ..._problem.problem import Problem
from ..._util.arrays import DENSE_LIMIT, Array
from ..results import require_result
from .analysis import Analysis

_SHOWN = 20  # variables in the table


class Sensitivity:
    """What `sensitivity` returns; its attributes are described there."""

    def __init__(self, problem: Problem, analysis: Analysis) -> None:
        limits, n, vector = analysis.limits, problem.n, problem.evaluator.vector
        self._x, self._notes = problem.evaluator.start.x, analysis.notes
        self.covariance, self.undetermined = analysis.covariance, analysis.undetermined
        self.stderr: Array = np.sqrt(self.covariance.diagonal())
        self.is_minimum = analysis.is_minimum
        # Only values beyond its bounds can show the effect of a parameter, so that waits.
        valued = any(function.differenced for function in problem.functions)
        self._waiting = np.r_[
            np.zeros(len(limits.entries), bool), valued & ~problem.free[limits.held]
        ]
        self._analysis = analysis if self._waiting.any() else None
        self._places = np.r_[limits.entries, vector.size + limits.held]
        self._moves = np.zeros((vector.size + n, n))
        self._moves[self._places[~self._waiting]] = analysis.moves(~self._waiting)
        self.constraint_moves = [self._moves[rows] for _, rows in vector.parts[1:]]
        if np.isnan(self._moves).any() and not self._notes:
            self._notes.append("Noise or rounding hides some of the moves.")

    @cached_property
    def bound_moves(self) -> Array:
        if analysis := self._analysis:
            with np.errstate(all="ignore"):
                analysis.free_parameters()
                self._moves[self._places[self._waiting]] = analysis.moves(self._waiting)
        return self._moves[-len(self._x) :]

    def __repr__(self) -> str:
        lines = [f"{a:>8} {b:>16} {c:>12}".rstrip() for a, b, c in self._rows()]
        return "\n".join([*lines, *self._remarks()])

    def _repr_html_(self) -> str:
        rows = ("".join(f"<td>{cell}</td>" for cell in row) for row in self._rows())
        table = "".join(f"<tr>{row}</tr>" for row in rows)
        return f"<table>{table}</table>" + "".join(
            f"<p>{escape(text)}</p>" for text in self._remarks()
        )

    def _rows(self) -> list[tuple[str, str, str]]:
        rows = [("", "value", "stderr")]
        for i, (value, error) in enumerate(zip(self._x[:_SHOWN], self.stderr, strict=False)):
            rows.append((f"x[{i}]", f"{value:.8g}", f"{error:.4g}"))
        rest = len(self._x) - _SHOWN
        return [*rows, (f"{rest} more", "", "")] if rest > 0 else rows

    def _remarks(self) -> list[str]:
        verdict = "passes" if self.is_minimum else "does not pass"
        return [f"x {verdict} the second-order test for a strict minimum.", *self._notes]


def sensitivity(
    result: OptimizeResult,
    fun: Callable[..., Any],
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    workers: Any = None,
) -> Sensitivity:
    """Say how sure a solution is, and how it would move if a limit did.

    Both come from the curvature at ``result.x``, measured afresh. Without derivatives that takes
    some 5 n^2 + 50 n calls. A figure that cannot be trusted to a few percent is NaN, and the
    printed report says why.

    Parameters
    ----------
    result : scipy.optimize.OptimizeResult
        A success of `han_sqp` or `han_1975`.
    fun, args, jac, hess, bounds, constraints
        The model, as it was given to `minimize`.
    workers : int or callable, optional
        As the option of `han_sqp`, for the calls of `fun` and of the constraints.

    Returns
    -------
    report
        It prints as a table. With W the Lagrangian's Hessian, and Z a basis of the null space of
        the active constraints and bounds, it has:

        ``covariance``, ``stderr``
            Z (Z'WZ)^-1 Z', and the roots of its diagonal.
        ``is_minimum``
            Whether Z'WZ is positive definite beyond the error of its measurement.
        ``undetermined``
            A unit row for each direction along which it has no curvature.
        ``constraint_moves``
            For each constraint, an array with a row for each of its own: the change in x for a
            unit rise of that row's active limit, or of the 0 of a dict. Zero if it is inactive.
        ``bound_moves``
            The same, with a row for each variable's active bound. A parameter is a variable that
            its bounds fix. If some function has no ``jac``, reading this attribute calls the model
            with each parameter raised a little; no other call is outside the bounds.

    Examples
    --------
    >>> from hanmethod import minimize, sensitivity
    >>> whole = {"type": "eq", "fun": lambda p: p.sum() - 1}
    >>> model = {"fun": lambda p: -np.log(p) @ [20, 80], "constraints": whole}
    >>> report = sensitivity(minimize(x0=[0.3, 0.7], **model), **model)
    >>> report.stderr.round(4), report.constraint_moves[0].round(4)
    (array([0.04, 0.04]), array([[0.2, 0.8]]))
    """
    require_result(result)
    if not result.get("success"):
        raise ValueError("result must be a success: away from a solution, curvature tells nothing.")
    if len(result.x) > DENSE_LIMIT:
        raise ValueError(f"result has {len(result.x)} variables; the dense limit is {DENSE_LIMIT}.")
    pool = Workers(read_options({"workers": workers}, HAN_SQP).workers)
    try:
        problem = pose(
            Model(fun, result.x, args, jac, hess, None, bounds, constraints), HAN_SQP, pool
        )
        with np.errstate(all="ignore"):
            problem = _with_scales(problem, result.get("state") or {})
            return Sensitivity(problem, Analysis(problem, *_solution(problem, result)))
    finally:
        pool.close()
        pool.serial = True  # for bound_moves, which may be read at any time


def _with_scales(problem: Problem, state: dict[str, Any]) -> Problem:
    """A solution near zero is no sign of a small variable, so the run's own scales count."""
    scales, typical, ranges = problem.scales, state.get("typical", ()), state.get("ranges", ())
    typical = np.asarray(typical) if np.shape(typical) == (problem.n,) else scales.default
    ranges = np.asarray(ranges) if np.shape(ranges) == (problem.n,) else None
    return replace(problem, scales=replace(scales, typical=typical, ranges=ranges))


def _solution(problem: Problem, result: OptimizeResult) -> tuple[Point, Array, Array]:
    """The point, and the multipliers of the values and of the bounds, if the result fits."""
    start, given = problem.evaluator.start, result.constraint_multipliers
    on_bounds = result.bound_multipliers
    if len(on_bounds) != problem.n:  # under replace_slsqp, SciPy took the fixed variables out
        of_free, on_bounds = on_bounds, np.zeros(problem.n)
        if len(of_free) == np.count_nonzero(problem.free):
            on_bounds[problem.free] = of_free
    if [len(part) for part in given] != [each.size for each in problem.functions[1:]]:
        cause = "its constraints differ in number or in length"
    elif not (np.array_equal(start.x, result.x) and (point := problem.differentiate(start))):
        cause = "its x is outside the bounds, or where the model is not finite"
    elif abs(point.f - result.fun) > 1e-6 * max(abs(point.f), point.gradient_norm):
        cause = f"its fun is {result.fun:.8g}, and this model gives {point.f:.8g}"
    else:
        multipliers = np.concatenate([[0], *given])
        has_multiplier = multipliers[problem.constraints.source] * problem.constraints.sign < 0
        gaps = np.where(on_bounds > 0, point.x - problem.lower, problem.upper - point.x)
        misses = np.r_[
            abs(point.g * has_multiplier) / point.constraint_scales,
            (gaps / point.scales)[on_bounds != 0],
        ]
        if max(point.infeasibility, misses.max(initial=0)) <= 1e-3:
            return point, multipliers, on_bounds
        cause = "x misses a constraint, or is not on a limit that it has a multiplier for"
    raise ValueError(f"result does not belong to this model: {cause}.")
