"""Least-squares multipliers."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._util.arrays import Array, all_finite, row_norms
from .program import Program

_DEPENDENT = 1e-14  # added to the unit diagonal, so that dependent constraints have a solution


def reweighted(program: Program, multipliers: Array, residual: Array, weights: Array) -> Array:
    """Change the nonzero multipliers, to minimise the 2-norm of weights * residual."""
    active = multipliers.nonzero()[0]
    norms = row_norms(program.jacobian[active], weights)
    active, norms = active[norms > 0], norms[norms > 0]
    if not (len(active) and all_finite(norms)):
        return multipliers
    if isinstance(program.jacobian, np.ndarray):
        rows = program.jacobian[active] * weights / norms[:, None]
        gram = rows.dot(rows.T) + _DEPENDENT * np.eye(len(active))
        change = np.linalg.solve(gram, rows.dot(weights * residual))
    else:
        rows = (
            sparse.diags_array(1 / norms) @ program.jacobian[active] @ sparse.diags_array(weights)
        )
        # The augmented system stays sparse where a variable is in many constraints.
        blocks = [
            [-sparse.eye_array(len(weights)), rows.T],
            [rows, _DEPENDENT * sparse.eye_array(len(active))],
        ]
        right = np.concatenate((weights * residual, np.zeros(len(active))))
        change = splu(sparse.csc_matrix(sparse.block_array(blocks))).solve(right)[len(weights) :]
    better = multipliers.copy()
    better[active] -= change / norms
    better[program.equalities :] = np.maximum(better[program.equalities :], 0)
    return better
