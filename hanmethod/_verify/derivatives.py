"""The user's derivatives against finite differences, with an error bar for each entry."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._problem.derivatives.differences import USUAL_STEPS, Differences
from .._problem.point import Evaluation, Point
from .._problem.problem import Problem
from .._problem.scales import TINY
from .._problem.smoothness import Kind
from .._util.arrays import EPS, Array, Mask, as_dense
from .smoothness import LOCAL, measure_smoothness

# Relative steps. Rounding spoils the short ones and curvature the long ones, each entry at its
# own scale, so every entry is judged at the step where neighbouring estimates agree best.
_STEPS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
_LONGEST = 1e-3  # scales: of the step that a `jac` by forward differences may have
_USEFUL = 0.1  # of an entry, or of the largest in its row: a wider error bar says nothing
_UNSETTLED = 3  # steps in a row over which an estimate keeps moving towards the user's value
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


def compare_derivatives(
    problem: Problem, at: Evaluation, objective: bool = True
) -> tuple[list[Entry], list[Entry]]:
    """The entries that differences contradict, and those that they cannot judge."""
    indices = [i for i, each in enumerate(problem.functions) if each.supplied and (objective or i)]
    if not indices:
        return [], []
    vector = problem.evaluator.vector
    differences = Differences(vector, dict.fromkeys(indices), problem.box)
    smoothness = measure_smoothness(problem, at, LOCAL, to_rounding=True)
    noise = smoothness.noise[differences.entries]
    given = np.concatenate([as_dense(at.blocks[index]) for index in indices])
    estimate, error = _estimate(problem, at, differences, noise, given)
    # At a kink or a jump, a central difference is the mean of two sides and proves nothing.
    error[np.isin(smoothness.kinds[differences.entries], (Kind.KINK, Kind.JUMP))] = np.inf
    allowed = _SAFETY * error + _RELATIVE * abs(estimate)
    contradicted = ~(abs(given - estimate) <= allowed) & np.isfinite(allowed) & ~np.isinf(given)
    scales = problem.scales.at(at.x)
    sides = 1.0 * (at.x == problem.lower) - (at.x == problem.upper)
    if np.any(contradicted & (sides != 0)):  # on a bound, sign(0) is a right derivative of abs
        inside = problem.clip(at.x + _STEPS[-1] * scales * sides)
        if (near := problem.evaluate(inside)).finite:
            problem.evaluator.call_jacobians(near)
            there = np.concatenate([as_dense(near.blocks[index]) for index in indices])
            allowed[contradicted & (abs(there - estimate) <= allowed)] = np.inf
            contradicted &= np.isfinite(allowed)
    largest_in_row = np.nan_to_num(abs(estimate * scales)).max(axis=1, keepdims=True) / scales
    useful = allowed <= _USEFUL * np.maximum(abs(given), largest_in_row)
    vanishes = (given == 0) & (error * scales <= _RELATIVE * np.maximum(noise / EPS, TINY)[:, None])
    judged = np.isfinite(given) & (useful | vanishes)
    places = [(each, row) for each, _ in differences.vector.parts for row in range(each.size)]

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

    free = problem.free
    return entries(contradicted & free), entries(~free | ~(contradicted | judged))


def coarse_differences(problem: Problem, point: Point) -> tuple[int, ...]:
    """The numbers of the functions whose `jac` has just the error of a forward difference."""
    indices = [i for i, each in enumerate(problem.functions) if each.supplied]
    if not indices:
        return ()
    vector, scales = problem.evaluator.vector, point.scales
    differences = Differences(vector, dict.fromkeys(indices), problem.box)
    steps = USUAL_STEPS["3-point"] * np.maximum(scales, abs(point.x))
    central = differences.with_steps(problem.evaluator.sample, point, "3-point", steps)
    assert central.second is not None
    given = np.concatenate([as_dense(point.blocks[index]) for index in indices])
    errors = abs(given - central.jacobian) * problem.free
    rounding = _SAFETY * point.value_errors()[differences.entries, None] / steps
    truncation = abs(central.second) * np.maximum(scales, 1)
    slight = errors <= rounding + _LONGEST * truncation + 1e-6 * abs(given)
    real = errors > rounding + 1e-7 * (truncation + abs(given).max(axis=1, keepdims=True))
    parts = zip(indices, differences.vector.parts, strict=True)
    return tuple(index for index, (_, rows) in parts if slight.all() and real[rows].any())


def _estimate(
    problem: Problem, at: Evaluation, differences: Differences, noise: Array, given: Array
) -> tuple[Array, Array]:
    """The best central difference for each entry of the Jacobian, and its error."""
    x, scales, sample = at.x, problem.scales.at(at.x), problem.evaluator.sample
    best, least = np.zeros(given.shape), np.full(given.shape, np.inf)
    longer, last_change, approaches = None, np.zeros(given.shape), np.zeros(given.shape)
    for step in _STEPS:
        steps = np.maximum(step * scales, 4 * EPS * abs(x))
        estimate = differences.with_steps(sample, at, "3-point", steps).jacobian
        taken = np.minimum(steps, (problem.upper - problem.lower) / 4)
        if longer is not None:
            change = abs(estimate - longer)
            error = change + 4 * noise[:, None] / taken
            towards = ((estimate - longer) * (given - estimate) > 0) & (change > last_change / 4)
            approaches, last_change = (approaches + 1) * towards, change
            # Long steps can agree with each other and miss an oscillation, which then looks like
            # noise. But noise does not hit the user's value by chance.
            error[abs(estimate - given) < _RELATIVE * abs(given)] = 0
            better = error < least
            best[better], least[better] = estimate[better], error[better]
        longer = estimate
    # Near a singularity such as that of log(x), the estimates approach the derivative too slowly.
    edge = np.minimum(abs(x), np.minimum(x - problem.lower, problem.upper - x))
    least[(approaches >= _UNSETTLED) & (edge < _STEPS[1] * scales) & (least > 0)] = np.inf
    least[:, (edge > 0) & (edge < _STEPS[-1] * scales)] = np.inf
    return best, least
