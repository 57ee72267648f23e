"""H as an explicit matrix, changed by any update (H, s, y) -> H: the paper's "some scheme"."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dtrtri

from ..._problem.model.functions import read_matrix
from ..._problem.point import Point
from ..._problem.problem import Problem
from ..._qp.program import DenseForm, SparseForm
from ..._util.arrays import Array, all_finite, as_dense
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


def checked(rule: Update, problem: Problem) -> Update:
    """The user's own update, with a check on what it returns."""

    def update(matrix: Array, s: Array, y: Array) -> Array:
        with np.errstate(**problem.evaluator.user_errors):
            updated = as_dense(read_matrix(rule(matrix, s, y), "The value of hessian_update"))
        if updated.shape != matrix.shape:
            raise ValueError(
                f"hessian_update returned shape {updated.shape}; expected {matrix.shape}."
            )
        return updated

    return update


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

    def __init__(self, problem: Problem, point: Point, update: Update) -> None:
        guess, self._update = first_guess(problem, point), update
        self._matrix, self._form = np.diag(guess.scale / guess.lengths**2), guess.dense_form()

    def adopt(self, form: DenseForm) -> None:
        root = np.linalg.inv(form.inverse_root)
        self._matrix, self._form = form.scale * root.T.dot(root), form

    def dense_form(self) -> DenseForm:
        return self._form

    def sparse_form(self, multipliers: Array) -> SparseForm:
        return SparseForm([sparse.csr_array(self._matrix)])

    def update(self, secant: Secant) -> None:
        updated = self._update(self._matrix.copy(), secant.s.copy(), secant.y.copy())
        if not np.array_equal(updated, self._matrix):
            self._take(updated)

    def save(self) -> dict[str, Any]:
        return {"kind": "matrix", "matrix": self._matrix.copy()}

    def load(self, saved: dict[str, Any]) -> None:
        if saved["kind"] == "matrix":
            self._take(saved["matrix"])

    def _take(self, matrix: Array) -> None:
        if form := factorise((matrix + matrix.T) / 2):
            self._matrix, self._form = matrix, form
