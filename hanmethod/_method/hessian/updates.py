"""H as an explicit matrix, changed by any update (H, s, y) -> H: the paper's "some scheme"."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dtrtri

from ..._problem.point import Point
from ..._problem.scaling.scales import Scales
from ..._qp.program import DenseForm, Diagonal, SparseForm
from ..._util.arrays import Array, all_finite
from ..step import Secant
from .model import first_guess

Update = Callable[[Array, Array, Array], Array]


def dfp(matrix: Array, s: Array, y: Array) -> Array:
    """Davidon, Fletcher and Powell's update. It is skipped where it would lose definiteness."""
    curvature = s.dot(y)
    if not curvature > 0:
        return matrix
    error, dual = y - matrix.dot(s), y / curvature
    change = np.outer(error, dual) + np.outer(dual, error) - error.dot(s) * np.outer(dual, dual)
    updated: Array = matrix + change
    return updated


def fixed(matrix: Array, s: Array, y: Array) -> Array:
    return matrix


def factorise(matrix: Array) -> DenseForm | None:
    """The form that the dense solver takes, or None if the matrix is not positive definite."""
    scale = float(matrix.diagonal().max())
    if not (scale > 0 and all_finite(matrix)):
        return None
    root, failed = dpotrf(matrix / scale)
    return None if failed else DenseForm(scale, np.ascontiguousarray(dtrtri(root)[0]))


class UpdatedMatrix:
    """H may be nonsymmetric, since Q sees only its symmetric part.

    An update that leaves that part indefinite is dropped.
    """

    def __init__(self, scales: Scales, point: Point, initial: Array | None, update: Update) -> None:
        self._scales, self._update = scales, update
        self.reset(point)
        if initial is not None:
            self._take(initial)

    def reset(self, point: Point, measured: Diagonal | None = None) -> None:
        guess = measured or first_guess(self._scales, point)
        self._matrix, self._form = np.diag(guess.scale / guess.lengths**2), guess.dense_form()
        self.fresh = True

    def dense_form(self) -> DenseForm:
        return self._form

    def sparse_form(self, multipliers: Array) -> SparseForm:
        return SparseForm([sparse.csr_array(self._matrix)])

    def update(self, secant: Secant) -> None:
        updated = self._update(self._matrix.copy(), secant.s.copy(), secant.y.copy())
        if not np.array_equal(updated, self._matrix):
            self._take(updated)
            self.fresh = False

    def save(self) -> dict[str, Any]:
        return {"kind": "matrix", "matrix": self._matrix.copy()}

    def load(self, saved: dict[str, Any]) -> None:
        if saved["kind"] == "matrix":
            self._take(saved["matrix"])
            self.fresh = False

    def _take(self, matrix: Array) -> None:
        if form := factorise((matrix + matrix.T) / 2):
            self._matrix, self._form = matrix, form
