"""What a quadratic program is, and what solving one gives."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from .._util.arrays import Array, Matrix


class DenseForm(NamedTuple):
    """H = scale * inv(K K'), for K the inverse root.

    The scale stands apart so that no square root of the objective's units is ever taken.
    """

    scale: float
    inverse_root: Array

    def dense_form(self) -> DenseForm:
        return self


class SparseForm(NamedTuple):
    """H = sum(parts) + vectors' core vectors. The low-rank term stands apart, to fill nothing."""

    parts: list[Matrix]  # CSR arrays
    vectors: Array | None = None
    core: Array | None = None


class Hessian(Protocol):
    """A positive definite H."""

    def dense_form(self) -> DenseForm: ...


class Diagonal(NamedTuple):
    """H = scale * diag(lengths) ** -2."""

    scale: float
    lengths: Array

    def dense_form(self) -> DenseForm:
        return DenseForm(self.scale, np.diag(self.lengths))

    def sparse_form(self) -> SparseForm:
        places = np.arange(len(self.lengths) + 1)
        return SparseForm([sparse.csr_array((self.scale / self.lengths**2, places[:-1], places))])


@dataclass(slots=True)
class Program:
    """min gradient'p + p'Hp / 2 subject to values + jacobian @ p <= 0 and lower <= p <= upper.

    The first `equalities` rows hold with equality. The scales set the solvers' tolerances.
    """

    gradient: Array
    hessian: Hessian
    values: Array
    jacobian: Matrix
    equalities: int
    lower: Array
    upper: Array
    scales: Array
    constraint_scales: Array


class Solution(NamedTuple):
    """A Kuhn-Tucker pair: gradient + Hp + jacobian' multipliers + bound_multipliers = 0."""

    p: Array
    multipliers: Array
    bound_multipliers: Array  # positive at an upper bound, negative at a lower
