"""The elastic form of Q, in which a row may stay violated at a price. It always has a solution."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from .._problem.arrays import Array, Indices, Matrix
from .program import DenseForm, Hessian, Program, Solution, Solver, SparseForm

_SPARE_SLACKS = 100  # a dense program has at most this many slacks more than variables


class _WithSlacks(NamedTuple):
    """H, then a diagonal for the slacks."""

    hessian: Hessian
    diagonal: Array

    def dense_form(self) -> DenseForm:
        scale, root = self.hessian.dense_form()
        return DenseForm(scale, block_diag(root, np.diag(np.sqrt(scale / self.diagonal))))

    def sparse_form(self) -> SparseForm:
        matrix, links = self.hessian.sparse_form()
        (extra, n), count = links.shape, len(self.diagonal)
        joined = sparse.block_diag((matrix, sparse.diags_array(self.diagonal)), format="csr")
        order = np.r_[:n, n + extra : n + extra + count, n : n + extra]
        return SparseForm(joined[order][:, order], np.pad(links, ((0, 0), (0, count))))


def solve_elastic(
    solver: Solver, program: Program, prices: Array, stiffness: Array
) -> Solution | None:
    """Let row i be violated by t_i >= 0, at a cost of prices_i t_i + stiffness_i t_i^2 / 2.

    A slack for each of many dense rows would need an m-by-m matrix. So only the worst rows have
    their own. The other violated ones share a slack, which pays for the worst of them.
    """
    m, n, equalities = len(program.values), len(program.gradient), program.equalities
    signed = np.r_[abs(program.values[:equalities]), program.values[equalities:]]
    most = _most_slacks(program)
    slacks = _slack_columns(signed, program.row_sizes, most)
    count = slacks.shape[1]
    sharers = np.bincount(slacks.indices, minlength=count)
    # An equality becomes two inequalities, unless it has a slack of its own that is free of charge.
    split = equalities if most < m or np.count_nonzero(prices) else 0
    source, signs = np.r_[:m, :split], np.r_[np.ones(m), -np.ones(split)]
    # Either way, its slack needs no bound.
    paired = slacks[:equalities].sum(axis=0) > 0
    elastic = Program(
        gradient=np.r_[program.gradient, slacks.T @ prices / sharers],
        hessian=_WithSlacks(program.hessian, (slacks * slacks).T @ stiffness / sharers),
        values=signs * program.values[source],
        jacobian=_rows(program.jacobian, slacks, source, signs),
        equalities=equalities - split,
        lower=np.r_[program.lower, np.where(paired, -np.inf, 0)],
        upper=np.r_[program.upper, np.full(count, np.inf)],
        sizes=np.r_[program.sizes, np.ones(count)],
        row_sizes=program.row_sizes[source],
    )
    solution = solver.solve(elastic)
    if solution is None:
        return None
    multipliers = np.bincount(source, signs * solution.multipliers, m).astype(float)
    return Solution(solution.p[:n], multipliers, solution.bound_forces[:n])


def solve_least_squares(solver: Solver, program: Program, units: Array) -> Solution | None:
    """The least sum of p'Hp and the squared violations, each in its units. Only p is meaningful.

    With too many dense rows for a slack each, the violated ones are reduced to a triangle.
    """
    n = len(program.gradient)
    program = replace(program, gradient=np.zeros(n))
    if len(units) > _most_slacks(program):
        kept = (program.values > 0) | (np.arange(len(units)) < program.equalities)
        rows = np.c_[program.jacobian[kept], program.values[kept]] / units[kept, None]
        triangle = np.asarray(np.linalg.qr(rows, mode="r"))[:n]
        units, program.equalities = np.ones(len(triangle)), len(triangle)
        program.jacobian, program.values = triangle[:, :n], triangle[:, n]
        program.row_sizes = units * np.linalg.norm(triangle * np.r_[program.sizes, 1])
    return solve_elastic(solver, program, 0 * units, units**-2)


def _most_slacks(program: Program) -> int:
    dense = isinstance(program.jacobian, np.ndarray)
    return len(program.gradient) + _SPARE_SLACKS if dense else len(program.values)


def _slack_columns(violation: Array, row_sizes: Array, most: int) -> Matrix:
    """Entry (i, k) is the violation of row i that a unit of slack k allows."""
    m = len(violation)
    own = np.sort((-violation / row_sizes).argsort(kind="stable")[:most])
    columns, entries = np.full(m, len(own)), np.where(violation > 0, row_sizes, 0)
    columns[own], entries[own] = np.arange(len(own)), row_sizes[own]
    rows = entries.nonzero()[0]
    shape = (m, columns[rows].max(initial=-1) + 1)
    return sparse.csr_array((entries[rows], (rows, columns[rows])), shape=shape)


def _rows(jacobian: Matrix, slacks: Matrix, source: Indices, signs: Array) -> Matrix:
    if isinstance(jacobian, np.ndarray):
        return np.hstack((signs[:, None] * jacobian[source], -slacks.toarray()[source]))
    signed = sparse.diags_array(signs) @ jacobian[source]
    return sparse.csr_array(sparse.hstack((signed, -slacks[source])))
