"""Feasibility restoration: the same solver on the squared violation.

So a verdict of "infeasible" is verified as a success is, and a saddle of the violation is left.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._method.parts import Parts
from .._method.status import Exit, Status
from .._method.step import Step
from .._problem.point import Point
from .._problem.problem import Problem
from .._problem.scales import TINY
from .._util.arrays import Array, random_vector
from .._verify.derivatives import compare_derivatives
from .._verify.steps import affordable
from .linear import Answer, all_linear, solve_linear
from .options import Options, Purpose
from .progress import Progress
from .settings import Method, Settings, Task
from .violation import Relaxed, SumOfSquares

_FTOL = 1e-4  # of the sum of squares: a minimum that is known so well is plainly not zero
_STRICTNESS = 100  # the steps go on for longer than that, since each refutation is costly
_ENOUGH = 1e-6  # of that sum: from there, the method can go on
_PLAIN = 10  # times its allowance, or the gap: a violation that is not a matter of rounding
_MOST_ITERATIONS = 200  # of one minimisation: a linear rate of 0.9 reaches the tolerance in these
_FEW = 15  # iterations from another start, which only has to do better than the first
_DISTANCES = (0.1, 1, 3, 3)  # scales: of those starts, from x0 and then from the first minimum
_UNSEEN = 1e-6  # of a constraint's scale: a smaller effect may be the rounding of a difference
_FAR = 100.0 ** np.arange(1, 7)  # scales: of the moves along variables with no more effect

Solver = Callable[[Task, Settings], Exit]


class Restoration(NamedTuple):
    point: Point  # of the least violation found
    improved: bool = False  # the method can go on from there
    conflict: bool = False  # it is a verified minimum of the violation, and not feasible


def restore(task: Task, problem: Problem, stalled: Point, solver: Solver) -> Restoration:
    progress, linear = task.progress, Answer(None, conflict=False)
    if task.purpose is Purpose.NODE and solve_linear(problem, stalled, linearised=True).conflict:
        return Restoration(stalled, conflict=True)  # a proof if the constraints are convex
    if all_linear(problem):  # then a linear program settles the question
        linear = solve_linear(problem, stalled)
        point = None if linear.x is None else problem.point_at(linear.x)
        if point and progress.feasibility.holds(point):
            return Restoration(point, improved=True)
    found = _minimise(task, problem, stalled, stalled.constraint_scales, solver)
    if progress.feasibility.holds(progress.best) and not found.improved:
        return Restoration(problem.differentiate(progress.best) or stalled, improved=True)
    if not (found.improved or linear.conflict or task.purpose is Purpose.NODE):
        found = _from_other_starts(task, problem, found, solver)
    if linear.x is not None or not (linear.conflict or found.conflict):
        return found._replace(conflict=False)
    least = found.point
    if not problem.sparse and task.purpose is Purpose.ANSWER:
        # The result gives the least violation in the user's units.
        least = _minimise(task, problem, least, np.ones(len(least.g)), solver).point
    if progress.feasibility.holds(least) or (
        _is_better(least, found.point) and not linear.conflict
    ):
        return Restoration(least, improved=True)
    return Restoration(least, conflict=linear.conflict or _slopes_hold(task, problem, least))


def _from_other_starts(
    task: Task, problem: Problem, first: Restoration, solver: Solver
) -> Restoration:
    """A local minimum depends on the way there. A true conflict is met again from other starts."""
    unverified = task._replace(options=replace(task.options, verify=False))
    with problem.constraints_alone(first.point.x) as alone:  # the objective may be expensive
        for seed, distance in enumerate(_DISTANCES):
            centre = first.point if seed else task.progress.start
            if (start := alone.point_at(alone.perturbed(centre.x, distance, seed))) is None:
                continue
            other = _minimise(unverified, alone, start, start.constraint_scales, solver, _FEW).point
            if task.progress.feasibility.holds(other) or _is_better(other, first.point):
                break
        else:
            return first
    point = problem.point_at(other.x)
    return first if point is None else Restoration(point, improved=True)


def _is_better(point: Point, other: Point) -> bool:
    units = other.constraint_scales
    return _squares(point, units) < _squares(other, units) / 2


def _minimise(
    task: Task,
    whole: Problem,
    start: Point,
    units: Array,
    solver: Solver,
    iterations: int = _MOST_ITERATIONS,
) -> Restoration:
    units = np.where(start.constraint_scales > 2 * TINY, units, np.inf)  # 0 <= 0 has no units
    posed = (Relaxed if whole.sparse else SumOfSquares)(whole, start, units)
    if (first := posed.problem.differentiate(posed.problem.evaluator.start)) is None:
        return Restoration(start)
    feasibility, least = task.progress.feasibility, start
    enough = _ENOUGH * _squares(start, units)

    def observe(parts: Parts, point: Point, step: Step, fraction: float) -> Exit | None:
        nonlocal least
        original = posed.original(point.x) or least
        least = min(original, least, key=lambda each: _squares(each, units))
        done = feasibility.holds(least) or _squares(least, units) <= enough
        return Exit(Status.STOPPED) if done else None

    options = Options(ftol=_FTOL, ctol=task.options.ctol, verify=task.options.verify)
    progress = Progress(first, options.ctol, min(task.progress.iterations_left, iterations))
    settings = Settings(
        posed.problem, Method.BARRIER if whole.sparse else Method.SQP, first, strictness=_STRICTNESS
    )
    outcome = solver(Task(options, Purpose.RESTORATION, progress, observe), settings)
    # A sum that tends to zero, or to its own rounding, is no conflict. An unverified gap is NaN.
    plain = feasibility.violation(least) > _PLAIN and not _PLAIN * outcome.gap > progress.best.f
    minimal = outcome.status is Status.SUCCESS and plain
    halved = _squares(least, units) < _squares(start, units) / 2
    return Restoration(least, halved and not minimal, minimal)


def _squares(point: Point, units: Array) -> float:
    scaled = point.violation / units
    return float(scaled.dot(scaled))


def _slopes_hold(task: Task, problem: Problem, point: Point) -> bool:
    """Whether the Jacobian can be trusted. A rounded constraint's is zero, and a `jac` may err."""
    start = task.progress.start
    level = start.without_slope() & point.without_slope()
    if (level & (point.violation > 0) & (point.g != start.g)).any():
        return False
    if _falls_far_away(problem, point):
        return False
    return not (affordable(problem) and compare_derivatives(problem, point, objective=False)[0])


def _falls_far_away(problem: Problem, point: Point) -> bool:
    """Whether a long move in variables with no measurable slope lowers the worst violation."""
    effects = (1 / point.constraint_scales) @ abs(point.jacobian) * point.scales
    unseen = problem.free & (effects < _UNSEEN)
    if point.accuracy.steps is None or not unseen.any():
        return False
    worst = (point.violation / point.constraint_scales).argmax()
    move = unseen * point.scales * random_vector(problem.n)
    with problem.constraints_alone(point.x) as alone:
        for multiple in np.outer(_FAR, (1, -1)).flat:
            there = alone.evaluate(alone.clip(point.x + multiple * move))
            if there.violation[worst] < (1 - _FTOL) * point.violation[worst]:
                return True
    return False
