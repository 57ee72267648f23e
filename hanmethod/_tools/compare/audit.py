"""Solves each SLSQP call twice, and files the pair under the line that made it."""

from __future__ import annotations

import inspect
import threading
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from time import perf_counter
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ..own_rows import unmark
from ..replace import Handler, in_place_of_slsqp, intercepted
from .verdict import Outcome, Pair


class Audit:
    def __init__(self) -> None:
        self.places: dict[str, list[Pair]] = defaultdict(list)
        self._thread = threading.local()

    def watching(self) -> AbstractContextManager[None]:
        return intercepted({}, self._solve)

    def _solve(self, slsqp: Handler, fun: Any, x0: Any, *rest: Any, **given: Any) -> OptimizeResult:
        # A solve within our own solve is part of the model, which the program never asked for.
        if getattr(self._thread, "aside", False):
            return slsqp(fun, x0, *rest, **given)
        call = dict(zip(("args", "jac", "bounds", "constraints"), rest, strict=False)) | given
        if isinstance(call.setdefault("constraints", ()), Iterator):  # it is to be read twice
            call["constraints"] = list(call["constraints"])
        place = _caller()
        with self._aside():
            ours = _ours(fun, x0, call)
        theirs = _Counted(fun)
        try:
            result = slsqp(theirs, x0, **call)
        except Exception as error:
            self.places[place].append(Pair(ours, theirs.raised(error)))
            raise
        self.places[place].append(Pair(ours, theirs.outcome(result, call)))
        return result

    @contextmanager
    def _aside(self) -> Iterator[None]:
        """The program's random numbers and warnings stay as they would have been."""
        self._thread.aside, state = True, np.random.get_state()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                yield
        finally:
            self._thread.aside = False
            np.random.set_state(state)


class _Counted:
    """An objective that counts its calls, and the seconds since it was made."""

    def __init__(self, fun: Callable[..., Any]) -> None:
        self.fun, self.calls, self._began = fun, 0, perf_counter()

    def __call__(self, *arguments: Any) -> Any:
        self.calls += 1
        return self.fun(*arguments)

    def raised(self, error: BaseException) -> Outcome:
        seconds = perf_counter() - self._began
        return Outcome(False, f"raised {type(error).__name__}", np.nan, np.inf, self.calls, seconds)

    def outcome(self, result: OptimizeResult, call: dict[str, Any]) -> Outcome:
        seconds, miss = perf_counter() - self._began, result.get("maxcv")
        if miss is None:
            miss = _violation(result.x, call["constraints"])
        value, calls = float(np.ravel(result.fun)[0]), max(self.calls, result.nfev)
        ending = f"status {result.status}: {str(result.message).partition(':')[0]}"
        return Outcome(bool(result.success), ending, value, miss, calls, seconds)


def _ours(fun: Any, x0: Any, call: dict[str, Any]) -> Outcome:
    counted = _Counted(fun)
    try:
        result = in_place_of_slsqp(
            counted, np.array(x0), **call | {"callback": None, "disp": False}
        )
    except (Exception, SystemExit) as error:
        return counted.raised(error)
    return counted.outcome(result, call)


def _violation(x: Any, constraints: Any) -> float:
    """SLSQP has just called the constraints at x, so this leaves the model where it is."""
    worst = 0.0
    try:
        for entry in unmark(constraints)[0]:
            values = np.asarray(entry["fun"](np.array(x), *entry.get("args", ())), dtype=float)
            worst = np.max(abs(values) if entry["type"].lower() == "eq" else -values, initial=worst)
    except Exception:
        return np.inf
    return float(worst)


def _caller() -> str:
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(("hanmethod.", "scipy.")):
        frame = frame.f_back
    return f"{frame.f_code.co_filename}:{frame.f_lineno}" if frame else "?"
