"""The Lagrangian near a solution: its values, and its second derivatives along given steps.

Steps are the rows of a matrix. A result is the curvature times the two steps, so it is in the
units of f. Each function takes part through the highest derivative that it has.
"""

from __future__ import annotations

import numpy as np

from ..._problem.evaluation.keep_feasible import inward
from ..._problem.model.functions import FunctionVector
from ..._problem.point import Point
from ..._problem.problem import Problem
from ..._util.arrays import Array, Mask, as_dense

_SEARCHES = 12  # for the length of a step
_CLOSE = 5  # the factor within which a step's second difference meets its target
_INSET = 2e-4  # scales: how far inside its active kept constraints the model is measured
SPARE = 2.5  # a step leaves this many times its length to a bound, since two are taken together


class Lagrangian:
    def __init__(self, problem: Problem, point: Point, weights: Array) -> None:
        self._evaluator, self.weights = problem.evaluator, weights
        self.lower, self.upper = problem.lower, problem.upper
        away = inward(problem.constraints, problem.box, point, _INSET)
        self.x = point.x if away is None else problem.clip(point.x + away)
        self._centres: dict[tuple[object, ...], Array] = {}

    def rises(self, moves: Array, vector: FunctionVector | None = None) -> Array:
        """The change in each function value, a row for each move from x."""
        vector = vector or self._evaluator.vector
        if not len(moves):
            return np.zeros((0, vector.size))
        if (key := tuple(function for function, _ in vector.parts)) not in self._centres:
            self._centres[key] = self._evaluator.sample(vector, [self.x])
        points = np.clip(self.x + moves, self.lower, self.upper)
        return self._evaluator.sample(vector, list(points)) - self._centres[key]

    def room(self, steps: Array) -> Array:
        """The multiple of each step that keeps to the bounds."""
        gaps = np.where(steps > 0, self.upper, self.lower) - self.x
        room: Array = np.where(steps == 0, np.inf, gaps / steps).min(axis=1, initial=np.inf)
        return room

    def second_differences(self, steps: Array, one_sided: Mask | bool = False) -> Array:
        """Of each function value, along each step."""
        sided = np.reshape(one_sided, (-1, 1))
        ahead, other = self.rises(steps), self.rises(np.where(sided, 2, -1) * steps)
        return np.where(sided, other - 2 * ahead, ahead + other)

    def curvatures(self, steps: Array, one_sided: Mask | bool = False) -> Array:
        curvatures: Array = self.second_differences(steps, one_sided).dot(self.weights)
        return curvatures

    def fit(
        self, steps: Array, target: float, most: Array | float, one_sided: Mask | bool = False
    ) -> Array:
        """Scale each step, by at most `most`, until its second difference is about `target`."""
        sided = np.broadcast_to(one_sided, len(steps))
        room = np.where(sided, self.room(steps), np.minimum(self.room(steps), self.room(-steps)))
        most = np.minimum(most, room / SPARE)
        scales, open_ = np.minimum(most, 1), np.ones(len(steps), bool)
        for _ in range(_SEARCHES * (target > 0)):
            tried = scales[open_]
            curvatures = abs(self.curvatures(tried[:, None] * steps[open_], sided[open_]))
            most[open_] = np.where(np.isfinite(curvatures), most[open_], tried / 10)
            # Less than the square root, so that a quartic converges too.
            factors = np.clip(np.nan_to_num((target / curvatures) ** 0.4, nan=1), 1e-3, 1e2)
            wanted = np.minimum(tried * factors, most[open_])
            done = (abs(np.log(curvatures / target)) < np.log(_CLOSE)) | (wanted == tried)
            scales[open_] = np.where(done, tried, wanted)
            open_[open_] = ~done
        fitted: Array = scales[:, None] * steps
        return fitted

    def jacobian(self, axes: Array, one_sided: Mask) -> Array:
        """Of all the values. Differences give zeros for a variable that has no axis."""
        evaluator, lengths = self._evaluator, axes.sum(axis=0) / 8
        slopes = np.zeros((evaluator.vector.size, len(self.x)))
        if any(function.differenced for function in evaluator.functions):
            sided = one_sided[:, None]
            near, far = self.rises(axes / 8), self.rises(np.where(sided, 2, -1) * axes / 8)
            changes = np.where(sided, 2 * near - far / 2, (near - far) / 2)
            slopes[:, lengths != 0] = changes.T / lengths[lengths != 0]
        for block, (function, rows) in zip(
            evaluator.start.blocks, evaluator.vector.parts, strict=True
        ):
            if not function.differenced:
                slopes[rows] = as_dense(block)
        return slopes

    def products(self, steps: Array, others: Array | None = None) -> Array:
        """steps W others'. Where only values are known, `others` are taken forwards only."""
        evaluator, second = self._evaluator, steps if others is None else others
        total, valued = np.zeros((len(steps), len(second))), []
        for index, (function, rows) in enumerate(evaluator.vector.parts):
            if function.matrix is not None or not (self.weights[rows].any() and total.size):
                continue
            if callable(function.hess):
                total += steps @ (
                    evaluator.hessian(index, evaluator.start.x, self.weights) @ second.T
                )
            elif function.supplied:
                points = np.clip(self.x + np.vstack((steps, -steps)), self.lower, self.upper)
                slopes = np.array(
                    [self.weights[rows] @ evaluator.jacobian(index, x) for x in points]
                )
                total += (slopes[: len(steps)] - slopes[len(steps) :]) @ second.T / 2
            else:
                valued.append((function, self.weights[rows]))
        if valued:
            functions, weights = zip(*valued, strict=True)
            total += self._from_values(
                FunctionVector(functions), np.concatenate(weights), steps, others
            )
        return (total + total.T) / 2 if others is None else total

    def _from_values(
        self, vector: FunctionVector, weights: Array, steps: Array, others: Array | None
    ) -> Array:
        def rise(moves: Array) -> Array:
            rises: Array = self.rises(moves, vector).dot(weights)
            return rises

        ahead, behind = rise(steps), rise(-steps)
        if others is not None:
            across = [rise(other + steps) - rise(other - steps) for other in others]
            return np.transpose(np.array(across) - (ahead - behind)) / 2
        own = ahead + behind
        products = np.diag(own)
        for i, step in enumerate(steps):
            pairs = rise(steps[:i] + step) + rise(-steps[:i] - step)
            products[i, :i] = products[:i, i] = (pairs - own[:i] - own[i]) / 2
        return products
