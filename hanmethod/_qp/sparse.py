"""Q(x, H) with only equalities: one sparse LDL' factorisation of its Kuhn-Tucker system.

qdldl does not pivot. So the matrix is scaled and then made slightly quasi-definite, and a Krylov
method against the true matrix removes what that changed. Plain refinement would not: the rows of
a fine grid are nearly dependent, and their few small eigenvalues lie below any safe perturbation.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._util.arrays import Array, Matrix, all_finite
from .._util.extras import import_extra
from .pattern import Pattern
from .program import SparseForm

_ON_VARIABLES, _ON_ROWS = (
    1e-9,
    1e-10,
)  # the perturbations; any less, and rounding spoils the inertia
_DEPENDENT = 1e-14  # stays on the rows of the true matrix, so that dependent ones have a solution
_ACCURATE = 1e-8  # the residual to reach, over the right side
_KRYLOV = 15  # iterations


class KKTSystem:
    """[[H + diag(above), J'], [J, -diag(below)]], for a sequence of H and J."""

    def __init__(self, n: int, m: int) -> None:
        self._qdldl = import_extra("qdldl", "sparse", "The sparse subproblem")
        self._n, self._pattern = n, Pattern(n, m)
        self._factors: Any = None
        self._version = 0

    def __deepcopy__(self, memo: dict[int, Any]) -> KKTSystem:
        return self  # a workspace, which each step loads anew

    def load(self, form: SparseForm, jacobian: Matrix) -> Array:
        """Take new matrices, and return the diagonal of the sparse part of H."""
        self._form, self._entries = form, self._pattern.fill(jacobian, form.parts)
        diagonal: Array = self._entries[self._pattern.diagonal[: self._n]]
        return diagonal

    def factorise(
        self, above: Array, below: Array, scales: Array, unit: float, regularisation: float = 1.0
    ) -> bool:
        """False unless H is positive on the rows' null space. A scale of 0 fixes a variable.

        `regularisation` multiplies the perturbations.
        """
        pattern, n = self._pattern, self._n
        entries = self._entries / unit
        entries[pattern.diagonal] += np.concatenate((above, -below)) / unit
        diagonal = abs(entries[pattern.diagonal])
        scaling = np.ones(len(diagonal))
        scaling[:n] = scales / np.sqrt(np.maximum(1, diagonal[:n] * scales**2))
        start = pattern.diagonal[n - 1] + 1
        entries[pattern.diagonal[n:]] = 0
        squares = (entries[start:] * scaling[pattern.rows[start:]]) ** 2
        norms = np.bincount(pattern.columns[start:] - n, squares, len(below)) + diagonal[n:]
        scaling[n:] = np.where(norms > 0, 1 / np.sqrt(norms), 0)
        entries[pattern.diagonal[n:]] = -diagonal[n:]
        entries *= scaling[pattern.rows] * scaling[pattern.columns]
        entries[pattern.diagonal[:n]] += scales == 0
        entries[pattern.diagonal[n:]] -= _DEPENDENT + (norms == 0)
        self._scaling, self._unit = scaling, unit
        self._regularisation = regularisation * np.repeat(
            [_ON_VARIABLES, -_ON_ROWS], [n, len(below)]
        )
        entries[pattern.diagonal] += self._regularisation
        pattern.upper.data = entries
        self._lower, self._twice = pattern.upper.T, entries[pattern.diagonal] + self._regularisation
        if not (all_finite(entries) and self._decompose()):
            return False
        self._add_low_rank()
        return True

    def solve(self, right: Array) -> Array | None:
        right = right * self._scaling / self._unit
        if not (size := float(np.linalg.norm(right))):
            return right
        solution = self._approximate(right)
        residual = right - self._times(solution)
        if (error := float(np.linalg.norm(residual))) > _ACCURATE * size:
            solution += self._krylov(residual / error, error, _ACCURATE * size)
        return solution * self._scaling if all_finite(solution) else None

    def _decompose(self) -> bool:
        pattern = self._pattern
        try:
            if self._version == pattern.version:
                self._factors.update(pattern.upper, upper=True)
            else:
                self._factors = self._qdldl.Solver(pattern.upper, upper=True)
                self._version = pattern.version
        except (RuntimeError, ValueError):  # a pivot of exactly zero
            return False
        # `update` does not raise on such a pivot. It stops there, and leaves the rest stale.
        pivots = self._factors.factors()[1]
        return bool(np.count_nonzero(pivots > 0) == self._n and pivots.all())

    def _add_low_rank(self) -> None:
        """By the Woodbury identity, so that it fills nothing."""
        vectors, core = self._form.vectors, self._form.core
        self._low: tuple[Array, Array, Array, Any] | None = None
        if vectors is not None and core is not None and len(vectors):
            padded = np.zeros((len(vectors), len(self._scaling)))
            padded[:, : self._n] = vectors * self._scaling[: self._n]
            solved, core = np.array([self._factors.solve(row) for row in padded]), core / self._unit
            small = np.eye(len(core)) + core @ (padded @ solved.T)
            if all_finite(small):
                self._low = (padded, core, solved, np.linalg.lstsq(small, core, rcond=None)[0])

    def _approximate(self, right: Array) -> Array:
        solution: Array = self._factors.solve(right)
        if self._low:
            padded, _, solved, mixer = self._low
            solution -= mixer.dot(padded.dot(solution)).dot(solved)
        return solution

    def _times(self, vector: Array) -> Array:
        product: Array = self._pattern.upper @ vector + self._lower @ vector - self._twice * vector
        if self._low:
            padded, core = self._low[:2]
            product += core.dot(padded.dot(vector)).dot(padded)
        return product

    def _krylov(self, first: Array, size: float, wanted: float) -> Array:
        """GMRES with the factors as a right preconditioner, so that it minds the true residual."""
        basis, steps = np.empty((_KRYLOV + 1, len(first))), np.empty((_KRYLOV, len(first)))
        hessenberg, target = np.zeros((_KRYLOV + 1, _KRYLOV)), np.zeros(_KRYLOV + 1)
        basis[0], target[0] = first, size
        weights: Any = np.zeros(0)
        for k in range(1, _KRYLOV + 1):
            steps[k - 1] = self._approximate(basis[k - 1])
            image = self._times(steps[k - 1])
            hessenberg[:k, k - 1] = shares = basis[:k].dot(image)
            image -= shares.dot(basis[:k])
            hessenberg[k, k - 1] = length = np.linalg.norm(image)
            if not length < np.inf:
                break
            weights = np.linalg.lstsq(hessenberg[: k + 1, :k], target[: k + 1], rcond=None)[0]
            error = float(np.linalg.norm(hessenberg[: k + 1, :k].dot(weights) - target[: k + 1]))
            if error <= wanted or not length:
                break
            basis[k] = image / length
        correction: Array = weights.dot(steps[: len(weights)])
        return correction
