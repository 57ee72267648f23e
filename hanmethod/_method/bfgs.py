"""Damped, self-scaling BFGS, kept as factors that each update changes in O(n^2)."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky, solve_triangular
from scipy.linalg.blas import dger

from .._problem.arrays import Array
from .._problem.point import Point
from .._problem.scaling import Scaling
from .._qp.program import DenseForm, SparseForm
from .hessian import damped, first_guess, self_scaling
from .step import Secant


class FactoredBFGS:
    """H = scale * R'R. The inverse K of the root R is kept beside it, for the solver of Q."""

    def __init__(self, scaling: Scaling, point: Point, initial: Array | None) -> None:
        self._scaling = scaling
        if initial is None:
            self.reset(point)
        else:
            self._scale, self._root, self.fresh = 1.0, cholesky(initial), False
            self._inverse = solve_triangular(self._root, np.eye(len(initial)))

    def reset(self, point: Point) -> None:
        self._scale, lengths = first_guess(self._scaling, point)
        self._root, self._inverse = np.diag(1 / lengths), np.diag(lengths)
        self.fresh = True

    def dense_form(self) -> DenseForm:
        return DenseForm(self._scale, self._inverse)

    def sparse_form(self) -> SparseForm:
        matrix = self._scale * self._root.T.dot(self._root)
        return SparseForm(sparse.csc_array(matrix), np.zeros((0, len(matrix))))

    def update(self, secant: Secant) -> None:
        """The product form of BFGS (Brodlie, Gourlay and Greenstadt, 1973)."""
        s, y = secant.s, secant.y / self._scale
        z = self._root.dot(s)
        modelled, measured = float(z.dot(z)), float(s.dot(y))
        if not (0 < modelled < math.inf and math.isfinite(measured)):
            return
        if self._scaling.enabled:
            factor = self_scaling(measured, modelled, self.fresh, secant.fraction)
            self._scale, y, measured = self._scale * factor, y / factor, measured / factor
        self.fresh = False
        hs = z.dot(self._root)
        y, measured = damped(y, measured, hs, modelled)
        mean = math.sqrt(measured) * math.sqrt(modelled)
        self._root = _add_outer(self._root, z, y / mean - hs / modelled)
        self._inverse = _add_outer(self._inverse, s, z / mean - y.dot(self._inverse) / measured)

    def save(self) -> dict[str, Any]:
        root, inverse = self._root.copy(), self._inverse.copy()
        return {"kind": "bfgs", "scale": self._scale, "root": root, "inverse_root": inverse}

    def load(self, saved: dict[str, Any]) -> None:
        if saved["kind"] == "bfgs":
            self._scale, self.fresh = saved["scale"], False
            self._root, self._inverse = saved["root"].copy(), saved["inverse_root"].copy()


def _add_outer(matrix: Array, column: Array, row: Array) -> Array:
    """matrix + outer(column, row), in place."""
    updated: Array = dger(1.0, row, column, a=matrix.T, overwrite_a=True).T
    return updated
