"""The problem as the method sees it: values, derivatives, scales and bounds."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._util.arrays import EPS, Array, Mask, largest
from .derivatives.source import Derivatives
from .evaluation.evaluator import Evaluator
from .evaluation.workers import Workers
from .model.functions import Function
from .point import Evaluation, Point
from .scaling.scales import Scales

_ON_BOUND = 1e-13  # scales: the QP solvers may miss a bound by this much
_MOST_PRODUCTS = 500  # variables: each costs a call of hessp, and a dense column


class Problem:
    """min f(x) subject to h(x) = 0, g(x) <= 0 and lower <= x <= upper."""

    def __init__(self, evaluator: Evaluator, scales: Scales) -> None:
        self.evaluator, self.scales = evaluator, scales
        self.derivatives = Derivatives(evaluator, scales)
        self.functions, self.constraints = evaluator.functions, evaluator.constraints
        self.evaluate = evaluator.evaluate
        self.lower, self.upper, self.n = scales.lower, scales.upper, len(scales.lower)

    @property
    def sparse(self) -> bool:
        return self.derivatives.sparse

    def differentiate(
        self, at: Evaluation, source: Point | None = None, reused: Mask | None = None
    ) -> Point | None:
        """The point with its derivatives, or None if anything there is not finite.

        Where that saves calls, the `reused` variables take their differences from `source`.
        """
        if not at.finite:
            return None
        point = self.derivatives.at(at, source, reused)
        return point if point.gradient_norm + largest(point.constraint_scales) < np.inf else None

    def point_at(self, x: Array) -> Point | None:
        return self.differentiate(self.evaluate(x))

    def without_objective(self, x: Array, keep_feasible: bool) -> Problem:
        """The same constraints, scales and deadline, with a zero objective and x as the start."""
        zero = Function("", "{1}", lambda x: 0.0, jac=np.zeros_like, size=1)
        rest = [each if keep_feasible else replace(each, kept=False) for each in self.functions[1:]]
        budget = self.evaluator.budget.of_time_only()
        with np.errstate(**self.evaluator.user_errors):
            problem = Problem(Evaluator([zero, *rest], x, budget, Workers(None)), self.scales)
        problem.derivatives.copy_settings(self.derivatives)
        return problem

    def has_hessian(self, function: Function) -> bool:
        """A Hessian known only by its products is dense, so a sparse problem cannot afford it."""
        if function.by_products and self.sparse and self.n > _MOST_PRODUCTS:
            return False
        return callable(function.hess)

    def clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def moved(self, point: Point, move: Array) -> Array:
        """x + move. A variable beyond a bound, or within rounding of it, is put exactly on it."""
        x, near = point.x + move, _ON_BOUND * point.scales
        x[abs(x / move) < 4 * EPS] = 0.0  # all that this cancellation leaves is rounding
        if self.scales.has_lower:
            np.putmask(x, x - self.lower < near, self.lower)
        if self.scales.has_upper:
            np.putmask(x, self.upper - x < near, self.upper)
        return x

    def perturbed(self, x: Array, distance: float, seed: int) -> Array:
        """A repeatable random point within the bounds, about `distance` scales from x."""
        rng = np.random.default_rng(seed)
        move = distance * self.scales.at(x) * rng.uniform(0.5, 1, self.n)
        move *= rng.choice([-1, 1], self.n)
        return self.reflected(x, move)

    def reflected(self, x: Array, move: Array) -> Array:
        """x + move, with each component reversed where a bound leaves it too little room."""
        ahead, behind = self.clip(x + move), self.clip(x - move)
        return np.where(abs(ahead - x) >= abs(behind - x) / 2, ahead, behind)
