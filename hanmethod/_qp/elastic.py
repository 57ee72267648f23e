"""The elastic form of Q, in which a row may stay violated at a cost. It always has a solution."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._util.arrays import Array, Indices, Matrix
from .dense import DenseSolver
from .program import DenseForm, Hessian, Program, Solution

_SPARE_SLACKS = 100  # a dense program has at most this many slacks more than variables


class _WithSlacks(NamedTuple):
    """H, then a diagonal for the slacks."""

    hessian: Hessian
    diagonal: Array

    def dense_form(self) -> DenseForm:
        scale, root = self.hessian.dense_form()
        joined = np.diag(np.concatenate((root.diagonal(), np.sqrt(scale / self.diagonal))))
        joined[: len(root), : len(root)] = root
        return DenseForm(scale, joined)


def solve_elastic(
    solver: DenseSolver, program: Program, weights: Array, curvature: Array
) -> Solution | None:
    """Let row i be violated by t_i >= 0, at a cost of weights_i t_i + curvature_i t_i^2 / 2.

    A slack for each of many dense rows would need an m-by-m matrix. So only the worst rows have
    their own. The other violated ones share a slack, which pays for the worst of them.
    """
    m, n, equalities = len(program.values), len(program.gradient), program.equalities
    most = _most_slacks(program)
    slack, entries = _assign_slacks(program, most)
    count = int(slack.max(initial=-1)) + 1
    sharers = np.bincount(slack, entries > 0)
    # An equality becomes two inequalities, unless it has a slack of its own that is free of charge.
    split = equalities if most < m or np.count_nonzero(weights) else 0
    source, signs = np.arange(m + split) % max(m, 1), np.repeat([1.0, -1.0], [m, split])
    # Either way, its slack needs no bound.
    paired = np.bincount(slack[:equalities], entries[:equalities], count) > 0
    elastic = Program(
        gradient=np.concatenate(
            (program.gradient, np.bincount(slack, entries * weights) / sharers)
        ),
        hessian=_WithSlacks(program.hessian, np.bincount(slack, entries**2 * curvature) / sharers),
        values=signs * program.values[source],
        jacobian=_rows(program.jacobian[source], signs, slack[source], -entries[source], count),
        equalities=equalities - split,
        lower=np.concatenate((program.lower, np.where(paired, -np.inf, 0))),
        upper=np.concatenate((program.upper, np.full(count, np.inf))),
        scales=np.concatenate((program.scales, np.ones(count))),
        constraint_scales=program.constraint_scales[source],
    )
    solution = solver.solve(elastic)
    if solution is None:
        return None
    multipliers = np.bincount(source, signs * solution.multipliers, m).astype(float)
    return Solution(solution.p[:n], multipliers, solution.bound_multipliers[:n])


def _most_slacks(program: Program) -> int:
    return len(program.gradient) + _SPARE_SLACKS


def _assign_slacks(program: Program, most: int) -> tuple[Indices, Array]:
    """For each row, the number of its slack, and the violation that a unit of it allows."""
    violation, constraint_scales = program.values.copy(), program.constraint_scales
    violation[: program.equalities] = abs(violation[: program.equalities])
    own = np.sort((-violation / constraint_scales).argsort(kind="stable")[:most])
    slack, entries = (
        np.where(violation > 0, len(own), 0),
        np.where(violation > 0, constraint_scales, 0),
    )
    slack[own], entries[own] = np.arange(len(own)), constraint_scales[own]
    return slack, entries


def _rows(jacobian: Matrix, signs: Array, slack: Indices, entries: Array, count: int) -> Matrix:
    """The signed rows, and beside each its entry in its slack's column."""
    columns = np.zeros((len(slack), count))
    columns[np.arange(len(slack)), slack] = entries
    return np.hstack((signs[:, None] * jacobian, columns))
