"""Where every constraint is linear, a linear program settles whether they can all hold."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, milp

from ..._problem.problem import Problem
from ..._util.arrays import Array

_INFEASIBLE = 2  # the status of milp


def all_linear(problem: Problem) -> bool:
    return all(function.matrix is not None for function in problem.functions[1:])


def linear_feasible_point(problem: Problem) -> Array | None:
    x = _solve(problem).x
    return None if x is None else problem.clip(x)


def linear_conflict(problem: Problem) -> bool:
    return bool(_solve(problem).status == _INFEASIBLE)


def _solve(problem: Problem) -> OptimizeResult:
    rows = problem.constraints
    matrix = sparse.vstack([sparse.csr_array(each.matrix) for each in problem.functions[1:]], "csr")
    signed, upper = sparse.diags_array(rows.sign) @ matrix[rows.source - 1], rows.sign * rows.limit
    lower = np.where(np.arange(rows.count) < rows.equalities, upper, -np.inf)
    signed = sparse.csc_array(signed)
    signed.indices, signed.indptr = signed.indices.astype(np.int32), signed.indptr.astype(np.int32)
    return milp(
        np.zeros(problem.n),
        constraints=LinearConstraint(signed, lower, upper),
        bounds=Bounds(problem.lower, problem.upper),
        options={"time_limit": problem.evaluator.budget.seconds_left},
    )
