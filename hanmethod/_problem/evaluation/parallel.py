"""The model's values at many points, through the workers."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from ..._util.arrays import Array, Points
from ..model.functions import Function, FunctionVector, KeptConstraint
from .advice import advise
from .workers import Raised, Workers

Answer = tuple[
    Array, bool
]  # the values, and whether the point satisfied the keep_feasible constraints


class _Values:
    """A worker's task: the values of some of the functions, by their numbers, at one point."""

    def __init__(
        self, functions: Sequence[Function], keep_feasible: Sequence[KeptConstraint]
    ) -> None:
        needed = {*functions, *(kept.function for kept in keep_feasible)}
        bare = {each: replace(each, jac=None, hess=None) for each in needed}
        self._functions = [bare[each] for each in functions]
        self._functions[0].keep_feasible = tuple(
            g._replace(function=bare[g.function]) for g in keep_feasible
        )

    def vector(self, indices: tuple[int, ...]) -> FunctionVector:
        return FunctionVector([self._functions[index] for index in indices])

    def __call__(self, item: tuple[tuple[int, ...], Array]) -> Answer:
        return self.vector(item[0])(item[1])


class ParallelEvaluator:
    """One task holds all the functions at a point, since they often share a simulation.

    SLSQP sends only the objective, so constraints that cannot be pickled are called here instead.
    """

    def __init__(self, functions: Sequence[Function], workers: Workers) -> None:
        self._functions, self._workers = functions, workers
        self._numbers = {function: index for index, function in enumerate(functions)}
        self._task, self._all_sent = _Values(functions, functions[0].keep_feasible), True

    def run(
        self, vector: FunctionVector, points: Points, take: Callable[[int, Answer], None]
    ) -> None:
        """Hand each answer, with its number, to `take` as soon as it is ready."""
        answers = None
        for index in range(len(points)):
            try:
                answer, answers = self._next(vector, points, index, answers)
            except Raised as raised:
                error, item = raised.original(), raised.args[1]
                break
            take(index, answer)
        else:
            return
        advise(error, self._functions, item[1] if isinstance(item, tuple) else item)
        raise error

    def _next(
        self, vector: FunctionVector, points: Points, index: int, answers: Iterator[Answer] | None
    ) -> tuple[Answer, Iterator[Answer]]:
        try:
            answers = answers or (self._all if self._all_sent else self._objective)(
                vector, points[index:]
            )
            return next(answers), answers
        except Raised:
            raise
        except Exception:  # the map's own: it could not send the task
            if not self._all_sent:
                raise
        self._task, self._all_sent = _Values(self._functions[:1], ()), False
        return self._next(vector, points, index, None)

    def _all(self, vector: FunctionVector, points: Points) -> Iterator[Answer]:
        return self._send(tuple(self._numbers[function] for function, _ in vector.parts), points)

    def _objective(self, vector: FunctionVector, points: Points) -> Iterator[Answer]:
        objective, *rest = (function for function, _ in vector.parts)
        if objective is not self._functions[0]:
            return map(vector, points)
        local, keep_feasible = FunctionVector(rest), objective.keep_feasible
        inside = [all(kept.holds(kept.function.value(x)) for kept in keep_feasible) for x in points]
        answers = self._send((0,), list(compress(points, inside)))

        def joined(x: Array, allowed: bool) -> Answer:
            return (np.concatenate((next(answers)[0], local(x)[0])), True) if allowed else vector(x)

        return map(joined, points, inside)

    def _send(self, indices: tuple[int, ...], points: Points) -> Iterator[Answer]:
        if self._workers.own_map:
            return self._workers.each(self._task.vector(indices), list(points))
        # A pool is given its task once, so the numbers go with each point.
        return self._workers.each(self._task, [(indices, x) for x in points])
