"""A search both ways along a direction whose curvature is too small to be measured, or negative."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._method.subproblem.direction import Direction
from .._problem.point import Evaluation, Point
from .._util.arrays import EPS, Array, Mask, max_norm
from .probes import Lagrangian

FIRST = 30  # probe lengths: a flat direction shows nothing sooner
FAR = 100  # scales: a direction that stays level this far is flat
_FURTHER = 1e10  # times that: no choice of units explains a gentler slope
_CANCELLED = 1e-4  # of the slope of f: the constraints cancel it no more exactly than this
_DRIFT = 100 * EPS  # of the terms of a move: how inexactly it follows a level direction
_TRIALS = 40  # each way; at the slowest growth they span 24 powers of ten
_GROWTH = (4, 100)  # from one trial to the next
_STEEP = 100  # rises: a sudden climb to this height may have jumped over a dip
_NARROW = 1.5  # the factor to which such a climb is bracketed
_MOSTLY_SLOPE = 100  # a climb over its curved part: a larger ratio is taken as this
_NEGLIGIBLE = 100  # a term that is so many times smaller than another is left out
_LONGEST_BACK = 4  # moves: a longer projection is beyond the reach of the Jacobian
_PROJECTED = 1e-6  # scales: the square of a shorter move is below the tolerance of the QP solver
_PROJECTIONS = 3  # of a trial on the constraints, whose tangents it has followed

# From t to the move that stands for t times the ray, and how many rays long that really is.
Path = Callable[[float], tuple[Array, float] | None]


class Outcome(NamedTuple):
    length: float  # in rays: the distance over which the Lagrangian changes by about one rise
    lower: Evaluation | None = None
    level: bool = False  # it found no climb either
    abrupt: bool = False  # it climbs within the length of a probe


def forwards(ray: Array, longest: float = math.inf) -> Path:
    """Along the ray alone, up to `longest` times its length."""
    return lambda t: (t * ray, t) if 0 < t <= longest else None


def search(lagrangian: Lagrangian, path: Path, ray: Array, worthwhile: float) -> Outcome:
    """Both ways along the path. A point is lower if it gains `worthwhile`, in units of f."""
    reach, outcomes = _reach(lagrangian, ray), []
    for side in (1, -1):
        outcomes.append(_one_way(lagrangian, path, side, reach, worthwhile / lagrangian.rise))
        if outcomes[-1].lower:
            return outcomes[-1]
    climbs = [each.length for each in outcomes if not each.level]
    if climbs:
        return Outcome(min(climbs), abrupt=min(climbs) < _NARROW)
    return Outcome(max(reach / FAR, *(each.length for each in outcomes)), level=True)


def _reach(lagrangian: Lagrangian, ray: Array) -> float:
    """In rays: many scales, or as far as a slope that is more than rounding needs to show."""
    point = lagrangian.point
    sizes = np.maximum(np.maximum(point.scales, abs(point.x)), lagrangian.problem.scales.default)
    reach = FAR / (max_norm(ray / sizes) or math.inf)
    terms = point.lagrangian_gradient(lagrangian.step.multipliers) * ray / lagrangian.rise
    slope = abs(float(terms.sum()))
    cancelled = _CANCELLED * abs(point.gradient).dot(abs(ray)) / lagrangian.rise
    credible = slope > max(abs(terms).sum() / 2, cancelled) and slope * reach > 1 / _FURTHER
    return max(reach, 1 / slope) if credible else reach


def _one_way(
    lagrangian: Lagrangian, path: Path, side: int, reach: float, worthwhile: float
) -> Outcome:
    """Go further and further. Up to `inner` nothing climbs, and `outer` is past a steep climb.

    Heights and `worthwhile` are in rises here, and `blur` is the noise in a height.
    """
    found, lowest, blur = Outcome(1.0, level=True), -worthwhile, lagrangian.blur
    t, inner, outer, passed = float(FIRST), 1.0, math.inf, 0.0
    steep = _STEEP
    for _ in range(_TRIALS):
        if (ahead := path(side * t)) is None or math.isclose(ahead[1], passed, rel_tol=1e-3):
            break  # constraints block the way
        (at, height), length = _sample(lagrangian, ahead[0], lowest - blur), abs(ahead[1])
        if height < lowest - blur:
            found, lowest = Outcome(max(length / math.sqrt(max(-2 * height, 1)), 1), at), height
        elif found.lower or (t > reach and -blur <= height < 1):
            break
        elif height >= steep and t > _NARROW * inner:
            t, outer = math.sqrt(inner * t), t
            continue
        elif 1 <= height < math.inf:
            # The part of a climb that is only the slope says nothing of the curvature.
            bend = max(height - lagrangian.slope(ahead[0]), height / _MOSTLY_SLOPE)
            return Outcome(max(length / math.sqrt(2 * bend), found.length))
        elif outer < _NARROW * t or height == math.inf:
            break  # at a cliff, or where the model has no value
        else:
            found = Outcome(max(length, 1), level=True)
            steep = 1 if height < -worthwhile / 10 - blur else _STEEP  # downhill, a dip is likely
        growth = min(max(2 / math.sqrt(abs(height) or 1e-300), _GROWTH[0]), _GROWTH[1])
        t, inner, passed = min(growth * t, math.sqrt(t * outer)), t, ahead[1]
    return found


def _way_back(direction: Direction, point: Point, at: Evaluation, held: Mask) -> Array | None:
    """To all of the `held` constraints, or if they disagree, to the nearest of them."""
    back = direction.projection(point, at, held)
    if back is None and held.any():
        nearest = np.where(held, at.g / point.constraint_scales, -np.inf).argmax()
        back = direction.projection(point, at, np.arange(len(held)) == nearest)
    return back


def _sample(lagrangian: Lagrangian, move: Array, to_beat: float) -> tuple[Evaluation, float]:
    """The Lagrangian estimates what f will be once a trial is back on the constraints.

    A trial that seems lower is really projected, and must then be lower in the penalty function.
    """
    point, direction, rise = lagrangian.point, lagrangian.direction, lagrangian.rise
    at, multipliers = direction.trial(point, move), lagrangian.step.multipliers
    if not at.finite:
        return at, math.inf
    bend = at.g - point.g - point.jacobian.dot(at.x - point.x)
    # Far away, the terms of f are large, and their rounding must not pass for a decrease.
    rounding = _DRIFT * abs(point.gradient).dot(abs(move))
    if (estimate := float(at.f - point.f + multipliers.dot(bend) + rounding) / rise) >= to_beat:
        return at, estimate
    # A constraint with no multiplier here may have one there.
    usual = max(point.gradient_norm, abs(at.f - point.f)) / point.constraint_scales
    weights = 2 * np.maximum(abs(multipliers), usual)
    length = max_norm(move / point.scales)
    for _ in range(_PROJECTIONS):
        slack = multipliers.dot(point.g - at.g)  # a tangent may also leave a constraint inwards
        error = max(weights.dot(at.violation - point.violation), slack)
        if error < (to_beat - estimate) * rise / _NEGLIGIBLE:
            break
        back = _way_back(direction, point, at, (multipliers != 0) & (slack > 0))
        if back is None and error > max(_NEGLIGIBLE * weights.dot(abs(bend)), rise):
            raise np.linalg.LinAlgError("The move has left even the tangents of the constraints.")
        if back is None or max_norm(back / point.scales) > _LONGEST_BACK * max(length, 1):
            break  # the Jacobian no longer holds
        if not (at := direction.trial(point, at.x - point.x + back)).finite:
            return at, math.inf
    priced = weights.dot(np.maximum(at.violation - point.violation, 0))
    gained = abs(multipliers).dot(abs(point.g))  # that is already in the gap
    height = float(at.f - point.f + priced + gained + rounding) / rise
    unresolved = length < _PROJECTED  # so a longer move must decide
    return at, min(height, 0) if unresolved else height
