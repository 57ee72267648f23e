"""Array types, and the few reductions that every iteration needs.

On a short array `ndarray.max` and `ndarray.all` cost several times as much as the forms below,
and on small problems such calls are most of the solver's time.
"""

from __future__ import annotations

import copy
import math
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Points: TypeAlias = "Array | list[Array]"  # the rows of a matrix, or vectors
Matrix: TypeAlias = Any  # a two-dimensional Array or a scipy.sparse array

EPS = float(np.finfo(float).eps)
DENSE_LIMIT = 5000  # variables: H's two factors then take 400 MB


def largest(values: Array) -> float:
    """The largest entry of a vector: NaN if there is one, and 0 if the vector is empty."""
    return values.item(values.argmax()) if len(values) else 0.0


def max_norm(values: Array) -> float:
    magnitudes = abs(values)
    return magnitudes.item(magnitudes.argmax()) if len(values) else 0.0


def all_finite(values: Matrix) -> bool:
    entries = values if isinstance(values, np.ndarray) else values.data
    return bool(np.count_nonzero(np.isfinite(entries)) == entries.size)


def as_dense(matrix: Matrix) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray())


def as_sparse(matrix: Matrix) -> Matrix:
    """In CSR form. SciPy's own conversion of a dense matrix takes several times as long."""
    if not isinstance(matrix, np.ndarray):
        return sparse.csr_array(matrix)
    (count, n), places = matrix.shape, np.flatnonzero(matrix != 0)
    starts = places.searchsorted(np.arange(count + 1) * n)
    return sparse.csr_array((matrix.ravel()[places], places % n, starts), shape=matrix.shape)


def with_entries(matrix: Matrix, entries: Array) -> Matrix:
    """A sparse array with the same pattern, which it shares, and without a second check of it."""
    twin = copy.copy(matrix)
    twin.data = entries
    return twin


def without_rows(matrix: Matrix, rows: Mask) -> Matrix:
    """A copy with zeros in these rows. A sparse array, in CSR form, keeps its pattern."""
    if isinstance(matrix, np.ndarray):
        return matrix * ~rows[:, None]
    return with_entries(matrix, matrix.data * ~rows.repeat(np.diff(matrix.indptr)))


def refuse_dense(shape: tuple[int, int], cause: str, remedy: str) -> None:
    """Call it before making a dense matrix that the user has not made."""
    rows, n = shape
    if n > DENSE_LIMIT and rows * n > DENSE_LIMIT**2:
        raise ValueError(f"{cause}, which would need a dense {rows}-by-{n} matrix. {remedy}")


def rescaled(matrix: Array, left: Array, right: Array) -> Array:
    """diag(left) @ matrix @ diag(right)."""
    return matrix * np.outer(left, right)


def squared(matrix: Matrix) -> Matrix:
    """Entry by entry."""
    dense = isinstance(matrix, np.ndarray)
    return matrix * matrix if dense else with_entries(matrix, matrix.data**2)


def row_norms(matrix: Matrix, weights: Array) -> Array:
    """The 2-norm of each row of matrix @ diag(weights)."""
    norms: Array = np.sqrt(squared(matrix).dot(weights * weights))
    return norms


def lengths_of(rows: Array) -> Array:
    """The 2-norm of each row of a dense matrix."""
    lengths: Array = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    return lengths


def normalised(vector: Array) -> Array:
    """At unit length. Zero stays zero."""
    return vector / (math.sqrt(vector.dot(vector)) or 1)


def has_few_digits(values: Array) -> Mask:
    """At most eight bits, which is all that is left when the terms of a sum cancel."""
    few: Mask = np.frexp(values)[0] * 256 % 1 == 0
    return few


@lru_cache(16)
def random_vector(size: int, seed: int = 0) -> Array:
    """A repeatable one, with random signs and no entry near zero. It cannot be written to."""
    rng = np.random.default_rng(seed)
    vector: Array = rng.uniform(0.5, 1, size) * rng.choice([-1, 1], size)
    vector.flags.writeable = False
    return vector
