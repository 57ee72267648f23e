"""Sending SLSQP's calls to `han_sqp`, for packages that hard-code its name."""

from __future__ import annotations

import importlib
import inspect
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from types import ModuleType
from typing import Any

import scipy
from scipy.optimize import OptimizeResult

from .._api.methods import han_sqp
from .._api.options import HAN_SQP, read_options
from .._api.reporting import Callback
from .own_rows import convert_and_mark, regroup, unmark

# Each public function looks the private one up in its own module at every call. So replacing it
# there reaches them however they were imported.
_PRIVATE = "_minimize_slsqp"
_CONVERTER = "new_constraint_to_old"  # it makes dicts of the constraint objects
_CALLERS = {"scipy.optimize._minimize": "minimize", "scipy.optimize._slsqp_py": "fmin_slsqp"}

_lock = threading.Lock()
Handler = Callable[..., OptimizeResult]
_blocks: dict[object, tuple[dict[str, Any], Handler | None]] = {}  # those open, the newest last
_originals: dict[tuple[ModuleType, str], Any] = {}


@contextmanager
def replace_slsqp(**options: Any) -> Iterator[None]:
    """Within the block, every call of SLSQP runs `han_sqp`.

    It acts on the whole process, other threads included, and on both
    ``scipy.optimize.minimize(method="SLSQP")`` and `scipy.optimize.fmin_slsqp`.

    Parameters
    ----------
    **options
        Options of `han_sqp`. They override the caller's. In nested blocks, an inner block's
        override an outer one's.

    Raises
    ------
    RuntimeError
        If this version of SciPy cannot be patched. Nothing is changed then.

    Examples
    --------
    >>> from scipy.optimize import minimize
    >>> from hanmethod import replace_slsqp
    >>> with replace_slsqp():
    ...     result = minimize(lambda x: 1e-12 * (x[0] - 3) ** 2, [0], method="SLSQP")
    >>> result.x.round(3)
    array([3.])
    """
    read_options(options, HAN_SQP)  # a bad one should fail here, not deep inside another package
    with intercepted(options):
        yield


@contextmanager
def intercepted(options: dict[str, Any], handler: Handler | None = None) -> Iterator[None]:
    """The newest block's handler gets each call, with SLSQP itself. Without one, han_sqp does."""
    modules = [_patchable(name, caller) for name, caller in _CALLERS.items()]
    key = object()
    with _lock:
        if not _blocks:
            for module in modules:
                _patch(module, _PRIVATE, partial(_dispatch, getattr(module, _PRIVATE)))
            if convert := getattr(modules[0], _CONVERTER, None):
                _patch(modules[0], _CONVERTER, partial(convert_and_mark, convert))
        _blocks[key] = (options, handler)
    try:
        yield
    finally:
        with _lock:  # blocks in different threads may close in any order
            del _blocks[key]
            while _originals and not _blocks:
                (module, name), original = _originals.popitem()
                setattr(module, name, original)


def _patch(module: ModuleType, name: str, replacement: Any) -> None:
    _originals[module, name] = getattr(module, name)
    setattr(module, name, replacement)


def _patchable(name: str, caller: str) -> ModuleType:
    try:
        module = importlib.import_module(name)
        names = inspect.unwrap(getattr(module, caller)).__code__.co_names
        if _PRIVATE in names and hasattr(module, _PRIVATE):
            return module
    except (ImportError, AttributeError):
        pass
    raise RuntimeError(
        f"replace_slsqp cannot patch SciPy {scipy.__version__}: its {caller} does not call "
        f"{name}.{_PRIVATE}. Pass method=han_sqp where you can, or use SciPy 1.13 to 1.18."
    )


def _dispatch(slsqp: Handler, *arguments: Any, **options: Any) -> OptimizeResult:
    with _lock:
        handler = next(reversed(_blocks.values()), ({}, None))[1]
    return (
        handler(slsqp, *arguments, **options)
        if handler
        else in_place_of_slsqp(*arguments, **options)
    )


def in_place_of_slsqp(
    fun: Any,
    x0: Any,
    args: Any = (),
    jac: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    **options: Any,
) -> OptimizeResult:
    with _lock:
        for overrides, _ in _blocks.values():
            options |= overrides
    dicts, sources = unmark(constraints)
    if options.get("callback") is not None and any(sources):
        options["callback"] = Callback(options["callback"], partial(regroup, dicts, sources))
    # Only minimize makes a tuple of args. fmin_slsqp hands on any sequence, which SLSQP unpacks.
    result = han_sqp(fun, x0, tuple(args), jac, bounds=bounds, constraints=dicts, **options)
    regroup(dicts, sources, result)
    return result
