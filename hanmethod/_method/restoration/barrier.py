"""Least violation on the sparse path: the main loop, on a relaxed problem that is always feasible.

minimise |r|^2 / 2  subject to  h(x) / units = r,  g(x) / units <= r  and the bounds on x.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..._problem.evaluation.evaluator import Evaluator
from ..._problem.evaluation.workers import Workers
from ..._problem.model.functions import Function
from ..._problem.point import Evaluation, Point
from ..._problem.problem import Problem
from ..._problem.scaling.scales import Scales
from ..._util.arrays import Array, Matrix, as_sparse
from ..barrier.direction import BarrierDirection
from ..barrier.hessian import SparseHessian
from ..barrier.interior import WARM_PUSH, inside
from ..barrier.search import BarrierSearch
from ..loop import iterate
from ..parts import Mode, Parts
from ..penalty import AdaptivePenalty
from ..step import Secant, Step
from ..termination import TerminationTest
from .outcome import MOST_ITERATIONS, STATIONARY, Outcome, squared_violation

_REDUCED = 1e-3  # of the sum of squares: the first time, this is enough to free the main loop
_GROSS = 1e-2  # scales: so large a violation may be a local minimum, and earns a second search


def restore(
    problem: Problem, x0: Point, stalled: Point, test: TerminationTest, trials: int, first: bool
) -> Outcome:
    units = stalled.constraint_scales
    before = squared_violation(stalled, units)
    enough = before * _REDUCED ** (1 if first else 4)
    found = _minimise(problem, stalled, units, test, enough, trials)
    if found.stationary and found.point.infeasibility > _GROSS:
        found = _search_again(problem, x0, found, test, enough, trials)
    halved = squared_violation(found.point, units) < before / 2
    return found._replace(restored=halved and not found.stationary)


def _search_again(
    problem: Problem, x0: Point, found: Outcome, test: TerminationTest, enough: float, trials: int
) -> Outcome:
    """A local minimum depends on the way there. A true conflict is met again from the start.

    The equalities come first this time, since an inequality that is met early can block all of x.
    """
    units, equalities = found.units, problem.constraints.equalities
    if (start := problem.point_at(problem.perturbed(x0.x, _GROSS**2, seed=0))) is None:
        return found._replace(stationary=False)
    first = squared_violation(found.point, units)
    if 0 < equalities < len(units):
        lenient = np.where(np.arange(len(units)) < equalities, units, units / _REDUCED**2)
        start = _minimise(problem, start, lenient, test, _REDUCED * first, trials).point
    other = _minimise(problem, start, units, test, enough, trials)
    second = squared_violation(other.point, units)
    lower = found if first <= second else other
    return lower._replace(stationary=abs(first - second) <= _GROSS * first)


def _minimise(
    problem: Problem, start: Point, units: Array, test: TerminationTest, enough: float, trials: int
) -> Outcome:
    """Go on until the sum of squares is down to `enough`, or is stationary."""
    relaxed = _Relaxed(problem, start, units)
    if (first := relaxed.problem.differentiate(relaxed.problem.evaluator.start)) is None:
        return Outcome(start, units)
    first = inside(relaxed.problem, first, WARM_PUSH)
    direction = BarrierDirection(relaxed.problem, test.ctol)
    hessian, penalty = SparseHessian(relaxed.problem, first), AdaptivePenalty(0 * first.g)
    parts = Parts(Mode.BARRIER, direction, hessian, penalty, BarrierSearch(direction, 1.0, True))
    monitor = _Monitor(relaxed, direction, test, enough, min(trials, MOST_ITERATIONS))
    return iterate(parts, first, monitor)


class _Relaxed:
    """The problem above, in the variables z = (x, r)."""

    def __init__(self, whole: Problem, start: Point, units: Array) -> None:
        n, m, equalities = whole.n, whole.constraints.count, whole.constraints.equalities
        self._whole, self.units, self.last_point = whole, units, start
        self._latest: Evaluation = start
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
        limits = (np.where(np.arange(m) < equalities, 0, -np.inf), 0)
        constraints = Function(
            "relaxed", "{}.{}", self._values, jac=self._jacobian, hess=self._hessian, limits=limits
        )
        r, free = start.g / units, np.full(m, np.inf)
        r[equalities:] = np.maximum(r[equalities:], 0)
        z, budget = np.concatenate((start.x, r)), whole.evaluator.budget.of_time_only()
        lower, upper = np.r_[whole.lower, -free], np.r_[whole.upper, free]
        scales = Scales(z, lower, upper, np.r_[start.scales, np.ones(m)], True)
        self.problem = Problem(
            Evaluator([objective, constraints], z, budget, Workers(None)), scales
        )
        self.problem.derivatives.sparse = True

    def original(self, z: Array) -> Point | None:
        """The point of the whole problem, if it is finite."""
        if not np.array_equal(z[: self._whole.n], self.last_point.x):
            if (point := self._whole.differentiate(self._at(z))) is None:
                return None
            self.last_point = point
        return self.last_point

    def _at(self, z: Array) -> Evaluation:
        if not np.array_equal(x := z[: self._whole.n], self._latest.x):
            self._latest = self._whole.evaluate(x.copy())
        return self._latest

    def _values(self, z: Array) -> Array:
        at = self._at(z)
        values: Array = at.g / self.units - z[self._whole.n :]
        return values if at.finite else values * np.nan

    def _jacobian(self, z: Array) -> Matrix:
        point = self.original(z)
        jacobian = self.last_point.jacobian * np.nan if point is None else point.jacobian
        scaled = sparse.diags_array(1 / self.units) @ jacobian
        return sparse.hstack((scaled, -sparse.eye_array(len(self.units), format="csr")), "csr")

    def _hessian(self, z: Array, multipliers: Array) -> Matrix:
        """A constraint without second derivatives counts as linear, as in Gauss-Newton."""
        whole, x = self._whole, self._at(z).x
        weights = whole.constraints.weights(multipliers / self.units)
        known = [i for i, each in enumerate(whole.functions) if i and whole.has_hessian(each)]
        parts = [as_sparse(whole.evaluator.hessian(index, x, weights)) for index in known]
        total = sum(parts[1:], parts[0].copy()) if parts else sparse.csr_array((whole.n, whole.n))
        total.resize((len(z), len(z)))
        return total


class _Monitor:
    def __init__(
        self,
        relaxed: _Relaxed,
        direction: BarrierDirection,
        test: TerminationTest,
        enough: float,
        iterations: int,
    ) -> None:
        self._relaxed, self._interior, self._test = relaxed, direction.interior, test
        self._enough, self._left = enough, iterations
        self._stationary = 0  # iterations in a row

    def check(self, point: Point, step: Step, secant: Secant | None) -> Outcome | None:
        relaxed, interior = self._relaxed, self._interior
        original = relaxed.original(point.x) or relaxed.last_point
        total = squared_violation(original, relaxed.units)
        predicted = abs(point.gradient.dot(step.p)) + interior.duals.dot(interior.distances)
        stationary = step.found and predicted + abs(total - 2 * point.f) <= STATIONARY * total
        self._left, self._stationary = self._left - 1, (self._stationary + 1) * stationary
        if total <= self._enough or self._test.feasible(original) or self._left < 0:
            return Outcome(original, relaxed.units)
        return Outcome(original, relaxed.units, stationary=True) if self._stationary > 1 else None

    def stalled(self, point: Point, step: Step) -> Outcome:
        original = self._relaxed.original(point.x) or self._relaxed.last_point
        return Outcome(original, self._relaxed.units, stationary=self._stationary > 0)
