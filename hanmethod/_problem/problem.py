"""The problem as the method sees it: values, derivatives, scales and bounds."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._util.arrays import EPS, Array, Mask, largest, random_vector
from .derivatives.source import Derivatives, Differencing
from .evaluation.evaluator import Evaluator
from .evaluation.workers import Workers
from .model.constraints import Constraints
from .model.functions import Function
from .model.inputs import Box
from .point import Evaluation, Point
from .scales import Scales

_ON_BOUND = 1e-13  # scales: the QP solvers may miss a bound by this much
_MOST_PRODUCTS = 500  # variables: each costs a call of hessp, and a dense column


@dataclass(frozen=True, eq=False)
class Problem:
    """min f(x) subject to h(x) = 0, g(x) <= 0 and lower <= x <= upper.

    It is frozen. Other scales or other differences make another Problem, by `revised`. The two
    share the evaluator, which counts their calls against one budget.
    """

    evaluator: Evaluator
    box: Box
    scales: Scales
    differencing: Differencing = field(default_factory=Differencing)
    sparse: bool = False  # whether Jacobians are assembled as sparse arrays

    @cached_property
    def derivatives(self) -> Derivatives:
        return Derivatives(self.evaluator, self.box, self.scales, self.differencing, self.sparse)

    @cached_property
    def functions(self) -> list[Function]:
        return list(self.evaluator.functions)

    @cached_property
    def constraints(self) -> Constraints:
        return self.evaluator.constraints

    @cached_property
    def lower(self) -> Array:
        return self.box.lower

    @cached_property
    def upper(self) -> Array:
        return self.box.upper

    @property
    def free(self) -> Mask:
        return self.box.free

    @property
    def n(self) -> int:
        return len(self.box.lower)

    def revised(self, **differencing: Any) -> Problem:
        """The same, with these fields of `differencing` replaced."""
        return replace(self, differencing=replace(self.differencing, **differencing))

    def evaluate(self, x: Array) -> Evaluation:
        return self.evaluator.evaluate(x)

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

    def without_objective(self, x: Array) -> Problem:
        """With a zero objective, no `keep_feasible`, and x as the start."""
        zero = Function("", "{1}", lambda x: 0.0, jac=np.zeros_like, size=1)
        rest = [replace(each, kept=False) for each in self.functions[1:]]
        budget = self.evaluator.budget.for_constraints()
        with np.errstate(**self.evaluator.user_errors):
            return replace(self, evaluator=Evaluator([zero, *rest], x, budget, Workers(None)))

    @contextmanager
    def constraints_alone(self, x: Array) -> Iterator[Problem]:
        """`without_objective`, with its points charged to this problem's budget afterwards."""
        alone = self.without_objective(x)
        try:
            yield alone
        finally:
            self.evaluator.budget.spend(alone.evaluator.budget.nfev)

    def has_hessian(self, function: Function) -> bool:
        """A Hessian known only by its products is dense, so a sparse problem cannot afford it."""
        if function.by_products and self.sparse and self.n > _MOST_PRODUCTS:
            return False
        return callable(function.hess)

    def clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def moved(self, point: Point, move: Array) -> Array:
        """x + move. A variable beyond a bound, or within rounding of it, is put exactly on it."""
        x, near = point.x + move, _ON_BOUND * np.minimum(point.scales, abs(point.x) + abs(move))
        x[abs(x / move) < 4 * EPS] = 0.0  # all that this cancellation leaves is rounding
        np.putmask(x, x - self.lower < near, self.lower)
        np.putmask(x, self.upper - x < near, self.upper)
        return x

    def perturbed(self, x: Array, distance: float, seed: int) -> Array:
        """A repeatable random point within the bounds, about `distance` scales from x."""
        return self.reflected(x, distance * self.scales.at(x) * random_vector(self.n, seed))

    def reflected(self, x: Array, move: Array) -> Array:
        """x + move, with each component reversed where a bound leaves it too little room."""
        ahead, behind = self.clip(x + move), self.clip(x - move)
        return np.where(abs(ahead - x) >= abs(behind - x) / 2, ahead, behind)
