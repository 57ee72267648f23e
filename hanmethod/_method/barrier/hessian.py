"""H on the sparse path: second derivatives as they are, and limited memory for the rest."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ..._problem.point import Point
from ..._problem.problem import Problem
from ..._qp.program import DenseForm, SparseForm
from ..._util.arrays import Array, Matrix, all_finite
from ..hessian.curvature import secant_change
from ..hessian.limited_memory import LimitedMemoryBFGS
from ..hessian.model import first_guess
from ..step import Secant
from .banded import Banded
from .coloured import ColouredHessian


class SparseHessian:
    """It need not be positive definite: the factorisation finds out, and shifts it if need be."""

    def __init__(self, problem: Problem, point: Point, pattern: Matrix = None) -> None:
        """With the `pattern` of the constraints, their Hessians are differenced."""
        self._problem, self._point = problem, point
        functions = list(enumerate(problem.functions))
        self._exact = [index for index, each in functions if problem.has_hessian(each)]
        self._unknown = [i for i, each in functions if each.matrix is None and i not in self._exact]
        self._coloured = None if pattern is None else ColouredHessian(problem, pattern)
        if self._coloured:
            self._unknown = [index for index in self._unknown if index == 0]
        self._rest = LimitedMemoryBFGS(problem, point) if self._unknown else None
        self._banded = Banded(problem) if self._coloured and self._rest else None

    def sparse_form(self, multipliers: Array) -> SparseForm:
        evaluator, weights = self._problem.evaluator, self._problem.constraints.weights(multipliers)
        parts = [evaluator.hessian(index, self._point.x, weights) for index in self._exact]
        parts = [sparse.csr_array(part) if isinstance(part, np.ndarray) else part for part in parts]
        if self._coloured:
            parts.append(self._coloured.at(self._point, weights))
        if not all(map(all_finite, parts)):
            return first_guess(self._problem, self._point).sparse_form()
        if self._banded and self._banded.holds:
            return SparseForm([*parts, *self._banded.parts()])
        if self._rest is None:
            return SparseForm(parts)
        form = self._rest.sparse_form(multipliers)
        return form._replace(parts=[*form.parts, *parts])

    def dense_form(self) -> DenseForm:
        return first_guess(self._problem, self._point).dense_form()

    def update(self, secant: Secant) -> None:
        self._point = secant.after
        if self._rest:
            y = secant_change(self._problem, secant, self._unknown)
            if self._banded:
                self._banded.update(secant, y)
            self._rest.update(secant._replace(y=y, curvature=float(secant.s.dot(y))))

    def adopt(self, form: DenseForm) -> None:
        """Second derivatives are known, and a dense H would fill the factors."""

    def save(self) -> dict[str, Any]:
        return self._rest.save() if self._rest else {"kind": "exact"}

    def load(self, saved: dict[str, Any]) -> None:
        if self._rest:
            self._rest.load(saved)
