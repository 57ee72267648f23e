"""A small start is seldom a unit: 1/n, "0.01, to be positive", or a coordinate small by chance.

It sets a variable's typical size only where nothing speaks against that.
"""

from __future__ import annotations

import numpy as np

from ..._util.arrays import Array, as_dense, largest
from ..point import Point
from ..problem import Problem
from .scales import ALIKE, Scales

_BOXED = (1e-3, 0.1)  # of a shared box: a start above the first has a size of at least the second
_FEWEST = 4  # variables: the slopes of fewer show no trend
_SMALL = 1e-2  # of the size that a start of zero would have been given
_IDLE = 1e-3  # the share of any function that such a variable must move, to be believed


def level_sizes(problem: Problem, start: Point) -> None:
    """Raise small sizes to those of their like, as shared bounds or the first slopes show."""
    scales = problem.scales
    if not scales.automatic or problem.sparse or largest(scales.ceiling / scales.typical) < 3:
        return
    starts = np.minimum(abs(start.x), 1)
    if scales.below:
        scales.typical = np.maximum(scales.typical, _from_shared_bounds(scales, starts))
    level = np.maximum(scales.typical, np.minimum(largest(starts), scales.ceiling))
    if problem.n >= _FEWEST and largest(level / scales.typical) > ALIKE:
        # In their true sizes, variables have effects that are more alike.
        effects, now = _influence(start) / start.scales, np.maximum(start.scales, scales.typical)
        felt = (effects > 0) & scales.free
        own, levelled = (np.log(effects * each)[felt] for each in (now, np.maximum(now, level)))
        if len(own) > 2 and levelled.std() < own.std():
            scales.typical = level
    scales.measure(start)


def enlarge_idle(problem: Problem, start: Point) -> None:
    """Enlarge each typical size that is too small to matter: such a start only means "near zero".

    A small variable at its optimum has no slope either, so a second point must agree.
    """
    scales = problem.scales
    small = scales.automatic and start.scales < _SMALL * scales.ceiling
    if not np.count_nonzero(small):
        return
    influence = _influence(start)
    idle = small & (influence < _IDLE)
    if not np.count_nonzero(idle):
        return
    probe = problem.evaluate(np.where(idle, problem.scattered(start, 0.5, seed=0), start.x))
    if problem.differentiate(probe, start, ~idle):
        influence = np.maximum(influence, _influence(probe))
        enlarged = np.minimum(start.scales / influence, scales.ceiling)
        scales.typical = np.where(idle & (influence < _IDLE), enlarged, scales.typical)
        problem.redifferentiate(start)


def _from_shared_bounds(scales: Scales, starts: Array) -> Array:
    """Variables with the same bounds have the same unit. "At least zero" fits any unit."""
    groups: dict[tuple[float, float], list[int]] = {}
    for index, bounds in enumerate(zip(scales.lower.tolist(), scales.upper.tolist(), strict=True)):
        groups.setdefault(bounds, []).append(index)
    levels = np.zeros(len(starts))
    for (lower, upper), members in groups.items():
        boxed = upper - lower < np.inf
        if len(members) > 1 and (boxed or 0 < abs(lower) < np.inf):
            level, ceiling = largest(starts[members]), scales.ceiling[members[0]]
            if boxed and level > _BOXED[0] * ceiling:
                level = max(level, _BOXED[1] * ceiling)
            levels[members] = min(level, ceiling)
    return levels


def _influence(point: Point) -> Array:
    """The largest share by which a variable changes any function when it moves by its size."""
    shares = abs(point.jacobian).T * (1 / point.constraint_scales)
    on_rows = as_dense(shares.max(axis=1)).ravel() if len(point.g) else 0
    on_objective = abs(point.gradient) / (max(point.gradient_norm, abs(point.f)) or 1)
    influence: Array = np.maximum(on_rows, on_objective) * point.scales
    return influence
