"""A Levenberg-Marquardt step on the violations, from a few sparse factorisations."""

from __future__ import annotations

import numpy as np

from ..._qp.program import Diagonal, Program
from ..._qp.sparse import KKTSystem
from ..._util.arrays import Array

_ROUNDS = 4  # each takes in the rows that the step breaks, and fixes variables at their bounds
_IDLE = 1e30  # the compliance of a row that does not count


def least_squares(system: KKTSystem, program: Program, units: Array) -> Array | None:
    """The least sum of p'Hp and the squared violations, each in its units. H is diagonal."""
    n, values = len(program.gradient), program.values
    assert isinstance(program.hessian, Diagonal)
    weights = system.load(program.hessian.sparse_form(), program.jacobian)
    equal = np.arange(len(values)) < program.equalities
    counted, free, p = equal | (values > 0), program.lower < program.upper, np.zeros(n)
    best, least = None, np.inf
    for _ in range(_ROUNDS):
        below = units**2 * np.where(counted, 1, _IDLE)
        if not system.factorise(np.zeros(n), below, free / np.sqrt(weights), 1.0):
            break
        p = p * ~free
        misses = (values + program.jacobian.dot(p)) * counted
        solution = system.solve(np.concatenate((np.zeros(n), -misses)))
        if solution is None:
            break
        wanted = p + solution[:n]
        p = np.minimum(np.maximum(wanted, program.lower), program.upper)
        left = (values + program.jacobian.dot(p)) / units
        broken = equal | (left > 0)
        if (total := weights.dot(p * p) + left.dot(left * broken)) < least:
            best, least = p, total
        if np.array_equal(p, wanted) and np.array_equal(broken, counted):
            break
        counted, free = broken, free & (p == wanted)
    return best
