"""Supplied derivatives against differences, with an error bar for each entry."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices, as_dense
from ..functions import Function, Scheme
from ..point import Point
from ..problem import Problem
from .differences import Differences
from .noise import estimate_noise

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
    given = np.concatenate([as_dense(block) for _, _, block in supplied])
    estimate, error = _estimate(problem, point, functions, entries, noise[entries], given)
    allowed = _SAFETY * error + _RELATIVE * abs(estimate)
    contradicted = ~(abs(given - estimate) <= allowed) & np.isfinite(allowed) & ~np.isinf(given)
    places = [(function, row) for function in functions for row in range(function.size)]
    return [
        WrongDerivative(
            places[entry][0].part("jac"),
            places[entry][1] if places[entry][0].label else None,
            column,
            float(given[entry, column]),
            float(estimate[entry, column]),
        )
        for entry, column in np.argwhere(contradicted & (problem.lower < problem.upper)).tolist()
    ]


def _estimate(
    problem: Problem,
    point: Point,
    functions: list[Function],
    entries: Indices,
    noise: Array,
    given: Array,
) -> tuple[Array, Array]:
    """The best central difference for each entry of the Jacobian, and its error."""
    differences = Differences(functions, problem.lower, problem.upper)
    differences.kind = "3-point"
    sizes, values = problem.scaling.sizes(point.x), point.stack[entries]
    best, least = np.zeros(given.shape), np.full(given.shape, np.inf)
    longer = None
    for step in _STEPS:
        differences.scheme = Scheme(relative_step=(step,))
        estimate = differences.jacobian(problem.sample, point.x, values, sizes)
        taken = np.minimum(step * sizes, (problem.upper - problem.lower) / 4)
        if longer is not None:
            error = abs(estimate - longer) + 4 * noise[:, None] / taken
            # Long steps can agree with each other and miss a wave, which then passes for noise.
            # But noise does not hit on the supplied value.
            error[abs(estimate - given) < _RELATIVE * abs(given)] = 0
            better = error < least
            best[better], least[better] = estimate[better], error[better]
        longer = estimate
    return best, least
