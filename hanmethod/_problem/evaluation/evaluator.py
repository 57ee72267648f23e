"""The one gate to the user's functions: their order, the budget, and the last point."""

from __future__ import annotations

import operator
from collections.abc import Sequence

import numpy as np

from ..._util.arrays import Array, Matrix, Points, all_finite
from ..model.constraints import Constraints
from ..model.functions import Function, FunctionVector
from ..point import Point
from .advice import advise
from .budget import Budget
from .parallel import Answer, ParallelEvaluator
from .workers import Workers


class Evaluator:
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
        try:
            first = [
                np.array(
                    [np.nan] if waiting and each is self.objective else each.value(x0), ndmin=1
                )
                for each in functions
            ]
        except Exception as error:
            advise(error, functions, x0)
            raise
        self.constraints = Constraints(FunctionVector(functions))
        self.objective.keep_feasible = self.constraints.keep_feasible
        self.vector = FunctionVector(functions) if waiting else self.constraints.vector
        parts = dict(zip(functions, first, strict=True))
        self.outside = not all(
            guard.holds(parts[guard.function]) for guard in self.constraints.keep_feasible
        )
        if waiting and not self.outside:
            first[0][0] = np.ravel(self.objective.value(x0))[0]
        budget.nfev += not self.outside
        self._called_at = None if self.outside else x0  # the objective's last x, in this process
        for function in functions:
            function.called = True
        self._workers = workers
        self._parallel = None if workers.serial else ParallelEvaluator(functions, workers)
        self._constant_blocks = [function.matrix for function in functions]
        self._with_jac = [(i, each) for i, each in enumerate(functions) if each.jac is not None]
        with np.errstate(all="ignore"):
            self.start = self._point(x0, np.concatenate(first))

    def start_at(self, x: Array) -> bool:
        """Take another start. False if it is outside a guard too."""
        self._latest_key = b""
        self.start = self.evaluate(x)
        self.outside = self._called_at is not x
        return not self.outside

    def evaluate(self, x: Array) -> Point:
        """The values at x, which must lie within the bounds."""
        if x.tobytes() == self._latest_key:
            return self.latest
        self.budget.afford(1)
        stack = np.empty(self.vector.size)
        self._as_user(self._call, self.vector, stack, x, True)
        return self._point(x, stack)

    def leave_at(self, x: Array) -> None:
        """Make x the last point of the objective, since users read the answer off their model."""
        if not self._is_at(x):
            self._as_user(self._call, self.vector, np.empty(self.vector.size), x, True)

    def sample(self, stack: FunctionVector, points: Points) -> Array:
        """The values of some of the functions at many points, through the workers."""
        counted = stack.parts[0][0] is self.objective
        self.budget.afford(counted * len(points))
        self._latest_key = b""
        serial = not self._parallel or self._workers.serial
        values = np.empty((len(points), stack.size), points[0].dtype)
        self._as_user(self._in_turn if serial else self._at_once, stack, values, points, counted)
        return values

    def _is_at(self, x: Array) -> bool:
        last = self._called_at
        return last is x or (last is not None and last.tobytes() == x.tobytes())

    def _call(self, stack: FunctionVector, values: Array, x: Array, counted: bool) -> None:
        made = counted  # a call that raises has been made too
        try:
            made = stack.fill(values, x) and counted
        except Exception as error:
            advise(error, self.functions, x)
            raise
        finally:
            if made:
                self.budget.nfev += 1
                self._called_at = x

    def _in_turn(self, stack: FunctionVector, values: Array, points: Points, counted: bool) -> None:
        for row, x in zip(values, points, strict=True):
            self.budget.afford(0)
            self._call(stack, row, x, counted)

    def _at_once(self, stack: FunctionVector, values: Array, points: Points, counted: bool) -> None:
        assert self._parallel is not None
        if counted:
            self._called_at = None

        def take(index: int, answer: Answer) -> None:
            values[index], made = answer
            self.budget.nfev += made and counted
            self.budget.check_time()

        self._parallel.run(stack, points, take)

    def call_jacobians(self, point: Point) -> None:
        """Get the derivatives that the user supplies."""
        if self._with_jac:
            if self.objective.jac is not None and point.blocks[0] is None:
                self._return_to(point.x)
            self._as_user(self._call_jacobians, point.x, point.blocks)

    def _return_to(self, x: Array) -> None:
        """As in SLSQP, a gradient may reuse what the objective's last call worked out."""
        if not self._is_at(x):
            self.budget.afford(1)
            self.leave_at(x)

    def _call_jacobians(self, x: Array, blocks: list[Matrix]) -> None:
        for index, function in self._with_jac:
            if blocks[index] is None:
                self.budget.njev += index == 0
                blocks[index] = function.jacobian(x)

    def slopes(self, index: int, x: Array) -> Matrix:
        """One function's supplied Jacobian, away from the iterates. NaN outside its guards."""
        function = self.functions[index]
        with np.errstate(**self.user_errors):
            if not all(guard.holds(guard.function.value(x)) for guard in function.keep_feasible):
                return np.full((function.size, len(x)), np.nan)
            if index == 0:
                function.value(x)
                self._called_at = x
            return function.paired_gradient if function.paired else function.jacobian(x)

    def hessian(self, index: int, point: Point, weights: Array) -> Matrix:
        """The second derivatives that a function adds to the Lagrangian with these weights."""
        if index == 0 and point.objective_hessian is not None:
            return point.objective_hessian
        function, rows = self.vector.parts[index]
        with np.errstate(**self.user_errors):
            matrix = function.hessian(point.x, weights[rows])
        if index == 0 and point is self.start:  # its sparsity is looked at before its values
            point.objective_hessian = matrix
        return matrix

    def _point(self, x: Array, stack: Array) -> Point:
        g, f = self.constraints.values(stack), stack.item(0)
        blocks = self._constant_blocks.copy()
        blocks[0] = self.objective.paired_gradient
        if f == -np.inf:
            self.abyss = x
        self.latest = Point(
            x, f, g, self.constraints.violation(g), all_finite(stack), stack, blocks
        )
        self._latest_key = x.tobytes()
        return self.latest
