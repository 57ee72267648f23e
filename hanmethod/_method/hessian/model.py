"""Step 5: what the loop asks of a model of the Hessian, and what the quasi-Newton ones share."""

from __future__ import annotations

import math
from typing import Any, Protocol

import numpy as np

from ..._problem.point import Point
from ..._problem.problem import Problem
from ..._problem.scales import SIMILAR, Scales
from ..._qp.program import DenseForm, Diagonal, Hessian, SparseForm
from ..._util.arrays import Array, largest
from ..step import Secant

_DAMPING = 0.2  # Powell (1978): one update keeps at least this share of the curvature along s
_SHRINK = 0.1  # the most that one step may shrink all of H by
_SHRINK_IF_CONCAVE = 0.5  # a step that shows no positive curvature gives no factor to go by
_FIRST_CHANGE = (1e-2, 1e6)  # a first step along a flat valley must not flatten all of H
_CUBIC_FROM = 1e-2  # scales: over a shorter step, a third derivative hardly shows
_QUADRATIC = 1e-3  # a smaller change is more likely the error of differences than a cubic
_GROW = 2  # the most that one step may enlarge all of H by
_OVERSHOT = 0.5  # a step cut to less than this shows that H is too small
_CUBIC_CHANGE = 2  # the most that a cubic may change the measured curvature by, either way


class HessianModel(Hessian, Protocol):
    def update(self, secant: Secant) -> None: ...

    def adopt(self, form: DenseForm) -> None:
        """Go on from this H, which was given or measured."""

    def save(self) -> dict[str, Any]:
        """What a warm start needs, as builtin and NumPy values."""

    def load(self, saved: dict[str, Any]) -> None:
        """Take over what `save` gave, if it came from a model of this kind."""


class SparseModel(HessianModel, Protocol):
    """One that the sparse path can use."""

    def sparse_form(self, multipliers: Array) -> SparseForm: ...


def _metric(scales: Scales, point: Point) -> Array | None:
    """The lengths that the first H treats as equal. None if all variables are alike."""
    if not scales.automatic:
        return scales.typical
    return point.scales if point.scales.max() > SIMILAR * point.scales.min() else None


def first_guess(problem: Problem, point: Point) -> Diagonal:
    """A diagonal H whose steepest-descent step is about as long as x."""
    scales = problem.scales
    if (lengths := _metric(scales, point)) is None:
        lengths = np.ones(len(point.x))
    if not scales.enabled:
        return Diagonal(1.0, lengths)
    gradient, x = point.gradient * lengths, np.minimum(abs(point.x), point.scales) / lengths
    free = gradient * np.where(gradient > 0, point.x > problem.lower, point.x < problem.upper)
    steepness = math.sqrt(free.dot(free) or gradient.dot(gradient)) or abs(point.f)
    scale = steepness / max(math.sqrt(x.dot(x)), largest(point.scales / lengths))
    return Diagonal(scale if 0 < scale < math.inf else 1.0, lengths)


def revised_guess(scales: Scales, secant: Secant, first: Diagonal) -> Diagonal | None:
    """A better diagonal, if the first step shows one.

    The start's magnitudes may be the variables' units, or mere chance. In the right lengths H is
    nearer a multiple of the identity, so s and y are more nearly parallel.
    """

    def spread(lengths: Array) -> float:
        s, y = secant.s / lengths, secant.y * lengths
        return float(s.dot(s) * y.dot(y))

    start = secant.before.scales
    if not (scales.automatic and secant.curvature > 0):
        return None
    other = start if _metric(scales, secant.before) is None else np.ones(len(start))
    if not spread(other) < spread(first.lengths):
        return None
    old, new = secant.s / first.lengths, secant.s / other
    return Diagonal(first.scale * float(old.dot(old) / new.dot(new)), other)


def curvature_ratio_at_end(secant: Secant) -> float:
    """The curvature along s where the step ended, over the mean curvature that s'y measures.

    It is that of the cubic through the Lagrangian's values and slopes (Biggs, 1971).
    """
    if not (secant.curvature > 0 and secant.length > _CUBIC_FROM):
        return 1.0
    ratio = 4 - 6 * secant.excess / secant.curvature
    if abs(ratio - 1) < _QUADRATIC:
        return 1.0
    return min(max(ratio, 1 / _CUBIC_CHANGE), _CUBIC_CHANGE)


def self_scaling(ratio: float, fresh: bool, fraction: float) -> float:
    """The factor for all of H when the curvature along s was `ratio` times what H modelled.

    The first H is only a guess, and takes the measured curvature. After that, BFGS is slow to
    correct an H that is too large (Oren and Luenberger, 1974). One that is too small it corrects a
    direction at a time, which is too slow only if steps overshoot.
    """
    if not ratio > 0:
        return _SHRINK_IF_CONCAVE
    least, most = _FIRST_CHANGE if fresh else (_SHRINK, _GROW if fraction < _OVERSHOT else 1.0)
    return min(max(ratio, least), most)


def damped(y: Array, measured: float, hs: Array, modelled: float) -> tuple[Array, float]:
    """y moved towards Hs until s'y is safely positive; and that s'y."""
    if measured >= _DAMPING * modelled:
        return y, measured
    share = (1 - _DAMPING) * modelled / (modelled - measured)
    return share * y + (1 - share) * hs, _DAMPING * modelled
