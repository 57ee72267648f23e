"""The `workers` option as a map: serial, the user's own, or a pool of processes."""

from __future__ import annotations

import multiprocessing
import os
import sys
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any

Map = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]

_task: Callable[[Any], Any]  # set in each process of a pool, never in the caller's


class Workers:
    """`workers(task, items)` is the list of `task(item)`. Close it to end its processes."""

    def __init__(self, workers: int | Map | None) -> None:
        self._map = workers if callable(workers) else None
        self._count = 1 if callable(workers) or workers is None else workers
        if self._count == -1:
            self._count = os.cpu_count() or 1
        self._pools: dict[Callable[[Any], Any], ProcessPoolExecutor] = {}

    def __call__(self, task: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        if self._map is None and self._count == 1:
            # Not `map`, which would take a StopIteration from the user's function for its own end.
            return [task(item) for item in items]
        return list(self.each(task, items))

    def each(self, task: Callable[[Any], Any], items: Sequence[Any]) -> Iterable[Any]:
        """The results in order, each as soon as it is ready."""
        if self._count == 1:
            return (self._map or map)(task, items)
        if task not in self._pools:
            # A forked process inherits the task, so lambdas and closures need no pickling.
            context = multiprocessing.get_context("fork" if sys.platform == "linux" else None)
            self._pools[task] = ProcessPoolExecutor(self._count, context, _install, (task,))
        return self._pools[task].map(_run, items, chunksize=1 + len(items) // (8 * self._count))

    def close(self) -> None:
        while self._pools:
            self._pools.popitem()[1].shutdown(cancel_futures=True)


def _install(task: Callable[[Any], Any]) -> None:
    global _task
    _task = task


def _run(item: Any) -> Any:
    return _task(item)
