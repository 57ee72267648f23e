"""Sending SLSQP's calls to `han_sqp`, for packages that hard-code its name."""

from __future__ import annotations

import importlib
import inspect
import threading
from collections.abc import Iterator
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
CONVERTER = "new_constraint_to_old"  # it makes dicts of the constraint objects
_CALLERS = {"scipy.optimize._minimize": "minimize", "scipy.optimize._slsqp_py": "fmin_slsqp"}

_lock = threading.Lock()
_blocks: dict[object, dict[str, Any]] = {}  # the options of those open, the newest last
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
    modules = patchable_modules()
    key = object()
    with _lock:
        if not _blocks:
            for module in modules:
                _patch(module, _PRIVATE, in_place_of_slsqp)
            if convert := getattr(modules[0], CONVERTER, None):
                _patch(modules[0], CONVERTER, partial(convert_and_mark, convert))
        _blocks[key] = options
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


def patchable_modules() -> list[ModuleType]:
    return [_patchable(name, caller) for name, caller in _CALLERS.items()]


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
        for overrides in _blocks.values():
            options |= overrides
    dicts, sources = unmark(constraints)
    if options.get("callback") is not None and any(sources):
        options["callback"] = Callback(options["callback"], partial(regroup, dicts, sources))
    # Only minimize makes a tuple of args. fmin_slsqp hands on any sequence, which SLSQP unpacks.
    result = han_sqp(fun, x0, tuple(args), jac, bounds=bounds, constraints=dicts, **options)
    regroup(dicts, sources, result)
    return result
