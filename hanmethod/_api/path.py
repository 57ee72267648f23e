"""The choice between dense and sparse algebra."""

from __future__ import annotations

from dataclasses import replace
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._problem.derivatives.sparsity import FEWEST_PROBED, Structure, probe
from .._problem.problem import Problem
from .._solve.options import Options
from .._solve.settings import Method
from .._util.arrays import DENSE_LIMIT, Matrix
from .._util.extras import import_extra

_SPARSE_FROM = 500  # variables: a smaller problem is quick enough as a dense one
_SPARSE_DENSITY = 0.1  # a fuller Jacobian fills in when it is factorised
_FOUND_FROM = 250  # variables: from here, a pattern that was found is worth the sparse path
_LIMITED_FROM = (250, 1000)  # variables, with a gradient and with differences
_MOST_CALLS = 4  # times n: of the constraints, for their Hessians on the sparse path


class Path(NamedTuple):
    problem: Problem
    method: Method
    reason: str  # empty where the problem is too small for there to be a choice
    pattern: Matrix = None  # of the constraints, if their Hessians are to be differenced


def choose_path(problem: Problem, options: Options, may_probe: bool, at_start: bool = True) -> Path:
    """Settle it before anything of size n^2 is allocated.

    Unless `at_start`, the objective and its derivatives may not be called yet.
    """
    if may_probe and _many_with_only_bounds(problem, options):
        return Path(problem, Method.LIMITED, "with limited memory, as there are only bounds")
    use_sparse, reason = options.subproblem == "sparse", "as the option subproblem asks"
    if automatic := options.subproblem == "auto":
        use_sparse, reason = _looks_sparse(problem, at_start), "as the derivatives are sparse"
        if not use_sparse:
            reason = "as no sparse structure is known" if problem.n >= FEWEST_PROBED else ""
        may_probe &= not use_sparse
    gains = use_sparse or problem.n >= _FOUND_FROM or any(f.differenced for f in problem.functions)
    pattern = None
    if may_probe and gains and (found := probe(problem)):
        problem = problem.revised(patterns=found.patterns)
        if automatic:
            use_sparse, reason = _with_structure(problem, options, found)
        if not any(each.hess is not None for each in problem.functions[1:]):
            pattern = found.pattern
    _check_size(problem, options, use_sparse)
    if not use_sparse:
        return Path(problem, Method.SQP, reason)
    import_extra("qdldl", "sparse", "The sparse subproblem")
    return Path(replace(problem, sparse=True), Method.BARRIER, reason, pattern)


def _needs_matrix(options: Options) -> bool:
    return options.hessian_update not in (None, "lbfgs") or options.initial_hessian is not None


def _with_structure(problem: Problem, options: Options, found: Structure) -> tuple[bool, str]:
    """Whether to take the sparse path, and why."""
    colours = f"the Jacobian is mostly zeros, in {found.colours} colours"
    if problem.n < _FOUND_FROM or _needs_matrix(options):
        return False, f"as it suits this size and these options, though {colours}"
    if not find_spec("qdldl"):
        return False, f"as hanmethod[sparse] is not installed, though {colours}"
    if found.colours**2 > _MOST_CALLS * problem.n:
        return False, f"as second derivatives would cost too many calls, though {colours}"
    return True, f"as {colours}"


def _check_size(problem: Problem, options: Options, use_sparse: bool) -> None:
    if problem.n > DENSE_LIMIT and (_needs_matrix(options) or not use_sparse):
        raise ValueError(
            f"x0 has {problem.n} variables, and the dense method takes at most {DENSE_LIMIT}. "
            "Give the Jacobians as scipy.sparse arrays or set subproblem='sparse', and leave "
            "hessian_update and initial_hessian at their defaults."
        )
    if _tall(problem) and not use_sparse and _has_sparse_rows(problem):
        raise ValueError(
            f"constraints has {problem.constraints.count} rows, too many to make dense. "
            "Set subproblem='sparse'."
        )


def _many_with_only_bounds(problem: Problem, options: Options) -> bool:
    """Beside differences, the calls that a full H saves are worth its time for longer."""
    objective = problem.functions[0]
    free_to_choose = options.subproblem == "auto" and not _needs_matrix(options)
    many = _LIMITED_FROM[objective.differenced] <= problem.n <= DENSE_LIMIT
    return many and free_to_choose and objective.hess is None and not problem.constraints.count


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
        alone = problem.without_objective(problem.evaluator.start.x)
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
