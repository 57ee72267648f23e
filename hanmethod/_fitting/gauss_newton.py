"""Step 5 for a fit: H = J'J + S + damping * D^2, with D the column norms of J.

The damping is that of Levenberg and Marquardt. S is a secant estimate of what J'J leaves out: the
curvature of the residuals and of the constraints (Dennis, Gay and Welsch, 1981). It counts only
while it predicts the steps better. J'J is never formed from a dense J.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from .._method.step import Secant
from .._problem.point import Point
from .._qp.program import DenseForm, Diagonal, SparseForm
from .._util.arrays import Array, as_dense
from .residuals import Residuals, column_norms, weighted

FIRST_DAMPING, LEAST_DAMPING = 1e-3, 1e-16
_MEMORY = 0.7  # D falls slowly, so that a variable whose effect fades does not run away
_LEAST_WEIGHT = 0.2  # of a loss's slope: an outlier's own curvature may be negative
_LEAST_SHARE = 0.1  # of the curvature in any direction, that S must leave
_SLOW = 0.8  # while each step leaves less of the cost than this, J'J does well alone
_MOST_ENTRIES = 10**7  # of a sparse J that is made dense to be factorised


class GaussNewton:
    fresh = False

    def __init__(self, residuals: Residuals, point: Point, dense: bool) -> None:
        self._residuals, self.dense, n = residuals, dense, len(point.x)
        self.damping, self.augmented = FIRST_DAMPING, False
        self._second = np.zeros((n * dense, n * dense))  # S
        self.lengths = np.zeros(n)  # D
        self.reset(point)

    def reset(self, point: Point, measured: Diagonal | None = None) -> None:
        self.at = at = self._residuals.linearised(point.x)
        self.weights = np.maximum(at.weighed.curvatures, _LEAST_WEIGHT * at.weighed.slopes)
        linear = self._residuals.loss.linear
        self._jacobian = at.jacobian if linear else weighted(at.jacobian, self.weights)
        self.norms = column_norms(self._jacobian)
        # A variable that only the constraints contain is damped by its scale.
        usual = max(np.max(self.norms * point.scales), 1e-100) / point.scales
        self.lengths = np.maximum(self.norms, _MEMORY * self.lengths)
        self._units = np.where(self.lengths > 0, self.lengths, usual)
        self._own_units = np.where(self.norms > 0, self.norms, self._units)
        if self.dense:
            self._root = self._triangle() / self._own_units
        else:
            self._gram = sparse.csc_array(self._jacobian.T @ self._jacobian)

    def update(self, secant: Secant) -> None:
        before, s = self.at, secant.s
        if self.dense:
            change = self._residuals.at(secant.after.x) - before.residuals
            missing = secant.y - before.jacobian.T.dot(self.weights * change)
            plain, extra = self._plain_curvature(s), float(s @ self._second @ s)
            error = 2 * secant.excess - plain
            slow = secant.after.f > _SLOW * secant.before.f
            self.augmented = slow and abs(error - extra) < abs(error)
            self._update_second(s, secant.y, missing, extra)
        self.reset(secant.after)

    def curvature(self, p: Array) -> float:
        """p'Hp, without the damping."""
        plain = self._plain_curvature(p)
        if not self.augmented:
            return plain
        return max(plain + float(p @ self._second @ p), _LEAST_SHARE * plain)

    def length(self, p: Array) -> float:
        return float(np.linalg.norm(self._units * p))

    def dense_form(self) -> DenseForm:
        stacked = np.concatenate((self._root, np.diag(np.sqrt(self._dampings()))))
        root = np.linalg.inv(np.linalg.qr(stacked, mode="r")) / self._own_units[:, None]
        if self.augmented and np.isfinite(whitened := root.T @ self._second @ root).all():
            values, vectors = np.linalg.eigh(whitened)
            root = root @ (vectors / np.sqrt(np.maximum(1 + values, _LEAST_SHARE)))
        return DenseForm(1.0, root)

    def sparse_form(self) -> SparseForm:
        diagonal = sparse.diags_array(self._dampings() * self._own_units**2, format="csc")
        return SparseForm([self._gram + diagonal])

    def least_singular_value(self, rows: Array) -> float:
        """Of J with these rows below it, all scaled."""
        rows = rows / self._own_units
        rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
        values = np.linalg.svd(np.concatenate((self._root, rows)), compute_uv=False)
        return float(values[-1]) * (len(values) == len(self.norms))

    def adopt(self, form: DenseForm) -> None:
        """J gives H, so another one is of no use."""

    def save(self) -> dict[str, Any]:
        return {"kind": "exact"}

    def load(self, saved: dict[str, Any]) -> None:
        """J needs nothing from an earlier run."""

    def _dampings(self) -> Array:
        """In units of the present column norms. With no damping, D has no say at all."""
        ratios = np.minimum(self._units / self._own_units, 1e100)
        dampings: Array = np.maximum(self.damping * ratios**2, LEAST_DAMPING)
        return dampings

    def _triangle(self) -> Array:
        """R of J = QR. A tall sparse J is made dense a block of rows at a time."""
        (m, n), root = self._jacobian.shape, np.zeros((0, len(self.norms)))
        rows = _MOST_ENTRIES // n
        for start in range(0, m, rows):
            block = as_dense(self._jacobian[start : start + rows])
            root = np.asarray(np.linalg.qr(np.concatenate((root, block)), mode="r"))
        return root

    def _plain_curvature(self, p: Array) -> float:
        change = self._jacobian.dot(p)
        return float(change.dot(change))

    def _update_second(self, s: Array, y: Array, missing: Array, modelled: float) -> None:
        """The least change for which S s is the `missing` part of y. S may shrink first."""
        if not (measured := float(s.dot(y))) > 0:
            return
        second = self._second * (min(1, abs(s.dot(missing) / modelled)) if modelled else 1)
        error, along = missing - second.dot(s), y / measured
        half = np.outer(error - error.dot(s) / 2 * along, along)
        if np.isfinite(half).all():
            self._second = second + half + half.T
