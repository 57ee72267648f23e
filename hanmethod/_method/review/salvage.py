"""Packages use x whatever the status. So an infeasible run still lowers f where it can."""

from __future__ import annotations

import numpy as np

from ..._problem.point import Point
from ..._problem.problem import Problem
from ..._qp.dense import DenseSolver
from ..._qp.program import Hessian, Program
from ..._util.arrays import Mask, without_rows
from ..hessian.bfgs import FactoredBFGS
from ..loop import iterate
from ..parts import Kind, Parts
from ..penalty import AdaptivePenalty
from ..search.armijo import ArmijoSearch
from ..step import Secant, Step
from ..stopping.best import margin
from ..stopping.claim import Claim
from ..subproblem.direction import Direction
from .decision import Situation

_ITERATIONS = 30


def lower_the_rest(here: Situation, least: Point, conflict: Mask) -> Point:
    """Run the loop on the variables that the rows in conflict do not depend on."""
    problem, stopping = here.problem, here.stopping
    if problem.sparse:
        return least
    held = least.jacobian[conflict].any(axis=0)
    if not least.gradient[~held & problem.scales.free].any():
        return least
    direction = _Holding(problem, held, conflict)
    hessian, penalty = FactoredBFGS(problem.scales, least, None), AdaptivePenalty(0 * least.g)
    parts = Parts(Kind.SMOOTH, direction, hessian, penalty, ArmijoSearch(direction, 1.0))
    return iterate(
        parts, least, _Lowest(least, stopping.claim, min(_ITERATIONS, stopping.iterations_left))
    )


class _Holding(Direction):
    def __init__(self, problem: Problem, variables: Mask, rows: Mask) -> None:
        super().__init__(problem, DenseSolver())
        self._variables, self._rows = variables, rows

    def program(self, point: Point, hessian: Hessian) -> Program:
        program = super().program(point, hessian)
        program.lower[self._variables] = program.upper[self._variables] = 0
        program.values = np.where(self._rows, 0, point.g)
        program.jacobian = without_rows(point.jacobian, self._rows)
        return program


class _Lowest:
    """Keeps the lowest iterate that violates nothing by more than the start does."""

    def __init__(self, start: Point, claim: Claim, iterations: int) -> None:
        self._best, self._left = start, iterations
        self._allowed, self._gtol = (
            start.violation + claim.ctol * start.constraint_scales,
            claim.gtol,
        )

    def check(self, point: Point, step: Step, arrival: Secant | None) -> Point | None:
        if point.f < self._best.f and (point.violation <= self._allowed).all():
            self._best = point
        self._left -= 1
        done = self._best is point and -point.gradient.dot(step.p) <= margin(point, self._gtol)
        return self._best if done or self._left < 0 else None

    def stalled(self, point: Point, step: Step) -> Point:
        return self._best
