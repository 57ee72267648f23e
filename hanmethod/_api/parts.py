"""From the options to the parts that plug into the loop."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._method.barrier.direction import BarrierDirection
from .._method.barrier.hessian import SparseHessian
from .._method.barrier.search import BarrierSearch
from .._method.hessian.bfgs import FactoredBFGS
from .._method.hessian.limited_memory import LimitedMemoryBFGS
from .._method.hessian.model import HessianModel
from .._method.hessian.newton import NewtonHessian
from .._method.hessian.updates import Update, UpdatedMatrix, dfp, factorise, fixed
from .._method.parts import Mode, Parts
from .._method.penalty import AdaptivePenalty, FixedPenalty, Penalty
from .._method.search.armijo import ArmijoSearch
from .._method.search.paper import ExactSearch, UnitSteps
from .._method.subproblem.direction import Direction
from .._method.subproblem.elastic import ElasticDirection
from .._problem.model.functions import read_matrix
from .._problem.point import Point
from .._problem.problem import Problem
from .._qp.bounded import LowRankBoundedSolver
from .._qp.dense import DenseSolver
from .._util.arrays import Array, Matrix, as_dense
from .options import HAN_1975, HAN_SQP, Options
from .path import Path

_SEARCHES = {"armijo": ArmijoSearch, "exact": ExactSearch, "none": UnitSteps}
_PAIRS = 10  # of steps and gradient changes, where there are only bounds
_UPDATES = {"dfp": dfp, "fixed": fixed}


class Variant(NamedTuple):
    """All that tells the methods apart."""

    defaults: Options
    direction: Callable[[Problem, DenseSolver, float], Direction]
    mode: Mode
    thorough: bool = True  # False for a node of a tree, of which only the outcome matters


PAPER = Variant(
    HAN_1975,
    lambda problem, solver, _: Direction(problem, solver),
    Mode.PAPER,
)
MODERN = Variant(HAN_SQP, ElasticDirection, Mode.SMOOTH)
NODE = MODERN._replace(thorough=False)


def assemble(
    variant: Variant,
    problem: Problem,
    start: Point,
    options: Options,
    path: Path,
) -> Parts:
    penalty = _penalty(problem.constraints.count, options.penalty)
    if problem.sparse:
        barrier = BarrierDirection(problem, options.ctol)
        search = BarrierSearch(barrier, options.max_step, options.line_search != "none")
        return Parts(
            Mode.BARRIER, barrier, _hessian(barrier, start, options, path.pattern), penalty, search
        )
    solver = (
        LowRankBoundedSolver() if path.limited_memory else DenseSolver(options.subproblem == "dual")
    )
    direction, searcher = (
        variant.direction(problem, solver, options.ctol),
        _SEARCHES[options.line_search],
    )
    if path.limited_memory:
        hessian: HessianModel = LimitedMemoryBFGS(problem.scales, start, _PAIRS)
    else:
        hessian = _hessian(direction, start, options)
    return Parts(variant.mode, direction, hessian, penalty, searcher(direction, options.max_step))


def _penalty(rows: int, choice: float | str | None) -> Penalty:
    return (
        AdaptivePenalty(np.zeros(rows)) if isinstance(choice, str) else FixedPenalty(rows, choice)
    )


def _hessian(
    direction: Direction, start: Point, options: Options, pattern: Matrix = None
) -> HessianModel:
    problem = direction.problem
    update, initial = options.hessian_update, _read_initial(options.initial_hessian, problem.n)
    if update is None and initial is None:
        given = any(function.hess is not None for function in problem.functions)
        if problem.sparse and (given or pattern is not None):
            return SparseHessian(problem, start, pattern)
        if given:
            return NewtonHessian(direction, start)
        update = "lbfgs" if problem.sparse else "bfgs"
    if update == "lbfgs":
        if initial is not None:
            raise ValueError("initial_hessian cannot be used with hessian_update='lbfgs'.")
        return LimitedMemoryBFGS(problem.scales, start)
    if update in (None, "bfgs"):
        return FactoredBFGS(problem.scales, start, initial)
    rule = _checked(update, problem) if callable(update) else _UPDATES[update]
    return UpdatedMatrix(problem.scales, start, initial, rule)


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


def _checked(rule: Update, problem: Problem) -> Update:
    def checked(matrix: Array, s: Array, y: Array) -> Array:
        with np.errstate(**problem.evaluator.user_errors):
            updated = as_dense(read_matrix(rule(matrix, s, y), "The value of hessian_update"))
        if updated.shape != matrix.shape:
            raise ValueError(
                f"hessian_update returned shape {updated.shape}; expected {matrix.shape}."
            )
        return updated

    return checked
