"""`least_squares`: SciPy's arguments in, and SciPy's fields out."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import Bounds, OptimizeResult

from .._api.options import HAN_SQP, read_options
from .._api.pose import Model
from .._api.reporting import Callback
from .._method.status import FIT_STATUS, Status
from .._problem.evaluation.workers import Workers
from .._problem.model.forms import read_step, set_jacobian
from .._problem.model.functions import Function, Scheme
from .._problem.model.inputs import read_bounds, read_limits, read_start
from .._util.arrays import EPS, Array, max_norm
from .fit import Fit, solve_fit
from .losses import Loss
from .monitor import Tolerances
from .residuals import Residuals, column_norms, weighted

_METHODS = ("trf", "dogbox", "lm")
_ITERATIONS = (1000, 100)  # with no max_nfev: the least limit, and that for each variable
_COLUMNS = ("Iteration", "nfev", "Cost", "Violation", "Optimality")
_FLAT = "No further progress is possible: no variable changes the residuals near x0."


def least_squares(
    fun: Callable[..., Any],
    x0: ArrayLike,
    jac: Any = "2-point",
    bounds: Any = (-np.inf, np.inf),
    method: str = "trf",
    ftol: float | None = 1e-8,
    xtol: float | None = 1e-8,
    gtol: float | None = 1e-8,
    x_scale: Any = None,
    loss: Any = "linear",
    f_scale: float = 1.0,
    diff_step: Any = None,
    tr_solver: str | None = None,
    tr_options: Mapping[str, Any] | None = None,
    jac_sparsity: Any = None,
    max_nfev: int | None = None,
    verbose: int = 0,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    callback: Callable[..., Any] | None = None,
    workers: Any = None,
    *,
    constraints: Any = (),
) -> OptimizeResult:
    """`scipy.optimize.least_squares`, with constraints.

    Parameters
    ----------
    fun, x0, jac, bounds, x_scale, loss, f_scale, diff_step, jac_sparsity
        As in SciPy. Equal bounds fix a variable.
    ftol, xtol, gtol
        A success needs the full Gauss-Newton step to gain less than `ftol` (or `gtol` squared)
        of the cost. If the residuals tend to zero, it must be shorter than `xtol` of x.
    max_nfev, verbose, args, kwargs, callback, workers
        As in SciPy. Calls for finite differences do not count in `max_nfev` and ``nfev``.
    method, tr_solver, tr_options
        They are accepted, and have no effect.
    constraints
        In any form that `scipy.optimize.minimize` takes.

    Returns
    -------
    scipy.optimize.OptimizeResult
        SciPy's fields, with `han_sqp`'s on the constraints and the history. ``status`` is 1 for a
        success, 0 for a spent budget, -2 for a callback's stop, -3 for no progress and -4 for
        constraints that cannot be met.

    Examples
    --------
    >>> from hanmethod import least_squares
    >>> circle = {"type": "eq", "fun": lambda x: x @ x - 1}
    >>> least_squares(lambda x: x - [3, 4], [1, 0], constraints=circle).x.round(4)
    array([0.6, 0.8])
    """
    start = read_start(x0)
    if np.ndim(x0) > 1 or np.iscomplexobj(x0):
        raise ValueError(f"x0 must be a real vector; got {x0!r:.80}.")
    if method not in _METHODS:
        raise ValueError(f"method must be one of {_METHODS}; got {method!r:.80}.")
    if verbose not in (0, 1, 2):
        raise ValueError(f"verbose must be 0, 1 or 2; got {verbose!r:.80}.")
    if max_nfev is not None and not (isinstance(max_nfev, Real) and max_nfev >= 1):
        raise ValueError(f"max_nfev must be None or a positive integer; got {max_nfev!r:.80}.")
    lower, upper = read_box(bounds, len(start))
    if np.any((start < lower) | (start > upper)):
        raise ValueError("Initial guess is outside of provided bounds: see x0 or p0.")
    function = _function(fun, jac, tuple(args), kwargs or {}, jac_sparsity)
    function.scheme = Scheme(
        function.scheme.name, None, read_step(diff_step, len(start), "diff_step")
    )
    options = {
        "x_scale": None if isinstance(x_scale, str) and x_scale == "jac" else x_scale,
        "maxiter": max_nfev or max(_ITERATIONS[0], _ITERATIONS[1] * len(start)),
    }
    pool = Workers(read_options({"workers": workers}, HAN_SQP).workers)
    residuals = Residuals(function, Loss(loss, f_scale), pool)
    fit = Fit(residuals, _tolerances(ftol, xtol, gtol), max_nfev or np.inf)
    model = Model(None, start, bounds=Bounds(lower, upper), constraints=constraints)
    try:
        result = solve_fit(fit, model, options, _listener(callback, verbose, residuals))
        _restate(result, residuals, lower, upper)
    finally:
        pool.close()
    if verbose:
        print(result.message)
        print(
            f"Function evaluations {result.nfev}, initial cost {result.history['fun'][0]:.4e}, "
            f"final cost {result.cost:.4e}, first-order optimality {result.optimality:.2e}."
        )
    return result


def read_box(bounds: Any, n: int) -> tuple[Array, Array]:
    """Bounds as the fitting functions take them: (lower, upper), and not a pair a variable."""
    if isinstance(bounds, Bounds):
        return read_bounds(bounds, n)
    if not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise ValueError("bounds must be a scipy.optimize.Bounds, or (lower, upper).")
    if any(np.shape(side) not in ((), (n,)) for side in bounds):
        raise ValueError(f"Each side of bounds must be one number, or have {n} entries.")
    return read_limits(bounds[0], bounds[1], n, "bounds")


def _with_extras(function: Callable[..., Any], args: Any, kwargs: Any, x: Array) -> Any:
    return function(x, *args, **kwargs)


def _matrix(jac: Callable[..., Any], args: Any, kwargs: Any, x: Array) -> Any:
    if np.ndim(matrix := jac(x, *args, **kwargs)) > 2:
        raise ValueError(f"jac must return a matrix; got shape {np.shape(matrix)}.")
    return matrix


def _function(fun: Any, jac: Any, args: Any, kwargs: Any, sparsity: Any) -> Function:
    if not callable(fun):
        raise TypeError(f"fun must be callable; got {fun!r:.80}.")
    function = Function("fun", "{1}", partial(_with_extras, fun, args, kwargs))
    set_jacobian(function, partial(_matrix, jac, args, kwargs) if callable(jac) else jac)
    if sparsity is not None and function.differenced:
        function.sparsity = sparse.csr_array(sparsity) != 0
    return function


def _tolerances(ftol: Any, xtol: Any, gtol: Any) -> Tolerances:
    given = {"ftol": ftol, "xtol": xtol, "gtol": gtol}
    for name, value in given.items():
        if value is not None and not (isinstance(value, Real) and 0 <= float(value) < np.inf):
            raise ValueError(f"{name} must be None or a number, 0 or more; got {value!r:.80}.")
    if max(value or 0 for value in given.values()) < EPS:
        raise ValueError("At least one of ftol, xtol and gtol must be above machine epsilon.")
    return Tolerances(max(ftol or 0, (gtol or 0) ** 2), xtol or 0)


def _listener(callback: Any, verbose: int, residuals: Residuals) -> Callback | None:
    """It counts the iterations itself, since a fit may consist of several runs."""
    user, count = callback and Callback(callback), itertools.count(1)

    def listen(intermediate_result: OptimizeResult) -> None:
        now = intermediate_result
        now.update(
            cost=now.fun, fun=residuals.at(now.x).copy(), nit=next(count), nfev=residuals.nfev
        )
        if verbose == 2:
            if now.nit == 1:
                print(*(f"{name:>12}" for name in _COLUMNS))
            figures = (f"{value:12.4e}" for value in (now.cost, now.maxcv, now.optimality))
            print(f"{now.nit:12} {now.nfev:12}", *figures)
        if user and user.asks_to_stop(now.x, lambda: now):
            raise StopIteration

    return Callback(listen) if user or verbose == 2 else None


def _restate(result: OptimizeResult, residuals: Residuals, lower: Array, upper: Array) -> None:
    """From han_sqp's fields to those of SciPy's least_squares."""
    x, status = result.x, FIT_STATUS[Status(result.status)]
    result.update(cost=float(result.fun), status=status, nfev=residuals.nfev)
    result["active_mask"] = np.where(x <= lower, -1, 1 * (x >= upper))
    del result["state"], result["gap"]
    if not residuals.function.called:  # no point met the keep_feasible constraints
        result.update(fun=x[:0], jac=np.zeros((0, len(x))), grad=x * np.nan, njev=0)
        return
    with np.errstate(all="ignore"):
        at = residuals.linearised(x)
        # With a robust loss, SciPy gives the J for which J'J is the cost's Hessian.
        curvatures = np.maximum(at.weighed.curvatures, EPS)
        jacobian = at.jacobian if residuals.loss.linear else weighted(at.jacobian, curvatures)
        result.update(fun=at.residuals, jac=jacobian, grad=at.gradient, njev=residuals.njev)
        if not len(result.multipliers):
            held = (result.active_mask * result.grad < 0) | (lower == upper)
            result["optimality"] = max_norm(result.grad * ~held)
        flat = "is flat" in result.message or not result.nit
        if result.success and result.cost > 0 and flat and not column_norms(jacobian).any():
            result.update(success=False, status=FIT_STATUS[Status.NO_PROGRESS], message=_FLAT)
