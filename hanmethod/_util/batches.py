"""How the solver learns which runs of a simulation a set of points needs.

A user's function may wrap a simulation in any way. So the solver calls it once at each point in a
rehearsal, during which a simulation that lacks a run raises `Deferred` instead of making it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, Protocol

from .arrays import Array, Points

UnorderedMap = Callable[[Callable[[Any], Any], list[Any]], Iterator[Any]]


class Source(Protocol):
    def run_batch(self, points: list[Array], each: UnorderedMap | None) -> None:
        """Make these runs through the map. With no map they may be left until they are needed."""


class Deferred(BaseException):
    """Its arguments are the source and the point. A user's `except Exception` lets it pass."""


rehearsing: ContextVar[bool] = ContextVar("rehearsing", default=False)
noticed: ContextVar[list[Source] | None] = ContextVar("noticed", default=None)  # those called


def rehearse(call: Callable[[Array], Any], points: Points, each: UnorderedMap | None) -> None:
    """One round for each simulation in a chain, since a later one may need an earlier's outputs."""
    waiting, asked = list(points), set[tuple[int, bytes]]()
    while waiting:
        wanted: dict[Source, list[Array]] = {}
        token, again = rehearsing.set(True), []
        try:
            for x in waiting:
                try:
                    call(x)
                except Deferred as deferred:
                    source, point = deferred.args
                    if (key := (id(source), point.tobytes())) not in asked:
                        asked.add(key)
                        wanted.setdefault(source, []).append(point)
                        again.append(x)
        finally:
            rehearsing.reset(token)
        for source, batch in wanted.items():
            source.run_batch(batch, each)
        waiting = again
