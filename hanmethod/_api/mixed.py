"""A run with the option `integrality`: the choice of search, its display, and its verdict."""

from __future__ import annotations

from collections.abc import Iterator
from copy import deepcopy
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult

from .._integer.lattice import Lattice, needs_whole_numbers
from .._integer.propagation import Propagation
from .._integer.search import Stop
from .._integer.tree import Tree
from .._integer.variables import Box, Variables
from .._method.status import WORDING, Status
from .._problem.model.forms import read_constraints
from .._problem.model.functions import Function, Scheme
from .._problem.model.inputs import read_bounds, read_limits, read_start
from .._simulation.simulation import PendingRuns
from .._solve.options import Options, Purpose
from .._util.arrays import Array
from .pose import Model
from .record import Record
from .relaxations import Relaxations
from .reporting import Callback, Display
from .result import Result, before_any_value, describe
from .run import attach, run

_CONVEX = "x is the best point if the problem is convex, and otherwise may not be."
_LOCAL = "x is a local answer, from a search on whole numbers."


def solve_mixed(model: Model, callback: Any, options: Options) -> OptimizeResult:
    x0 = read_start(model.x0)
    variables = Variables(options.integrality, *read_bounds(model.bounds, len(x0)))
    if not (variables.whole | variables.semi).any():
        result = run(Purpose.ANSWER, model, callback, options)
        bound, gap = (result.fun, 0.0) if result.success else (-np.inf, np.inf)
        result.update(mip_node_count=1, mip_dual_bound=bound, mip_gap=gap)
        return result
    if isinstance(model.constraints, Iterator):  # each node reads them again
        model = model._replace(constraints=list(model.constraints))
    search = _MixedRun(model, variables, options, callback)
    try:
        return search.finish(variables.nearest(variables.box.clip(x0)))
    finally:
        search.display.close()


