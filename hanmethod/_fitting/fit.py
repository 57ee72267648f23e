"""A whole fit: Gauss-Newton steps, and han_sqp on the cost wherever those cannot give a verdict."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult

from .._api.options import HAN_SQP, read_options
from .._api.pose import Model
from .._api.reporting import Callback, Display
from .._api.run import Run, run
from .._method.feasibility import Feasibility
from .._method.loop import iterate
from .._method.parts import Parts
from .._method.penalty import AdaptivePenalty
from .._method.status import NO_PROGRESS, Exit, Status
from .._method.subproblem.direction import Direction
from .._method.subproblem.elastic import ElasticDirection
from .._problem.problem import Problem
from .._qp.bounded import SparseBoundedSolver
from .._qp.dense import DenseSolver
from .._solve.options import Options, Purpose
from .._solve.start import finite_start
from .._util.arrays import DENSE_LIMIT, Array, Matrix
from .damping import DampingSearch
from .gauss_newton import GaussNewton
from .monitor import FitMonitor, Tolerances
from .residuals import Residuals, weighted

_SPARSE_FROM = 200  # variables: a smaller sparse J is factorised as a dense one
_MOST_DENSE = 1000  # variables, for the same with constraints
_ROUNDS = 4  # of Gauss-Newton steps, each followed by han_sqp
_MOVED = 1e-6  # of the cost: after a larger gain by han_sqp, Gauss-Newton goes on


class Fit(NamedTuple):
    residuals: Residuals
    tolerances: Tolerances
    max_nfev: float


class _GaussNewtonRun(Run):
    def __init__(
        self, fit: Fit, problem: Problem, options: Options, display: Display, callback: Any
    ) -> None:
        super().__init__(problem, options, display, callback)
        self._fit = fit

    def _iterate(self, purpose: Purpose) -> Exit:
        problem, options, (residuals, tolerances, max_nfev) = (
            self._problem,
            self._options,
            self._fit,
        )
        residuals.attach(problem)
        start = finite_start(problem) if not _needs_barrier(problem, residuals) else NO_PROGRESS
        if isinstance(start, Exit):
            return start
        dense = not _large_and_sparse(problem, residuals) or problem.constraints.count > 0
        feasibility = Feasibility(options.ctol, start)
        direction = (
            ElasticDirection(problem, DenseSolver(), feasibility)
            if dense
            else Direction(problem, SparseBoundedSolver())
        )
        penalty = AdaptivePenalty(np.zeros(problem.constraints.count))
        while True:
            model = GaussNewton(residuals, start, dense)
            search = DampingSearch(direction, model, residuals, max_nfev)
            parts = Parts(direction, model, penalty, search)
            monitor = FitMonitor(
                parts, residuals, feasibility.holds, self._observer, tolerances, options.maxiter
            )
            outcome = iterate(parts, start, monitor)
            if outcome.status is not Status.NO_PROGRESS or not residuals.use_central_differences():
                return outcome
            self.last.blocks[0] = None  # so that the gradient is taken again
            if (again := problem.differentiate(self.last)) is None:
                return outcome
            start = again


def _large_and_sparse(problem: Problem, residuals: Residuals) -> bool:
    jacobian = residuals.linearised(problem.evaluator.start.x).jacobian
    if problem.n > DENSE_LIMIT and not sparse.issparse(jacobian):
        raise ValueError(f"x0 has {problem.n} variables, so give a sparse jac or jac_sparsity.")
    return problem.n > _SPARSE_FROM and bool(sparse.issparse(jacobian))


def _needs_barrier(problem: Problem, residuals: Residuals) -> bool:
    large = _large_and_sparse(problem, residuals) and problem.n > _MOST_DENSE
    return large and problem.constraints.count > 0


def solve_fit(
    fit: Fit, model: Model, options: dict[str, Any], callback: Callback | None
) -> OptimizeResult:
    """`model` has the start, the bounds and the constraints. The result is one of han_sqp's."""
    residuals, runs = fit.residuals, list[OptimizeResult]()
    model = model._replace(fun=residuals.cost, jac=residuals.gradient)
    for _ in range(_ROUNDS):
        runs.append(_solve(model, callback, options, partial(_GaussNewtonRun, fit)))
        if runs[-1].status != Status.NO_PROGRESS or not residuals.function.called:
            break
        before = runs[-1]
        runs.append(after := _on_the_cost(fit, model._replace(x0=before.x), options, callback))
        moved = abs(after.fun - before.fun) > _MOVED * before.fun and before.nit + len(runs) > 2
        if not (moved or after.fun < before.fun / 2) or after.status not in (0, Status.NO_PROGRESS):
            break
        model = model._replace(x0=after.x)
    return _joined(runs)


def _on_the_cost(
    fit: Fit, model: Model, options: dict[str, Any], callback: Callback | None
) -> OptimizeResult:
    """With han_sqp's verification, and its remedies for noise, kinks, saddles and conflicts."""
    residuals, n = fit.residuals, len(model.x0)
    before, left = residuals.nfev, max(fit.max_nfev - residuals.nfev, 1)
    is_sparse = residuals.latest is not None and sparse.issparse(residuals.latest.jacobian)
    if is_sparse and n > _SPARSE_FROM:
        model = model._replace(hess=partial(_hessian, residuals))
    if is_sparse or residuals.function.supplied:
        return _solve(model, callback, options | {"maxfev": left})
    # It takes its own differences, since it must judge their errors.
    limit = {"maxiter": min(options["maxiter"], left - 1)}
    result = _solve(model._replace(jac=None), callback, options | limit)
    residuals.nfev = before + result.nit + 1
    return result


def _solve(
    model: Model, callback: Any, options: dict[str, Any], kind: Any = None
) -> OptimizeResult:
    return run(Purpose.ANSWER, model, callback, read_options(options, HAN_SQP), kind)


def _hessian(residuals: Residuals, x: Array) -> Matrix:
    at = residuals.linearised(x)
    jacobian = weighted(at.jacobian, at.weighed.slopes)
    return sparse.csr_array(jacobian.T @ jacobian)


def _joined(runs: list[OptimizeResult]) -> OptimizeResult:
    """The last result, with the history of all. Each run begins where the one before ended."""
    result = runs[-1]
    for field in ("history", "penalty_history"):
        result[field] = np.concatenate([run[field][:-1] for run in runs[:-1]] + [result[field]])
    result["nit"] = len(result.history) - 1
    return result
