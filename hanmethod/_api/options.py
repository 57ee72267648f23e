"""The options: their defaults, and the checks on what the user passes."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from numbers import Real
from typing import Any

import numpy as np

from .._problem.model.forms import suggestion, warn
from .._solve.options import Options
from .._util.arrays import EPS

Check = Callable[[str, Any], Any]


HAN_SQP = Options()
HAN_1975 = Options(penalty=None, line_search="exact", hessian_update="dfp", scaling=False)
NAMES = tuple(field.name for field in fields(Options))


def read_options(given: Mapping[str, Any], defaults: Options) -> Options:
    """An option given as None keeps its default."""
    checked = {}
    for name, value in given.items():
        if name not in NAMES:
            warn(f"Unknown solver options: {name}; {suggestion(name, NAMES)}")
        elif value is not None:
            checked[name] = _CHECKS[name](name, value) if name in _CHECKS else value
    return replace(defaults, **checked) if checked else defaults


def _refuse(name: str, value: Any, expected: str) -> ValueError:
    return ValueError(f"The option {name} must be {expected}; got {value!r:.80}.")


def _number(expected: str, holds: Callable[[float], bool], kind: type = float) -> Check:
    def check(name: str, value: Any) -> Any:
        number = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
        if kind is int and isinstance(number, str) and number.strip().isdecimal():
            number = int(number)
        if not (isinstance(number, Real) and holds(float(number))):
            raise _refuse(name, value, expected)
        return kind(min(float(number), 2**62)) if kind is int else kind(number)

    return check


def _choice(*words: str, otherwise: Check | None = None) -> Check:
    def check(name: str, value: Any) -> Any:
        if isinstance(value, str) and value.lower() in words:
            return value.lower()
        if otherwise is None or isinstance(value, str):
            raise _refuse(name, value, f"one of {words}")
        return otherwise(name, value)

    return check


def _switch(name: str, value: Any) -> bool:
    if not isinstance(value, Real | np.bool_):
        raise _refuse(name, value, "True or False")
    return bool(value)


def _rule(name: str, value: Any) -> Any:
    if not callable(value):
        raise _refuse(name, value, "the name of an update, or a callable (H, s, y) -> H")
    return value


def _workers(name: str, value: Any) -> Any:
    expected = "a positive integer, -1 for all cores, or a callable like map"
    count = _number(expected, lambda v: v == -1 or (v >= 1 and v.is_integer()), int)
    return value if callable(value) else count(name, value)


def _step(name: str, value: Any) -> Any:
    """fmin_slsqp always passes SLSQP's default step, which is no choice of the user's."""
    return None if isinstance(value, float) and value == EPS**0.5 else value


_TOLERANCE = _number("a finite number, 0 or more", lambda v: 0 <= v < math.inf)
_POSITIVE = _number("a finite number above 0", lambda v: 0 < v < math.inf)
_CHECKS: dict[str, Check] = {
    "maxiter": _number("a number, 0 or more", lambda v: v >= 0, int),
    "ftol": _TOLERANCE,
    "tol": _TOLERANCE,
    "gtol": _TOLERANCE,
    "ctol": _POSITIVE,
    "verify": _switch,
    "maxfev": _number("a number, 1 or more", lambda v: v >= 1),
    "maxtime": _number("a number of seconds, 0 or more", lambda v: v >= 0),
    "eps": _step,
    "precision": _number("a number from 0 up to 0.1", lambda v: 0 <= v <= 0.1),
    "workers": _workers,
    "vectorized": _switch,
    "disp": lambda _, value: bool(value),
    "iprint": _number("a number", math.isfinite, int),
    "progress": _switch,
    "penalty": _choice("adaptive", otherwise=_POSITIVE),
    "line_search": _choice("armijo", "exact", "none"),
    "max_step": _POSITIVE,
    "hessian_update": _choice("bfgs", "dfp", "fixed", "lbfgs", otherwise=_rule),
    "subproblem": _choice("auto", "primal", "dual", "sparse"),
    "scaling": _switch,
    "relax": _switch,
    "mip_rel_gap": _TOLERANCE,
    "node_limit": _number("a number, 1 or more", lambda v: v >= 1),
}
