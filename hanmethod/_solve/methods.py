"""One round: build a method's parts from the settings, and run Han's loop until it stops."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._method.barrier.direction import BarrierDirection
from .._method.barrier.hessian import SparseHessian
from .._method.barrier.interior import PUSH, WARM_PUSH, inside
from .._method.barrier.search import BarrierSearch
from .._method.bundle.parts import bundle_parts
from .._method.hessian.bfgs import FactoredBFGS
from .._method.hessian.limited_memory import LimitedMemoryBFGS
from .._method.hessian.model import HessianModel
from .._method.hessian.newton import NewtonHessian
from .._method.hessian.updates import UpdatedMatrix, checked, dfp, fixed
from .._method.loop import iterate
from .._method.parts import Parts
from .._method.penalty import AdaptivePenalty, FixedPenalty, Penalty
from .._method.search.armijo import ArmijoSearch
from .._method.search.paper import ExactSearch, UnitSteps
from .._method.status import Exit
from .._method.subproblem.direction import Direction
from .._method.subproblem.elastic import ElasticDirection
from .._problem.point import Evaluation, Point
from .._problem.problem import Problem
from .._qp.bounded import LowRankBoundedSolver
from .._qp.dense import DenseSolver
from .._util.arrays import Mask
from .monitor import Monitor
from .options import Purpose
from .settings import Method, Reason, Settings, Stop, Task

_SEARCHES = {"armijo": ArmijoSearch, "exact": ExactSearch, "none": UnitSteps}
_UPDATES = {"dfp": dfp, "fixed": fixed}
_PAIRS = 10  # of steps and gradient changes, where there are only bounds


def run_method(task: Task, settings: Settings) -> Stop | Exit:
    problem, point = settings.problem, _first_point(task, settings)
    parts = _assemble(task, settings, point)
    monitor = Monitor(task, settings, parts)
    # No step away from a bound, and no stop, may rest on differences that were reused.
    while isinstance(stop := iterate(parts, point, monitor), Stop):
        if (stale := stop.point.accuracy.reused) is None:
            break
        if stop.reason is Reason.STALE:
            stale = stale & (stop.step.bound_multipliers == 0)
        point = _refreshed(problem, stop.point, stale)
    return stop


def dense_direction(task: Task, problem: Problem, solver: DenseSolver) -> Direction:
    if task.purpose is Purpose.PAPER:
        return Direction(problem, solver)
    return ElasticDirection(problem, solver, task.progress.feasibility)


def _first_point(task: Task, settings: Settings) -> Point:
    """If the derivatives at the start are not finite, it is the last iterate."""
    problem, start = settings.problem, settings.start
    at = start if isinstance(start, Evaluation) else problem.evaluate(start)
    point = at if isinstance(at, Point) else problem.differentiate(at) or task.progress.latest
    if point is not task.progress.start or settings.tried:  # the scales or the noise may be new
        point = problem.derivatives.with_derivatives_of(point, point)
    if settings.method is Method.BARRIER:
        return inside(problem, point, PUSH if settings.memory is None else WARM_PUSH)
    return point


def _refreshed(problem: Problem, point: Point, columns: Mask) -> Point:
    """If the new differences are not finite, the old ones have to do."""
    assert point.accuracy.reused is not None
    left = point.accuracy.reused & ~columns
    fresh = problem.differentiate(point, point, ~columns) or point
    return replace(fresh, accuracy=fresh.accuracy._replace(reused=left if left.any() else None))


def _assemble(task: Task, settings: Settings, point: Point) -> Parts:
    parts = _BUILDERS[settings.method](task, settings, point)
    if (memory := settings.memory) is not None:
        parts.hessian.load(memory.hessian)
        parts.penalty.restart(memory.weights)
        parts.direction.resume(memory.active, memory.multipliers)
        if memory.inherited and isinstance(parts.hessian, FactoredBFGS):
            parts.hessian.limit_spread()
    if settings.hessian is not None:
        parts.hessian.adopt(settings.hessian)
    return parts


def _sqp(task: Task, settings: Settings, point: Point) -> Parts:
    options, problem = task.options, settings.problem
    direction = dense_direction(task, problem, DenseSolver(options.subproblem == "dual"))
    search = _SEARCHES[options.line_search](direction, options.max_step)
    return Parts(
        direction, _hessian(task, settings, direction, point), _penalty(task, point), search
    )


def _limited(task: Task, settings: Settings, point: Point) -> Parts:
    direction = dense_direction(task, settings.problem, LowRankBoundedSolver())
    search = _SEARCHES[task.options.line_search](direction, task.options.max_step)
    hessian = LimitedMemoryBFGS(settings.problem, point, _PAIRS)
    return Parts(direction, hessian, _penalty(task, point), search)


def _barrier(task: Task, settings: Settings, point: Point) -> Parts:
    options = task.options
    direction = BarrierDirection(settings.problem, options.ctol)
    search = BarrierSearch(direction, options.max_step, options.line_search != "none")
    return Parts(
        direction, _hessian(task, settings, direction, point), _penalty(task, point), search
    )


def _bundle(task: Task, settings: Settings, point: Point) -> Parts:
    progress, gtol = task.progress, task.options.slope_tolerance
    decrease = progress.start.f - point.f
    return bundle_parts(settings.problem, point, progress.feasibility, gtol, decrease)


_BUILDERS = {
    Method.SQP: _sqp,
    Method.LIMITED: _limited,
    Method.BARRIER: _barrier,
    Method.BUNDLE: _bundle,
}


def _penalty(task: Task, point: Point) -> Penalty:
    choice, rows = task.options.penalty, len(point.g)
    if isinstance(choice, str):
        return AdaptivePenalty(np.zeros(rows))
    return FixedPenalty(rows, choice)


def _hessian(task: Task, settings: Settings, direction: Direction, point: Point) -> HessianModel:
    problem, update = settings.problem, task.options.hessian_update
    if update is None and task.options.initial_hessian is None:
        given = any(function.hess is not None for function in problem.functions)
        if problem.sparse and (given or settings.pattern is not None):
            return SparseHessian(problem, point, settings.pattern)
        if given:
            return NewtonHessian(direction, point)
        update = "lbfgs" if problem.sparse else None
    if update == "lbfgs" and settings.hessian is None:  # limited memory cannot hold a measured H
        return LimitedMemoryBFGS(problem, point)
    if callable(update):
        return UpdatedMatrix(problem, point, checked(update, problem))
    if update in _UPDATES:
        return UpdatedMatrix(problem, point, _UPDATES[update])
    return FactoredBFGS(problem, point)
