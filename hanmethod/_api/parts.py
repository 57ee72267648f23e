"""From the options to the parts that plug into the loop."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._method.barrier.direction import BarrierDirection
from .._method.barrier.hessian import SparseHessian
from .._method.barrier.search import BarrierSearch
from .._method.direction import Direction
from .._method.elastic import ElasticDirection
from .._method.hessian.bfgs import FactoredBFGS
from .._method.hessian.limited_memory import LimitedMemoryBFGS
from .._method.hessian.model import HessianModel
from .._method.hessian.newton import NewtonHessian
from .._method.hessian.updates import Rule, UpdatedMatrix, dfp, factorise, fixed
from .._method.parts import Kind, Parts
from .._method.penalty import AdaptivePenalty, FixedPenalty, Penalty
from .._method.search.armijo import ArmijoSearch
from .._method.search.paper import ExactSearch, UnitSteps
from .._method.stopping.claim import Claim
from .._problem.arrays import DENSE_LIMIT, Array, as_dense
from .._problem.extras import import_extra
from .._problem.functions import read_matrix
from .._problem.point import Point
from .._problem.problem import Problem
from .._qp.dense import DenseSolver
from .options import HAN_1975, HAN_SQP, Options

_SPARSE_FROM = 500  # variables: a smaller problem is quick enough as a dense one
_SPARSE_DENSITY = 0.1  # a fuller Jacobian fills in when it is factorised

_SEARCHES = {"armijo": ArmijoSearch, "exact": ExactSearch, "none": UnitSteps}
_RULES = {"dfp": dfp, "fixed": fixed}


class Variant(NamedTuple):
    """All that tells the two methods apart."""

    defaults: Options
    direction: Callable[[Problem, DenseSolver, float], Direction]
    kind: Kind


PAPER = Variant(
    HAN_1975,
    lambda problem, solver, _: Direction(problem, solver),
    Kind.PAPER,
)
MODERN = Variant(HAN_SQP, ElasticDirection, Kind.SMOOTH)


def choose_path(problem: Problem, options: Options, at_start: bool = True) -> None:
    """Settle on dense or sparse algebra, before anything of size n^2 is allocated.

    Unless `at_start`, the objective and its derivatives may not be called yet.
    """
    choice = options.subproblem
    problem.derivatives.sparse = choice == "sparse" or (
        choice == "auto" and _looks_sparse(problem, at_start)
    )
    needs_matrix = (
        options.hessian_update not in (None, "lbfgs") or options.initial_hessian is not None
    )
    if problem.n > DENSE_LIMIT and (needs_matrix or not problem.sparse):
        raise ValueError(
            f"x0 has {problem.n} variables, and the dense method takes at most {DENSE_LIMIT}. "
            "Give the Jacobians as scipy.sparse arrays or set subproblem='sparse', and leave "
            "hessian_update and initial_hessian at their defaults."
        )
    if problem.sparse:
        import_extra("qdldl", "sparse", "The sparse subproblem")


def assemble(
    variant: Variant, problem: Problem, start: Point, claim: Claim, options: Options
) -> Parts:
    penalty = _penalty(problem.rows.count, options.penalty)
    if problem.sparse:
        barrier = BarrierDirection(problem, claim)
        search = BarrierSearch(barrier, options.max_step, options.line_search != "none")
        return Parts(Kind.BARRIER, barrier, _hessian(barrier, start, options), penalty, search)
    direction = variant.direction(problem, DenseSolver(options.subproblem == "dual"), options.ctol)
    hessian, searcher = _hessian(direction, start, options), _SEARCHES[options.line_search]
    return Parts(variant.kind, direction, hessian, penalty, searcher(direction, options.max_step))


def _looks_sparse(problem: Problem, at_start: bool) -> bool:
    if problem.n <= _SPARSE_FROM:
        return False
    if problem.n > DENSE_LIMIT and not problem.rows.count:  # only bounds: nothing need be dense
        return True
    if not at_start:
        hessian = callable(problem.gate.objective.hess)
        alone = problem.without_objective(problem.gate.start.x, kept=False)
        return (hessian and problem.n > DENSE_LIMIT) or _looks_sparse(alone, True)
    start = problem.gate.start
    problem.gate.call_jacobians(start)
    given, stored = False, 0
    for function, block in zip(problem.functions[1:], start.blocks[1:], strict=True):
        pattern = block if function.sparsity is None else function.sparsity
        given |= sparse.issparse(pattern)
        stored += pattern.nnz if sparse.issparse(pattern) else function.size * problem.n
    if (
        not given
        and callable(problem.gate.objective.hess)
        and not problem.gate.objective.by_products
    ):
        given = sparse.issparse(problem.gate.hessian(0, start, np.ones(1)))
    return given and stored <= _SPARSE_DENSITY * problem.n * max(problem.n, problem.gate.stack.size)


def _penalty(rows: int, choice: float | str | None) -> Penalty:
    return (
        AdaptivePenalty(np.zeros(rows)) if isinstance(choice, str) else FixedPenalty(rows, choice)
    )


def _hessian(direction: Direction, start: Point, options: Options) -> HessianModel:
    problem = direction.problem
    update, initial = options.hessian_update, _read_initial(options.initial_hessian, problem.n)
    if update is None and initial is None:
        if any(function.hess is not None for function in problem.functions):
            return (
                SparseHessian(problem, start) if problem.sparse else NewtonHessian(direction, start)
            )
        update = "lbfgs" if problem.sparse else "bfgs"
    if update == "lbfgs":
        if initial is not None:
            raise ValueError("initial_hessian cannot be used with hessian_update='lbfgs'.")
        return LimitedMemoryBFGS(problem.sizes, start)
    if update in (None, "bfgs"):
        return FactoredBFGS(problem.sizes, start, initial)
    rule = _checked(update, problem) if callable(update) else _RULES[update]
    return UpdatedMatrix(problem.sizes, start, initial, rule)


def _read_initial(given: Any, n: int) -> Array | None:
    if given is None:
        return None
    matrix = as_dense(read_matrix(given, "initial_hessian"))
    if matrix.shape in ((), (n,)):
        matrix = np.diag(np.broadcast_to(matrix, n))
    if matrix.shape != (n, n):
        raise ValueError(f"initial_hessian has shape {matrix.shape}; expected {(n, n)}.")
    matrix = (matrix + matrix.T) / 2
    if factorise(matrix) is None:
        raise ValueError("initial_hessian must be finite and positive definite.")
    return matrix


def _checked(rule: Rule, problem: Problem) -> Rule:
    def checked(matrix: Array, s: Array, y: Array) -> Array:
        with np.errstate(**problem.gate.user_errors):
            updated = as_dense(read_matrix(rule(matrix, s, y), "The value of hessian_update"))
        if updated.shape != matrix.shape:
            raise ValueError(
                f"hessian_update returned shape {updated.shape}; expected {matrix.shape}."
            )
        return updated

    return checked
