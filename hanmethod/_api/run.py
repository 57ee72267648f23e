"""One run, from SciPy's arguments to the result."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._method.barrier.interior import PUSH, WARM_PUSH, inside
from .._method.review.supervisor import Supervisor
from .._method.start import finite_start, sized_start
from .._method.status import Exit, Status
from .._method.step import Step
from .._method.stopping.claim import Claim
from .._method.stopping.endings import Stopping
from .._problem.evaluation.budget import OutOfEvaluations, OutOfTime
from .._problem.evaluation.workers import Workers
from .._problem.point import Point
from .._problem.problem import Problem
from .first_phase import forget_objective, step_inside
from .options import HAN_SQP, Options, read_options
from .parts import MODERN, Variant, assemble
from .path import choose_path
from .pose import Model, pose
from .record import Iterate, Record
from .reporting import Callback, Display
from .result import conclude, describe
from .warm_start import read_state, resume, resume_scales, save_state

_AT_LAST_ITERATE = (Status.SUCCESS, Status.INFEASIBLE, Status.UNBOUNDED)
_OUT_OF_BUDGET = (Status.EVALUATION_LIMIT, Status.TIME_LIMIT)


def solve(variant: Variant, model: Model, callback: Any, given: dict[str, Any]) -> OptimizeResult:
    options = read_options(given, variant.defaults)
    listener = (
        callback if callback is None or isinstance(callback, Callback) else Callback(callback)
    )
    workers, display = Workers(options.workers), Display(options)
    try:
        problem = pose(model, options, workers)
        failure = _first_phase(problem, options) if problem.evaluator.outside else None
        result = failure or _Run(problem, options, display, listener).finish(variant)
    finally:
        workers.close()
        display.close()
    display.summary(result)
    return result


def _first_phase(problem: Problem, options: Options) -> OptimizeResult | None:
    """Move the start inside the kept constraints. If that fails, the result that says why."""
    choose_path(problem, options, may_probe=False, at_start=False)
    path = "sparse" if problem.sparse else options.subproblem
    plain = replace(HAN_SQP, ctol=options.ctol, maxiter=options.maxiter, subproblem=path)
    run = _Run(
        problem.without_objective(problem.evaluator.start.x, kept=False),
        plain,
        Display(plain),
        None,
    )
    try:
        result = run.finish(MODERN)
    except KeyboardInterrupt as interrupt:
        if hasattr(interrupt, "result"):
            forget_objective(interrupt.result)
        raise
    with np.errstate(all="ignore"), suppress(OutOfTime):
        if result.success and step_inside(problem, run.last):
            return None
    if result.success:
        cause = "the constraints with keep_feasible hold only to rounding, and leave no inside."
        conclude(result, problem, Exit(Status.INFEASIBLE, cause), "")
    forget_objective(result)
    return result


class _Run:
    def __init__(
        self, problem: Problem, options: Options, display: Display, callback: Callback | None
    ) -> None:
        self._problem, self._options = problem, options
        self._display, self._callback = display, callback
        self._record = Record(problem.evaluator.start)
        self._supervisor: Supervisor | None = None

    @property
    def last(self) -> Point:
        return self._record.latest.point

    def finish(self, variant: Variant) -> OptimizeResult:
        with np.errstate(all="ignore"):
            return self._finish(variant)

    def _finish(self, variant: Variant) -> OptimizeResult:
        try:
            return self._result(self._iterate(variant))
        except OutOfEvaluations:
            return self._result(Exit(Status.EVALUATION_LIMIT))
        except OutOfTime:
            return self._result(Exit(Status.TIME_LIMIT))
        except KeyboardInterrupt as interrupt:
            ending = Exit(Status.STOPPED, interrupted=True)
            interrupt.result = self._result(ending)  # type: ignore[attr-defined]
            interrupt.add_note("The best point so far is in this exception's `result` attribute.")
            raise

    def _iterate(self, variant: Variant) -> Exit:
        problem, earlier = self._problem, self._options.warm_start
        state = None if earlier is None else read_state(earlier, problem)
        sized = state is not None and resume_scales(problem, state)
        path = choose_path(problem, self._options, may_probe=variant is MODERN)
        self._display.path(problem.sparse, path.reason)
        start = finite_start(problem) if sized else sized_start(problem, cautious=state is None)
        if isinstance(start, Exit):
            return start
        if problem.sparse:
            start = inside(problem, start, PUSH if state is None else WARM_PUSH)
        options = self._options
        claim = Claim(
            problem.constraints,
            options.optimality_tolerance,
            options.ctol,
            abs(start.f),
            options.gtol is None,
        )
        parts = assemble(variant, problem, start, claim, options, path.pattern)
        resumed = state is not None and resume(parts, start, state)
        stopping = Stopping(start, claim, options.maxiter)
        self._supervisor = supervisor = Supervisor(parts, stopping, self._observe, resumed)
        ending = supervisor.run()
        if last := ending.point:
            _, direction, hessian, *_ = supervisor.parts
            step = ending.step or direction.zero_step(last, direction.program(last, hessian))
            self._observe(last, step, 1.0 if ending.step else 0.0)
            stopping.best.consider(last, step)
        return ending

    def _observe(self, point: Point, step: Step, fraction: float) -> Exit | None:
        record = self._record
        assert self._supervisor is not None
        new = record.add(self._supervisor.parts, point, step, fraction)
        if not new:
            return None
        self._display.iterate(record.iterations, record.rows[-1])
        if self._callback and record.iterations:
            with np.errstate(**self._problem.evaluator.user_errors):
                if self._callback.asks_to_stop(point.x, lambda: self._describe(record.latest)):
                    return Exit(Status.STOPPED)
        return None

    def _describe(self, iterate: Iterate) -> OptimizeResult:
        with np.errstate(all="ignore"):
            result = describe(self._problem, self._record, iterate)
        result["state"] = self._supervisor and save_state(
            self._supervisor.parts, self._record.latest
        )
        return result

    def _result(self, ending: Exit) -> OptimizeResult:
        record, supervisor = self._record, self._supervisor
        final = record.latest
        if supervisor and record.rows and ending.status not in _AT_LAST_ITERATE:
            best = supervisor.stopping.best
            if ending.status in _OUT_OF_BUDGET:
                best.consider_trial(self._problem.evaluator.latest)
            # A run that is cut short has made progress if theta_r says so, feasible or not.
            theta = supervisor.parts.penalty
            if ending.status is Status.NO_PROGRESS or not theta(final.point) < theta(best.point):
                final = Iterate(best.point, best.step)
        if not (ending.interrupted or ending.status is Status.TIME_LIMIT):
            self._problem.evaluator.leave_at(final.point.x)
        if ending.status is Status.SUCCESS and final.step is not None:
            final = Iterate(final.point, final.step.complementary(final.point))
        result = self._describe(final)
        conclude(
            result,
            self._problem,
            ending,
            supervisor.parts.penalty.complaint() if supervisor else "",
        )
        return result
