"""Grouping the columns of a sparse Jacobian, so that one move of x differences many."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse

from ..._util.arrays import Indices, Matrix
from ..model.functions import Function


def colour_columns(pattern: Matrix) -> Indices:
    """Give each column the lowest colour that no column sharing a row with it has.

    Columns of one colour can move together (Curtis, Powell and Reid, 1974).
    """
    by_column = sparse.csc_array(pattern)
    starts, rows = by_column.indptr.tolist(), by_column.indices.tolist()
    used = [0] * pattern.shape[0]  # a bit for each colour already in the row
    colours = []
    for start, stop in pairwise(starts):
        taken = 0
        for row in rows[start:stop]:
            taken |= used[row]
        lowest_free = ~taken & (taken + 1)
        for row in rows[start:stop]:
            used[row] |= lowest_free
        colours.append(lowest_free.bit_length() - 1)
    return np.array(colours)


def joint_pattern(functions: Sequence[Function], patterns: list[Matrix], n: int) -> Matrix:
    for function, pattern in zip(functions, patterns, strict=True):
        if pattern.shape != (function.size, n):
            raise ValueError(
                f"{function.part('finite_diff_jac_sparsity')} has shape "
                f"{pattern.shape}; expected {(function.size, n)}."
            )
    return sparse.coo_array(sparse.vstack(patterns))
