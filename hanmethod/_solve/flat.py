"""Variables that have no effect on f near x, because they are unused, rounded or saturated."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._problem.point import Point
from .._problem.problem import Problem
from .._util.arrays import Mask, random_vector
from .._verify.curvature import CLEAR
from .._verify.smoothness import LOCAL
from .progress import Progress


class Flat(NamedTuple):
    variables: Mask
    changes_further_away: bool = False  # f does, so its zero slopes say nothing about x


def flat_variables(problem: Problem, progress: Progress, point: Point) -> Flat:
    """Among those in which no difference has ever seen f change, or all if x is on a plateau."""
    start, none = progress.start, Flat(np.zeros(problem.n, bool))
    flat = problem.free & ~progress.sloped & problem.derivatives.differenced[0]
    if point.f != 0 and point.gradient_norm <= CLEAR * point.f_noise:
        flat = problem.free
    constant = progress.f_range == 0 and len(point.g) > 0  # the user only wants a feasible point
    if constant or point.noisy or not flat.any():
        return none
    move = LOCAL * flat * point.scales * random_vector(problem.n)
    if problem.evaluate(problem.reflected(point.x, move)).f != point.f:
        return none
    back = np.where(flat, start.x, point.x)
    return Flat(flat, bool((back != point.x).any() and problem.evaluate(back).f > point.f))
