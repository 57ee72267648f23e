"""`curve_fit`: from a model and data to residuals, and from the fit to a covariance."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import LinAlgError, cholesky, qr, solve_triangular
from scipy.optimize import Bounds, OptimizeResult

from .._problem.model.forms import warn
from .._problem.model.functions import read_matrix
from .._problem.model.inputs import real_array
from .._util.arrays import EPS, Array, all_finite, as_dense
from .._util.signatures import signature
from .covariance import active_gradients, covariance
from .least_squares import least_squares, read_box

_FORWARD_ERROR, _CENTRAL_ERROR = 1e-5, 1e-9  # the least singular values that differences show
_UNUSED = ("col_deriv", "factor", "diag")  # of the options for MINPACK


class _Weighted(NamedTuple):
    """The model's misses over sigma. `root` is None, sigma, or a covariance's Cholesky factor."""

    f: Callable[..., Any]
    jac: Any
    xdata: Any
    ydata: Array
    root: Array | None

    def residuals(self, p: Array) -> Any:
        values = np.asarray(self.f(self.xdata, *p))
        try:
            misses = values - self.ydata
        except ValueError:
            raise ValueError(
                f"f returned shape {values.shape}, but ydata has shape {self.ydata.shape}."
            ) from None
        if misses.size > max(values.size, self.ydata.size):
            raise ValueError(f"f returned shape {values.shape}; expected {self.ydata.shape}.")
        whitened = self._whitened(misses.ravel())
        return whitened.astype(values.dtype) if values.dtype == np.float32 else whitened

    def jacobian(self, p: Array) -> Any:
        matrix = self.jac(self.xdata, *p)
        return matrix if self.root is None else self._whitened(as_dense(read_matrix(matrix, "jac")))

    def _whitened(self, rows: Any) -> Any:
        if self.root is None:
            return rows
        if self.root.ndim == 2:
            return solve_triangular(self.root, rows, lower=True, check_finite=False)
        return (rows.T / self.root).T


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = (-np.inf, np.inf),
    method: str | None = None,
    jac: Any = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    constraints: Any = (),
    **kwargs: Any,
) -> Any:
    """`scipy.optimize.curve_fit`, with constraints on the parameters.

    Parameters
    ----------
    f, xdata, ydata, p0, sigma, absolute_sigma, check_finite, bounds, jac, full_output, nan_policy
        As in SciPy.
    method
        It is accepted, and has no effect.
    constraints
        In any form that `scipy.optimize.minimize` takes. They get the vector of parameters.
    **kwargs
        For `least_squares`.

    Returns
    -------
    popt, pcov
        ``pcov`` is that of the fit on the active constraints, which count in the degrees of
        freedom. As in SciPy an active bound does not, and ``pcov`` is inf, with a warning, if the
        data leave a parameter undetermined. `full_output` adds ``infodict, mesg, ier``.

    Raises
    ------
    RuntimeError
        If the fit does not succeed.

    Examples
    --------
    >>> from hanmethod import curve_fit
    >>> through = {"type": "eq", "fun": lambda p: p[0] + p[1] - 3}
    >>> line = lambda x, a, b: a * x + b
    >>> curve_fit(line, [0, 1, 2, 3], [1.0, 3.2, 4.9, 7.1], constraints=through)[0].round(3)
    array([2.017, 0.983])
    """
    start = None if p0 is None else np.atleast_1d(p0)
    lower, upper = read_box(bounds, _count_parameters(f) if start is None else len(start))
    start = _inside(lower, upper) if start is None else start
    xdata, values, errors = _read_data(xdata, ydata, sigma, check_finite, nan_policy)
    constraints = list(constraints) if isinstance(constraints, Iterator) else constraints
    unlimited = not (constraints or np.isfinite([lower, upper]).any())
    if unlimited and method in (None, "lm") and 1 < values.size < len(start):
        raise TypeError(
            f"The number of func parameters={len(start)} must not exceed the number of data "
            f"points={values.size}."
        )
    if kwargs.get("col_deriv") and callable(jac):
        jac = partial(_transposed, jac)
    model, box = _Weighted(f, jac, xdata, values, _root(errors)), Bounds(lower, upper)
    given = _translated(kwargs)
    given.update(bounds=box, method="trf" if method is None else method)
    scheme = model.jacobian if callable(jac) else jac or "2-point"
    result = least_squares(model.residuals, start, scheme, constraints=constraints, **given)
    if not result.success:
        raise RuntimeError(f"Optimal parameters not found: {result.message}")

    active = active_gradients(result, box, constraints, lower == upper)
    exact = callable(jac) or jac == "cs"
    pcov, free = covariance(as_dense(result.jac), active, EPS if exact else _FORWARD_ERROR)
    if pcov is None and not exact:  # central differences tell a weak direction from none
        given |= {"max_nfev": 1, "verbose": 0, "callback": None}
        again = least_squares(
            model.residuals, result.x, "3-point", constraints=constraints, **given
        )
        pcov, free = covariance(as_dense(again.jac), active, _CENTRAL_ERROR)
    if pcov is not None and not absolute_sigma:
        spare = len(result.fun) - free
        # A nearly exact fit may stop a step short of its least sum of squares.
        step_gain = 0 if result.active_mask.any() else result.grad @ pcov @ result.grad
        squares = 2 * result.cost - step_gain * (kwargs.get("loss", "linear") == "linear")
        pcov = pcov * (max(squares, 0) / spare) if spare > 0 else None
    if pcov is None:
        warn("Covariance of the parameters could not be estimated")
        pcov = np.full((len(start), len(start)), np.inf)
    if full_output:
        return result.x, pcov, _information(result), result.message, result.status
    return result.x, pcov


def _transposed(jac: Callable[..., Any], *arguments: Any) -> Any:
    return np.transpose(jac(*arguments))


def _count_parameters(f: Callable[..., Any]) -> int:
    kinds = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    count = sum(each.kind in kinds for each in signature(f).parameters.values()) - 1
    if count < 1:
        raise ValueError("Unable to determine the number of fit parameters from f. Give p0.")
    return count


def _inside(lower: Array, upper: Array) -> Array:
    """SciPy's start: the middle of the bounds, one unit inside a single bound, or else 1."""
    low, high = np.isfinite(lower), np.isfinite(upper)
    lower, upper = np.where(low, lower, 0), np.where(high, upper, 0)
    return np.select([low & high, low, high], [(lower + upper) / 2, lower + 1, upper - 1], 1.0)


