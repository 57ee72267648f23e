"""`Simulation`: a model whose one run gives all its outputs, and is never made twice."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._problem.evaluation.workers import Raised
from .._problem.model.inputs import real_array
from .._util.arrays import Array, all_finite
from .._util.batches import Deferred, UnorderedMap, noticed, rehearsing
from .journal import Journal, Outcome

Catch = type[BaseException] | tuple[type[BaseException], ...]


class PendingRuns(Exception):
    """A `Simulation` with no `run` was asked for points that it has not been told.

    ``points`` has a row for each run that the solver can use now.
    """

    def __init__(self, points: ArrayLike) -> None:
        self.points: Array = np.array(points, float, ndmin=2)
        super().__init__(self.points)

    def __str__(self) -> str:
        return f"{len(self.points)} run(s) are needed. Tell each row of `points`, and solve again."


class Simulation:
    """Wrap an expensive model, so that each point is run once.

    ``simulation[name]`` is a plain function of x that gives one output.

    Parameters
    ----------
    run : callable, optional
        ``run(x)`` returns a dict of numbers or arrays. With none, an unknown point raises
        `PendingRuns`, and the caller gives its outputs to `tell`.
    journal : path, optional
        A file to which each run is added. The points that it already has are never run again.
    catch : exception class, or a tuple of them
        These make every output NaN at that point. Until one run has succeeded, they are raised.

    Attributes
    ----------
    runs : int
        The runs that this object has made.
    failures : list
        ``(x, text)`` for each failed point that it knows.

    Examples
    --------
    >>> from hanmethod import Simulation
    >>> box = Simulation(lambda x: {"area": x[0] * x[1], "edge": 2 * x.sum()})
    >>> box["area"]([2, 3]), box["edge"]([2, 3]), box.runs
    (6.0, 10.0, 1)
    """

    def __init__(
        self,
        run: Callable[[Array], Mapping[str, Any]] | None = None,
        *,
        journal: str | os.PathLike[str] | None = None,
        catch: Catch = (),
    ) -> None:
        if run is not None and not callable(run):
            raise TypeError(f"run must be callable or None; got {run!r:.80}.")
        kinds: Any = tuple(catch) if isinstance(catch, tuple | list) else (catch,)
        if not all(isinstance(each, type) and issubclass(each, BaseException) for each in kinds):
            raise TypeError(f"catch must be an exception class, or a tuple; got {catch!r:.80}.")
        if not isinstance(journal, str | os.PathLike | None):
            raise TypeError(f"journal must be a path; got {journal!r:.80}.")
        self.runs, self.failures = 0, list[tuple[Array, str]]()
        self._task = None if run is None else _Task(run, kinds, self._record)
        self._known: dict[bytes, Outcome] = {}
        self._example: dict[str, Array] | None = None  # outputs, for their names and shapes
        self._length, self._first_line = 0, 0  # of x; and where the journal shows that
        self._lock, self._running = threading.Lock(), dict[bytes, threading.Lock]()
        self._journal = None if journal is None else Journal(journal)
        for line, x, outcome in self._journal.read() if self._journal else ():
            self._first_line = self._first_line or line
            self._remember(x + 0.0, outcome)

    def __getitem__(self, name: str) -> Callable[[ArrayLike], Any]:
        if not isinstance(name, str):
            raise TypeError(f"The name of an output must be a string; got {name!r:.80}.")
        return partial(self._output, name)

    def tell(self, x: ArrayLike, outputs: Mapping[str, Any] | None) -> None:
        """Give the outputs of a run that was made elsewhere, or None if it failed.

        A point that is known keeps the outputs that it has.
        """
        self._record(self._read(x), "the run failed" if outputs is None else _checked(outputs), 0)

    def run_batch(self, points: list[Array], each: UnorderedMap | None) -> None:
        """For the solver: make these runs together, or ask the caller for them."""
        if self._task is None:
            raise PendingRuns(points)
        raised = None
        for x, outcome in each(self._task, points) if each else ():
            if isinstance(outcome, Raised):  # the other runs are worth keeping
                raised = raised or outcome
            else:
                self._record(x, outcome)
        if raised:
            raise raised.original()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lock": None, "_running": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def _output(self, name: str, x: ArrayLike, *args: Any) -> Any:
        if args:
            raise TypeError("A simulation's outputs take x alone, and no args. Let run hold them.")
        if (sources := noticed.get()) is not None:
            sources.append(self)
        outcome = self._outcome(self._read(x))
        outputs = self._example if isinstance(outcome, str) else outcome
        if outputs is None:
            return np.nan
        if name not in outputs:
            raise KeyError(f"The simulation has no output {name!r}; it has {list(outputs)}.")
        value = outputs[name] if outputs is outcome else np.full(outputs[name].shape, np.nan)
        return value.copy() if value.ndim else float(value)

    def _outcome(self, x: Array) -> Outcome:
        if (key := x.tobytes()) not in self._known:
            if rehearsing.get():
                raise Deferred(self, x)
            if self._task is None:
                raise PendingRuns(x)
            with self._running.setdefault(key, threading.Lock()):  # another thread may want it too
                if key not in self._known:
                    self._record(x, self._task.attempt(x, catching=self._example is not None))
            self._running.pop(key, None)
        return self._known[key]

    def _read(self, given: ArrayLike) -> Array:
        x = real_array(given, "x") + 0.0  # so that -0.0 is 0.0
        if x.ndim != 1 or not (len(x) and all_finite(x)):
            raise ValueError(f"x must be a vector of finite numbers; got {given!r:.80}.")
        if self._length and len(x) != self._length:
            if self._journal and self._first_line:
                cause = f"x has {self._length} entries, but this problem has {len(x)}"
                raise self._journal.error(self._first_line, cause)
            raise ValueError(f"x has {len(x)} entries, but earlier runs had {self._length}.")
        return x

    def _record(self, x: Array, outcome: Outcome, runs: int = 1) -> None:
        with self._lock:
            if x.tobytes() not in self._known:
                self.runs += runs
                if self._journal:
                    self._journal.append(x, outcome)
                self._remember(x, outcome)

    def _remember(self, x: Array, outcome: Outcome) -> None:
        if x.tobytes() in self._known:
            return
        self._known[x.tobytes()], self._length = outcome, len(x)
        if isinstance(outcome, str):
            self.failures.append((x, outcome))
        elif self._example is None:
            self._example = outcome


class _Task:
    """One run. In the caller's own process it is recorded at once, and otherwise on its return."""

    def __init__(
        self, run: Callable[[Array], Any], catch: Catch, record: Callable[[Array, Outcome], None]
    ) -> None:
        self._run, self._catch, self._record, self._process = run, catch, record, os.getpid()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_record": None, "_process": None}

    def __call__(self, x: Array) -> tuple[Array, Outcome | Raised]:
        try:
            outcome = self.attempt(x, catching=True)
        except Exception as error:
            return x, Raised(error, x)
        if self._process == os.getpid():
            self._record(x, outcome)
        return x, outcome

    def attempt(self, x: Array, catching: bool) -> Outcome:
        caught = self._catch if catching else ()
        try:
            outputs = self._run(x.copy())
        except caught as error:
            return f"{type(error).__name__}: {error}"
        return _checked(outputs)


def _checked(outputs: Any) -> dict[str, Array]:
    if not (isinstance(outputs, Mapping) and all(isinstance(name, str) for name in outputs)):
        raise TypeError(f"The outputs of a run must be a dict by name; got {outputs!r:.80}.")
    return {name: real_array(value, f"The output {name!r}") for name, value in outputs.items()}
