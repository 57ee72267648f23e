"""One run, from SciPy's arguments to the result."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._method.barrier.interior import PUSH, WARM_PUSH, inside
from .._method.driver import Driver
from .._method.history import History
from .._method.safeguards.explanation import explain_exit
from .._method.safeguards.schedule import Safeguards
from .._method.start import finite_start, scaled_start
from .._method.status import Exit, Status
from .._method.termination import TerminationTest
from .._problem.evaluation.budget import OutOfEvaluations, OutOfTime
from .._problem.evaluation.workers import Workers
from .._problem.point import Point
from .._problem.problem import Problem
from .._util.arrays import largest
from .first_phase import forget_objective, step_inside
from .observer import Observer
from .options import HAN_SQP, Options, read_options
from .parts import MODERN, Variant, assemble
from .path import choose_path
from .pose import Model, pose
from .record import Iterate
from .reporting import Callback, Display
from .result import before_any_value, conclude
from .warm_start import read_state, resume, resume_scales

_AT_LAST_ITERATE = (Status.SUCCESS, Status.INFEASIBLE, Status.UNBOUNDED)
_INTERRUPTED = Exit(Status.STOPPED, interrupted=True)
_OUT_OF_BUDGET = (Status.EVALUATION_LIMIT, Status.TIME_LIMIT)


def solve(
    variant: Variant,
    model: Model,
    callback: Any,
    given: dict[str, Any],
    run: Callable[[Problem, Options, Display, Callback | None], Run] | None = None,
) -> OptimizeResult:
    """`run` builds a Run that has other parts than the variant's."""
    options = read_options(given, variant.defaults)
    listener = (
        callback if callback is None or isinstance(callback, Callback) else Callback(callback)
    )
    workers, display = Workers(options.workers), Display(options)
    try:
        problem = pose(model, options, workers, display.evaluations if options.progress else None)
        failure = _first_phase(problem, options) if problem.evaluator.outside else None
        result = failure or (run or Run)(problem, options, display, listener).finish(variant)
    except KeyboardInterrupt as interrupt:
        if not hasattr(interrupt, "result"):
            attach(interrupt, before_any_value(model.x0))
        raise
    finally:
        workers.close()
        display.close()
    display.summary(result)
    return result


def _first_phase(problem: Problem, options: Options) -> OptimizeResult | None:
    """Move the start inside the keep_feasible constraints. If that fails, the result says why."""
    choose_path(problem, options, may_probe=False, at_start=False)
    path = "sparse" if problem.sparse else options.subproblem
    plain = replace(
        HAN_SQP,
        ctol=options.ctol,
        maxiter=options.maxiter,
        subproblem=path,
        precision=options.precision,
    )
    alone = problem.without_objective(problem.evaluator.start.x, keep_feasible=False)
    run = Run(alone, plain, Display(plain), None)
    result = None
    try:
        result = run.finish(MODERN)
        if result.success:
            if (failure := step_inside(problem, run.last)) is None:
                return None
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
        self._driver: Driver | None = None

    @property
    def last(self) -> Any:
        return self._observer.record.latest.point

    def finish(self, variant: Variant) -> OptimizeResult:
        with np.errstate(all="ignore"):
            try:
                return self._result(self._within_budget(variant))
            except KeyboardInterrupt as interrupt:
                attach(interrupt, self._result(_INTERRUPTED))
                raise

    def _within_budget(self, variant: Variant) -> Exit:
        try:
            return self._iterate(variant)
        except OutOfEvaluations:
            return Exit(Status.EVALUATION_LIMIT)
        except OutOfTime:
            return Exit(Status.TIME_LIMIT)

    def _iterate(self, variant: Variant) -> Exit:
        problem, options = self._problem, self._options
        state = None if options.warm_start is None else read_state(options.warm_start, problem)
        scaled = state is not None and resume_scales(problem, state)
        path = choose_path(problem, options, may_probe=variant is MODERN)
        self._display.path(problem.sparse, path.reason)
        start = finite_start(problem) if scaled else scaled_start(problem, warm=state is not None)
        if isinstance(start, Exit):
            return start
        if problem.sparse:
            start = inside(problem, start, PUSH if state is None else WARM_PUSH)
        gtol, acceptable_level = options.optimality_tolerance, options.gtol is None
        test = TerminationTest(problem.constraints, gtol, options.ctol, start, acceptable_level)
        parts = assemble(variant, problem, start, options, path)
        warm = state is not None and resume(parts, start, state)
        history = History(start, test, options.maxiter)
        safeguards = Safeguards(problem, warm, variant.thorough)
        self._driver = driver = Driver(parts, test, history, self._observer, safeguards)
        outcome = driver.run()
        if not variant.thorough:
            return outcome
        point, step = self._observer.record.latest
        assert isinstance(point, Point) and step is not None
        return explain_exit(safeguards, driver.state(point, step), outcome)

    def _result(self, outcome: Exit) -> OptimizeResult:
        final, driver = self._final(outcome.status), self._driver
        if not (outcome.interrupted or outcome.status is Status.TIME_LIMIT):
            self._problem.evaluator.leave_at(final.point.x)
        result = self._observer.describe(final, driver.parts if driver else None)
        conclude(result, self._problem, outcome, driver.parts.penalty.complaint() if driver else "")
        return result

    def _final(self, status: Status) -> Iterate:
        """The point that the result describes."""
        record, driver = self._observer.record, self._driver
        point, step = last = record.latest
        if status is Status.SUCCESS and isinstance(point, Point) and step is not None:
            return Iterate(point, step.complementary(point))
        if driver is None or not record.rows or status in _AT_LAST_ITERATE:
            return last
        history, trial = driver.history, self._problem.evaluator.latest
        best = Iterate(history.best, history.best_step)
        # A budget can run out between the values at a better point and its derivatives.
        if status in _OUT_OF_BUDGET and trial.finite and trial.x is not history.latest.x:
            feasible = largest(trial.violation / history.best.constraint_scales) <= driver.test.ctol
            best = Iterate(trial, None) if history.better(trial, feasible) else best
        # A run that is cut short has made progress if the penalty function says so.
        theta = driver.parts.penalty
        return (
            last if status is not Status.NO_PROGRESS and theta(point) < theta(best.point) else best
        )


def attach(interrupt: KeyboardInterrupt, result: OptimizeResult) -> None:
    interrupt.result = result  # type: ignore[attr-defined]
    interrupt.add_note("The best point so far is in this exception's `result` attribute.")
