"""Supplied derivatives against differences, with an error bar for each entry."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._util.arrays import EPS, Array, Mask, all_finite, as_dense
from ..model.functions import Scheme
from ..point import Point
from ..problem import Problem
from ..scaling.probes import SURVEY
from ..scaling.scales import TINY
from ..smoothness.findings import Shape
from ..smoothness.table import climb
from .differences import Differences

# Relative steps. Rounding spoils the short ones and curvature the long ones, each entry at its
# own scale, so every entry is judged at the step where neighbouring estimates agree best.
_STEPS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
_FORWARD = 1e-3  # sizes: the longest step of a supplied difference that is put right
_USEFUL = 0.1
_UNSETTLED = 3  # steps
_SAFETY = 10  # error bars
_RELATIVE = 1e-4  # a smaller disagreement does not mislead the method


class Entry(NamedTuple):
    function: str
    row: int | None  # None for the gradient of the objective
    column: int
    supplied: float
    estimated: float

    @property
    def place(self) -> str:
        return f"[{self.column}]" if self.row is None else f"[{self.row}, {self.column}]"

    def __str__(self) -> str:
        return (
            f"{self.function} gives {self.supplied:.6g} for component {self.place}, "
            f"but differences give {self.estimated:.6g}"
        )


def compare_derivatives(problem: Problem, point: Point) -> tuple[list[Entry], list[Entry]]:
    """The entries that differences contradict, and those that they cannot judge."""
    indices = [index for index, function in enumerate(problem.functions) if function.supplied]
    if not indices:
        return [], []
    differences = Differences(problem.evaluator.vector, indices, problem.lower, problem.upper)
    shapes, noise = point.diagnosis.shapes, point.diagnosis.noise
    if shapes is None or noise is None or not point.diagnosis.reach:
        _, shapes, noise, _ = climb(problem, point, point, SURVEY, fine=True)
    noise = noise[differences.entries]
    functions = [problem.functions[index] for index in indices]
    given = np.concatenate([as_dense(point.blocks[index]) for index in indices])
    estimate, error = _estimate(problem, point, differences, noise, given)
    # At a kink or a jump, a central difference is the mean of two sides and proves nothing.
    error[np.isin(shapes[differences.entries], (Shape.KINKED, Shape.JUMPING))] = np.inf
    allowed = _SAFETY * error + _RELATIVE * abs(estimate)
    contradicted = ~(abs(given - estimate) <= allowed) & np.isfinite(allowed) & ~np.isinf(given)
    # An error bar is of use only if it is small beside the entry, or the others in its row.
    scales = problem.scales.at(point.x)
    scale = np.maximum(
        abs(given), np.nan_to_num(abs(estimate * scales)).max(axis=1, keepdims=True) / scales
    )
    vanishes = (given == 0) & (error * scales <= _RELATIVE * np.maximum(noise / EPS, TINY)[:, None])
    judged = np.isfinite(given) & ((allowed <= _USEFUL * scale) | vanishes)
    places = [(function, row) for function in functions for row in range(function.size)]

    def entries(which: Mask) -> list[Entry]:
        return [
            Entry(
                places[entry][0].part("jac"),
                places[entry][1] if places[entry][0].label else None,
                column,
                float(given[entry, column]),
                float(estimate[entry, column]),
            )
            for entry, column in np.argwhere(which).tolist()
        ]

    free = problem.scales.free
    return entries(contradicted & free), entries(~free | ~(contradicted | judged))


def slight_errors(problem: Problem, point: Point, bends: Array) -> dict[int, Array]:
    """By function, the errors of supplied derivatives that a short forward difference explains."""
    evaluator, errors = problem.evaluator, {}
    indices = [index for index, function in enumerate(problem.functions) if function.supplied]
    differences = Differences(evaluator.vector, indices, problem.lower, problem.upper)
    differences.kind = "3-point"
    values = point.values[differences.entries]
    central = differences.jacobian(evaluator.sample, point.x, values, point.scales)
    for index, (_, rows) in zip(indices, differences.vector.parts, strict=True):
        error = (as_dense(point.blocks[index]) - central[rows]) * problem.scales.free
        # The bends were measured from the supplied slopes, so they hold a share of the error.
        own = abs(bends[evaluator.vector.parts[index][1]]) - 2.2 * abs(error) / (
            SURVEY * point.scales
        )
        own = np.maximum(own, 0)
        rounding = _SAFETY * EPS * abs(values[rows, None]) / differences.last_steps
        slight = _FORWARD * own * np.maximum(point.scales, 1) + rounding + 1e-6 * abs(central[rows])
        if all_finite(error) and np.all(abs(error) <= slight):
            error *= abs(error) > rounding + 1e-9 * own * point.scales
            if error.any():
                errors[index] = error
    return errors


def _estimate(
    problem: Problem, point: Point, differences: Differences, noise: Array, given: Array
) -> tuple[Array, Array]:
    """The best central difference for each entry of the Jacobian, and its error."""
    differences.kind = "3-point"
    scales, values = problem.scales.at(point.x), point.values[differences.entries]
    best, least = np.zeros(given.shape), np.full(given.shape, np.inf)
    longer, last_drift, heading = None, np.zeros(given.shape), np.zeros(given.shape)
    for step in _STEPS:
        differences.scheme = Scheme(absolute_step=tuple(step * scales))
        estimate = differences.jacobian(problem.evaluator.sample, point.x, values, scales)
        taken = np.minimum(step * scales, (problem.upper - problem.lower) / 4)
        if longer is not None:
            drift, rounding = abs(estimate - longer), 4 * noise[:, None] / taken
            error = drift + rounding
            towards = ((estimate - longer) * (given - estimate) > 0) & (drift > last_drift / 4)
            heading, last_drift = (heading + 1) * towards, drift
            # Long steps can agree with each other and miss a wave, which then passes for noise.
            # But noise does not hit on the supplied value.
            error[abs(estimate - given) < _RELATIVE * abs(given)] = 0
            better = error < least
            best[better], least[better] = estimate[better], error[better]
        longer = estimate
    # Beside a pole, such as that of log(x), ever shorter steps head for the slope and never arrive.
    edge = np.minimum(abs(point.x), np.minimum(point.x - problem.lower, problem.upper - point.x))
    least[(heading >= _UNSETTLED) & (edge < _STEPS[1] * scales) & (least > 0)] = np.inf
    return best, least
