"""A dense program with many equalities, in the null space of those (Gill and Murray, 1974)."""

from __future__ import annotations

import numpy as np
from scipy.linalg import qr, solve_triangular

from .._util.arrays import Array, all_finite, max_norm
from .program import Diagonal, Program, Solution

_FEWEST = 60  # variables: a smaller program is quick as it is
_SHARE = 3  # at least one in so many variables must be tied by an equality
_DEPENDENT = 1e-10  # the sine of the angle between a row and those before it
_CONSISTENT = 1e-8  # of its scale: what a dependent equality may be missed by


def worth_eliminating(program: Program) -> bool:
    n = len(program.gradient)
    return n > _FEWEST and _SHARE * program.equalities >= n


class Elimination:
    """One QR factorisation of the whitened equalities. It serves any values of the rows.

    A fixed variable counts as an equality. The other bounds become rows of the reduced program.
    """

    def __init__(self, program: Program) -> None:
        self._jacobian, self._root = program.jacobian, program.hessian.dense_form().inverse_root
        self._fixed = fixed = program.lower == program.upper
        root, equalities = self._root, program.equalities
        rows = np.concatenate((program.jacobian[:equalities].dot(root), root[fixed]))
        lengths = np.linalg.norm(rows, axis=1)
        self._weights = np.where(lengths > 0, 1 / lengths, 0)
        self.finite = all_finite(lengths)
        if not self.finite:
            return
        columns, order = rows.T * self._weights, np.arange(len(rows))
        basis, triangle = qr(columns, check_finite=False)
        if len(rows) > len(root) or abs(triangle.diagonal()).min() <= _DEPENDENT**0.5:
            basis, triangle, order = qr(columns, pivoting=True, check_finite=False)  # it is slower
        rank = np.count_nonzero(abs(triangle.diagonal()) > _DEPENDENT)
        self._range, self._null = basis[:, :rank], basis[:, rank:]
        self._triangle, self._order = triangle[:rank, :rank], order[:rank]
        self._moves = root.dot(self._null)  # of x, along each direction that is left
        self._above, self._below = (
            np.isfinite(side) & ~fixed for side in (program.upper, program.lower)
        )
        # A limit that the equalities decide is left with only rounding for a gradient.
        spans = abs(self._moves / program.scales[:, None]).max(axis=0, initial=0)
        self._scales = 1 / np.where(spans > 0, spans, 1)
        moves = self._moves
        self._rows = np.concatenate(
            (program.jacobian[equalities:].dot(moves), moves[self._above], -moves[self._below])
        )
        self._constraint_scales = self._limits(
            program.constraint_scales[equalities:], program.scales, program.scales
        )
        self._decided = (
            abs(self._rows * self._scales).max(axis=1, initial=0)
            < _DEPENDENT * self._constraint_scales
        )
        self._rows[self._decided] = 0

    def fits(self, program: Program) -> bool:
        same = (
            program.jacobian is self._jacobian
            and program.hessian.dense_form().inverse_root is self._root
        )
        return same and np.array_equal(program.lower == program.upper, self._fixed)

    def reduce(self, program: Program) -> tuple[Program, Array] | None:
        """With the shortest whitened step onto the equalities. None if they contradict."""
        equalities, fixed = program.equalities, self._fixed
        targets = np.concatenate((-program.values[:equalities], program.lower[fixed]))
        scales = np.concatenate((program.constraint_scales[:equalities], program.scales[fixed]))
        z, misses = np.zeros(len(self._root)), targets
        for _ in range(2):  # the second round removes the rounding of the first
            z += self._range.dot(self._solve((misses * self._weights)[self._order], "T"))
            p = self._root.dot(z)
            activity = program.jacobian.dot(p)
            misses = targets - np.concatenate((activity[:equalities], p[fixed]))
        allowed = _CONSISTENT * max(1, max_norm(p / program.scales))
        if not max_norm(misses / scales) <= allowed:
            return None
        values = self._limits(
            (program.values + activity)[equalities:], p - program.upper, program.lower - p
        )
        values[self._decided & (values < allowed * self._constraint_scales)] = -1
        count = len(self._scales)
        hessian = Diagonal(program.hessian.dense_form().scale, np.ones(count))
        free = np.full(count, np.inf)
        gradient = program.gradient.dot(self._moves)
        return Program(
            gradient,
            hessian,
            values,
            self._rows,
            0,
            -free,
            free,
            self._scales,
            self._constraint_scales,
        ), z

    def restore(self, program: Program, z: Array, reduced: Solution) -> Solution:
        equalities, m = program.equalities, len(program.values)
        z = z + self._null.dot(reduced.p)
        of_rows, above, below = np.split(
            reduced.multipliers, np.cumsum([m - equalities, np.count_nonzero(self._above)])
        )
        on_bounds = np.zeros(len(z))
        on_bounds[self._above] = above
        on_bounds[self._below] -= below
        residual = program.gradient + of_rows.dot(program.jacobian[equalities:]) + on_bounds
        residual = residual.dot(self._root) + program.hessian.dense_form().scale * z
        multipliers = np.zeros(len(self._weights))
        multipliers[self._order] = -self._solve(residual.dot(self._range), "N")
        multipliers *= self._weights
        on_bounds[self._fixed] = multipliers[equalities:]
        p = np.where(
            on_bounds > 0, program.upper, np.where(on_bounds < 0, program.lower, self._root.dot(z))
        )
        return Solution(p, np.concatenate((multipliers[:equalities], of_rows)), on_bounds)

    def _limits(self, of_rows: Array, above: Array, below: Array) -> Array:
        return np.concatenate((of_rows, above[self._above], below[self._below]))

    def _solve(self, right: Array, transposed: str) -> Array:
        if not len(right):
            return right
        solution: Array = solve_triangular(self._triangle, right, transposed, check_finite=False)
        return solution
