"""Limited-memory BFGS in product form, which keeps Q convex and sparse."""

from __future__ import annotations

import math
from collections import deque
from typing import Any

import numpy as np

from ..._problem.point import Point
from ..._problem.problem import Problem
from ..._qp.program import DenseForm, Diagonal, SparseForm
from ..._util.arrays import Array
from ..step import Secant
from .model import damped, first_guess, revised_guess, self_scaling

# Each pair costs two solves with the factors of Q. A small problem can afford many.
_STORED_NUMBERS = 10_000
_FEWEST_PAIRS, _MOST_PAIRS = 4, 40


class LimitedMemoryBFGS:
    """H = scale * R'R with R = diag(1 / lengths) + U'V, and a row of U and V for each pair."""

    def __init__(self, problem: Problem, point: Point, memory: int = 0) -> None:
        memory = memory or min(max(_STORED_NUMBERS // len(point.x), _FEWEST_PAIRS), _MOST_PAIRS)
        self._pairs: deque[tuple[Array, Array]] = deque(maxlen=memory)
        self._scales, self.fresh = problem.scales, True
        self._scale, self._lengths = first_guess(problem, point)
        self._rebuild()

    def adopt(self, form: DenseForm) -> None:
        """A few pairs cannot hold it, so dense BFGS serves wherever one is known."""

    def dense_form(self) -> DenseForm:
        scaled = self._v * self._lengths  # the inverse of R by the Woodbury identity
        core = np.eye(len(scaled)) + scaled @ self._u.T
        inverse = np.eye(len(self._lengths)) - self._u.T @ np.linalg.lstsq(core, scaled, 0)[0]
        return DenseForm(self._scale, self._lengths[:, None] * inverse)

    def sparse_form(self, multipliers: Array) -> SparseForm:
        diagonal = Diagonal(self._scale, self._lengths).sparse_form().parts
        return SparseForm(diagonal, *self.low_rank_form()[1:])

    def low_rank_form(self) -> tuple[Array, Array, Array]:
        """H = diag(diagonal) + vectors' core vectors."""
        count = len(self._u)
        core = np.eye(2 * count, k=count) + np.eye(2 * count, k=-count)
        core[count:, count:] = self._u @ self._u.T
        vectors = np.concatenate((self._u / self._lengths, self._v))
        return self._scale / self._lengths**2, vectors, self._scale * core

    def update(self, secant: Secant) -> None:
        guess = Diagonal(self._scale, self._lengths)
        if self.fresh:
            self._scale, self._lengths = revised_guess(self._scales, secant, guess) or guess
        s, y = secant.s, secant.y / self._scale
        z, hs = self._times(s, len(self._pairs))
        modelled, measured = float(z.dot(z)), float(s.dot(y))
        if not (0 < modelled < math.inf and math.isfinite(measured)):
            return
        factor = self_scaling(measured / modelled, self.fresh, secant.fraction)
        y, measured = damped(y / factor, measured / factor, hs, modelled)
        self._scale *= factor
        if len(self._pairs) == self._pairs.maxlen:
            # What the oldest pair knew is lost, so the diagonal takes the latest curvature.
            factor = measured / (s / self._lengths).dot(s / self._lengths)
            self._scale, y = self._scale * factor, y / factor
            for index, (old_s, old_y) in enumerate(list(self._pairs)):
                self._pairs[index] = (old_s, old_y / factor)
        self._pairs.append((s, y))
        self._rebuild()
        self.fresh = False

    def save(self) -> dict[str, Any]:
        pairs = np.array(self._pairs).reshape(-1, 2, len(self._lengths))
        lengths = self._lengths.copy()
        return {"kind": "lbfgs", "scale": self._scale, "lengths": lengths, "pairs": pairs}

    def load(self, saved: dict[str, Any]) -> None:
        if saved["kind"] == "lbfgs":
            self._scale, self._lengths, self.fresh = saved["scale"], saved["lengths"], False
            self._pairs.clear()
            self._pairs.extend((s, y) for s, y in saved["pairs"])
            self._rebuild()

    def _times(self, s: Array, count: int) -> tuple[Array, Array]:
        """Rs and R'Rs, for the R of the first `count` pairs."""
        u, v = self._u[:count], self._v[:count]
        z = s / self._lengths + v.dot(s).dot(u)
        return z, z / self._lengths + u.dot(z).dot(v)

    def _rebuild(self) -> None:
        self._u, self._v = np.zeros((2, len(self._pairs), len(self._lengths)))
        for index, (s, y) in enumerate(self._pairs):
            z, hs = self._times(s, index)
            length = np.sqrt(z.dot(z))
            self._u[index], self._v[index] = z / length, y / np.sqrt(s.dot(y)) - hs / length
