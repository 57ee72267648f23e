"""Solves each SLSQP call twice, and files the pair under the line that made it."""

from __future__ import annotations

import inspect
import random
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from time import perf_counter
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._problem.model.inputs import read_bounds
from .._tools.own_rows import unmark
from .._tools.replace import in_place_of_slsqp
from .._util.arrays import Array
from .spool import write_pair
from .verdict import Outcome, Pair

_NUDGE = 1e-4  # of x: the moves that show how large each constraint's terms are
_NUDGES = 3


class _Thread(threading.local):
    aside = False  # whether this thread is in a solve that the program never asked for

    def match(self, text: str) -> bool:
        """As the message pattern of a warnings filter, it matches in those threads alone."""
        return self.aside


_thread = _Thread()


def solve_twice(
    slsqp: Callable[..., OptimizeResult], spool: str, fun: Any, x0: Any, *rest: Any, **given: Any
) -> OptimizeResult:
    if _thread.aside:  # a solve within our own solve is part of the model
        return slsqp(fun, x0, *rest, **given)
    call = dict(zip(("args", "jac", "bounds", "constraints"), rest, strict=False)) | given
    if isinstance(call.setdefault("constraints", ()), Iterator):  # it is to be read twice
        call["constraints"] = list(call["constraints"])
    place = _caller()
    with _aside():
        ours, sizes = _ours(fun, x0, call)
    theirs = _Counted(fun)
    try:
        result = slsqp(theirs, x0, **call)
    except Exception as error:
        write_pair(spool, place, Pair(ours, theirs.raised(error)))
        raise
    write_pair(spool, place, Pair(ours, _with_miss(theirs.outcome(result), result.x, call, sizes)))
    return result


@contextmanager
def _aside() -> Iterator[None]:
    """The program's warnings and random numbers stay as they would have been."""
    filters: Any = warnings.filters  # catch_warnings would change them for every thread
    silence = ("ignore", _thread, Warning, None, 0)
    alone, states = threading.active_count() == 1, (np.random.get_state(), random.getstate())
    _thread.aside = True
    filters.insert(0, silence)
    try:
        yield
    finally:
        _thread.aside = False
        with suppress(ValueError):  # the model may have reset the filters
            filters.remove(silence)
        if alone and threading.active_count() == 1:  # or else another thread may have drawn
            np.random.set_state(states[0])
            random.setstate(states[1])


class _Counted:
    """An objective that counts its calls, and the seconds since it was made."""

    def __init__(self, fun: Callable[..., Any]) -> None:
        self.fun, self.calls, self._began = fun, 0, perf_counter()

    def __call__(self, *arguments: Any) -> Any:
        self.calls += 1
        return self.fun(*arguments)

    def raised(self, error: BaseException) -> Outcome:
        seconds, ending = perf_counter() - self._began, f"raised {type(error).__name__}: {error}"
        return Outcome(False, ending, np.nan, np.inf, self.calls, seconds)

    def outcome(self, result: OptimizeResult) -> Outcome:
        seconds, calls = perf_counter() - self._began, int(max(self.calls, result.nfev))
        value, ending = float(np.ravel(result.fun)[0]), f"status {result.status}: {result.message}"
        fall = abs(result.history["fun"][0] - value) if "history" in result else 0.0
        stopped = bool(result.status in (-1, 1))  # modes within SLSQP's loop, left by a callback
        return Outcome(bool(result.success), ending, value, 0.0, calls, seconds, fall, stopped)


def _ours(fun: Any, x0: Any, call: dict[str, Any]) -> tuple[Outcome, Array | float]:
    """Our outcome, and the sizes by which both solvers' violations are judged."""
    counted, quiet = _Counted(fun), call | {"callback": None, "disp": False}
    try:
        result = in_place_of_slsqp(counted, np.array(x0), **quiet)
    except (Exception, SystemExit) as error:
        return counted.raised(error), 1.0
    outcome = counted.outcome(result)
    try:
        values, violations = _values(result.x, call)
        sizes = _sizes(fun, result.x, np.ravel(x0), call, values)
    except (Exception, SystemExit):
        return outcome._replace(violation=float(result.maxcv)), 1.0
    return outcome._replace(violation=_miss(violations, sizes)), sizes


def _sizes(fun: Any, x: Array, x0: Array, call: dict[str, Any], values: Array) -> Array:
    """About how much each constraint would change if x changed by its own size."""
    sizes, rng = abs(values), np.random.default_rng(0)
    lengths = np.maximum(abs(x), abs(x0))
    lengths[lengths == 0] = lengths.max() or 1.0
    for _ in range(_NUDGES if len(values) else 0):
        nudged = x + _NUDGE * lengths * rng.uniform(-1, 1, len(x))
        nudged = nudged.clip(*read_bounds(call.get("bounds"), len(x)))
        fun(nudged.copy(), *call.get("args", ()))  # the constraints may read what it works out
        sizes = np.fmax(sizes, abs(_values(nudged, call)[0] - values) / _NUDGE)
    return np.where(sizes > 0, sizes, 1.0)


def _with_miss(outcome: Outcome, x: Array, call: dict[str, Any], sizes: Array | float) -> Outcome:
    """SLSQP has just called the constraints at x, so this leaves the model where it is."""
    try:
        return outcome._replace(violation=_miss(_values(x, call)[1], sizes))
    except Exception:
        return outcome._replace(violation=np.inf)


def _values(x: Array, call: dict[str, Any]) -> tuple[Array, Array]:
    """The value of each constraint, and its violation."""
    values, violations = [np.zeros(0)], [np.zeros(0)]
    for entry in unmark(call["constraints"])[0]:
        values.append(np.ravel(entry["fun"](np.array(x), *entry.get("args", ()))).astype(float))
        violations.append(abs(values[-1]) if entry["type"].lower() == "eq" else -values[-1])
    return np.concatenate(values), np.concatenate(violations)


def _miss(violations: Array, sizes: Array | float) -> float:
    return float(np.max(violations / sizes, initial=0))


def _caller() -> str:
    frame, inside = inspect.currentframe(), ("hanmethod.", "scipy.", "sitecustomize")
    while frame and frame.f_globals.get("__name__", "").startswith(inside):
        frame = frame.f_back
    return f"{frame.f_code.co_filename}:{frame.f_lineno}" if frame else "?"
