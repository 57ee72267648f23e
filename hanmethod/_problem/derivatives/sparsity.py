"""Finding out which entries of the constraints' Jacobian are zero, where the user has not said.

For a differenced constraint that is a guess, since an entry may be zero only where it was probed.
"""

from __future__ import annotations

from dataclasses import replace
from time import perf_counter
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._util.arrays import DENSE_LIMIT, Matrix, as_dense
from ..model.functions import Function, FunctionVector
from ..point import Point
from ..problem import Problem
from .colours import colour_columns
from .differences import Differences

_FEWEST = 100  # variables: with fewer, a probe costs about what it could save
_SAVING = 4  # the variables must outnumber the colours by this factor
_AWAY = (1e-2, 1e-4, 0.0)  # sizes: off the zeros of the start, as far as the model allows


class Structure(NamedTuple):
    pattern: Matrix  # of the constraints that are not known to be linear
    colours: int
    seconds: float  # that one Jacobian of those should take


def probe(problem: Problem) -> Structure | None:
    """One Jacobian beside the start. If it is sparse, differences are coloured from then on."""
    curved = [each for each in problem.functions[1:] if each.matrix is None]
    rows, n = sum(each.size for each in curved), problem.n
    if not _FEWEST <= n <= DENSE_LIMIT or _SAVING * rows < n or problem.constraints.keep_feasible:
        return None
    if any(each.sparsity is not None for each in curved):
        return None
    places = (problem.scattered(problem.evaluator.start, away, seed=0) for away in _AWAY)
    point = next((each for each in map(problem.evaluate, places) if each.finite), None)
    if point is None:
        return None
    began = perf_counter()
    problem.evaluator.call_jacobians(point)
    supplied = perf_counter() - began
    found = _nonzeros(problem, point, [each for each in curved if each.differenced])
    differenced = perf_counter() - began - supplied
    blocks = dict(zip(problem.functions, point.blocks, strict=True))
    pattern = sparse.vstack(
        [found[each] if each in found else sparse.csr_array(blocks[each]) != 0 for each in curved],
        format="csr",
    )
    colours = int(colour_columns(pattern).max()) + 1
    if _SAVING * colours > n:
        return None
    _use(problem, found)
    return Structure(pattern, colours, supplied + differenced * colours / n)


def missed_entries(problem: Problem, point: Point) -> dict[Function, Matrix]:
    """The probed patterns that lack an entry at this point, each with what it lacks."""
    found = _nonzeros(problem, point, [each for each in problem.functions if each.probed])
    return {each: each.sparsity + own for each, own in found.items() if (own > each.sparsity).nnz}


def mend_patterns(problem: Problem, point: Point, patterns: dict[Function, Matrix]) -> None:
    _use(problem, patterns)
    problem.redifferentiate(point)


def _use(problem: Problem, patterns: dict[Function, Matrix]) -> None:
    for function, pattern in patterns.items():
        function.sparsity, function.probed = pattern, True
    if patterns:
        problem.derivatives.regroup()


def _nonzeros(problem: Problem, point: Point, functions: list[Function]) -> dict[Function, Matrix]:
    """By a difference in each variable. An entry that is not finite counts as present."""
    if not functions:
        return {}
    places, bare = (
        dict(problem.evaluator.vector.parts),
        FunctionVector([replace(each, sparsity=None) for each in functions]),
    )
    differences = Differences(bare, list(range(len(functions))), problem.lower, problem.upper)
    differences.kind, differences.vector = "2-point", FunctionVector(functions)
    values = np.concatenate([point.values[places[each]] for each in functions])
    jacobian = as_dense(
        differences.jacobian(problem.evaluator.sample, point.x, values, problem.scales.at(point.x))
    )
    return {each: sparse.csr_array(jacobian[rows] != 0) for each, rows in differences.vector.parts}