def _read_data(
    xdata: Any, ydata: Any, sigma: Any, check_finite: bool | None, nan_policy: str | None
) -> tuple[Any, Array, Array | None]:
    """xdata may be any object that f understands. Only a sequence or an array is converted."""
    if nan_policy == "propagate":
        raise ValueError("`nan_policy='propagate'` is not supported by this function.")
    if nan_policy not in (None, "raise", "omit"):
        raise ValueError("nan_policy must be one of {None, 'raise', 'omit'}.")
    data = {"ydata": real_array(ydata, "ydata")}
    if isinstance(xdata, list | tuple | np.ndarray):
        data["xdata"] = real_array(xdata, "xdata")
    if not (size := data["ydata"].size):
        raise ValueError("ydata must not be empty.")
    errors = None if sigma is None else real_array(sigma, "sigma")
    if errors is not None and errors.shape != (size, size):
        if errors.size != 1 and errors.shape not in ((size,), data["ydata"].shape):
            raise ValueError(
                f"sigma has shape {errors.shape}; expected {(size,)} or {(size, size)}."
            )
        errors = errors.ravel()
    for name, array in data.items():
        if (nan_policy is None if check_finite is None else check_finite) and not all_finite(array):
            raise ValueError(f"{name} must not contain infs or NaNs; see nan_policy.")
        if nan_policy == "raise" and np.isnan(array).any():
            raise ValueError(f"The input contains nan values, in {name}.")
    if nan_policy == "omit":
        data["xdata"] = real_array(xdata, "xdata")
        if data["xdata"].shape[-1:] != (size,):
            raise ValueError("With nan_policy='omit', xdata's last axis must be as long as ydata.")
        kept: Any = ~np.isnan(np.vstack([each.reshape(-1, size) for each in data.values()])).any(
            axis=0
        )
        data = {name: array[..., kept] for name, array in data.items()}
        if errors is not None and errors.size > 1:
            errors = errors[kept] if errors.ndim == 1 else errors[np.ix_(kept, kept)]
    return data.get("xdata", xdata), data["ydata"], errors


def _root(errors: Array | None) -> Array | None:
    if errors is None:
        return None
    if errors.ndim == 1:
        if np.isnan(errors).any() or not errors.all():
            raise ValueError("sigma must not contain zeros or NaNs.")
        return errors
    try:
        return np.asarray(cholesky(errors, lower=True))
    except (LinAlgError, ValueError):
        raise ValueError("sigma must be finite and positive definite.") from None


def _translated(kwargs: dict[str, Any]) -> dict[str, Any]:
    """SciPy hands these to MINPACK or to least_squares, so both spellings are in use."""
    if "args" in kwargs:
        raise ValueError("args is not supported: f gets only xdata and the parameters.")
    given = {name: value for name, value in kwargs.items() if name not in _UNUSED}
    if maxfev := given.pop("maxfev", None):
        given.setdefault("max_nfev", maxfev)
    if epsfcn := given.pop("epsfcn", None):
        given.setdefault("diff_step", max(epsfcn, EPS) ** 0.5)
    return given


def _information(result: OptimizeResult) -> dict[str, Any]:
    """With the pivoted QR factorisation of J that MINPACK gives."""
    q, r, order = qr(as_dense(result.jac), mode="economic", pivoting=True)
    fjac = np.zeros(result.jac.shape)
    fjac[: len(r)] = r
    factors = {"fjac": fjac.T, "ipvt": order, "qtf": q.T @ result.fun}
    return {"nfev": result.nfev, "fvec": result.fun, **factors}
