"""Least violation on the sparse path: the barrier's loop, on a problem that is always feasible.

    minimise |r|^2 / 2 subject to h(x) / units = r, g(x) / units <= r and the bounds on x.

At a solution r holds the multipliers, which show what is in conflict.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._problem.evaluation.evaluator import Evaluator
from ..._problem.evaluation.workers import Workers
from ..._problem.model.functions import Function
from ..._problem.point import Point
from ..._problem.problem import Problem
from ..._problem.scaling.scales import Scales
from ..._util.arrays import Array, Matrix, as_sparse
from ..barrier.direction import BarrierDirection
from ..barrier.hessian import SparseHessian
from ..barrier.interior import WARM_PUSH, inside
from ..barrier.search import BarrierSearch
from ..loop import iterate
from ..parts import Kind, Parts
from ..penalty import AdaptivePenalty
from ..step import Secant, Step
from ..stopping.claim import Claim
from .dense import TRIALS, squared_violation

_SETTLED = 1e-3  # of the sum of squares: what the step and the barrier may still hold at its least


class Outcome(NamedTuple):
    point: Point
    stationary: bool = False


def restore(
    problem: Problem, start: Point, units: Array, claim: Claim, enough: float, iterations: int
) -> Outcome:
    """Go on until the sum of squares is down to `enough`, or is stationary."""
    relaxed = _Relaxed(problem, start, units)
    if not relaxed.problem.differentiate(first := relaxed.problem.evaluator.start):
        return Outcome(start)
    first = inside(relaxed.problem, first, WARM_PUSH)
    direction = BarrierDirection(relaxed.problem, claim)
    hessian, penalty = SparseHessian(relaxed.problem, first), AdaptivePenalty(0 * first.g)
    parts = Parts(Kind.BARRIER, direction, hessian, penalty, BarrierSearch(direction, 1.0, True))
    return iterate(parts, first, _Watch(relaxed, direction, claim, enough, min(iterations, TRIALS)))


class _Relaxed:
    def __init__(self, whole: Problem, start: Point, units: Array) -> None:
        n, m, equalities = whole.n, whole.constraints.count, whole.constraints.equalities
        self._whole, self.units, self._latest = whole, units, start
        on_r = np.repeat([0.0, 1.0], [n, m])
        curvature = sparse.csr_array(sparse.diags_array(on_r))
        objective = Function(
            "",
            "{1}",
            lambda z: z[n:].dot(z[n:]) / 2,
            jac=on_r.__mul__,
            hess=lambda z, v: curvature,
            size=1,
        )
        lower = np.where(np.arange(m) < equalities, 0, -np.inf)
        rows = Function(
            "rows", "{}.{}", self._values, jac=self._jacobian, hess=self._hessian, limits=(lower, 0)
        )
        r, free = start.g / self.units, np.full(m, np.inf)
        r[equalities:] = np.maximum(r[equalities:], 0)
        z = np.concatenate((start.x, r))
        scales = Scales(
            z,
            np.r_[whole.lower, -free],
            np.r_[whole.upper, free],
            np.r_[start.scales, np.ones(m)],
            True,
        )
        self.problem = Problem(
            Evaluator([objective, rows], z, whole.evaluator.budget.of_time_only(), Workers(None)),
            scales,
        )
        self.problem.derivatives.sparse = True

    def original(self, z: Array) -> Point:
        """With its derivatives."""
        if not hasattr(point := self._at(z), "infeasibility"):
            self._whole.differentiate(point)
        return point

    def _at(self, z: Array) -> Point:
        if not np.array_equal(x := z[: self._whole.n], self._latest.x):
            self._latest = self._whole.evaluate(x.copy())
        return self._latest

    def _values(self, z: Array) -> Array:
        point = self._at(z)
        values: Array = point.g / self.units - z[self._whole.n :]
        return values if point.finite else values * np.nan

    def _jacobian(self, z: Array) -> Matrix:
        scaled = sparse.diags_array(1 / self.units) @ self.original(z).jacobian
        return sparse.hstack((scaled, -sparse.eye_array(len(self.units), format="csr")), "csr")

    def _hessian(self, z: Array, multipliers: Array) -> Matrix:
        """A row without second derivatives counts as linear, as in Gauss and Newton's method."""
        whole, point = self._whole, self._at(z)
        weights = whole.constraints.weights(multipliers / self.units)
        known = [i for i, each in enumerate(whole.functions) if i and whole.has_hessian(each)]
        parts = [as_sparse(whole.evaluator.hessian(index, point, weights)) for index in known]
        total = sum(parts[1:], parts[0].copy()) if parts else sparse.csr_array((whole.n, whole.n))
        total.resize((len(z), len(z)))
        return total


class _Watch:
    def __init__(
        self, relaxed: _Relaxed, direction: BarrierDirection, claim: Claim, enough: float, left: int
    ) -> None:
        self._relaxed, self._interior, self._claim = relaxed, direction.interior, claim
        self._enough, self._left, self._settled = enough, left, 0

    def check(self, point: Point, step: Step, arrival: Secant | None) -> Outcome | None:
        original, interior = self._relaxed.original(point.x), self._interior
        total = squared_violation(original, self._relaxed.units)
        held = abs(point.gradient.dot(step.p)) + interior.duals.dot(interior.distances)
        settled = step.found and held + abs(total - 2 * point.f) <= _SETTLED * total
        self._left, self._settled = self._left - 1, (self._settled + 1) * settled
        if total <= self._enough or self._claim.feasible(original) or self._left < 0:
            return Outcome(original)
        return Outcome(original, stationary=True) if self._settled > 1 else None

    def stalled(self, point: Point, step: Step) -> Outcome:
        return Outcome(self._relaxed.original(point.x), self._settled > 0)
