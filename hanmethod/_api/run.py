"""One run, from SciPy's arguments to the result."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._method.hessian.updates import factorise
from .._method.status import Exit, Status
from .._problem.evaluation.budget import OutOfEvaluations, OutOfTime
from .._problem.evaluation.workers import Workers
from .._problem.model.functions import read_matrix
from .._problem.point import Point
from .._problem.problem import Problem
from .._qp.program import DenseForm
from .._solve.options import Options, Purpose
from .._solve.progress import Progress
from .._solve.settings import Method, Settings, Task
from .._solve.solve import solve
from .._solve.start import finite_start, with_balanced_scales
from .._util.arrays import as_dense, largest
from .first_phase import forget_objective, step_inside
from .observer import Observer
from .options import HAN_SQP
from .path import choose_path
from .pose import Model, pose
from .record import Iterate
from .reporting import Callback, Display
from .result import before_any_value, conclude
from .warm_start import read_state, remembered, with_earlier_scales

_AT_LAST_ITERATE = (Status.SUCCESS, Status.INFEASIBLE, Status.UNBOUNDED)
_INTERRUPTED = Exit(Status.STOPPED, interrupted=True)
_OUT_OF_BUDGET = (Status.EVALUATION_LIMIT, Status.TIME_LIMIT)
# Dense SQP ends with a Newton step on the measured H. The other methods go on for longer instead.
_STRICTNESS = {Method.SQP: 1.0, Method.LIMITED: 100.0, Method.BARRIER: 10.0}
_PAPER_STRICTNESS = 1e4


def run(
    purpose: Purpose,
    model: Model,
    callback: Any,
    options: Options,
    kind: Callable[[Problem, Options, Display, Callback | None], Run] | None = None,
) -> OptimizeResult:
    """`kind` builds a Run that takes its steps in another way."""
    wrapped = callback is None or isinstance(callback, Callback)
    listener = callback if wrapped else Callback(callback)
    workers, display = Workers(options.workers), Display(options)
    try:
        problem = pose(model, options, workers, display.evaluations if options.progress else None)
        outcome = _first_phase(problem, options) if problem.evaluator.outside else problem
        if isinstance(outcome, Problem):
            outcome = (kind or Run)(outcome, options, display, listener).finish(purpose)
    except KeyboardInterrupt as interrupt:
        if not hasattr(interrupt, "result"):
            attach(interrupt, before_any_value(model.x0))
        raise
    finally:
        workers.close()
        display.close()
    display.summary(outcome)
    return outcome


def _first_phase(problem: Problem, options: Options) -> Problem | OptimizeResult:
    """Move the start inside the keep_feasible constraints. If that fails, the result says why."""
    path = choose_path(problem, options, may_probe=False, at_start=False)
    plain = replace(
        HAN_SQP,
        ctol=options.ctol,
        maxiter=options.maxiter,
        subproblem="sparse" if path.problem.sparse else options.subproblem,
        precision=options.precision,
    )
    alone = problem.without_objective(problem.evaluator.start.x)
    phase = Run(alone, plain, Display(plain), None)
    result = None
    try:
        result = phase.finish(Purpose.START)
        problem.evaluator.budget.spend(result.nfev)
        if result.success:
            if (failure := step_inside(problem, phase.last)) is None:
                return problem
            conclude(result, problem, failure, "")
    except KeyboardInterrupt as interrupt:
        if result is not None:
            conclude(result, problem, _INTERRUPTED, "")
            attach(interrupt, result)
        if hasattr(interrupt, "result"):
            forget_objective(interrupt.result)
        raise
    forget_objective(result)
    return result


class Run:
    def __init__(
        self, problem: Problem, options: Options, display: Display, callback: Callback | None
    ) -> None:
        self._problem, self._options, self._display = problem, options, display
        self._observer = Observer(problem, display, callback)
        self._progress: Progress | None = None

    @property
    def last(self) -> Any:
        return self._observer.record.latest.point

    def finish(self, purpose: Purpose) -> OptimizeResult:
        with np.errstate(all="ignore"):
            try:
                return self._result(self._within_budget(purpose))
            except KeyboardInterrupt as interrupt:
                attach(interrupt, self._result(_INTERRUPTED))
                raise

    def _within_budget(self, purpose: Purpose) -> Exit:
        try:
            return self._iterate(purpose)
        except OutOfEvaluations:
            return Exit(Status.EVALUATION_LIMIT)
        except OutOfTime:
            return Exit(Status.TIME_LIMIT)

    def _iterate(self, purpose: Purpose) -> Exit:
        problem, options = self._problem, self._options
        state = None if options.warm_start is None else read_state(options.warm_start, problem)
        path = choose_path(problem, options, may_probe=purpose in (Purpose.ANSWER, Purpose.START))
        self._display.path(path.problem.sparse, path.reason)
        initial = _read_initial(options, problem.n)
        problem, scaled = path.problem, not problem.scales.automatic
        if state is not None and not scaled:
            problem, scaled = with_earlier_scales(problem, state)
        if isinstance(start := finite_start(problem), Exit):
            return start
        if not scaled:
            problem = with_balanced_scales(problem, start)
            start = problem.derivatives.with_derivatives_of(start, start)
        memory = None if state is None else remembered(problem, start, state)
        warm = memory is not None and memory.hessian["kind"] in ("bfgs", "matrix")
        strictness = _PAPER_STRICTNESS if purpose is Purpose.PAPER else _STRICTNESS[path.method]
        hessian = None if warm else initial
        settings = Settings(problem, path.method, start, memory, hessian, path.pattern, strictness)
        self._progress = Progress(start, options.ctol, options.maxiter)
        return solve(Task(options, purpose, self._progress, self._observer), settings)

    def _result(self, outcome: Exit) -> OptimizeResult:
        final, parts = self._final(outcome.status), self._observer.parts
        if not (outcome.interrupted or outcome.status is Status.TIME_LIMIT):
            self._problem.evaluator.leave_at(final.point.x)
        result = self._observer.describe(final)
        conclude(result, self._problem, outcome, parts.penalty.complaint() if parts else "")
        return result

    def _final(self, status: Status) -> Iterate:
        """The point that the result describes."""
        progress, parts = self._progress, self._observer.parts
        point, step = last = self._observer.record.latest
        if status is Status.SUCCESS and isinstance(point, Point) and step is not None:
            return Iterate(point, step.complementary(point))
        if progress is None or parts is None or status in _AT_LAST_ITERATE:
            return last
        best, trial = Iterate(progress.best, progress.best_step), self._problem.evaluator.latest
        # A budget can run out between the values at a better point and its derivatives.
        if status in _OUT_OF_BUDGET and trial.finite and trial.x is not progress.latest.x:
            violation = largest(trial.violation / progress.best.constraint_scales)
            if progress.better(trial, violation <= self._options.ctol):
                best = Iterate(trial, None)
        # A run that is cut short has made progress if the penalty function says so.
        lower = parts.penalty(point) < parts.penalty(best.point)
        return last if lower and status is not Status.NO_PROGRESS else best


def _read_initial(options: Options, n: int) -> DenseForm | None:
    if options.initial_hessian is None:
        return None
    if options.hessian_update == "lbfgs":
        raise ValueError("initial_hessian cannot be used with hessian_update='lbfgs'.")
    matrix = as_dense(read_matrix(options.initial_hessian, "initial_hessian"))
    if matrix.shape in ((), (n,)):
        matrix = np.diag(np.broadcast_to(matrix, n))
    if matrix.shape != (n, n):
        raise ValueError(f"initial_hessian has shape {matrix.shape}; expected {(n, n)}.")
    if (form := factorise((matrix + matrix.T) / 2)) is None:
        raise ValueError("initial_hessian must be finite and positive definite.")
    return form


def attach(interrupt: KeyboardInterrupt, result: OptimizeResult) -> None:
    interrupt.result = result  # type: ignore[attr-defined]
    interrupt.add_note("The best point so far is in this exception's `result` attribute.")
