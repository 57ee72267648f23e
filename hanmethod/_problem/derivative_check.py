"""Supplied derivatives against differences, with an error bar for each entry."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .arrays import Array, Indices, as_dense
from .differences import Differences
from .functions import Function, Scheme
from .noise import estimate_noise
from .point import Point
from .problem import Problem

# Relative steps. Rounding spoils the short ones and curvature the long ones, each entry at its
# own scale, so every entry is judged at the step where neighbouring estimates agree best.
_STEPS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
_SAFETY = 10  # error bars
_RELATIVE = 1e-4  # a smaller disagreement does not mislead the method


class WrongDerivative(NamedTuple):
    function: str
    row: int | None  # None for the gradient of the objective
    column: int
    supplied: float
    estimated: float

    def __str__(self) -> str:
        entry = self.column if self.row is None else f"{self.row}, {self.column}"
        return (
            f"{self.function} gives {self.supplied:.6g} for component [{entry}], "
            f"but differences give {self.estimated:.6g}"
        )


def wrong_derivatives(problem: Problem, point: Point) -> list[WrongDerivative]:
    """The entries that differences contradict, the objective's first."""
    supplied = [
        (function, rows, point.blocks[index])
        for index, (function, rows) in enumerate(problem.stack.parts)
        if function.supplied
    ]
    if not supplied:
        return []
    noise = estimate_noise(problem, point)[0] if problem.noise is None else problem.noise
    noise = np.maximum(noise, problem.rounding(point))
    entries = np.concatenate([np.arange(rows.start, rows.stop) for _, rows, _ in supplied])
    functions = [function for function, _, _ in supplied]
    estimate, error = _estimate(problem, point, functions, entries, noise[entries])
    wrong, first = [], 0
    for function, _, block in supplied:
        rows = slice(first, first := first + function.size)
        given, found = as_dense(block), estimate[rows]
        allowed = _SAFETY * error[rows] + _RELATIVE * abs(found)
        contradicted = ~(abs(given - found) <= allowed) & np.isfinite(allowed) & ~np.isinf(given)
        wrong += [
            WrongDerivative(
                function.part("jac"),
                int(row) if function.label else None,
                int(column),
                float(given[row, column]),
                float(found[row, column]),
            )
            for row, column in np.argwhere(contradicted & (problem.lower < problem.upper))
        ]
    return wrong


def _estimate(
    problem: Problem, point: Point, functions: list[Function], entries: Indices, noise: Array
) -> tuple[Array, Array]:
    """The best central difference for each entry of the Jacobian, and its error."""
    differences = Differences(functions, problem.lower, problem.upper)
    differences.kind = "3-point"
    sizes, values = problem.scaling.sizes(point.x), point.stack[entries]
    best = np.zeros((len(entries), problem.n))
    least = np.full(best.shape, np.inf)
    longer = None
    for step in _STEPS:
        differences.scheme = Scheme(relative_step=(step,))
        estimate = differences.jacobian(problem.sample, point.x, values, sizes)
        taken = np.minimum(step * sizes, (problem.upper - problem.lower) / 4)
        blur = 4 * noise[:, None] / taken
        # Long steps can agree with each other and still miss a wave or a steep wall.
        least = np.fmax(least, abs(estimate - best) - _SAFETY * blur)
        if longer is not None:
            error = abs(estimate - longer) + blur
            better = error < least
            best[better], least[better] = estimate[better], error[better]
        longer = estimate
    return best, least
