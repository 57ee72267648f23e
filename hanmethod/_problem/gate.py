"""The one gate to the user's functions: their order, the budget, and the last point."""

from __future__ import annotations

import operator
from collections.abc import Sequence

import numpy as np

from .arrays import Array, Matrix, Points, all_finite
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
        self._as_user = np.errstate(**self.user_errors)(operator.call)  # quicker than `with`
        self.abyss: Array | None = None  # the last x at which the objective was -inf
        # Without its guards' verdict the objective may not be called, and that needs the lengths.
        waiting = any(each.keeps for each in functions)
        budget.spend(not waiting)
        first = [
            np.array([np.nan] if waiting and each is self.objective else each.value(x0), ndmin=1)
            for each in functions
        ]
        self.rows = Rows(Stack(functions))
        self.objective.guards = self.rows.guards
        self.stack = Stack(functions) if waiting else self.rows.stack
        parts = dict(zip(functions, first, strict=True))
        self.outside = not all(guard.holds(parts[guard.function]) for guard in self.rows.guards)
        if waiting and not self.outside:
            budget.spend(1)
            first[0][0] = np.ravel(self.objective.value(x0))[0]
        for function in functions:
            function.called = True
        self._workers = workers
        self._spread = None if workers.serial else Spread(functions, budget, workers)
        self._constant_blocks = [function.matrix for function in functions]
        self._with_jac = [(i, each) for i, each in enumerate(functions) if each.jac is not None]
        with np.errstate(all="ignore"):
            self.start = self._point(x0, np.concatenate(first))

    def start_at(self, x: Array) -> bool:
        """Take another start. False if it is outside a guard too."""
        self._latest_key = b""
        self.start = self.evaluate(x)
        self.outside = self.stack.refused
        return not self.outside

    def evaluate(self, x: Array) -> Point:
        """The values at x, which must lie within the bounds."""
        if x.tobytes() == self._latest_key:
            return self.latest
        self.budget.spend(1)
        stack = self._as_user(self.stack, x)
        self.budget.nfev -= self.stack.refused
        return self._point(x, stack)

    def sample(self, stack: Stack, points: Points) -> Array:
        """The values of some of the functions at many points, through the workers."""
        counted = int(stack.parts[0][0] is self.objective)
        self.budget.afford(counted * len(points))
        self._latest_key = b""
        serial = not self._spread or self._workers.serial
        values: Array = self._as_user(
            self._in_turn if serial else self._at_once, stack, points, counted
        )
        return values

    def _in_turn(self, stack: Stack, points: Points, counted: int) -> Array:
        budget, values = self.budget, np.empty((len(points), stack.size), points[0].dtype)
        for index, x in enumerate(points):
            budget.spend(counted)
            stack.fill(values[index], x)
            budget.nfev -= stack.refused
        return values

    def _at_once(self, stack: Stack, points: Points, counted: int) -> Array:
        assert self._spread is not None
        self.budget.spend(counted * len(points))
        values = self._spread(stack, points)
        if counted and self.objective.guards:
            self.budget.nfev -= int(np.count_nonzero(np.isnan(values[:, 0])))
        return values

    def call_jacobians(self, point: Point) -> None:
        """Get the derivatives that the user supplies."""
        if self._with_jac:
            self._as_user(self._call_jacobians, point.x, point.blocks)

    def _call_jacobians(self, x: Array, blocks: list[Matrix]) -> None:
        for index, function in self._with_jac:
            if blocks[index] is None:
                self.budget.njev += index == 0
                blocks[index] = function.jacobian(x)

    def slopes(self, index: int, x: Array) -> Matrix:
        """One function's supplied Jacobian, away from the iterates. NaN outside its guards."""
        function = self.functions[index]
        with np.errstate(**self.user_errors):
            if not all(guard.holds(guard.function.value(x)) for guard in function.guards):
                return np.full((function.size, len(x)), np.nan)
            if not function.paired:
                return function.jacobian(x)
            function.value(x)
        return function.paired_gradient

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
