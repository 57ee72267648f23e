"""From a verdict to the last point of the run."""

from __future__ import annotations

import math
from dataclasses import replace

from .._method.status import Exit, Status
from .._method.step import Step
from .._method.subproblem.direction import Direction
from .._problem.point import Evaluation, Point
from .._problem.smoothness import NEARBY
from .._util.arrays import largest, max_norm
from .._verify.judge import tolerance
from .examine import Findings
from .explanation import conflict, qualified_success
from .options import Purpose
from .salvage import lower_objective
from .settings import Stop, Task

_DRIFT = 2  # scales: a longer step along a flat direction moves x for nothing


def conclude(task: Task, stop: Stop, found: Findings, status: Status) -> Exit:
    if status is Status.UNBOUNDED:
        return Exit(status, found.runaway)
    if status is Status.INFEASIBLE:
        assert found.restoration is not None
        problem, least = found.direction.problem, found.restoration.point
        unmet = least.violation > task.progress.feasibility.allowance(least)
        last = lower_objective(task, problem, least, unmet)
        program = found.direction.program(last, stop.parts.hessian)
        task.observe(stop.parts, last, found.direction.zero_step(last, program), 0.0)
        return conflict(problem, least, unmet)
    point, step, evidence = found.point, found.step, found.evidence
    dense = not (found.direction.problem.sparse or evidence.certified)
    if dense and task.purpose is not Purpose.PAPER and task.progress.iterations_left > 0:
        point, step = _polished(task, found)
    task.observe(stop.parts, point, step, 1.0)
    gap = evidence.gap if evidence.measured or evidence.certified else math.nan
    return qualified_success(task, stop, found)._replace(gap=gap)


def _polished(task: Task, found: Findings) -> tuple[Point, Step]:
    """The measured H makes p a Newton step, so take it. It stands if it is feasible and no higher.

    Some callers allow no violation at all, so what is left of one is projected away.
    """
    direction, point, step = found.direction, found.point, found.step
    last, feasibility = point, task.progress.feasibility
    length = max_norm(step.p / direction.problem.scales.at(point.x))
    if found.measurement is not None and task.options.gap_tolerance < length:
        if length < NEARBY:
            last = _beside(direction, point, direction.trial(point, step.p))
        elif length < _DRIFT or not found.measurement.flat:
            last = direction.problem.differentiate(direction.trial(point, step.p)) or point
    equalities = direction.problem.constraints.equalities
    outside = largest(last.violation[equalities:]) > 0 or not feasibility.holds(last)
    if outside and not point.noisy and (move := direction.projection(last, last)) is not None:
        short = max_norm(move / last.scales) <= feasibility.ctol**0.5
        last = _beside(direction, last, direction.trial(last, move)) if short else last
    price = abs(step.multipliers).dot(point.violation + abs(last.g)) + step.gap
    if not (feasibility.holds(last) and last.f <= point.f + price + tolerance(found.evidence, 0)):
        last = point
    return last, replace(step, lagrangian_gradient=last.lagrangian_gradient(step.multipliers))


def _beside(direction: Direction, point: Point, trial: Evaluation) -> Point:
    """A trial so close to the point that it needs no differences of its own."""
    if not trial.finite:
        return point
    beside = direction.problem.derivatives.with_differences_of(point, trial)
    return beside if beside.gradient_norm < math.inf else point
