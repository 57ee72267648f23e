"""The problem of least violation, posed for the same solver: |r(x)|^2 / 2 within the bounds.

r is the violation of each constraint in given units. Every call goes to the whole problem, so it
counts against the one budget.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .._method.hessian.curvature import symmetric_rank_one
from .._problem.evaluation.budget import Budget
from .._problem.evaluation.evaluator import Evaluator
from .._problem.evaluation.workers import Workers
from .._problem.model.functions import Function
from .._problem.model.inputs import Box
from .._problem.point import Evaluation, Point
from .._problem.problem import Problem
from .._problem.scales import Scales
from .._util.arrays import Array, Matrix, as_sparse


def _quiet(name: str, form: str, fun: Any, jac: Any, hess: Any, **fields: Any) -> Function:
    """A function of ours, whose overflows the user need not be warned of."""
    quiet = np.errstate(all="ignore")
    return Function(name, form, quiet(fun), jac=quiet(jac), hess=quiet(hess), **fields)


class Violation:
    """What the two forms share: the points of the whole problem, each evaluated once."""

    problem: Problem

    def __init__(self, whole: Problem, start: Point, units: Array) -> None:
        self._whole, self._units, self._last = whole, units, start
        self._latest: Evaluation = start

    def original(self, z: Array) -> Point | None:
        """The point of the whole problem, if it is finite. x comes first in z."""
        if not np.array_equal(z[: self._whole.n], self._last.x):
            if (point := self._whole.differentiate(self._at(z))) is None:
                return None
            self._last = point
        return self._last

    def _at(self, z: Array) -> Evaluation:
        if not np.array_equal(x := z[: self._whole.n], self._latest.x):
            self._latest = self._whole.evaluate(x.copy())
        return self._latest

    def _pose(self, functions: list[Function], z: Array, box: Box, scales: Scales) -> Problem:
        with np.errstate(**self._whole.evaluator.user_errors):
            evaluator = Evaluator(functions, z, Budget(), Workers(None))
        return Problem(evaluator, box, scales, sparse=self._whole.sparse)


class SumOfSquares(Violation):
    """For the dense path. Constraints with keep_feasible stay constraints.

    Its Hessian is Gauss and Newton's, plus a secant estimate of the constraints' own curvature.
    """

    def __init__(self, whole: Problem, start: Point, units: Array) -> None:
        super().__init__(whole, start, units)
        self._curved, self._rest = start, np.zeros((whole.n, whole.n))
        functions = [_quiet("", "{1}", self._value, self._gradient, self._hessian, size=1)]
        for function, lower, upper, kept in whole.constraints.keep_feasible:
            limits = np.where(kept, lower, -np.inf), np.where(kept, upper, np.inf)
            functions.append(replace(function, limits=limits, hess=None))
        self.problem = self._pose(functions, start.x, whole.box, whole.scales)

    def _residuals(self, at: Evaluation) -> Array:
        return np.copysign(at.violation, at.g) / self._units

    def _value(self, x: Array) -> float:
        residuals = self._residuals(at := self._at(x))
        return float(residuals.dot(residuals)) / 2 if at.finite else np.nan

    def _gradient(self, x: Array) -> Array:
        if (point := self.original(x)) is None:
            return x * np.nan
        gradient: Array = (self._residuals(point) / self._units).dot(point.jacobian)
        return gradient

    def _hessian(self, x: Array, weights: Array) -> Array:
        point, before = self.original(x) or self._curved, self._curved
        residuals, self._curved = self._residuals(point), point
        change = (residuals / self._units).dot(point.jacobian - before.jacobian)
        self._rest = symmetric_rank_one(self._rest, point.x - before.x, change, point.scales)
        counted = residuals != 0
        counted[: self._whole.constraints.equalities] = True
        rows = point.jacobian[counted] / self._units[counted, None]
        hessian: Array = rows.T.dot(rows) + self._rest
        return hessian


class Relaxed(Violation):
    """For the sparse path, where one dense row would fill that Hessian. Here r is a variable:

    minimise |r|^2 / 2  subject to  h(x) / units = r  and  g(x) / units <= r,  in z = (x, r).
    """

    def __init__(self, whole: Problem, start: Point, units: Array) -> None:
        super().__init__(whole, start, units)
        n, m = whole.n, whole.constraints.count
        on_r = np.repeat([0.0, 1.0], [n, m])
        curvature = sparse.csr_array(sparse.diags_array(on_r))
        objective = Function("", "{1}", lambda z: z[n:].dot(z[n:]) / 2, jac=on_r.__mul__, size=1)
        objective.hess = lambda z, weights: curvature
        limits = (np.where(np.arange(m) < whole.constraints.equalities, 0, -np.inf), 0)
        relaxed = _quiet(
            "relaxed", "{}.{}", self._values, self._jacobian, self._hessian, limits=limits
        )
        z, free = np.r_[start.x, np.copysign(start.violation, start.g) / units], np.full(m, np.inf)
        box = Box(np.r_[whole.lower, -free], np.r_[whole.upper, free])
        sizes = np.r_[start.scales, np.ones(m)]
        self.problem = self._pose(
            [objective, relaxed], z, box, Scales(sizes, sizes, z, automatic=False)
        )

    def _values(self, z: Array) -> Array:
        at = self._at(z)
        values: Array = at.g / self._units - z[self._whole.n :]
        return values if at.finite else values * np.nan

    def _jacobian(self, z: Array) -> Matrix:
        point = self.original(z)
        jacobian = self._last.jacobian * np.nan if point is None else point.jacobian
        scaled = sparse.diags_array(1 / self._units) @ jacobian
        return sparse.hstack((scaled, -sparse.eye_array(len(self._units), format="csr")), "csr")

    def _hessian(self, z: Array, multipliers: Array) -> Matrix:
        """A constraint without second derivatives counts as linear, as in Gauss-Newton."""
        whole, x = self._whole, self._at(z).x
        weights = whole.constraints.weights(multipliers / self._units)
        known = [i for i, each in enumerate(whole.functions) if i and whole.has_hessian(each)]
        parts = [as_sparse(whole.evaluator.hessian(index, x, weights)) for index in known]
        total = sum(parts, sparse.csr_array((whole.n, whole.n)))
        total.resize((len(z), len(z)))
        return total
