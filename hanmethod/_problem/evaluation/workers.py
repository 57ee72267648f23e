"""The `workers` option as a map: serial, the user's own, or a pool of processes."""

from __future__ import annotations

import multiprocessing
import os
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent import futures  # its process pool cannot be imported while Python shuts down
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

Task = Callable[[Any], Any]
Map = Callable[[Task, Sequence[Any]], Iterable[Any]]

_task: Task  # set in each process of a pool, never in the caller's


class Raised(Exception):
    """Carries a task's own exception, and its item.

    So it cannot be taken for a failure to send the task, nor a StopIteration for the map's end.
    """

    def original(self) -> Exception:
        error: Exception = self.args[0]
        if error.__traceback__ is None:  # it came from another process
            error.__cause__ = self.__cause__
        return error

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle rebuilds an exception by calling its class, which fails for many of them."""
        error, item = self.args
        by_parts = (type(error), error.args, vars(error))
        for form in ((Raised, self.args), (_reassembled, (*by_parts, item))):
            with suppress(Exception):
                pickle.loads(pickle.dumps(form))
                return form
        return Raised, (RuntimeError(f"{type(error).__name__}: {error}"), item)


def _reassembled(kind: type[Exception], args: Any, fields: dict[str, Any], item: Any) -> Raised:
    error = kind.__new__(kind)
    error.args = args
    vars(error).update(fields)
    return Raised(error, item)


@dataclass
class _Guarded:
    task: Task

    def __call__(self, item: Any) -> Any:
        try:
            return self.task(item)
        except Exception as error:
            raise Raised(error, item) from error


class Workers:
    """Close it to end its processes."""

    def __init__(self, workers: int | Map | None) -> None:
        self._map = workers if callable(workers) else None
        self._count = 1 if callable(workers) or workers is None else workers
        if self._count == -1:
            self._count = os.cpu_count() or 1
        self.own_map = self._map is not None
        self.serial = self._map is None and self._count == 1
        self._pool: futures.Executor | None = None
        self._installed: Task | None = None

    def each(self, task: Task, items: Sequence[Any]) -> Iterator[Any]:
        """The results in order, each as soon as it is ready. An exception comes as `Raised`."""
        if self._count == 1:
            return iter((self._map or map)(_Guarded(task), items))
        chunk = 1 + len(items) // (8 * self._count)
        return self._pool_for(task).map(_run, items, chunksize=chunk)

    def as_completed(self, task: Task, items: Sequence[Any]) -> Iterator[Any]:
        """The same, but in our own pool no result waits for an earlier one."""
        if self._count == 1:
            return self.each(task, items)
        jobs = [self._pool_for(task).submit(_run, item) for item in items]
        return (job.result() for job in futures.as_completed(jobs))

    def close(self) -> None:
        pool, self._pool = self._pool, None
        if pool is not None:
            pool.shutdown(cancel_futures=True)

    def _pool_for(self, task: Task) -> futures.Executor:
        if self._pool is None or task is not self._installed:
            self.close()
            context = multiprocessing.get_context(_start_method(task))
            self._pool = futures.ProcessPoolExecutor(
                self._count, context, _install, (_Guarded(task),)
            )
            self._installed = task
        return self._pool


def _start_method(task: Task) -> str | None:
    """A forked task is inherited, so lambdas work. Any library may have fixed another default."""
    chosen = multiprocessing.get_start_method(allow_none=True)
    if sys.platform != "linux":
        return chosen
    if chosen not in (None, "fork"):
        with suppress(Exception):
            pickle.dumps(task)
            return chosen
    return "fork"


def _install(task: Task) -> None:
    global _task
    _task = task


def _run(item: Any) -> Any:
    return _task(item)
