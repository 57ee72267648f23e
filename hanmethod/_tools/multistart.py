"""Many local solves from spread-out starts."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from .._api.methods import han_sqp
from .._api.options import HAN_SQP, read_options
from .._api.reporting import progress_bar
from .._api.result import Result
from .._problem.evaluation.workers import Workers
from .._problem.model.inputs import read_bounds
from .._util.arrays import Array, all_finite

_NEAR_ZERO = 0.05  # of the box: the size of a variable that ends near zero
_SAME = 1e-3  # of each variable's size: a hundred times the error of an ordinary solution


def multistart(
    fun: Callable[..., Any],
    bounds: Any,
    *,
    starts: int = 20,
    seed: int | np.random.Generator | None = 0,
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    constraints: Any = (),
    options: Mapping[str, Any] | None = None,
    workers: Any = None,
    progress: bool = False,
) -> OptimizeResult:
    """Run `han_sqp` from quasi-random starts within the bounds, and rank what it finds.

    Parameters
    ----------
    fun, args, jac, hess, hessp, constraints, options
        As for `scipy.optimize.minimize`.
    bounds : sequence of pairs, or scipy.optimize.Bounds
        Finite bounds for every variable.
    starts : int
        How many starts. They are the first points of a scrambled Halton sequence.
    seed : int, numpy.random.Generator or None
        The same seed gives the same result, with any `workers`.
    workers : int or callable, optional
        A number of processes, -1 for all cores, or a callable like `map`.
    progress : bool
        Show a bar, from the ``progress`` extra.

    Returns
    -------
    scipy.optimize.OptimizeResult
        The result of the best run, with two more fields. ``solutions`` has a result for each
        distinct local solution, lowest first; its ``hits`` counts the starts that reached it.
        ``failures`` has one for each start that did not succeed. Each has its start as ``x0``.
        If the model raised an exception, that failure has only ``x0``, ``success`` and
        ``message``; if it did so from every start, the exception is raised. After Ctrl-C, the
        ``KeyboardInterrupt`` has all this for the starts so far as its ``result`` attribute.

    Examples
    --------
    >>> from hanmethod import multistart
    >>> result = multistart(lambda x: x[0] ** 4 - 2 * x[0] ** 2 + x[0] / 2, bounds=[(-2, 2)])
    >>> [solution.x.round(3) for solution in result.solutions]
    [array([-1.057]), array([0.93])]
    """
    if not (isinstance(starts, Integral) and starts >= 1):
        raise ValueError(f"starts must be a positive integer; got {starts!r:.80}.")
    lower, upper = _read_box(list(bounds) if isinstance(bounds, Iterator) else bounds)
    read_options(options or {}, HAN_SQP)
    pool = Workers(read_options({"workers": workers}, HAN_SQP).workers)
    if isinstance(constraints, Iterator):  # every start needs them all
        constraints = list(constraints)
    model = (args, jac, hess, hessp, Bounds(lower, upper), constraints)
    task = _Solve(fun, model, dict(options or {}))
    points = _parallel(lower, upper, starts, seed)
    results: list[OptimizeResult] = []
    try:
        runs = pool.each(task, points)
        for run in progress_bar(iterable=runs, total=starts, desc="Starts") if progress else runs:
            results.append(run)
    except KeyboardInterrupt as interrupt:
        results += (
            [OptimizeResult(interrupt.result, x0=points[len(results)])]
            if hasattr(interrupt, "result")
            else []
        )
        if any("x" in run for run in results):
            interrupt.result = _rank(results, upper - lower)
        raise
    finally:
        pool.close()
    if not any("x" in run for run in results):
        results[0] = task.unguarded(points[0])
    return _rank(results, upper - lower)


def _rank(results: list[OptimizeResult], widths: Array) -> OptimizeResult:
    solutions = _distinct([result for result in results if result.success], widths)
    failures = [result for result in results if not result.success]
    ended = sorted((run for run in failures if "x" in run), key=_shortfall)
    return Result((solutions or ended)[0], solutions=solutions, failures=failures)


@dataclass(eq=False)
class _Solve:
    """One start's work, in a form that a worker can take."""

    fun: Callable[..., Any]
    model: tuple[Any, ...]
    options: dict[str, Any]

    def unguarded(self, x0: Array) -> OptimizeResult:
        return Result(han_sqp(self.fun, x0, *self.model, **self.options), x0=x0)

    def __call__(self, x0: Array) -> OptimizeResult:
        try:
            return self.unguarded(x0)
        except Exception as error:
            return OptimizeResult(x0=x0, success=False, message=f"{type(error).__name__}: {error}")


def _read_box(bounds: Any) -> tuple[Array, Array]:
    sized = bounds.lb if isinstance(bounds, Bounds) else bounds
    n = len(sized) if hasattr(sized, "__len__") else 0
    lower, upper = read_bounds(bounds, n)
    if not (n and all_finite(upper - lower)):
        raise ValueError("bounds must be finite for every variable: the starts are drawn in them.")
    return lower, upper


def _parallel(lower: Array, upper: Array, count: int, seed: Any) -> list[Array]:
    from scipy.stats import qmc  # it takes longer to import than all the rest

    return list(lower + (upper - lower) * qmc.Halton(len(lower), seed=seed).random(count))


def _distinct(results: list[OptimizeResult], widths: Array) -> list[OptimizeResult]:
    solutions: list[OptimizeResult] = []
    for result in sorted(results, key=lambda result: result.fun):
        near = _SAME * np.minimum(widths, np.maximum(abs(result.x), _NEAR_ZERO * widths))
        same = next((known for known in solutions if np.all(abs(known.x - result.x) <= near)), None)
        if same is None:
            solutions.append(Result(result, hits=1))
        else:
            same["hits"] += 1
    return solutions


def _shortfall(result: OptimizeResult) -> tuple[bool, float, float]:
    return not np.isfinite(result.fun + result.maxcv), result.maxcv, result.fun
