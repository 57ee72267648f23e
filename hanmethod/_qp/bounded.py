"""Q with no constraints but bounds, by a primal-dual active-set method (Hintermüller et al., 2002).

Each round solves for the free variables, which is quick if H is sparse, or diagonal plus low rank.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._util.arrays import Array, Mask, all_finite
from .dense import DenseSolver
from .program import Program, Solution

_ROUNDS = 30


class SparseBoundedSolver(DenseSolver):
    """It needs SciPy alone. If the active set does not settle, it gives no solution."""

    def solve(self, program: Program) -> Solution | None:
        hessian: Any = program.hessian
        matrix = sparse.csc_array(hessian.sparse_form().parts[0])

        def solve_free(free: Mask, right: Array) -> Any:
            block = matrix if free.all() else matrix[free][:, free]
            # Without supernodes, a narrow band is factorised twice as fast.
            options = {"relax": 1, "panel_size": 1, "options": {"SymmetricMode": True}}
            return splu(block, "MMD_AT_PLUS_A", 0, **options).solve(right)

        return _active_set(program, matrix.dot, solve_free)


class LowRankBoundedSolver(DenseSolver):
    """For a limited-memory H. If the active set does not settle, the dense solver takes over."""

    def solve(self, program: Program) -> Solution | None:
        if not hasattr(program.hessian, "low_rank_form"):
            return super().solve(program)
        diagonal, vectors, core = program.hessian.low_rank_form()

        def times(p: Array) -> Any:
            return diagonal * p + core.dot(vectors.dot(p)).dot(vectors)

        def solve_free(free: Mask, right: Array) -> Any:  # by the Woodbury identity
            own = vectors.compress(free, axis=1)
            scaled = own / diagonal[free]
            inner = np.eye(len(core)) + core.dot(scaled.dot(own.T))
            shares = np.linalg.solve(inner, core.dot(scaled.dot(right)))
            return right / diagonal[free] - shares.dot(scaled)

        solution = _active_set(program, times, solve_free)
        descends = solution is not None and program.gradient.dot(solution.p) <= 0
        return solution if descends else super().solve(program)


def _active_set(
    program: Program, times: Callable[[Array], Any], solve_free: Callable[[Mask, Array], Array]
) -> Solution | None:
    gradient, lower, upper = program.gradient, program.lower, program.upper
    below, above = (lower == 0) & (gradient >= 0), (upper == 0) & (gradient < 0)
    for _ in range(_ROUNDS):
        p, free = np.where(below, lower, np.where(above, upper, 0)), ~(below | above)
        if free.any():
            try:
                p[free] = solve_free(free, -(gradient + times(p))[free])
            except (RuntimeError, np.linalg.LinAlgError):  # singular
                return None
        multipliers = -(gradient + times(p)) * ~free
        sides = (
            (p < lower) | (below & (multipliers <= 0)),
            (p > upper) | (above & (multipliers >= 0)),
        )
        if np.array_equal(sides, (below, above)):
            return Solution(p, p[:0], multipliers) if all_finite(p) else None
        below, above = sides
    return None
