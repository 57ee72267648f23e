"""The one gate to the user's functions: their order, the budget, and the last point."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .arrays import Array, Matrix, all_finite
from .budget import Budget
from .functions import Function, Stack
from .point import Point
from .rows import Rows
from .spread import Spread
from .workers import Workers


class Gate:
    """Building it evaluates the functions at x0, which is how their lengths become known.

    The method runs with floating-point warnings off; the user's functions run with `user_errors`,
    the settings that were in force when the gate was built.
    """

    def __init__(
        self, functions: Sequence[Function], x0: Array, budget: Budget, workers: Workers
    ) -> None:
        self.functions, self.objective = functions, functions[0]
        self.budget = budget
        self.user_errors = np.geterr()
        self.abyss: Array | None = None  # the last x at which the objective was -inf
        budget.spend(1)
        first = [np.array(function.value(x0), ndmin=1) for function in functions]
        for function in functions:
            function.called = True
        self.stack = Stack(functions)
        self.rows = Rows(self.stack)
        self._spread = None if workers.serial else Spread(functions, budget, workers)
        self._constant_blocks = [function.matrix for function in functions]
        with np.errstate(all="ignore"):
            self.start = self._point(x0, np.concatenate(first))

    def evaluate(self, x: Array) -> Point:
        """The values at x, which must lie within the bounds."""
        if x.tobytes() == self._latest_key:
            return self.latest
        self.budget.spend(1)
        with np.errstate(**self.user_errors):
            stack = self.stack(x)
        return self._point(x, stack)

    def sample(self, stack: Stack, points: list[Array]) -> Array:
        """The values of some of the functions at many points, through the workers."""
        counted = int(stack.parts[0][0] is self.objective)
        self.budget.afford(counted * len(points))
        self._latest_key = b""
        with np.errstate(**self.user_errors):
            if self._spread:
                self.budget.spend(counted * len(points))
                return self._spread(stack, points)
            values = np.empty((len(points), stack.size), points[0].dtype)
            for row, x in zip(values, points, strict=True):
                self.budget.spend(counted)
                stack.fill(row, x)
            return values

    def call_jacobians(self, point: Point) -> None:
        """Get the derivatives that the user supplies."""
        blocks = point.blocks
        with np.errstate(**self.user_errors):
            for index, function in enumerate(self.functions):
                if blocks[index] is None and function.jac is not None:
                    self.budget.njev += index == 0
                    blocks[index] = function.jacobian(point.x)

    def hessian(self, index: int, point: Point, weights: Array) -> Matrix:
        """The second derivatives that a function adds to the Lagrangian with these weights."""
        if index == 0 and point.objective_hessian is not None:
            return point.objective_hessian
        function, rows = self.stack.parts[index]
        with np.errstate(**self.user_errors):
            matrix = function.hessian(point.x, weights[rows])
        if index == 0 and point is self.start:  # its sparsity is looked at before its values
            point.objective_hessian = matrix
        return matrix

    def _point(self, x: Array, stack: Array) -> Point:
        g, f = self.rows.values(stack), stack.item(0)
        blocks = self._constant_blocks.copy()
        blocks[0] = self.objective.paired_gradient
        if f == -np.inf:
            self.abyss = x
        self.latest = Point(x, f, g, self.rows.violation(g), all_finite(stack), stack, blocks)
        self._latest_key = x.tobytes()
        return self.latest
