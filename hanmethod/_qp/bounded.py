"""Q with a sparse H and no constraints but bounds, by a primal-dual active-set method."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._util.arrays import all_finite
from .dense import DenseSolver
from .program import Program, Solution

_ROUNDS = 30


class BoundedSolver(DenseSolver):
    """It needs SciPy alone. If the active set does not settle, it gives no solution."""

    def solve(self, program: Program) -> Solution | None:
        hessian: Any = program.hessian
        matrix, gradient = sparse.csc_array(hessian.sparse_form().parts[0]), program.gradient
        lower, upper = program.lower, program.upper
        below, above = (lower == 0) & (gradient >= 0), (upper == 0) & (gradient < 0)
        for _ in range(_ROUNDS):
            p, free = np.where(below, lower, np.where(above, upper, 0)), ~(below | above)
            if free.any():
                block = matrix if free.all() else matrix[free][:, free]
                try:
                    factors = splu(block, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
                except RuntimeError:  # singular
                    return None
                p[free] = factors.solve(-(gradient + matrix.dot(p))[free])
            forces = -(gradient + matrix.dot(p)) * ~free
            sides = (p < lower) | (below & (forces <= 0)), (p > upper) | (above & (forces >= 0))
            if np.array_equal(sides, (below, above)):
                return Solution(p, p[:0], forces) if all_finite(p) else None
            below, above = sides
        return None
