"""The two methods, and `minimize` with one of them as its default."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import scipy.optimize
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from .._solve.options import Purpose
from .mixed import solve_mixed
from .options import HAN_1975, HAN_SQP, read_options
from .pose import Model
from .run import run


def han_sqp(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> Any:  # SciPy's stubs accept no narrower type for a custom method
    """Minimise a function under constraints by Han's sequential quadratic programming.

    Pass it as ``method`` to `scipy.optimize.minimize`, in place of ``"SLSQP"``.

    Parameters
    ----------
    fun, x0, args, jac, hess, hessp, bounds, constraints, callback
        As for `scipy.optimize.minimize`. A constraint dict may also have a ``"name"``.
    **options
        All of SLSQP's, and more; the manual's page of options lists them.

    Returns
    -------
    scipy.optimize.OptimizeResult
        SLSQP's fields, with multipliers and the history of the run. ``success`` is true only if
        ``x`` passed the stop test with a measured Hessian, unless ``verify`` is off.

    Examples
    --------
    >>> from scipy.optimize import minimize
    >>> from hanmethod import han_sqp
    >>> disc = {"type": "ineq", "fun": lambda x: 2 - x @ x}
    >>> result = minimize(sum, [0.5, 0.0], method=han_sqp, constraints=disc)
    >>> result.x.round(4), result.multipliers.round(4)
    (array([-1., -1.]), array([0.5]))
    """
    model = Model(fun, x0, args, jac, hess, hessp, bounds, constraints)
    checked = read_options(options, HAN_SQP)
    if checked.integrality is not None:
        return solve_mixed(model, callback, checked)
    return run(Purpose.ANSWER, model, callback, checked)


def han_1975(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> Any:  # SciPy's stubs accept no narrower type for a custom method
    """Minimise by the algorithm of Han's 1975 paper, and nothing else.

    It keeps one penalty r, minimises theta_r exactly along each step, and updates H from the
    identity by DFP. It has no scaling and no elastic mode. Where it stops, x is verified as in
    `han_sqp`. It is for study; `han_sqp` is for use.

    Parameters
    ----------
    fun, x0, args, jac, hess, hessp, bounds, constraints, callback
        As for `han_sqp`, but second derivatives are not used.
    **options
        As for `han_sqp`. ``penalty`` is the paper's r, ``max_step`` its alpha and
        ``initial_hessian`` its H0. With no ``penalty``, r is ten times the largest first
        multiplier, and at least 10.

    Returns
    -------
    scipy.optimize.OptimizeResult
        As for `han_sqp`. If a multiplier exceeded r, ``message`` names the r that was needed.

    Examples
    --------
    >>> from scipy.optimize import minimize
    >>> from hanmethod import han_1975
    >>> floor = {"type": "ineq", "fun": lambda x: x[0] + x[1] - 2}
    >>> result = minimize(lambda x: x @ x, [3, 0], method=han_1975, constraints=floor)
    >>> result.x.round(4)
    array([1., 1.])
    """
    model = Model(fun, x0, args, jac, hess, hessp, bounds, constraints)
    if options.get("integrality") is not None:
        raise ValueError("The option integrality needs han_sqp; han_1975 does not take it.")
    return run(Purpose.PAPER, model, callback, read_options(options, HAN_1975))


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    method: Any = han_sqp,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """`scipy.optimize.minimize`, with `han_sqp` as the default method.

    It also keeps ``jac="3-point"`` and ``jac="cs"``, which SciPy drops for a custom method.

    Parameters
    ----------
    fun, x0, args, method, jac, hess, hessp, bounds, constraints, tol, callback, options
        As for `scipy.optimize.minimize`, to which any other method is passed on.

    Returns
    -------
    scipy.optimize.OptimizeResult

    Examples
    --------
    >>> from hanmethod import minimize
    >>> minimize(lambda x: (x[0] - 3) ** 2, [0], jac="cs", bounds=[(0, 2)]).x
    array([2.])
    """
    rest = (jac, hess, hessp, bounds, constraints)
    if method not in (None, han_sqp, han_1975):
        return scipy.optimize.minimize(fun, x0, args, method, *rest, tol, callback, options)
    return (method or han_sqp)(fun, x0, args, *rest, callback, **{"tol": tol, **(options or {})})