class _MixedRun:
    def __init__(self, model: Model, variables: Variables, options: Options, callback: Any) -> None:
        self._model, self._variables, self._options = model, variables, options
        wrapped = callback is None or isinstance(callback, Callback)
        self._callback = callback if wrapped else Callback(callback)
        self._functions = read_constraints(model.constraints, len(variables.whole), Scheme())
        self._propagate = Propagation(
            variables, *_linear_rows(self._functions, len(variables.whole))
        )
        self._solver = Relaxations(model, variables, options)
        self._tree: Tree | None = None  # None in the search on whole numbers
        self._improvements: list[tuple[Any, float]] = []  # rows of the history, and their penalties
        self.display = Display(options, "Nodes")

    def finish(self, x0: Array) -> OptimizeResult:
        solver = self._solver
        solver.listener = self._report
        try:
            try:
                status, cause = self._search(x0)
            except Stop as stop:
                status, cause = stop.args[0], ""
            result = self._described(x0, leave_model=True)
        except KeyboardInterrupt as interrupt:
            result = self._described(x0, leave_model=False)
            attach(interrupt, self._concluded(result, Status.STOPPED, "Interrupted", ""))
            raise
        finally:
            solver.listener = None
        message = (
            "Node limit reached" if status is Status.ITERATION_LIMIT else WORDING[status].message
        )
        self.display.summary(result := self._concluded(result, status, message, cause))
        return result

    def _search(self, x0: Array) -> tuple[Status, str]:
        solver, variables = self._solver, self._variables
        if not self._relaxable(x0):
            Lattice(solver, variables, self._settle).search(x0)
            if solver.best is None:
                return Status.NO_PROGRESS, "the search on whole numbers found no feasible point."
            return Status.SUCCESS, _LOCAL
        while True:
            self._tree = tree = Tree(solver, variables, self._propagate, self._options.mip_rel_gap)
            tree.search(x0, variables.box)
            if solver.best is not None or solver.thorough or tree.unbounded:
                break
            solver.become_thorough()  # "infeasible" needs more than the nodes' quick verdicts
        if tree.unbounded:
            return Status.UNBOUNDED, "a relaxation has no minimum."
        if tree.unsolved:
            return Status.NO_PROGRESS, f"{tree.unsolved} node(s) could not be solved."
        if solver.best is None:
            return Status.INFEASIBLE, "every node is infeasible."
        return Status.SUCCESS, _CONVEX

    def _relaxable(self, x0: Array) -> bool:
        """A model with derivatives is taken to be defined between whole numbers."""
        if not self._variables.whole.any():
            return True
        if self._options.relax is not None:
            return self._options.relax
        supplied = callable(self._model.jac) or self._model.jac is True
        if supplied and not any(function.differenced for function in self._functions):
            return True
        return not needs_whole_numbers(
            self._solver.sample, self._variables, x0, (Stop, PendingRuns)
        )

    def _settle(self, x: Array) -> tuple[Array, bool]:
        """With the whole numbers fixed, the semi-continuous variables still need a tree."""
        solver, variables, before = self._solver, self._variables, self._solver.best
        result = solver.complete(x, None)
        if (variables.semi & ~variables.whole).any():
            box = Box(*np.where(variables.whole, x, variables.box))
            Tree(solver, variables, self._propagate, self._options.mip_rel_gap).search(x, box)
            result = result if solver.best is before else solver.best
        return result.x, result.success

    def _figures(self) -> dict[str, Any]:
        solver = self._solver
        bound, gap = self._tree.bound if self._tree else -np.inf, np.inf
        if solver.best is not None:
            excess = float(solver.best.fun - bound)
            gap = (
                excess / abs(float(solver.best.fun))
                if solver.best.fun
                else np.inf
                if excess
                else 0.0
            )
        counts = {"nfev": solver.nfev, "njev": solver.njev, "mip_node_count": solver.nodes}
        return counts | {"mip_dual_bound": bound, "mip_gap": gap}

    def _report(self, improved: bool) -> None:
        best, figures = self._solver.best, self._figures()
        self.display.node(figures, np.inf if best is None else best.fun, improved)
        if improved:
            row = best.history[-1].copy()
            row["nfev"] = figures["nfev"]
            self._improvements.append((row, best.penalty_history[-1]))
            if self._callback and self._callback.asks_to_stop(best.x, self._incumbent):
                raise Stop(Status.STOPPED)

    def _incumbent(self) -> OptimizeResult:
        """Its history has a row for each valid point that was the best in its time."""
        result = Result(deepcopy(dict(self._solver.best)) | self._figures())
        if self._improvements:
            rows, penalties = map(np.array, zip(*self._improvements, strict=True))
            result.update(history=rows, penalty_history=penalties, nit=len(rows) - 1)
        for field in ("status", "success", "message"):
            del result[field]
        return result

    def _described(self, x0: Array, leave_model: bool) -> OptimizeResult:
        solver = self._solver
        if solver.best is not None:
            if leave_model:
                solver.posed(solver.best.x, self._variables.box)
            return self._incumbent()
        if not leave_model:
            return before_any_value(x0)
        problem = solver.posed(x0, self._variables.box)
        record = Record(problem.evaluator.start)
        return Result(describe(problem, record, record.latest), state=None, conflicts=[])

    def _concluded(
        self, result: OptimizeResult, status: Status, message: str, cause: str
    ) -> OptimizeResult:
        result.update(self._figures(), status=int(status), success=status is Status.SUCCESS)
        if status not in (Status.SUCCESS, Status.INFEASIBLE):
            found = f"x is the best valid point found, with a gap of {result.mip_gap:.2g}."
            cause = f"{cause} {'No valid point was found.' if self._solver.best is None else found}"
        result["message"] = f"{message.rstrip('.')}: {cause.strip()}"
        return result


def _linear_rows(functions: list[Function], n: int) -> tuple[Any, Array]:
    """As matrix @ x <= limits."""
    blocks, limits = [sparse.csr_array((0, n))], [np.zeros(0)]
    for function in functions:
        if function.matrix is not None:
            matrix = sparse.csr_array(function.matrix)
            lower, upper = read_limits(
                function.limits[0], function.limits[1], matrix.shape[0], function.label
            )
            blocks += [matrix[upper < np.inf], -matrix[lower > -np.inf]]
            limits += [upper[upper < np.inf], -lower[lower > -np.inf]]
    return sparse.vstack(blocks), np.concatenate(limits)
