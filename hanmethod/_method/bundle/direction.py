"""Step 3 at a kink: Q(x, H) with the cuts as extra constraints.

It has the bundle method's own certificate. x passes if it is feasible, and if the cuts predict
a decrease of at most gtol / 10 of f, even with a small weight on the length of the step.
"""

from __future__ import annotations

import numpy as np

from ..._problem.point import Point
from ..._problem.problem import Problem
from ..._qp.dense import DenseSolver
from ..._qp.program import Diagonal, Hessian, Program
from ..._util.arrays import Array, Indices, Mask, as_dense, max_norm
from ..feasibility import Feasibility
from ..step import Step
from ..subproblem.direction import Direction
from .cuts import Bundle

_CURVATURE = 0.1  # of the objective in v; it makes Q strictly convex, and only rescales the weight
_LIGHT = 0.1  # the weight at which the test is made
_LEAST_SLOPE = 1e-5  # of the first: the minimum may turn out to be smooth, with no slope
_LEAST_SCALE = 1e-2  # of the slope: the accuracy of an objective that is near zero


class BundleDirection(Direction):
    """min v + p'Hp / 2, with v above each cut of f, and each cut of g at most zero.

    H is `weight` times the identity in the variables' scales: it keeps p where the cuts hold.
    """

    def __init__(
        self,
        problem: Problem,
        point: Point,
        feasibility: Feasibility,
        gtol: float,
        least_scale: float,
    ) -> None:
        super().__init__(problem, DenseSolver())
        self._feasibility, self._gtol, self.cuts = feasibility, gtol, Bundle(point)
        self.objective_scale = (
            max(point.gradient_norm, least_scale) or 1.0
        )  # of f: the slope of the cuts that matter
        self._least_scale = max(_LEAST_SLOPE * self.objective_scale, least_scale)
        self.weight = 10.0
        self.active: Mask = np.zeros(0, bool)  # the cuts that were active in the last Q
        self.change = 0.0  # in f, as the last Q predicted it
        self.confirmed = False  # those cuts have been checked on the way to x
        self.candidate = False
        self.constraint_values: Array = point.g  # the constraints' own linearisations at x

    def add_cuts(self, point: Point, owners: Indices) -> None:
        self.active = self.cuts.add(point, owners, self.active)

    def tolerance(self, point: Point) -> float:
        return (
            self._gtol
            / 10
            * min(self.objective_scale, max(abs(point.f), _LEAST_SCALE * self.objective_scale))
        )

    def solve(self, point: Point, hessian: Hessian) -> Step:
        if self.cuts.owners.all():  # the search takes the objective's first
            return self.zero_step(point, self.program(point, hessian))
        lowered, tolerance = self.cuts.lowered(point), self.tolerance(point)
        step = self._solve(point, lowered, self.weight)
        self.candidate = False
        if step.found and -self.change <= tolerance and self._feasibility.holds(point):
            own = (step, self.active, self.change)
            step = self._solve(point, lowered, min(self.weight, _LIGHT))
            self.candidate = step.found and -self.change <= tolerance
            if not self.candidate:
                self.weight = max(self.weight / 4, min(self.weight, _LIGHT))
                step, self.active, self.change = own
        active_slopes = self.cuts.slopes[self.active & (self.cuts.owners == 0)]
        slope = max(
            max_norm((active_slopes * point.scales).ravel()), point.gradient_norm, self._least_scale
        )
        if 3 * slope < self.objective_scale:
            self.weight, self.objective_scale = self.weight * self.objective_scale / slope, slope
            return self.solve(point, hessian)
        step.certified = self.candidate and self.confirmed
        if step.certified:
            step.gap = abs(self.change)
        return step

    def _solve(self, point: Point, lowered: Array, weight: float) -> Step:
        cuts, n, m = self.cuts, len(point.x), len(point.g)
        of_f = cuts.owners == 0
        plain = self.program(point, Diagonal(weight * self.objective_scale, point.scales))
        rows = np.vstack((as_dense(point.jacobian), cuts.slopes))
        inside = np.r_[
            0, self.problem.constraints.kept * self._feasibility.ctol * 10 * point.constraint_scales
        ]
        program = Program(
            np.r_[np.zeros(n), 1],
            Diagonal(
                weight * self.objective_scale,
                np.r_[point.scales, self.objective_scale * (weight / _CURVATURE) ** 0.5],
            ),
            np.r_[
                self.constraint_values + inside[1:], lowered - point.f * of_f + inside[cuts.owners]
            ],
            np.c_[rows, np.r_[np.zeros(m), -1.0 * of_f]],
            plain.equalities,
            np.r_[plain.lower, -np.inf],
            np.r_[plain.upper, np.inf],
            np.r_[point.scales, self.objective_scale],
            np.r_[
                point.constraint_scales,
                np.r_[self.objective_scale, point.constraint_scales][cuts.owners],
            ],
        )
        solution = self.solver.solve(program)
        self.solver.active_sets.pop(len(program.values) + n + 1, None)  # the rows keep changing
        total = solution.multipliers[m:].dot(of_f) if solution else 0
        if solution is None or not total > 0:
            self.active = np.zeros(len(of_f), bool)
            return self.zero_step(point, plain)
        duals, p = solution.multipliers / total, solution.p[:n]
        self.active, self.change = duals[m:] > 0, solution.p.item(n)
        multipliers = duals[:m] + np.bincount(cuts.owners, duals[m:], m + 1)[1:].astype(float)
        length, bound_multipliers = (
            max_norm(p / point.scales),
            solution.bound_multipliers[:n] / total,
        )
        step = Step(p, multipliers, bound_multipliers, duals.dot(rows), length, plain)
        step.subgradient = (duals[m:] * of_f).dot(cuts.slopes)
        return step
