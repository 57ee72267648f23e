"""The user's residuals and their Jacobian, as a cost and its gradient."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._problem.derivatives.differences import Differences, usual_step
from .._problem.evaluation.parallel import Answer, ParallelEvaluator
from .._problem.evaluation.workers import Workers
from .._problem.model.functions import Function, FunctionVector
from .._problem.point import Evaluation
from .._problem.problem import Problem
from .._util.arrays import EPS, Array, Matrix, Points, row_norms
from .losses import Loss, Weighed

_REMEMBERED = 3  # points: a trial, its correction, and the iterate
_LONGER = 1e3  # a difference step that changes nothing grows by this, up to twice
_LONGEST = 1e-2  # of |x|, or of the scale for a start of zero
_LOST = 1e3  # roundings: a difference with a smaller change is too coarse to use


class Linearisation(NamedTuple):
    x: Array
    residuals: Array
    jacobian: Matrix
    weighed: Weighed
    terms: Array  # the magnitudes that cancel in each residual, and so set its rounding

    @property
    def gradient(self) -> Array:
        gradient: Array = self.jacobian.T.dot(self.weighed.slopes * self.residuals)
        return gradient


def column_norms(matrix: Matrix) -> Array:
    return row_norms(matrix.T, np.ones(matrix.shape[0]))


def weighted(matrix: Matrix, weights: Array) -> Matrix:
    """diag(sqrt(weights)) @ matrix."""
    roots = np.sqrt(weights)
    return (
        sparse.diags_array(roots) @ matrix if sparse.issparse(matrix) else roots[:, None] * matrix
    )


class Residuals:
    """As in SciPy, `nfev` leaves out the calls for differences."""

    def __init__(self, function: Function, loss: Loss, workers: Workers) -> None:
        self.function, self.loss, self._workers = function, loss, workers
        self.nfev = self.njev = 0
        self.scheme, self.precision = function.scheme.name, EPS
        self.latest: Linearisation | None = None
        self._known: dict[bytes, Array] = {}  # the newest is last
        self._user_errors = np.geterr()

    def attach(self, problem: Problem) -> None:
        """Take the bounds, scales and keep_feasible constraints that differences must respect."""
        self._problem, self._least = problem, np.zeros(problem.n)
        function = self.function
        function.keep_feasible = problem.constraints.keep_feasible
        if function.differenced:
            vector = FunctionVector([function])
            self._differences = Differences(vector, {0: function.sparsity}, problem.box)
        serial = self._workers.serial
        self._parallel = None if serial else ParallelEvaluator([function], self._workers)

    def cost(self, x: Array) -> float:
        return self.loss(self._call(x)).cost

    def gradient(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.linearised(x).gradient

    def at(self, x: Array) -> Array:
        known = self._known.get(x.tobytes())
        return self._call(x) if known is None else known

    def linearised(self, x: Array, jacobian: Matrix = None) -> Linearisation:
        """A `jacobian` from a point very close by saves taking differences."""
        if self.latest is None or self.latest.x.tobytes() != x.tobytes():
            residuals = self.at(x)
            jacobian = self._jacobian(x, residuals) if jacobian is None else jacobian
            terms = abs(residuals) + abs(jacobian).dot(abs(x))
            self.latest = Linearisation(x, residuals, jacobian, self.loss(residuals), terms)
        return self.latest

    def use_central_differences(self) -> bool:
        """False if the Jacobian cannot be made more accurate that way."""
        if self.function.supplied or self.scheme != "2-point":
            return False
        self.scheme, self.latest = "3-point", None
        return True

    def _call(self, x: Array) -> Array:
        function, key = self.function, x.tobytes()
        with np.errstate(**self._user_errors):
            values = (
                np.array(function.value(x), float, ndmin=1) if function.called else self._first(x)
            )
        self.nfev += 1
        self._known.pop(key, None)
        self._known[key] = values
        if len(self._known) > _REMEMBERED:
            del self._known[next(iter(self._known))]
        return values

    def _first(self, x: Array) -> Array:
        raw = np.asarray(self.function.fun(x.copy()))
        if raw.ndim > 1 or not raw.size:
            raise ValueError(f"fun must return a vector of residuals; got shape {raw.shape}.")
        values = self.function.checked_value(raw)
        if not np.isfinite(values).all():
            raise ValueError("Residuals are not finite in the initial point: fun gives NaN or inf.")
        self.precision = max(float(np.finfo(raw.dtype).eps), EPS) if raw.dtype.kind == "f" else EPS
        self.function.called = True
        return values.copy()

    def _jacobian(self, x: Array, residuals: Array) -> Matrix:
        self.njev += 1
        if self.function.supplied:
            if next(reversed(self._known)) != x.tobytes():  # jac may reuse what fun worked out
                self._call(x)
            with np.errstate(**self._user_errors):
                return self.function.jacobian(x)
        at = Evaluation(x, 0.0, x[:0], x[:0], True, residuals, [])
        steps, with_steps = self._steps(x), self._differences.with_steps
        jacobian = with_steps(self._sample, at, self.scheme, steps).jacobian
        longest = np.maximum(_LONGEST * np.maximum(abs(x), self._problem.scales.default), steps)
        # A small start is no evidence of a small variable, so a lost difference is taken again.
        for _ in range(
            2 * (self.latest is None and self._differences.dense and self.scheme != "cs")
        ):
            lost = column_norms(jacobian) * steps < _LOST * self.precision * np.linalg.norm(
                residuals
            )
            if not (lost := lost & self._problem.free).any():
                break
            steps = np.where(lost, np.minimum(steps * _LONGER, longest), steps)
            longer = with_steps(self._sample, at, self.scheme, steps, ~lost).jacobian
            lost &= np.isfinite(longer).all(axis=0)
            jacobian = np.where(lost, longer, jacobian)
            self._least = np.where(lost & longer.any(axis=0), steps, self._least)
        return jacobian

    def _steps(self, x: Array) -> Array:
        """A share of |x|, or of the distance over which x changes the residuals by their terms."""
        scales, share = self._problem.scales.at(x), usual_step(self.scheme, self.precision)
        if given := self.function.scheme.relative_step:
            return np.where(given, given, share) * np.where(x != 0, abs(x), scales)
        longest: Array = np.maximum(share * scales, self._least)
        if (latest := self.latest) is None:
            return longest
        natural = np.linalg.norm(latest.terms) / column_norms(latest.jacobian)
        steps: Array = np.fmin(share * np.maximum(natural, abs(x)), longest)
        return np.where(steps > 0, steps, longest)

    def _sample(self, vector: FunctionVector, points: Points) -> Array:
        values: Any = np.empty((len(points), vector.size), points[0].dtype)

        def take(index: int, answer: Answer) -> None:
            values[index] = answer[0]

        with np.errstate(**self._user_errors):
            if self._parallel:
                self._parallel.run(vector, points, take)
            else:
                for row, x in zip(values, points, strict=True):
                    vector.fill(row, x)
        return np.asarray(values)
