"""The constraints' Hessians, from one more Jacobian for each colour of their pattern.

A row has at most one variable of a colour. So when all of those move, the change in the row's
gradient is one column of its own Hessian.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..._problem.derivatives.colours import colour_columns
from ..._problem.point import Point
from ..._problem.problem import Problem
from ..._util.arrays import Array, Matrix, max_norm

_STALE = 3e-2  # scales: over a shorter step, the Hessians are as good as they were
_STEP = 1e-4  # scales: far above the step of first differences, which may be what is differenced


class ColouredHessian:
    """An entry that the pattern lacks only slows the steps: H is no part of any test."""

    def __init__(self, problem: Problem, pattern: Matrix) -> None:
        parts = list(enumerate(problem.evaluator.vector.parts))[1:]
        curved = {index: at for index, (each, at) in parts if each.matrix is None}
        entries = np.concatenate([np.arange(at.start, at.stop) for at in curved.values()])
        self._problem, self._colours, self._indices = problem, colour_columns(pattern), list(curved)
        rows, self._columns = pattern.nonzero()
        self._entries = entries[rows]
        spans = [slice(*self._entries.searchsorted((at.start, at.stop))) for at in curved.values()]
        self._places = [  # of the nonzeros, in each function's own block
            (self._entries[span] - at.start, self._columns[span])
            for span, at in zip(spans, curved.values(), strict=True)
        ]
        # For each colour and each nonzero: the variable of that colour in the same row, or -1.
        partners = np.full((self._colours.max() + 1, pattern.shape[0]), -1)
        partners[self._colours[self._columns], rows] = self._columns
        self._partners = partners[:, rows]
        self._known: tuple[Point, Array] | None = None

    def at(self, point: Point, weights: Array) -> Matrix:
        if self._known is None or max_norm((point.x - self._known[0].x) / point.scales) > _STALE:
            self._known = (point, self._measure(point))
        present, n = self._partners >= 0, self._problem.n
        values = (self._known[1] * weights[self._entries])[present] / 2
        rows, columns = (
            np.broadcast_to(self._columns, present.shape)[present],
            self._partners[present],
        )
        places = (np.concatenate((rows, columns)), np.concatenate((columns, rows)))
        return sparse.csr_array((np.tile(values, 2), places), shape=(n, n))

    def _measure(self, point: Point) -> Array:
        problem = self._problem
        moved, base = problem.reflected(point.x, _STEP * point.scales), self._nonzeros(point.blocks)
        seconds = np.zeros(self._partners.shape)
        for colour, partners in enumerate(self._partners):
            beside = problem.evaluate(np.where(self._colours == colour, moved, point.x))
            if beside.finite:
                blocks = problem.derivatives.of_constraints(beside)
                seconds[colour] = (self._nonzeros(blocks) - base) / (moved - point.x)[partners]
        return np.where(np.isfinite(seconds), seconds, 0)

    def _nonzeros(self, blocks: list[Matrix]) -> Array:
        pairs = zip(self._indices, self._places, strict=True)
        picked = [np.asarray(blocks[i][at]).ravel() for i, at in pairs if len(at[0])]
        return np.concatenate([np.zeros(0), *picked])
