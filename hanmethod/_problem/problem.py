"""The problem as the method sees it: a gate, derivatives and sizes, within bounds."""

from __future__ import annotations

from copy import copy
from dataclasses import replace

import numpy as np

from .._util.arrays import EPS, Array, Mask, largest
from .derivatives.source import Derivatives
from .evaluation.evaluator import Evaluator
from .evaluation.workers import Workers
from .model.functions import Function
from .point import Point
from .scaling.scales import Ranges, Scales
from .smoothness.findings import Diagnosis

_ON_BOUND = 1e-13  # sizes: what the solvers of Q may miss a bound by
_MOST_PRODUCTS = 500  # variables: each costs a call of hessp, and a dense column


class Problem:
    """min f(x) subject to h(x) = 0, g(x) <= 0 and lower <= x <= upper."""

    def __init__(self, evaluator: Evaluator, scales: Scales) -> None:
        self.evaluator, self.scales, self.derivatives = (
            evaluator,
            scales,
            Derivatives(evaluator, scales),
        )
        self.functions, self.constraints, self.evaluate = (
            evaluator.functions,
            evaluator.constraints,
            evaluator.evaluate,
        )
        self.lower, self.upper, self.n = scales.lower, scales.upper, len(scales.lower)

    @property
    def sparse(self) -> bool:
        return self.derivatives.sparse

    def differentiate(
        self, point: Point, lender: Point | None = None, kept: Mask | None = None
    ) -> bool:
        """Fill in the derivatives and sizes at a point. False if anything there is not finite.

        Where that saves calls, the `kept` variables inherit their differences from the lender.
        """
        if not point.finite:
            return False
        self.derivatives.take(point, lender, kept)
        return point.gradient_norm + largest(point.constraint_scales) < np.inf

    def redifferentiate(self, point: Point) -> bool:
        """Take the differences again, and keep the old ones if the new are not finite."""
        blocks, accuracy = point.blocks.copy(), point.accuracy
        if self.differentiate(point):
            return True
        point.blocks = blocks
        point.accuracy = accuracy
        self.derivatives.assemble(point)
        return False

    def refresh(self, point: Point, variables: Mask) -> None:
        """Take some differences that the point has inherited, as far as they are finite."""
        assert point.inherited is not None
        old, left = copy(point), point.inherited & ~variables
        old.blocks = point.blocks.copy()
        if not self.differentiate(point, old, ~variables):
            point.blocks = old.blocks
            self.derivatives.assemble(point)
        point.inherited = left if np.count_nonzero(left) else None

    def adopt(self, point: Point, diagnosis: Diagnosis | None, ranges: Ranges | None) -> None:
        """Use these findings from now on, and bring the point into line with them."""
        if ranges is not None:
            self.scales.set_ranges(ranges)
        if diagnosis is not None and self.derivatives.adopt(point, diagnosis):
            self.redifferentiate(point)
        else:
            self.derivatives.assemble(point)

    def without_objective(self, x: Array, kept: bool) -> Problem:
        """The same constraints, sizes and deadline, from x, and an objective of zero."""
        nothing = Function("", "{1}", lambda x: 0.0, jac=np.zeros_like, size=1)
        rows = [each if kept else replace(each, kept=False) for each in self.functions[1:]]
        with np.errstate(**self.evaluator.user_errors):
            evaluator = Evaluator(
                [nothing, *rows], x, self.evaluator.budget.of_time_only(), Workers(None)
            )
        problem = Problem(evaluator, self.scales)
        problem.derivatives.sparse = self.sparse
        return problem

    def has_hessian(self, function: Function) -> bool:
        """A Hessian known only by its products is dense, so a sparse problem cannot afford it."""
        if function.by_products and self.sparse and self.n > _MOST_PRODUCTS:
            return False
        return callable(function.hess)

    def clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def moved(self, point: Point, move: Array) -> Array:
        """x + move, with each variable beyond a bound, or within rounding of it, exactly on it."""
        x = point.x + move
        x[abs(x / move) < 4 * EPS] = 0.0  # all that a cancellation leaves is rounding
        if self.scales.below:
            np.putmask(x, x - self.lower < _ON_BOUND * point.scales, self.lower)
        if self.scales.above:
            np.putmask(x, self.upper - x < _ON_BOUND * point.scales, self.upper)
        return x

    def scattered(self, point: Point, distance: float, seed: int) -> Array:
        """A repeatable random place within the bounds, about `distance` sizes from the point."""
        rng = np.random.default_rng(seed)
        move = distance * self.scales.at(point.x) * rng.uniform(0.5, 1, self.n)
        move *= rng.choice([-1, 1], self.n)
        return self.within(point.x, move)

    def within(self, x: Array, move: Array) -> Array:
        """x + move, with each component reversed where a bound leaves it too little room."""
        ahead, behind = self.clip(x + move), self.clip(x - move)
        return np.where(abs(ahead - x) >= abs(behind - x) / 2, ahead, behind)
