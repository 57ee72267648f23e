"""Finding which entries of the constraints' Jacobian are zero, where the user has not said.

For a differenced constraint that is a guess, since an entry may be zero only where it was probed.
"""

from __future__ import annotations

from typing import NamedTuple

from scipy import sparse

from ..._util.arrays import DENSE_LIMIT, Matrix
from ..point import Evaluation
from ..problem import Problem
from .colours import colour_columns
from .differences import Differences, StepChoice

FEWEST_PROBED = 100  # variables: with fewer, a probe costs about what it could save
_SAVING = 4  # the variables must outnumber the colours by this factor
_DISTANCES = (1e-2, 1e-4, 0.0)  # scales: off the zeros of the start, as far as the model allows


class Structure(NamedTuple):
    pattern: Matrix  # of the constraints that are not known to be linear
    colours: int
    patterns: dict[int, Matrix]  # of the functions that are differenced


def probe(problem: Problem) -> Structure | None:
    """Take one Jacobian near the start. None unless it is sparse."""
    functions, n, x0 = problem.functions, problem.n, problem.evaluator.start.x
    nonlinear = {i: each for i, each in enumerate(functions) if i and each.matrix is None}
    count = sum(each.size for each in nonlinear.values())
    worthwhile = FEWEST_PROBED <= n <= min(DENSE_LIMIT, _SAVING * count)
    declared = any(each.sparsity is not None for each in functions)
    costly = problem.evaluator.simulations
    if not worthwhile or declared or costly or problem.constraints.keep_feasible:
        return None
    places = (problem.perturbed(x0, distance, seed=0) for distance in _DISTANCES)
    if (at := next((each for each in map(problem.evaluate, places) if each.finite), None)) is None:
        return None
    problem.evaluator.call_jacobians(at)
    found = _nonzeros(problem, at, [i for i, each in nonlinear.items() if each.differenced])
    blocks = [found[i] if i in found else sparse.csr_array(at.blocks[i]) != 0 for i in nonlinear]
    pattern = sparse.vstack(blocks, format="csr")
    colours = int(colour_columns(pattern).max()) + 1
    return Structure(pattern, colours, found) if _SAVING * colours <= n else None


def completed_patterns(problem: Problem, at: Evaluation) -> dict[int, Matrix] | None:
    """The guessed patterns with the entries that they lack here. None if they lack none."""
    known = problem.differencing.patterns
    found = _nonzeros(problem, at, list(known))
    if not any((found[index] > known[index]).nnz for index in known):
        return None
    return {index: known[index] + found[index] for index in known}


def _nonzeros(problem: Problem, at: Evaluation, indices: list[int]) -> dict[int, Matrix]:
    """By a difference in each variable. An entry that is not finite counts as present."""
    if not indices:
        return {}
    evaluator, choice = problem.evaluator, problem.differencing.choice
    differences = Differences(evaluator.vector, dict.fromkeys(indices), problem.box)
    forward = choice and StepChoice("2-point", choice.steps)
    jacobian = differences.estimate(evaluator.sample, at, problem.scales.at(at.x), forward).jacobian
    parts = zip(indices, differences.vector.parts, strict=True)
    return {index: sparse.csr_array(jacobian[rows] != 0) for index, (_, rows) in parts}
