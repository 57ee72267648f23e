"""Damped, self-scaling BFGS, kept as factors that each update changes in O(n^2)."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dger

from ..._problem.point import Point
from ..._problem.problem import Problem
from ..._qp.program import DenseForm, Diagonal, SparseForm
from ..._util.arrays import Array
from ..step import Secant
from .model import curvature_ratio_at_end, damped, first_guess, revised_guess, self_scaling

# The factors in curvature between which the symmetric rank-one update is trusted. It may lower H
# less than raise it, since an H that is too small makes the next step overshoot.
_MILD = (0.4, 10)
_SOFTER, _MOST_SOFTENINGS = 0.3, 5  # of the root of H along a linear variable: how much, how often
_NEARLY_FEASIBLE = 1e-2  # further out, the multipliers say little of what is linear
_SPREAD = 20  # the factor by which the root of an inherited H may differ from its median
_KEPT = 10  # a warm H keeps its magnitude until a step shows it to be wrong by this factor


class FactoredBFGS:
    """H = scale * R'R. The inverse K of the root R is kept beside it, for the solver of Q."""

    def __init__(self, problem: Problem, point: Point) -> None:
        self._scales = problem.scales
        self._softened = np.zeros(len(point.x), int)
        self._start_from(first_guess(problem, point))

    def adopt(self, form: DenseForm) -> None:
        self._scale, self._inverse = form.scale, form.inverse_root.copy()
        self._root: Array = np.linalg.inv(self._inverse).astype(float)
        self.fresh, self._warm = False, True

    def _start_from(self, guess: Diagonal) -> None:
        self._guess, self._scale, self.fresh = guess, guess.scale, True
        self._warm = False  # a warm start's H has the right magnitude already
        self._root, self._inverse = np.diag(1 / guess.lengths), np.diag(guess.lengths)

    def dense_form(self) -> DenseForm:
        return DenseForm(self._scale, self._inverse)

    def sparse_form(self, multipliers: Array) -> SparseForm:
        return SparseForm([sparse.csr_array(self._scale * self._root.T.dot(self._root))])

    def update(self, secant: Secant) -> None:
        if self.fresh and (guess := revised_guess(self._scales, secant, self._guess)):
            self._start_from(guess)
        self._soften_linear(secant)
        share = curvature_ratio_at_end(secant) / self._scale
        s, y, measured = secant.s, share * secant.y, share * secant.curvature
        z = self._root.dot(s)
        modelled = float(z.dot(z))
        if not (0 < modelled < math.inf and math.isfinite(measured)):
            return
        hs = z.dot(self._root)
        if not self.fresh and measured > 0 and self._rank_one(y - hs, measured - modelled):
            return
        self._warm &= 1 / _KEPT < measured / modelled < _KEPT
        if self._scales.enabled and not self._warm:
            factor = self_scaling(measured / modelled, self.fresh, secant.fraction)
            self._scale, y, measured = self._scale * factor, y / factor, measured / factor
        self.fresh = False
        # The product form of BFGS (Brodlie, Gourlay and Greenstadt, 1973).
        y, measured = damped(y, measured, hs, modelled)
        mean = math.sqrt(measured) * math.sqrt(modelled)
        self._root = _add_outer(self._root, z, y / mean - hs / modelled)
        self._inverse = _add_outer(self._inverse, s, z / mean - y.dot(self._inverse) / measured)

    def _soften_linear(self, secant: Secant) -> None:
        """A variable that moved with no change in its slope is linear, as a slack is.

        The update alone would take dozens of steps to let it reach the limit that blocks it.
        """
        if np.count_nonzero(secant.y) == len(secant.y) or self.fresh or not self._scales.enabled:
            return
        if secant.curvature > 0 and secant.after.infeasibility < _NEARLY_FEASIBLE:
            linear = (secant.y == 0) & (secant.s != 0) & (self._softened < _MOST_SOFTENINGS)
            self._softened += linear
            factors = np.where(linear, _SOFTER, 1)
            self._root *= factors
            self._inverse /= factors[:, None]

    def _rank_one(self, error: Array, shortfall: float) -> bool:
        """H + miss miss' / shortfall, if that is a mild change; it keeps earlier secant equations.

        With H whitened, the update multiplies one eigenvalue by `change` and leaves the rest.
        """
        axis = error.dot(self._inverse)
        change = 1 + float(axis.dot(axis)) / shortfall if shortfall else math.inf
        if not _MILD[0] < change < _MILD[1]:
            return False
        root = math.sqrt(change)
        stretch = axis / (shortfall * (1 + root))
        self._root = _add_outer(self._root, stretch, error)
        self._inverse = _add_outer(self._inverse, self._inverse.dot(axis), stretch / -root)
        return True

    def save(self) -> dict[str, Any]:
        root, inverse = self._root.copy(), self._inverse.copy()
        return {"kind": "bfgs", "scale": self._scale, "root": root, "inverse_root": inverse}

    def load(self, saved: dict[str, Any]) -> None:
        if saved["kind"] == "bfgs":
            self._scale, self.fresh, self._warm = saved["scale"], False, True
            self._root, self._inverse = saved["root"].copy(), saved["inverse_root"].copy()

    def limit_spread(self) -> None:
        """Handed from solve to solve, H grows ever more extreme in directions that no step tests.

        Q then becomes slow and inexact. So its eigenvalues are kept near their median.
        """
        lengths = self._guess.lengths
        root, inverse = self._root * lengths, self._inverse / lengths[:, None]
        if not _SPREAD < np.linalg.norm(root) * np.linalg.norm(inverse) / len(root) < math.inf:
            return
        _, values, axes = np.linalg.svd(root)
        values = values.clip(np.median(values) / _SPREAD, np.median(values) * _SPREAD)
        if values[-1] > 0:
            self._root = values[:, None] * axes / lengths
            self._inverse = np.ascontiguousarray(lengths[:, None] * axes.T / values)


def _add_outer(matrix: Array, column: Array, row: Array) -> Array:
    """matrix + outer(column, row), in place."""
    updated: Array = dger(1.0, row, column, 1, 1, matrix.T, 1, 1, 1).T  # keywords double its cost
    return updated
