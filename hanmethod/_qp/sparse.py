"""The sparse solver: PIQP's interior-point method, set up once for each pattern of nonzeros."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from .._problem.arrays import Array, Matrix, all_finite, largest, max_norm, rescaled
from .._problem.extras import import_extra
from .program import Program, Solution

_ACCURACY = 1e-10  # of the scaled program; a hundredth of the default feasibility tolerance
_USABLE = 1e-6  # the residuals at which an unfinished solve still gives a step
_IDLE = 1e-8  # a smaller multiplier of a slack limit is the interior-point method's residue
_FARTHEST = 1e20  # sizes: PIQP prints a complaint about a row with a much larger limit
_ITERATIONS = 100  # a solvable program takes 10 to 40


class SparseSolver:
    def __init__(self) -> None:
        self._piqp = import_extra("piqp", "sparse", "The sparse subproblem")
        self._solver: Any = None
        self._pattern: list[Any] = []
        self._last: Solution | None = None
        self.active_sets: dict[int, Array] = {}  # an interior-point method has none

    def solve(self, program: Program) -> Solution | None:
        n, equalities = len(program.gradient), program.equalities
        if self._last and _needs_no_step(program, self._last):
            solution, self._last = self._last._replace(p=np.zeros(n)), None
            return solution
        data, unit = _scaled(program)
        if not all(all_finite(data[key]) for key in "PcAG"):
            return None
        result = self._run(data)
        if result is None:
            return None
        slack = data["h_u"] - data["G"] @ result.x
        forces = np.r_[result.y[:equalities], _without_residue(result.z_u, slack)]
        above = _without_residue(result.z_bu, data["x_u"] - result.x)
        below = _without_residue(result.z_bl, result.x - data["x_l"])
        self._last = Solution(
            result.x[:n] * program.sizes,
            forces * unit / program.row_sizes,
            (above - below)[:n] * unit / program.sizes,
        )
        return self._last

    def _run(self, data: dict[str, Any]) -> Any:
        pattern = [part for key in "PAG" for part in (data[key].indptr, data[key].indices)]
        if len(pattern) == len(self._pattern) and all(map(np.array_equal, pattern, self._pattern)):
            self._solver.update(**data)
        else:
            self._solver, self._pattern = self._piqp.SparseSolver(), pattern
            settings = self._solver.settings
            settings.eps_abs = settings.eps_rel = _ACCURACY
            settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = _ACCURACY
            # The program is scaled already, and PIQP's own scaling stalls it on fine time grids.
            settings.preconditioner_iter = 0
            settings.max_iter = _ITERATIONS
            self._solver.setup(**data)
        status, result = self._solver.solve(), self._solver.result
        usable = max(result.info.primal_res, result.info.dual_res) <= _USABLE
        return result if status == self._piqp.PIQP_SOLVED or usable else None


def _needs_no_step(program: Program, last: Solution) -> bool:
    """Whether p = 0 and the last multipliers solve the program, as they do at the last iterate."""
    _, multipliers, forces = last
    if (len(multipliers), len(forces)) != program.jacobian.shape:
        return False
    residual = program.gradient + program.jacobian.T @ multipliers + forces
    errors = np.r_[
        residual * program.sizes, multipliers * program.values, program.bound_gap(forces)
    ]
    misses = program.values / program.row_sizes
    return (
        max_norm(errors) <= _IDLE * max_norm(program.gradient * program.sizes)
        and max(largest(misses), largest(-misses[: program.equalities])) <= _ACCURACY
    )


def _scaled(program: Program) -> tuple[dict[str, Any], float]:
    """PIQP's arguments with unit variables, rows and objective; and the objective's unit."""
    matrix, links = program.hessian.sparse_form()
    extra, equalities = len(links), program.equalities
    link_sizes = np.linalg.norm(links * program.sizes, axis=1)
    sizes = np.r_[program.sizes, np.where(link_sizes > 0, link_sizes, 1)]
    gradient = np.r_[program.gradient, np.zeros(extra)] * sizes
    matrix = rescaled(sparse.triu(matrix), sizes, sizes)
    unit = max(max_norm(gradient), _USABLE * largest(matrix.diagonal()))
    rows = sparse.csr_array(program.jacobian)
    rows = sparse.csr_array((rows.data, rows.indices, rows.indptr), (rows.shape[0], len(sizes)))
    row_sizes = program.row_sizes
    limits = np.minimum(-program.values / row_sizes, _FARTHEST)
    equal, equal_sizes = rows[:equalities], row_sizes[:equalities]
    if extra:
        equal = sparse.vstack((equal, _dense_rows(links)))
        equal_sizes = np.r_[equal_sizes, sizes[-extra:]]
    data = {
        "P": matrix / unit,
        "c": gradient / unit,
        "A": rescaled(equal, 1 / equal_sizes, sizes),
        "b": np.r_[limits[:equalities], np.zeros(extra)],
        "G": rescaled(rows[equalities:], 1 / row_sizes[equalities:], sizes),
        "h_l": np.full(len(limits) - equalities, -np.inf),
        "h_u": limits[equalities:],
        "x_l": np.r_[program.lower / program.sizes, np.full(extra, -np.inf)],
        "x_u": np.r_[program.upper / program.sizes, np.full(extra, np.inf)],
    }
    return data, unit


def _dense_rows(links: Array) -> Matrix:
    """The rows links @ p - w = 0."""
    return sparse.hstack((sparse.csr_array(links), -sparse.eye_array(len(links))))


def _without_residue(multipliers: Array, slack: Array) -> Array:
    return np.where(multipliers < np.minimum(slack, _IDLE), 0, multipliers)
