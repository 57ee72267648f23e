"""The continuous solves of a problem with discrete variables, under one budget."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from time import monotonic
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from .._integer.search import Sample, Stop
from .._integer.variables import Box, Variables
from .._method.status import Status
from .._problem.evaluation.workers import Workers
from .._problem.problem import Problem
from .._solve.options import Options, Purpose
from .._util.arrays import Array, as_dense
from .pose import Model, pose
from .run import run

_NODE_ITERATIONS = 150  # a node that needs more is split instead
_POLISH = 1e-4  # of ctol, for an answer: a warm solve stops as soon as it is within the tolerance
_AS_ZERO = 1e-9  # of the largest value that a variable has had: less would be read as its scale


class Relaxations:
    """One call of the budget is held back, so that the model can be left at the answer."""

    def __init__(self, model: Model, variables: Variables, options: Options) -> None:
        self._model, self._variables, self._options = model, variables, options
        self._deadline, self._warm = monotonic() + options.maxtime, options.warm_start
        self._sizes = np.where(variables.whole, 1.0, 0.0)
        self._completed: dict[bytes, OptimizeResult] = {}
        self._whole: Problem | None = None
        self.nfev = self.njev = self.nodes = 0
        self.best: Any = None
        self.thorough = False  # whether every node gets all the remedies
        self.listener: Callable[[bool], None] | None = None  # is told whether `best` has changed

    def relaxation(
        self,
        x: Array,
        box: Box,
        warm: OptimizeResult | None,
        thorough: bool = False,
        **changes: Any,
    ) -> OptimizeResult:
        """Unless it is `thorough`, or `changes` say otherwise, its success is not verified."""
        self._sizes = np.maximum(self._sizes, abs(x))
        given: dict[str, Any] = {"disp": False, "progress": False, **self._left()}
        given["warm_start"] = warm if warm and warm.success and warm.state else self._warm
        if not thorough:
            given |= {"maxiter": min(self._options.maxiter, _NODE_ITERATIONS), "verify": False}
        start, self._warm = box.clip(np.where(abs(x) < _AS_ZERO * self._sizes, 0, x)), None
        model = self._model._replace(x0=start, bounds=Bounds(*box))
        purpose = Purpose.ANSWER if thorough or self.thorough else Purpose.NODE
        result = run(purpose, model, None, replace(self._options, **given | changes))
        self.nfev, self.njev = self.nfev + result.nfev, self.njev + result.njev
        if result.status in (Status.EVALUATION_LIMIT, Status.TIME_LIMIT):
            raise Stop(Status(result.status))
        return result

    def complete(self, x: Array, warm: OptimizeResult | None) -> OptimizeResult:
        box = self._variables.fixed_at(x)
        if (known := self._completed.get(key := np.array(box).tobytes())) is not None:
            return known
        result = self.relaxation(x, box, warm, verify=self._options.verify)
        if result.status not in (Status.SUCCESS, Status.INFEASIBLE):
            result = self.relaxation(x, box, None, thorough=True)
        self._completed[key] = OptimizeResult({k: result[k] for k in ("x", "status", "success")})
        if result.success and (self.best is None or result.fun < self.best.fun):
            self.best = result
            if result.maxcv > self._options.ctol and not self._options.precision:
                ctol, verify = _POLISH * self._options.ctol, self._options.verify
                closer = self.relaxation(result.x, box, result, ctol=ctol, verify=verify)
                self.best = closer if closer.success else result
            self._tell(improved=True)
        return result

    def become_thorough(self) -> None:
        self.thorough, self._completed = True, {}

    def sample(self, x: Array) -> Sample:
        self._left()
        if self._whole is None:
            self._whole = self.posed(x, self._variables.box)
        budget = self._whole.evaluator.budget
        before = budget.nfev
        try:
            with np.errstate(all="ignore"):
                at = self._whole.evaluate(x)
        finally:
            self.nfev += budget.nfev - before
        return Sample(np.append(at.f, at.g), self._whole.constraints.equalities)

    def slopes(self, x: Array, box: Box) -> Array:
        if self._left()["maxfev"] < 2 * len(x) + 1:
            raise Stop(Status.EVALUATION_LIMIT)
        problem = self.posed(x, box)
        budget, before = problem.evaluator.budget, problem.evaluator.budget.nfev
        with np.errstate(all="ignore"):
            point = problem.differentiate(problem.evaluator.start)
        self.nfev, self.njev = self.nfev + budget.nfev - before, self.njev + 1
        if point is None:
            return np.zeros((1 + problem.constraints.count, len(x)))
        return np.vstack((point.gradient, as_dense(point.jacobian)))

    def count_node(self) -> None:
        self._tell(improved=False)
        if self.nodes >= self._options.node_limit:
            raise Stop(Status.ITERATION_LIMIT)
        self.nodes += 1

    def posed(self, x: Array, box: Box) -> Problem:
        """Building it calls the model at x."""
        options = replace(self._options, maxfev=np.inf, maxtime=np.inf)
        problem = pose(self._model._replace(x0=x, bounds=Bounds(*box)), options, Workers(None))
        self.nfev += problem.evaluator.budget.nfev
        return problem

    def _left(self) -> dict[str, float]:
        left = {
            "maxfev": self._options.maxfev - self.nfev - 1,
            "maxtime": self._deadline - monotonic(),
        }
        if left["maxfev"] < 2:
            raise Stop(Status.EVALUATION_LIMIT)
        if left["maxtime"] <= 0:
            raise Stop(Status.TIME_LIMIT)
        return left

    def _tell(self, improved: bool) -> None:
        if self.listener:
            self.listener(improved)
