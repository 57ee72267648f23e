"""Packages use x whatever the status. So a run that ends infeasible still lowers f where it can."""

from __future__ import annotations

import numpy as np

from .._method.hessian.bfgs import FactoredBFGS
from .._method.loop import iterate
from .._method.parts import Parts
from .._method.penalty import AdaptivePenalty
from .._method.search.armijo import ArmijoSearch
from .._method.step import Secant, Step
from .._method.subproblem.direction import Direction
from .._problem.point import Point
from .._problem.problem import Problem
from .._qp.dense import DenseSolver
from .._qp.program import Hessian, Program
from .._util.arrays import Mask, without_rows
from .._verify.judge import DEFAULT_FTOL
from .options import Purpose
from .settings import Task

_ITERATIONS = 30  # no promise rests on the result, so it gets few


def lower_objective(task: Task, problem: Problem, least: Point, conflict: Mask) -> Point:
    """Run the loop on the variables that the constraints in conflict do not depend on."""
    if problem.sparse or task.purpose is not Purpose.ANSWER:
        return least
    fixed = least.jacobian[conflict].any(axis=0)
    if not least.gradient[~fixed & problem.free].any():
        return least
    direction = _Restricted(problem, fixed, conflict)
    hessian, penalty = FactoredBFGS(problem, least), AdaptivePenalty(0 * least.g)
    parts = Parts(direction, hessian, penalty, ArmijoSearch(direction, 1.0))
    return iterate(parts, least, _Lowest(task, least))


class _Restricted(Direction):
    """Q with some variables fixed, and without some constraints."""

    def __init__(self, problem: Problem, fixed: Mask, dropped: Mask) -> None:
        super().__init__(problem, DenseSolver())
        self._fixed, self._dropped = fixed, dropped

    def program(self, point: Point, hessian: Hessian) -> Program:
        program = super().program(point, hessian)
        program.lower[self._fixed] = program.upper[self._fixed] = 0
        program.values = np.where(self._dropped, 0, point.g)
        program.jacobian = without_rows(point.jacobian, self._dropped)
        return program


class _Lowest:
    """Keeps the lowest iterate that violates nothing by more than the start does."""

    def __init__(self, task: Task, start: Point) -> None:
        self._best, self._left = start, min(_ITERATIONS, task.progress.iterations_left)
        self._allowed = start.violation + task.progress.feasibility.allowance(start)

    def check(self, point: Point, step: Step, secant: Secant | None) -> Point | None:
        if point.f < self._best.f and (point.violation <= self._allowed).all():
            self._best = point
        self._left -= 1
        done = self._best is point and step.gap <= DEFAULT_FTOL * abs(point.f)
        return self._best if done or self._left < 0 else None

    def stalled(self, point: Point, step: Step) -> Point:
        return self._best
