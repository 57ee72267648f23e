"""The Hessian of the Lagrangian, from second derivatives where given and secants elsewhere."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from ..._problem.point import Point
from ..._problem.problem import Problem
from ..._util.arrays import Array, Matrix, as_dense
from ..step import Secant

_SR1_SKIP = 1e-6  # the least cosine between s and y - Hs; the update divides by it


class Curvature:
    """Sorts the nonlinear functions into exact, estimated by a SciPy strategy, and unknown."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._exact: list[int] = []
        self._strategies: dict[int, Any] = {}
        self.unknown: list[int] = []
        for index, function in enumerate(problem.functions):
            if problem.has_hessian(function):
                self._exact.append(index)
            elif function.hess is not None:
                self._strategies[index] = copy.deepcopy(function.hess)
                self._strategies[index].initialize(problem.n, "hess")
            elif function.matrix is None:
                self.unknown.append(index)
        self._learnt: set[int] = set()
        # SR1, because a part of a Lagrangian need not be convex, and is often zero.
        self._rest = np.zeros((problem.n, problem.n))

    def at(self, point: Point, multipliers: Array) -> Matrix:
        problem = self._problem
        weights = problem.constraints.weights(multipliers)
        parts = [problem.evaluator.hessian(index, point.x, weights) for index in self._exact]
        parts += [self._strategies[index].get_matrix() for index in sorted(self._learnt)]
        total = sum(map(as_dense, parts), self._rest)
        return (total + total.T) / 2

    def learn(self, secant: Secant) -> None:
        s = secant.s
        for index, strategy in self._strategies.items():
            y = secant_change(self._problem, secant, [index])
            if y.any():  # SciPy warns of a linear function otherwise
                strategy.update(s, y)
                self._learnt.add(index)
        if self.unknown:
            y = secant_change(self._problem, secant, self.unknown)
            self._rest = symmetric_rank_one(self._rest, s, y, secant.after.scales)


def symmetric_rank_one(matrix: Array, s: Array, y: Array, scales: Array) -> Array:
    error = y - matrix @ s
    if not abs(error @ s) > _SR1_SKIP * np.linalg.norm(error * scales) * np.linalg.norm(s / scales):
        return matrix
    return matrix + np.outer(error, error / (error @ s))


def secant_change(problem: Problem, secant: Secant, indices: list[int]) -> Array:
    """The part of y that is due to these functions."""
    weights = problem.constraints.weights(secant.step.multipliers)
    y = np.zeros(len(secant.s))
    for index in indices:
        own = weights[problem.evaluator.vector.parts[index][1]]
        y += secant.after.blocks[index].T @ own - secant.before.blocks[index].T @ own
    return y
