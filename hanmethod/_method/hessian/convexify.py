"""A positive definite H from an indefinite Hessian, changed least on the active rows' null space.

At a regular minimum the Hessian is positive on that null space alone. A change across the active
rows does not alter a step that keeps to them, so Newton's rate survives.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import eigh, qr
from scipy.sparse.linalg import splu

from ..._problem.arrays import Array, Matrix, largest
from ..._qp.program import DenseForm
from .updates import factorise

_CONDITION = 1e-10  # the least eigenvalue allowed, over the greatest
_RANK = 1e-8  # the sine of the angle below which an active row adds nothing to the others
# Of the active rows in a sparse H. The rows of a fine time grid are nearly dependent and need the
# last; any more would drown the Hessian in the rounding of PIQP.
_WEIGHTS = (0, 1, 1e2, 1e4, 1e6)
_LEAST_SHIFT, _GROWTH = 1e-4, 4  # together they keep the search for delta to a few factorisations
_ACROSS = 1e-6  # the least curvature across the active rows, over the greatest entry of H

ActiveRows = Callable[[], Matrix]  # at unit length; only an indefinite Hessian needs them


def convexify_dense(hessian: Array, active: ActiveRows, floor: float) -> DenseForm:
    """No eigenvalue ends below `floor`."""
    n, size = len(hessian), float(abs(hessian).max())
    scale = max(size, floor)
    hessian, floor = hessian / scale, max(floor / scale, _CONDITION)
    if factorise(hessian - floor * np.eye(n)) and (form := factorise(hessian)):
        return DenseForm(scale * form.scale, form.inverse_root)
    basis, rank, rows = np.eye(n), 0, active()
    if len(rows):
        basis, triangle, _ = qr(rows.T, pivoting=True)
        rank = int(np.count_nonzero(abs(triangle.diagonal()) > _RANK))
    across, along = basis[:, :rank], basis[:, rank:]
    along = _whiten(along, hessian, floor)
    # Make the other directions conjugate to these; their curvature is then a Schur complement.
    across = across - along @ (along.T @ hessian @ across)
    return DenseForm(scale, np.hstack((along, _whiten(across, hessian, max(floor, _ACROSS)))))


def _whiten(basis: Array, hessian: Array, floor: float) -> Array:
    """The same span, with unit curvature once negative eigenvalues are reflected."""
    if not basis.size:
        return basis
    values, vectors = eigh(basis.T @ hessian @ basis)
    whitened: Array = basis @ (vectors / np.sqrt(np.maximum(abs(values), floor)))
    return whitened


def convexify_sparse(hessian: Matrix, active: ActiveRows, floor: float) -> tuple[Matrix, float]:
    """hessian + rho A'A + delta I and its rho, with the least delta and then the least rho."""
    hessian = sparse.csc_array(hessian)
    size = max(largest(abs(hessian.data)), floor)
    floor = max(floor, _CONDITION * size)
    margins = 2 * hessian.diagonal() - abs(hessian).sum(axis=1)
    identity = sparse.eye_array(hessian.shape[0])
    # Gershgorin's test comes first, because it needs no factors.
    if margins.min() >= floor or _positive_definite(hessian - floor / 2 * identity):
        return hessian, 0.0
    rows = active()
    across = rows.T @ rows

    def convex(rho: float, delta: float) -> bool:
        return _positive_definite(hessian + rho * across + (delta - floor / 2) * identity)

    rhos = [size * weight for weight in _WEIGHTS]
    delta, safe = 0.0, floor - margins.min()
    while delta < safe and not convex(rhos[-1], delta):
        delta = max(_GROWTH * delta, _LEAST_SHIFT * size) if delta else floor
    delta = min(delta, safe)
    rho = next((rho for rho in rhos[:-1] if convex(rho, delta)), rhos[-1])
    return hessian + rho * across + delta * identity, rho


def _positive_definite(matrix: Matrix) -> bool:
    """Elimination on the diagonal meets only positive pivots."""
    try:
        factors = splu(
            sparse.csc_matrix(matrix),
            "MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
    except RuntimeError:
        return False
    return np.array_equal(factors.perm_r, factors.perm_c) and bool(factors.U.diagonal().min() > 0)
