"""The first guess at the scales, from the start, the bounds and the first derivatives.

These guesses only steer the steps. The rescaling safeguard corrects one that proves wrong.
"""

from __future__ import annotations

import numpy as np

from ..._util.arrays import Array, as_dense, largest
from ..point import Point
from ..problem import Problem
from .probes import affordable, jacobian_of_values
from .scales import SIMILAR, Scales

LARGE = 10  # times the default scale: such a start may come from the variable's origin
_BOXED = (1e-3, 0.1)  # of shared bounds: a start above the first gets at least the second
_FEWEST = 4  # variables: the derivatives of fewer show no trend
_SMALL = 1e-2  # of the default scale
_NEGLIGIBLE = 1e-3  # a variable's share in the change of a function
_OVERWHELMING = 1e3  # a change in a function, over its magnitude
_ROUNDS = 3  # each shortens the difference steps, and so improves the derivatives


def limit_large_starts(problem: Problem) -> None:
    """Give each large variable the default scale, until the first step has measured its range."""
    scales, x = problem.scales, problem.evaluator.start.x
    large = abs(x) > LARGE * scales.default
    if np.count_nonzero(large) and scales.automatic and affordable(problem) and not problem.sparse:
        widths = scales.upper - scales.lower  # bounds as wide as |x| confirm its magnitude
        large &= scales.free & ((widths == np.inf) | (2 * widths < abs(x)))
        bound_near_zero = 2 * np.minimum(abs(scales.lower), abs(scales.upper)) <= abs(x)
        large &= ~bound_near_zero | (abs(x) > LARGE**3)
        scales.set_ranges(x, np.where(large, scales.default, np.nan))


def adjust_small_starts(problem: Problem, start: Point) -> Point:
    """A small start is seldom a unit: it may be 1/n, or "0.01, to be positive", or zero."""
    if not problem.scales.automatic:
        return start
    start = _match_similar(problem, _shrink_overwhelming(problem, start))
    enlarged = _enlarge_negligible(problem, start)
    return start if enlarged is start else _shrink_overwhelming(problem, enlarged)


def _match_similar(problem: Problem, start: Point) -> Point:
    """Raise small scales to those of similar variables, as bounds or derivatives show them."""
    scales = problem.scales
    if problem.sparse or largest(scales.default / scales.typical) < 3:
        return start
    starts = np.minimum(abs(start.x), 1)
    if scales.has_lower:
        scales.typical = np.maximum(scales.typical, _from_shared_bounds(scales, starts))
    common = np.maximum(scales.typical, np.minimum(largest(starts), scales.default))
    if problem.n >= _FEWEST and largest(common / scales.typical) > SIMILAR:
        # With the right scales, the variables have effects that are more alike.
        effects, own = _influence(start) / start.scales, np.maximum(start.scales, scales.typical)
        counted = (effects > 0) & scales.free
        apart, joint = (np.log(effects * each)[counted] for each in (own, np.maximum(own, common)))
        if len(apart) > 2 and joint.std() < apart.std():
            scales.typical = common
    return problem.derivatives.rescaled(start)


def _from_shared_bounds(scales: Scales, starts: Array) -> Array:
    """Variables with the same bounds have the same unit. "At least zero" fits any unit."""
    groups: dict[tuple[float, float], list[int]] = {}
    for index, bounds in enumerate(zip(scales.lower.tolist(), scales.upper.tolist(), strict=True)):
        groups.setdefault(bounds, []).append(index)
    shared = np.zeros(len(starts))
    for (lower, upper), members in groups.items():
        boxed = upper - lower < np.inf
        if len(members) > 1 and (boxed or 0 < abs(lower) < np.inf):
            scale, default = largest(starts[members]), scales.default[members[0]]
            if boxed and scale > _BOXED[0] * default:
                scale = max(scale, _BOXED[1] * default)
            shared[members] = min(scale, default)
    return shared


def _enlarge_negligible(problem: Problem, start: Point) -> Point:
    """Enlarge each scale over which no function changes: that start only means "near zero".

    A small variable at its optimum has no derivative either, so a second point must agree.
    """
    scales = problem.scales
    small = start.scales < _SMALL * scales.default
    if not np.count_nonzero(small):
        return start
    influence = _influence(start)
    negligible = small & (influence < _NEGLIGIBLE)
    if not np.count_nonzero(negligible):
        return start
    x = np.where(negligible, problem.perturbed(start.x, 0.5, seed=0), start.x)
    if (second := problem.differentiate(problem.evaluate(x), start, ~negligible)) is None:
        return start
    influence = np.maximum(influence, _influence(second))
    enlarged = np.minimum(start.scales / influence, scales.default)
    scales.typical = np.where(negligible & (influence < _NEGLIGIBLE), enlarged, scales.typical)
    return problem.differentiate(start) or start


def _shrink_overwhelming(problem: Problem, start: Point) -> Point:
    """Shrink each scale over which most functions would change by many times their magnitude."""
    for _ in range(_ROUNDS):
        unknown = _OVERWHELMING * abs(start.x) < start.scales
        if problem.sparse or not (np.count_nonzero(unknown) and affordable(problem)):
            break
        slopes = abs(jacobian_of_values(start))
        magnitudes = abs(start.values) + slopes.dot(abs(start.x))
        np.maximum.at(magnitudes, problem.constraints.source, abs(start.g))
        ratios = np.sort(np.where(slopes > 0, magnitudes[:, None] / slopes, 0), axis=0)
        middle = -np.maximum((np.count_nonzero(ratios, axis=0) + 1) // 2, 1)
        distances = ratios[middle, np.arange(problem.n)]  # the median of those that are not zero
        too_large = unknown & (_OVERWHELMING * distances < start.scales)
        too_large &= SIMILAR * ratios[-1] < start.scales
        too_large &= distances > _OVERWHELMING * abs(start.x)  # else x makes up the magnitudes
        if not np.count_nonzero(too_large):
            break
        problem.scales.typical = np.where(too_large, SIMILAR * distances, problem.scales.typical)
        start = problem.differentiate(start) or start
    return start


def _influence(point: Point) -> Array:
    """The largest relative change in any function, when a variable moves by its scale."""
    shares = abs(point.jacobian).T * (1 / point.constraint_scales)
    on_constraints = as_dense(shares.max(axis=1)).ravel() if len(point.g) else 0
    on_objective = abs(point.gradient) / (max(point.gradient_norm, abs(point.f)) or 1)
    influence: Array = np.maximum(on_constraints, on_objective) * point.scales
    return influence
