"""Where every constraint is linear, a linear program settles whether they can all hold."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from .._problem.point import Point
from .._problem.problem import Problem
from .._util.arrays import Array, Matrix, row_norms, without_rows

_INFEASIBLE = 2  # the status of milp
_SWEEPS = 10  # of equilibration
_DROPPED = 1e-9  # HiGHS ignores a smaller entry


class Answer(NamedTuple):
    x: Array | None  # a feasible point, if one was found
    conflict: bool  # whether it is proved that there is none


def all_linear(problem: Problem) -> bool:
    return all(function.matrix is not None for function in problem.functions[1:])


def solve_linear(problem: Problem, point: Point, linearised: bool = False) -> Answer:
    """The nonlinear constraints are left out, unless they are to be `linearised` at the point.

    HiGHS has absolute tolerances and drops small entries, so it is given a scaled program.
    """
    constraints, parts = problem.constraints, problem.evaluator.vector.parts
    linear = np.concatenate([[each.matrix is not None] * each.size for each, _ in parts])
    linear = linear[constraints.source].astype(bool)
    tangents = point.jacobian.dot(point.x) - point.g
    limits = np.where(linear, constraints.sign * constraints.limit, tangents * linearised)
    # A row that holds, and that no free variable enters, has been emptied.
    limits[(row_norms(point.jacobian, point.scales) == 0) & (point.violation == 0)] = 0
    matrix = sparse.coo_array(without_rows(point.jacobian, ~(linear | linearised)))
    matrix.eliminate_zeros()
    rows, columns = _equilibrate(matrix, limits, problem.lower, problem.upper)
    entries = matrix.data * rows[matrix.row] * columns[matrix.col]
    places = (matrix.row.astype(np.int32), matrix.col.astype(np.int32))
    upper = limits * rows
    lower = np.where(np.arange(constraints.count) < constraints.equalities, upper, -np.inf)
    result = milp(
        np.zeros(problem.n),
        constraints=LinearConstraint(
            sparse.csc_array((entries, places), matrix.shape), lower, upper
        ),
        bounds=Bounds(problem.lower / columns, problem.upper / columns),
        options={"time_limit": problem.evaluator.budget.seconds_left},
    )
    if result.x is not None:
        return Answer(problem.clip(result.x * columns), False)
    # milp has the same status for a program that HiGHS refuses.
    infeasible = result.status == _INFEASIBLE and "infeasible" in result.message
    return Answer(None, infeasible and not np.any(abs(entries) <= _DROPPED))


def _equilibrate(matrix: Matrix, limits: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Factors for the rows and the columns that bring entries, limits and bounds close to 1.

    They minimise the sum of the squared logarithms (Curtis and Reid, 1972), one side at a time.
    """
    (m, n), logs = matrix.shape, np.log2(abs(matrix.data))
    of_limits, of_lower, of_upper = (np.log2(abs(each)) for each in (limits, lower, upper))
    has_limit = np.isfinite(of_limits)
    of_bounds = np.fmin(
        *(np.where(np.isfinite(each), each, np.nan) for each in (of_lower, of_upper))
    )
    has_bound = np.isfinite(of_bounds)
    row_counts = np.maximum(np.bincount(matrix.row, minlength=m), 1)
    column_counts = np.maximum(np.bincount(matrix.col, minlength=n), 1)
    rows, columns = np.where(has_limit, -of_limits, 0), np.zeros(n)
    for _ in range(_SWEEPS):
        columns = -np.bincount(matrix.col, logs + rows[matrix.row], n) / column_counts
        rows = -np.bincount(matrix.row, logs + columns[matrix.col], m) / row_counts
    # One common factor is left. It brings the typical limit or bound to 1.
    sides = np.concatenate(((of_limits + rows)[has_limit], (of_bounds - columns)[has_bound]))
    common = np.median(sides) if len(sides) else 0.0
    return 2 ** np.round(rows - common), 2 ** np.round(columns + common)
