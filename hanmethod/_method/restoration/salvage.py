"""Packages use x whatever the status. So a run that ends infeasible still lowers f where it can."""

from __future__ import annotations

import numpy as np

from ..._problem.point import Point
from ..._problem.problem import Problem
from ..._qp.dense import DenseSolver
from ..._qp.program import Hessian, Program
from ..._util.arrays import Mask, without_rows
from ..hessian.bfgs import FactoredBFGS
from ..loop import iterate
from ..parts import Mode, Parts
from ..penalty import AdaptivePenalty
from ..search.armijo import ArmijoSearch
from ..step import Secant, Step
from ..subproblem.direction import Direction
from ..termination import TerminationTest

_ITERATIONS = 30


def lower_objective(
    problem: Problem, test: TerminationTest, least: Point, conflict: Mask, iterations: int
) -> Point:
    """Run the loop on the variables that the constraints in conflict do not depend on."""
    if problem.sparse:
        return least
    fixed = least.jacobian[conflict].any(axis=0)
    if not least.gradient[~fixed & problem.scales.free].any():
        return least
    direction = _Restricted(problem, fixed, conflict)
    hessian, penalty = FactoredBFGS(problem.scales, least, None), AdaptivePenalty(0 * least.g)
    parts = Parts(Mode.SMOOTH, direction, hessian, penalty, ArmijoSearch(direction, 1.0))
    return iterate(parts, least, _Lowest(least, test, min(_ITERATIONS, iterations)))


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

    def __init__(self, start: Point, test: TerminationTest, iterations: int) -> None:
        self._best, self._test, self._left = start, test, iterations
        self._allowed = start.violation + test.ctol * start.constraint_scales

    def check(self, point: Point, step: Step, secant: Secant | None) -> Point | None:
        if point.f < self._best.f and (point.violation <= self._allowed).all():
            self._best = point
        self._left -= 1
        done = self._best is point and -point.gradient.dot(step.p) <= self._test.margin(point)
        return self._best if done or self._left < 0 else None

    def stalled(self, point: Point, step: Step) -> Point:
        return self._best
