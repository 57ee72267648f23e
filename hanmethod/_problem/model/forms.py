"""Each of SciPy's ways to give an objective or a constraint, read into a `Function`."""

from __future__ import annotations

import difflib
import inspect
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import (
    BFGS,
    HessianUpdateStrategy,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeWarning,
)
from scipy.sparse.linalg import LinearOperator

from ..._util.arrays import Array, all_finite
from .functions import SCHEMES, Function, Scheme, read_matrix
from .inputs import one_or_each

_KEYS = ("type", "fun", "jac", "args", "name", "keep_feasible")


def warn(message: str) -> None:
    """An OptimizeWarning, shown at the first line outside this package and SciPy."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("hanmethod.", "scipy.")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, OptimizeWarning, stacklevel=level)


def suggestion(word: object, known: Iterable[str]) -> str:
    nearest = difflib.get_close_matches(str(word).lower(), list(known), n=1, cutoff=0)
    return f"did you mean {nearest[0]!r}?"


def read_step(step: Any, n: int, label: str) -> tuple[float, ...] | None:
    if step is None:
        return None
    steps = abs(one_or_each(step, n, label))
    if not all_finite(steps):
        raise ValueError(f"{label} must be finite; got {step!r:.80}.")
    return tuple(steps) if steps.any() else None


def read_objective(
    fun: Any, args: Any, jac: Any, hess: Any, hessp: Any, scheme: Scheme
) -> Function:
    args = args if isinstance(args, tuple) else (args,)
    if type(fun).__name__ == "MemoizeJac" and getattr(jac, "__self__", None) is fun:
        # SciPy's wrapper for jac=True would hide calls from our counts, and share buffers.
        fun, jac = jac.__self__.fun, True
    objective = Function("", "{1}", _callable(fun, "fun"), args, size=1, scheme=scheme)
    objective.paired = jac is True
    if not objective.paired:
        set_jacobian(objective, jac)
    if callable(hess):
        objective.hess = partial(_hessian, hess, args)
    elif hess is None and hessp is not None:
        objective.hess = partial(_products, _callable(hessp, "hessp"), args)
        objective.by_products = True
    else:
        objective.hess = _strategy(hess, "hess")
    return objective


def _hessian(hess: Callable[..., Any], args: tuple[Any, ...], x: Array, weights: Array) -> Any:
    return hess(x, *args)


def _products(hessp: Callable[..., Any], args: tuple[Any, ...], x: Array, weights: Array) -> Any:
    def product(p: Array) -> Array:
        return np.array(hessp(x.copy(), p, *args))

    return LinearOperator((len(x), len(x)), product, dtype=float)


def read_constraints(constraints: Any, n: int, scheme: Scheme) -> list[Function]:
    """`scheme` is the objective's; as in SLSQP, a dict without 'jac' shares it."""
    if constraints is None:
        constraints = ()
    elif isinstance(constraints, Mapping) or not isinstance(constraints, Iterable):
        constraints = (constraints,)
    functions = []
    for index, constraint in enumerate(constraints):
        label = f"constraints[{index}]"
        if isinstance(constraint, dict | Mapping):
            functions.append(_from_dict(constraint, label, scheme))
            continue
        if isinstance(constraint, LinearConstraint):
            function = _from_linear(constraint, label, n)
        elif isinstance(constraint, NonlinearConstraint):
            function = _from_nonlinear(constraint, label, n, scheme)
        else:
            raise TypeError(
                f"{label} is a {type(constraint).__name__}; "
                "expected a dict, a LinearConstraint or a NonlinearConstraint."
            )
        function.limits = (constraint.lb, constraint.ub)
        function.name = _name(getattr(constraint, "name", None))
        function.kept = constraint.keep_feasible
        functions.append(function)
    return functions


def _from_dict(entry: Mapping[str, Any], label: str, scheme: Scheme) -> Function:
    for key in entry:
        if key not in _KEYS:
            warn(f"{label} has an unknown key {key!r}; {suggestion(key, _KEYS)}")
    for key in ("type", "fun"):
        if key not in entry:
            raise ValueError(f"{label} has no {key!r}; a constraint dict needs 'type' and 'fun'.")
    kind = str(entry["type"]).lower()
    if kind not in ("eq", "ineq"):
        raise ValueError(f"{label}['type'] is {entry['type']!r}; expected 'eq' or 'ineq'.")
    args = entry.get("args", ())
    function = Function(
        label,
        "{}['{}']",
        _callable(entry["fun"], f"{label}['fun']"),
        tuple(args) if isinstance(args, Iterable) else (args,),
        scheme=scheme,
        limits=kind,
        name=_name(entry.get("name")),
        kept=entry.get("keep_feasible"),
    )
    set_jacobian(function, entry.get("jac"))
    return function


def _from_linear(constraint: LinearConstraint, label: str, n: int) -> Function:
    matrix = read_matrix(constraint.A, f"{label}.A")
    if matrix.ndim != 2 or matrix.shape[1] != n:
        raise ValueError(f"{label}.A has shape {matrix.shape}; expected {n} columns, as x0 has.")
    if not all_finite(matrix):
        raise ValueError(f"{label}.A holds NaN or inf.")
    return Function(label, "{}.{}", matrix.dot, matrix=matrix)


def _from_nonlinear(constraint: NonlinearConstraint, label: str, n: int, steps: Scheme) -> Function:
    function = Function(label, "{}.{}", _callable(constraint.fun, f"{label}.fun"), scheme=steps)
    own_step = read_step(constraint.finite_diff_rel_step, n, f"{label}.finite_diff_rel_step")
    if own_step:
        function.scheme = Scheme(relative_step=own_step)
    set_jacobian(function, constraint.jac)
    if constraint.finite_diff_jac_sparsity is not None and function.differenced:
        function.sparsity = sparse.csr_array(constraint.finite_diff_jac_sparsity) != 0
    hess = constraint.hess
    if not _is_placeholder(hess):
        function.hess = hess if callable(hess) else _strategy(hess, f"{label}.hess")
    return function


def set_jacobian(function: Function, jac: Any) -> None:
    if callable(jac):
        function.jac = jac
    elif isinstance(jac, str) and jac in SCHEMES:
        function.scheme = Scheme(jac, function.scheme.absolute_step, function.scheme.relative_step)
    elif jac is not None and jac is not False:
        raise ValueError(
            f"{function.part('jac')} must be callable, None or one of {SCHEMES}; got {jac!r:.80}."
        )


def _is_placeholder(hess: Any) -> bool:
    """NonlinearConstraint fills in a default BFGS() when it is given no Hessian."""
    settings = ("exception_strategy", "min_curvature", "init_scale")
    return type(hess) is BFGS and all(
        np.array_equal(getattr(hess, key), getattr(BFGS(), key)) for key in settings
    )


def _strategy(hess: Any, label: str) -> HessianUpdateStrategy | None:
    """A request for a differenced Hessian gets the quasi-Newton one, which needs no calls."""
    if isinstance(hess, HessianUpdateStrategy):
        return hess
    if hess is None or hess is False or (isinstance(hess, str) and hess in SCHEMES):
        return None
    raise ValueError(f"{label} must be callable, a HessianUpdateStrategy or None.")


def _callable(value: Any, label: str) -> Callable[..., Array]:
    if not callable(value):
        raise TypeError(f"{label} must be callable; got {value!r:.80}.")
    function: Callable[..., Array] = value
    return function


def _name(name: Any) -> str | None:
    return None if name is None else str(name)
