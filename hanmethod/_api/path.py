"""The choice between dense and sparse algebra."""

from __future__ import annotations

from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._problem.derivatives.sparsity import FEWEST_PROBED, probe
from .._problem.problem import Problem
from .._util.arrays import DENSE_LIMIT, Matrix
from .._util.extras import import_extra
from .options import Options

_SPARSE_FROM = 500  # variables: a smaller problem is quick enough as a dense one
_SPARSE_DENSITY = 0.1  # a fuller Jacobian fills in when it is factorised
_FOUND_FROM = 250  # variables: from here, a pattern that was found is worth the sparse path
_LIMITED_FROM = (250, 1000)  # variables, with a gradient and with differences
_MOST_CALLS = 4  # times n: of the constraints, for their Hessians on the sparse path


class Path(NamedTuple):
    reason: str  # empty where the problem is too small for there to be a choice
    pattern: Matrix = None  # of the constraints, if their Hessians are to be differenced
    limited_memory: bool = False  # the dense path, with no matrix of size n^2


def choose_path(problem: Problem, options: Options, may_probe: bool, at_start: bool = True) -> Path:
    """Settle it before anything of size n^2 is allocated.

    Unless `at_start`, the objective and its derivatives may not be called yet.
    """
    choice = options.subproblem
    if may_probe and _many_with_only_bounds(problem, options):
        return Path("with limited memory, as there are only bounds", limited_memory=True)
    needs_matrix = (
        options.hessian_update not in (None, "lbfgs") or options.initial_hessian is not None
    )
    use_sparse = choice == "sparse" or (choice == "auto" and _looks_sparse(problem, at_start))
    path = Path(
        "as the option subproblem asks"
        if choice != "auto"
        else "as the derivatives are sparse"
        if use_sparse
        else "as no sparse structure is known" * (problem.n >= FEWEST_PROBED)
    )
    gains = use_sparse or problem.n >= _FOUND_FROM or bool(problem.derivatives.differences)
    may_probe &= gains and not (use_sparse and choice == "auto")
    if may_probe and (found := probe(problem)):
        colours = f"the Jacobian is mostly zeros, in {found.colours} colours"
        if choice == "auto":
            if problem.n < _FOUND_FROM or needs_matrix:
                path = Path(f"as it suits this size and these options, though {colours}")
            elif not find_spec("qdldl"):
                path = Path(f"as hanmethod[sparse] is not installed, though {colours}")
            elif found.colours**2 > _MOST_CALLS * problem.n:
                path = Path(f"as second derivatives would cost too many calls, though {colours}")
            else:
                use_sparse, path = True, Path(f"as {colours}")
        if use_sparse and not any(each.hess is not None for each in problem.functions[1:]):
            path = path._replace(pattern=found.pattern)
    problem.derivatives.sparse = use_sparse
    if problem.n > DENSE_LIMIT and (needs_matrix or not problem.sparse):
        raise ValueError(
            f"x0 has {problem.n} variables, and the dense method takes at most {DENSE_LIMIT}. "
            "Give the Jacobians as scipy.sparse arrays or set subproblem='sparse', and leave "
            "hessian_update and initial_hessian at their defaults."
        )
    if _tall(problem) and not problem.sparse and _has_sparse_rows(problem):
        raise ValueError(
            f"constraints has {problem.constraints.count} rows, too many to make dense. "
            "Set subproblem='sparse'."
        )
    if problem.sparse:
        import_extra("qdldl", "sparse", "The sparse subproblem")
    return path


def _many_with_only_bounds(problem: Problem, options: Options) -> bool:
    """Beside differences, the calls that a full H saves are worth its time for longer."""
    objective = problem.functions[0]
    free_to_choose = options.subproblem == "auto" and options.initial_hessian is None
    free_to_choose &= options.hessian_update in (None, "lbfgs") and objective.hess is None
    many = _LIMITED_FROM[objective.differenced] <= problem.n <= DENSE_LIMIT
    return many and free_to_choose and not problem.constraints.count


def _tall(problem: Problem) -> bool:
    return problem.constraints.count * problem.n > 2 * DENSE_LIMIT**2


def _has_sparse_rows(problem: Problem) -> bool:
    patterns = [each.sparsity for each in problem.functions[1:]]
    return any(map(sparse.issparse, problem.evaluator.start.blocks[1:] + patterns))


def _looks_sparse(problem: Problem, at_start: bool) -> bool:
    if problem.n <= _SPARSE_FROM and not _tall(problem):
        return False
    if (
        problem.n > DENSE_LIMIT and not problem.constraints.count
    ):  # only bounds: nothing need be dense
        return True
    if not at_start:
        hessian = callable(problem.evaluator.objective.hess)
        alone = problem.without_objective(problem.evaluator.start.x, keep_feasible=False)
        return (hessian and problem.n > DENSE_LIMIT) or _looks_sparse(alone, True)
    start = problem.evaluator.start
    problem.evaluator.call_jacobians(start)
    given, stored = False, 0
    for function, block in zip(problem.functions[1:], start.blocks[1:], strict=True):
        pattern = block if function.sparsity is None else function.sparsity
        given |= sparse.issparse(pattern)
        stored += pattern.nnz if sparse.issparse(pattern) else function.size * problem.n
    if (
        not given
        and callable(problem.evaluator.objective.hess)
        and not problem.evaluator.objective.by_products
    ):
        given = sparse.issparse(problem.evaluator.hessian(0, start.x, np.ones(1)))
    return given and stored <= _SPARSE_DENSITY * problem.n * max(
        problem.n, problem.evaluator.vector.size
    )
