"""Step 3 for `han_sqp`: Q(x, H), or its elastic form where Q has no usable solution."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._problem.point import Point
from ..._problem.problem import Problem
from ..._qp.dense import DenseSolver
from ..._qp.elastic import solve_elastic
from ..._qp.eliminated import worth_eliminating
from ..._qp.program import Hessian, Program, Solution
from ..._util.arrays import Array, largest, max_norm
from ..feasibility import Feasibility
from ..step import Step
from .direction import Direction

# The elastic weight is the cost of a violation. It is scaled as a multiplier is: times the
# constraint's scale, over the objective's.
_FIRST_WEIGHT = 1e4  # larger multipliers mean constraints that are dependent or in conflict
_MOST_WEIGHT = 1e10  # beyond this the objective is lost in the rounding of the penalty
_MARGIN = 100  # a raised weight falls back to this many times the multipliers
_ENOUGH = 0.1  # the share of the violation that an elastic step should remove
_CURVATURE = 0.1  # the rise in the weight over the worst violation; it makes Q strictly convex
_LEAST_RANGE = 1e-3  # of that violation, so that the slacks do not make Q ill-conditioned
_SHARES = (0.5, 0.2, 0.05, 0.01)
_NEAR = 1e3  # tolerances: from this close, the margins may be all that leaves Q no solution


class ElasticDirection(Direction):
    """Q(x, H) while it has a solution with moderate multipliers, and its elastic form otherwise.

    It aims just inside each inequality, so that the last iterate is feasible and not nearly so.
    """

    def __init__(self, problem: Problem, solver: DenseSolver, feasibility: Feasibility) -> None:
        super().__init__(problem, solver)
        self._feasibility, self._ctol = feasibility, feasibility.ctol
        self._weight = _FIRST_WEIGHT
        self._objective_scale = 0.0  # the recent gradient norm
        self._costs: tuple[Array, Array] | None = None  # of the last elastic Q
        self._aims_inside = problem.constraints.equalities < problem.constraints.count
        self._previous: Point | None = None
        self._error: Array | float = 0.0  # of the last linearisation

    def solve(self, point: Point, hessian: Hessian) -> Step:
        if point.gradient_norm:
            self._objective_scale = max(point.gradient_norm, self._objective_scale / 2)
        self._objective_scale = self._objective_scale or 1.0
        program = self.program(point, hessian)
        if not point.gradient_norm and self._feasibility.holds(point):
            return self.zero_step(point, program)
        inside = self._aims_inside and self._weight == _FIRST_WEIGHT
        if inside:
            program.values = point.g + self._margins(point)
        solution = self._solve_regular(point, program)
        if solution is None:
            program.values = point.g
            # Fixed variables often leave no interior, as in 0 <= x <= M b with b = 0.
            near = point.infeasibility < _NEAR * self._ctol
            if inside and (near or not self.problem.box.all_free):
                solution = self._solve_regular(point, program)
                self._aims_inside = solution is None  # else the feasible set has no interior
        if solution is None:
            return self._partial_step(point, program) or self._elastic_step(point, program)
        if self._weight > _FIRST_WEIGHT:
            needed = (
                max_norm(solution.multipliers * point.constraint_scales) / self._objective_scale
            )
            self._weight = min(self._weight, max(_MARGIN * needed, _FIRST_WEIGHT))
        return self._step(point, program, solution)

    def _margins(self, point: Point) -> Array:
        """How far inside to aim: the last step's linearisation error, but at most ctol."""
        if (previous := self._previous or point).x is not point.x:
            error = point.g - previous.g - previous.jacobian.dot(point.x - previous.x)
            self._error = np.minimum(error, self._ctol * point.constraint_scales)
            self._error[: self.problem.constraints.equalities] = 0
        self._previous = point
        return np.maximum(self.inside(point), self._error)

    def _solve_regular(self, point: Point, program: Program) -> Solution | None:
        solution = self.solver.solve(program)
        limit = self._weight * (self._objective_scale or point.gradient_norm)
        if solution and max_norm(solution.multipliers * program.constraint_scales) <= limit:
            return solution
        return None

    def _partial_step(self, point: Point, program: Program) -> Step | None:
        """Ask only a share of each violation to go (Powell, 1978). It reuses Q's factors."""
        if not worth_eliminating(program) or point.infeasibility <= self._ctol:
            return None
        for share in _SHARES:
            partial = replace(program, values=np.where(point.violation > 0, share, 1) * point.g)
            if solution := self._solve_regular(point, partial):
                step, self._costs = self._step(point, partial, solution), None
                step.remaining = (1 - share) * point.violation
                return step
        return None

    def _elastic_step(self, point: Point, program: Program) -> Step:
        violation = (point.violation / point.constraint_scales).sum()
        while True:
            weights = self._weight * self._objective_scale / point.constraint_scales
            span = max(point.infeasibility, _LEAST_RANGE) * point.constraint_scales
            self._costs = (weights, _CURVATURE * weights / span)
            step = self._step(point, program, solve_elastic(self.solver, program, *self._costs))
            step.remaining = self.problem.constraints.violation(
                point.g + point.jacobian.dot(step.p)
            )
            left = step.remaining / point.constraint_scales
            enough = left.sum() <= (1 - _ENOUGH) * violation or largest(left) <= self._ctol
            if enough or not step.found:
                return step
            if self._weight >= _MOST_WEIGHT:
                return step if point.infeasibility <= self._ctol else self.zero_step(point, program)
            self._weight *= 10

    def _solve_like(self, step: Step, program: Program) -> Solution | None:
        if step.remaining is None or self._costs is None:
            return self.solver.solve(program)
        return solve_elastic(self.solver, program, *self._costs)
