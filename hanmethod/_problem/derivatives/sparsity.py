"""Finding which entries of the constraints' Jacobian are zero, where the user has not said.

For a differenced constraint that is a guess, since an entry may be zero only where it was probed.
"""

from __future__ import annotations

from typing import NamedTuple

from scipy import sparse

from ..._util.arrays import DENSE_LIMIT, Matrix
from ..model.functions import Function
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


def probe(problem: Problem) -> Structure | None:
    """Take one Jacobian near the start. If it is sparse, later differences use its pattern."""
    nonlinear = [each for each in problem.functions[1:] if each.matrix is None]
    count, n, x0 = sum(each.size for each in nonlinear), problem.n, problem.evaluator.start.x
    if (
        not FEWEST_PROBED <= n <= DENSE_LIMIT
        or _SAVING * count < n
        or problem.constraints.keep_feasible
    ):
        return None
    if problem.evaluator.simulations or any(each.sparsity is not None for each in nonlinear):
        return None
    places = (problem.perturbed(x0, distance, seed=0) for distance in _DISTANCES)
    if (at := next((each for each in map(problem.evaluate, places) if each.finite), None)) is None:
        return None
    problem.evaluator.call_jacobians(at)
    found = _nonzeros(problem, at, [each for each in nonlinear if each.differenced])
    blocks = dict(zip(problem.functions, at.blocks, strict=True))
    pattern = sparse.vstack(
        [
            found[each] if each in found else sparse.csr_array(blocks[each]) != 0
            for each in nonlinear
        ],
        format="csr",
    )
    colours = int(colour_columns(pattern).max()) + 1
    if _SAVING * colours > n:
        return None
    use_patterns(problem, found)
    return Structure(pattern, colours)


def completed_patterns(problem: Problem, at: Evaluation) -> dict[Function, Matrix]:
    """For each guessed pattern that lacks an entry at this point, the pattern with that entry."""
    found = _nonzeros(problem, at, [each for each in problem.functions if each.probed])
    return {each: each.sparsity + own for each, own in found.items() if (own > each.sparsity).nnz}


def use_patterns(problem: Problem, patterns: dict[Function, Matrix]) -> None:
    for function, pattern in patterns.items():
        function.sparsity, function.probed = pattern, True
    if patterns:
        problem.derivatives.regroup()


def _nonzeros(
    problem: Problem, at: Evaluation, functions: list[Function]
) -> dict[Function, Matrix]:
    """By a difference in each variable. An entry that is not finite counts as present."""
    if not functions:
        return {}
    evaluator, indices = problem.evaluator, [problem.functions.index(each) for each in functions]
    differences = Differences(evaluator.vector, indices, problem.lower, problem.upper, dense=True)
    choice = problem.derivatives.choice
    forward = choice and StepChoice("2-point", choice.steps)
    jacobian = differences.estimate(evaluator.sample, at, problem.scales.at(at.x), forward).jacobian
    return {each: sparse.csr_array(jacobian[rows] != 0) for each, rows in differences.vector.parts}
