"""The model's values at many points, through the workers."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .arrays import Array, Points
from .budget import Budget
from .functions import Function, Stack
from .workers import Stopped, Workers


class _Values:
    """A worker's task: the values of some of the functions, by their numbers, at one point."""

    def __init__(self, functions: Sequence[Function]) -> None:
        guards = functions[0].guards
        needed = {*functions, *(guard.function for guard in guards)}
        bare = {each: replace(each, jac=None, hess=None) for each in needed}
        self._functions = [bare[each] for each in functions]
        self._functions[0].guards = tuple(g._replace(function=bare[g.function]) for g in guards)

    def stack(self, indices: tuple[int, ...]) -> Stack:
        return Stack([self._functions[index] for index in indices])

    def __call__(self, item: tuple[tuple[int, ...], Array]) -> Array:
        return self.stack(item[0])(item[1])


class Spread:
    """One task holds all the functions at a point, since they often share a simulation.

    SLSQP sends only the objective, so constraints that cannot be pickled are called here instead.
    """

    def __init__(self, functions: Sequence[Function], budget: Budget, workers: Workers) -> None:
        self._functions, self._budget, self._workers = functions, budget, workers
        self._task, self._sent = _Values(functions), len(functions)

    def __call__(self, stack: Stack, points: Points) -> Array:
        indices = tuple(self._functions.index(function) for function, _ in stack.parts)
        try:
            return self._gather(indices, points)
        except Stopped as stopped:
            raise stopped.args[0] from None
        except Exception as error:
            if self._sent == 1 or "pickle" not in str(error):
                raise
        self._task, self._sent = _Values(self._functions[:1]), 1
        return self(stack, points)

    def _gather(self, indices: tuple[int, ...], points: Points) -> Array:
        sent = tuple(index for index in indices if index < self._sent)
        kept = Stack([self._functions[index] for index in indices[len(sent) :]])
        if not sent:
            answers: Iterable[Any] = [[]] * len(points)
        elif self._workers.own_map:
            answers = self._workers.each(self._task.stack(sent), list(points))
        else:  # a pool is given its task once, so the numbers go with each point
            answers = self._workers.each(self._task, [(sent, x) for x in points])
        rows = []
        for x, answer in zip(points, answers, strict=True):
            rows.append(np.concatenate((answer, kept(x))))
            self._budget.check_time()
        return np.array(rows)
