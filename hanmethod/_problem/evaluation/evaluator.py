"""Every call to the user's functions goes through here: their order, their count, their budget."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..._util.arrays import Array, Matrix, Points, all_finite
from ..._util.batches import Source, noticed, rehearse
from ..model.constraints import Constraints
from ..model.functions import Function, FunctionVector
from ..point import Evaluation
from .advice import advise
from .budget import Budget
from .parallel import Answer, ParallelEvaluator
from .workers import Task, Workers


class Evaluator:
    """Building it evaluates the functions at x0, which is how their lengths become known.

    The method runs with floating-point warnings off. The user's functions run with `user_errors`,
    the settings that were in force when the evaluator was built.
    """

    def __init__(
        self,
        functions: Sequence[Function],
        x0: Array,
        budget: Budget,
        workers: Workers,
        vectorized: bool = False,
    ) -> None:
        self.functions, self.objective = functions, functions[0]
        self.budget, self._vectorized = budget, vectorized
        self.simulations: list[Source] = []  # those that the functions call at the start
        self.user_errors = np.geterr()
        self._as_user = np.errstate(**self.user_errors)(operator.call)  # quicker than `with`
        self.minus_infinity_at: Array | None = None  # the last x at which f was -inf
        # With keep_feasible, the objective must wait until those constraints are known to hold.
        waiting = any(each.keeps for each in functions)
        try:
            first = [
                np.array(
                    [np.nan]
                    if waiting and each is self.objective
                    else self._noticing(each.value, x0),
                    ndmin=1,
                )
                for each in functions
            ]
        except Exception as error:
            advise(error, functions, x0)
            raise
        self.constraints = Constraints(FunctionVector(functions))
        self.objective.keep_feasible = kept = self.constraints.keep_feasible
        self.vector = FunctionVector(functions) if waiting else self.constraints.vector
        parts = dict(zip(functions, first, strict=True))
        self.outside = not all(each.holds(parts[each.function]) for each in kept)
        if waiting and not self.outside:
            first[0][0] = np.ravel(self._noticing(self.objective.value, x0))[0]
        budget.count(not self.outside)
        self._called_at = None if self.outside else x0  # the objective's last x, in this process
        for function in functions:
            function.called = True
        self._workers = workers
        self._parallel = None if workers.serial else ParallelEvaluator(functions, workers)
        self._constant_blocks = [function.matrix for function in functions]
        self._with_jac = [(i, each) for i, each in enumerate(functions) if each.jac is not None]
        self._objective_hessian: tuple[Array, Matrix] | None = None  # the last x, and the matrix
        with np.errstate(all="ignore"):
            self.start = self._evaluation(x0, np.concatenate(first))
        budget.failures += not (self.outside or self.start.finite)

    def start_at(self, x: Array) -> bool:
        """Take another start. False if it too violates a keep_feasible constraint."""
        self._latest_key = b""
        self.start = self._noticing(self.evaluate, x)
        self.outside = self._called_at is not x
        return not self.outside

    def evaluate(self, x: Array) -> Evaluation:
        """The values at x, which must lie within the bounds."""
        if x.tobytes() == self._latest_key:
            return self.latest
        self.budget.afford(1)
        values = np.empty(self.vector.size)
        self._as_user(self._call, self.vector, values, x, True)
        at = self._evaluation(x, values)
        self.budget.failures += not at.finite and self._called_at is x
        return at

    def leave_at(self, x: Array) -> None:
        """Make x the last point of the objective, since users read the answer off their model."""
        if not self._is_at(x):
            self._as_user(self._call, self.vector, np.empty(self.vector.size), x, True)

    def sample(self, vector: FunctionVector, points: Points) -> Array:
        """The values of some of the functions at many points, through the workers."""
        counted = vector.parts[0][0] is self.objective
        self.budget.afford(len(points) if counted or self.simulations else 0)
        if self.simulations and not counted:
            self.budget.spend(len(points))
        self._latest_key = b""
        call = self._in_turn if not self._parallel or self._workers.serial else self._at_once
        if self.simulations:
            call = self._after_rehearsal
        elif self._vectorized:
            call = self._in_one_call
        before = self.budget.nfev
        values = np.empty((len(points), vector.size), points[0].dtype)
        self._as_user(call, vector, values, points, counted)
        if not all_finite(values):
            skipped = counted * len(points) - (self.budget.nfev - before)  # for keep_feasible
            self.budget.failures += int(np.sum(~np.isfinite(values).all(axis=1))) - skipped
        return values

    def call_jacobians(self, at: Evaluation) -> None:
        """Put the derivatives that the user supplies into `at.blocks`, unless they are there."""
        if self._with_jac:
            # As in SLSQP, a gradient may reuse what the objective's last call worked out.
            if self.objective.jac is not None and at.blocks[0] is None and not self._is_at(at.x):
                self.budget.afford(1)
                self.leave_at(at.x)
            self._as_user(self._call_jacobians, at.x, at.blocks)

    def jacobian(self, index: int, x: Array) -> Matrix:
        """One function's supplied Jacobian. NaN where keep_feasible forbids the call."""
        function = self.functions[index]
        with np.errstate(**self.user_errors):
            if not all(each.holds(each.function.value(x)) for each in function.keep_feasible):
                return np.full((function.size, len(x)), np.nan)
            if index == 0:
                function.value(x)
                self._called_at = x
            return function.paired_gradient if function.paired else function.jacobian(x)

    def hessian(self, index: int, x: Array, weights: Array) -> Matrix:
        """The second derivatives that a function adds to the Lagrangian with these weights."""
        if index == 0 and self._objective_hessian and self._objective_hessian[0] is x:
            return self._objective_hessian[1]
        function, entries = self.vector.parts[index]
        with np.errstate(**self.user_errors):
            matrix = function.hessian(x, weights[entries])
        if index == 0:
            self._objective_hessian = (x, matrix)
        return matrix

    def _is_at(self, x: Array) -> bool:
        last = self._called_at
        return last is x or (last is not None and last.tobytes() == x.tobytes())

    def _call(self, vector: FunctionVector, values: Array, x: Array, counted: bool) -> None:
        made = counted  # a call that raises has been made too
        try:
            made = vector.fill(values, x) and counted
        except Exception as error:
            advise(error, self.functions, x)
            raise
        finally:
            if made:
                self.budget.count(1)
                self._called_at = x

    def _in_turn(
        self, vector: FunctionVector, values: Array, points: Points, counted: bool
    ) -> None:
        for index in range(len(points)):  # faster than iterating over the arrays
            self.budget.afford(0)
            self._call(vector, values[index], points[index], counted)

    def _after_rehearsal(
        self, vector: FunctionVector, values: Array, points: Points, counted: bool
    ) -> None:
        """The simulations make their runs as one batch, and the functions are then called here."""

        def each(task: Task, items: list[Any]) -> Iterator[Any]:
            for done, answer in enumerate(self._workers.as_completed(task, items), 1):
                yield answer
                if self.budget.listener:
                    self.budget.listener(self.budget.nfev + done)
                self.budget.check_time()

        rehearse(vector, points, None if self._workers.serial else each)
        self._in_turn(vector, values, points, counted)

    def _in_one_call(
        self, vector: FunctionVector, values: Array, points: Points, counted: bool
    ) -> None:
        self._called_at = None if counted else self._called_at
        self.budget.count(counted * vector.fill_all(values, np.transpose(points)))

    def _noticing(self, call: Callable[[Array], Any], x: Array) -> Any:
        token = noticed.set(self.simulations)
        try:
            return call(x)
        finally:
            noticed.reset(token)

    def _at_once(
        self, vector: FunctionVector, values: Array, points: Points, counted: bool
    ) -> None:
        assert self._parallel is not None
        if counted:
            self._called_at = None

        def take(index: int, answer: Answer) -> None:
            values[index], made = answer
            self.budget.count(made and counted)
            self.budget.check_time()

        self._parallel.run(vector, points, take)

    def _call_jacobians(self, x: Array, blocks: list[Matrix]) -> None:
        for index, function in self._with_jac:
            if blocks[index] is None:
                self.budget.njev += index == 0
                blocks[index] = function.jacobian(x)

    def _evaluation(self, x: Array, values: Array) -> Evaluation:
        g, f = self.constraints.values(values), values.item(0)
        blocks = self._constant_blocks.copy()
        blocks[0] = self.objective.paired_gradient
        if f == -np.inf:
            self.minus_infinity_at = x
        violation = self.constraints.violation(g)
        self.latest = Evaluation(x, f, g, violation, all_finite(values), values, blocks)
        self._latest_key = x.tobytes()
        return self.latest
