"""Each function here adds one finding to a point's diagnosis, and returns the new value.

The shapes come first. Noise or a kink would otherwise pass for curvature.
"""

from __future__ import annotations

from itertools import islice

import numpy as np

from ..._util.arrays import EPS, Array, Mask, largest, max_norm
from ..point import Point
from ..problem import Problem
from ..scaling.measured import survey
from ..scaling.probes import affordable, changes_at, from_both_sides, slopes_at
from ..scaling.scales import Ranges
from .findings import Diagnosis, Shape
from .table import TOP, climb

_LONGEST = 0.25  # sizes: of a central step through noise
_SIGNAL = (3, 1000)  # noises: the range of the second difference over such a step
_MOST_ROUNDING = 1e5 * EPS  # a forward step that suited more would let third derivatives in


def find_shapes(
    problem: Problem, point: Point, reach: float, beside: Point | None = None, fine: bool = False
) -> Diagnosis:
    """With the noise, and steps that suit it. `beside` is a better place to look from."""
    found = _here(point)
    reach, shapes, noise, variation = climb(
        problem, beside or point, point, TOP if found.noisy else reach, fine
    )
    found = found._replace(looked_from=(beside or point).x, reach=reach)
    found = found._replace(shapes=shapes, noise=noise, variation=variation)
    if np.count_nonzero(shapes == Shape.NOISY):
        return _through_noise(problem, point, found._replace(noisy=True, central=True, quiet=None))
    return found._replace(noisy=False, curvature=None, steps=0.0) if found.noisy else found


def find_curvature(problem: Problem, point: Point) -> tuple[Diagnosis, Ranges | None]:
    """With the sizes that it belies."""
    curvature, ranges = survey(problem, point)
    found = _here(point)._replace(curvature=curvature)
    scales = point.scales if ranges is None else np.fmin(ranges.lengths, point.scales)
    change = max(max_norm(point.gradient * scales), max_norm(curvature[0] * scales**2))
    if change and not found.central:  # f may be far larger than its changes
        found = found._replace(steps=min(EPS * abs(point.f) / change, _MOST_ROUNDING) ** 0.5)
    return found._replace(scales=scales), ranges


def with_central_steps(point: Point) -> Diagnosis:
    """At no cost, for a model whose noise is only rounding."""
    found, differenced = point.diagnosis, point.accuracy.differenced
    assert found.noise is not None and found.variation is not None and differenced is not None
    scale = np.maximum(abs(point.values), found.variation)
    counts = differenced & (scale > 0) & ~found.has(Shape.FLAT)
    share = largest(np.where(counts, found.noise / scale, 0))
    return found._replace(central=True, steps=min(max(share, EPS) ** (1 / 3), _LONGEST))


def find_quiet(problem: Problem, point: Point, found: Diagnosis, steps: Array) -> Diagnosis:
    """The variables in which such short steps see every slope that the user's long ones saw."""
    changes = changes_at(problem, point, problem.within(point.x, steps))
    return found._replace(quiet=~((changes == 0) & (slopes_at(point) != 0)).any(axis=0))


def with_flat(point: Point, variables: Mask) -> Diagnosis:
    return _here(point)._replace(flat=variables)


def far_points(problem: Problem, point: Point, variables: Mask) -> list[Point]:
    """On either side, with these variables moved by up to a size, or less to stay defined."""
    move = (problem.scattered(point, 1.0, seed=0) - point.x) * variables
    points: list[Point] = []
    for side in (1, -1):
        tries = (problem.evaluate(problem.clip(point.x + side * move / 3**k)) for k in range(3))
        points += islice((each for each in tries if each.finite), 1)
    return points


def _here(point: Point) -> Diagnosis:
    found = point.diagnosis
    return found._replace(x=point.x, scales=point.scales) if found.x is None else found


def _through_noise(problem: Problem, point: Point, found: Diagnosis) -> Diagnosis:
    """Central steps over which the curvature stands well clear of the noise, and no longer."""
    assert found.noise is not None and found.variation is not None
    noisy, scales = found.has(Shape.NOISY), point.scales
    noise = found.noise[noisy]
    # A size below the magnitude may be only a caution, or may have been measured from the noise.
    longest = (
        _LONGEST * np.maximum(np.maximum(scales, abs(point.x)), problem.scales.ceiling) / scales
    )
    steps = np.minimum(largest(noise / found.variation[noisy]) ** (1 / 3), longest)
    if not affordable(problem):
        return found._replace(steps=steps)
    curvature, unsure = np.zeros((len(noisy), problem.n)), problem.scales.free
    point = point.with_diagnosis(found._replace(noise=found.noise / 10))
    for _ in range(3):
        measured = from_both_sides(problem, point, unsure * steps * scales).curvature
        curvature = np.where(unsure, measured, curvature)
        signal = (abs(curvature[noisy]) / noise[:, None]).max(axis=0) * scales**2
        # The errors from noise and from the third derivative balance at the cube root.
        better = np.clip(signal ** (-1 / 3), *(np.sqrt(each / signal) for each in _SIGNAL))
        better = np.minimum(np.minimum(better, 10 * steps), longest)
        steps, change = np.where(unsure, better, steps), better / steps
        unsure = unsure & (abs(np.log10(change)) > 0.5)
    return found._replace(steps=steps, curvature=curvature)
