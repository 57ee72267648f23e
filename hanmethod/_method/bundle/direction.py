"""Step 3 at a kink: Q(x, H) with the cuts as extra rows, and the certificate that it can give."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._problem.point import Point
from ..._qp.dense import DenseSolver
from ..._qp.program import Diagonal, Program
from ..._util.arrays import Array, Indices, Mask, as_dense, max_norm
from ..hessian.model import HessianModel
from ..step import Step
from ..stopping.claim import Claim
from ..subproblem.direction import Direction
from .cuts import Bundle

_BEND = 0.1  # of the objective in v; it makes Q strictly convex, and only rescales the weight
_LIGHT = 0.1  # slopes: the weight at which a small predicted gain is a certificate
_LEAST_UNIT = 1e-5  # of the first: the minimum may turn out to be smooth, with no slope
_LEAST_SCALE = 1e-2  # of the slope: the accuracy of an objective that is near zero


class BundleDirection(Direction):
    """min v + p'Hp / 2, with v above each cut of f, and each cut of a row at most zero.

    H is `weight` times the identity in the variables' sizes: it keeps p where the cuts hold.
    """

    def __init__(self, plain: Direction, point: Point, claim: Claim, least_unit: float) -> None:
        super().__init__(plain.problem, DenseSolver())
        self._plain = plain
        self._claim, self.cuts = claim, Bundle(point)
        self.unit = (
            max(point.gradient_norm, least_unit) or 1.0
        )  # of f: the slope of the cuts that matter
        self._least_unit = max(_LEAST_UNIT * self.unit, least_unit)
        self.weight = 10.0
        self.active: Mask = np.zeros(0, bool)  # the cuts that the last Q rested on
        self.change = 0.0  # in f, as the last Q predicted it
        self.confirmed = False  # those cuts have been checked on the way to x
        self.candidate = False
        self.row_values: Array = point.g  # the rows' own linearisations at x

    def least_squares(self, program: Program, units: Array) -> Array | None:
        return self._plain.least_squares(program, units)

    def add_cuts(self, point: Point, owners: Indices) -> None:
        self.active = self.cuts.add(point, owners, self.active)

    def tolerance(self, point: Point) -> float:
        return self._claim.gtol / 10 * min(self.unit, max(abs(point.f), _LEAST_SCALE * self.unit))

    def solve(self, point: Point, hessian: HessianModel) -> Step:
        if self.cuts.owners.all():  # the search takes the objective's first
            return replace(self.zero_step(point, self.program(point, hessian)), certified=False)
        lowered, tolerance = self.cuts.lowered(point), self.tolerance(point)
        step = self._solve(point, lowered, self.weight)
        self.candidate = False
        if step.found and -self.change <= tolerance and self._claim.feasible(point):
            own = (step, self.active, self.change)
            step = self._solve(point, lowered, min(self.weight, _LIGHT))
            self.candidate = step.found and -self.change <= tolerance
            if not self.candidate:
                self.weight = max(self.weight / 4, min(self.weight, _LIGHT))
                step, self.active, self.change = own
        rested_on = self.cuts.slopes[self.active & (self.cuts.owners == 0)]
        slope = max(
            max_norm((rested_on * point.scales).ravel()), point.gradient_norm, self._least_unit
        )
        if 3 * slope < self.unit:
            self.weight, self.unit = self.weight * self.unit / slope, slope
            return self.solve(point, hessian)
        step.certified = self.candidate and self.confirmed
        return step

    def _solve(self, point: Point, lowered: Array, weight: float) -> Step:
        cuts, n, m = self.cuts, len(point.x), len(point.g)
        of_f = cuts.owners == 0
        plain = self.program(point, Diagonal(weight * self.unit, point.scales))
        rows = np.vstack((as_dense(point.jacobian), cuts.slopes))
        inside = np.r_[
            0, self.problem.constraints.kept * self._claim.ctol * 10 * point.constraint_scales
        ]
        program = Program(
            np.r_[np.zeros(n), 1],
            Diagonal(weight * self.unit, np.r_[point.scales, self.unit * (weight / _BEND) ** 0.5]),
            np.r_[self.row_values + inside[1:], lowered - point.f * of_f + inside[cuts.owners]],
            np.c_[rows, np.r_[np.zeros(m), -1.0 * of_f]],
            plain.equalities,
            np.r_[plain.lower, -np.inf],
            np.r_[plain.upper, np.inf],
            np.r_[point.scales, self.unit],
            np.r_[point.constraint_scales, np.r_[self.unit, point.constraint_scales][cuts.owners]],
        )
        solution = self.solver.solve(program)
        self.solver.active_sets.pop(len(program.values) + n + 1, None)  # the rows keep changing
        total = solution.multipliers[m:].dot(of_f) if solution else 0
        if solution is None or not total > 0:
            self.active = np.zeros(len(of_f), bool)
            return self.zero_step(point, plain)
        forces, p = solution.multipliers / total, solution.p[:n]
        self.active, self.change = forces[m:] > 0, solution.p.item(n)
        multipliers = forces[:m] + np.bincount(cuts.owners, forces[m:], m + 1)[1:].astype(float)
        length, bound_multipliers = (
            max_norm(p / point.scales),
            solution.bound_multipliers[:n] / total,
        )
        step = Step(p, multipliers, bound_multipliers, forces.dot(rows), length, plain)
        step.subgradient = (forces[m:] * of_f).dot(cuts.slopes)
        return step
