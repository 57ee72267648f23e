"""A positive definite H from an indefinite Hessian, changed least where that matters.

At a regular minimum the Hessian need be positive only on the null space of the active constraints.
A change across them does not alter a step that keeps to them, so Newton's rate survives.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh, qr

from ..._qp.program import DenseForm
from ..._util.arrays import Array, Matrix
from .updates import factorise

_CONDITION = 1e-10  # the least eigenvalue allowed, over the greatest
_RANK = 1e-8  # the sine of the angle below which an active row adds nothing to the others
_ACROSS = 1e-6  # the least curvature across the active rows, over the greatest entry of H

ActiveRows = Callable[[], Matrix]  # at unit length; only an indefinite Hessian needs them


def convexify(hessian: Array, active: ActiveRows, floor: float) -> DenseForm:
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
