"""Step 5: what the loop asks of a model of the Hessian, and what the quasi-Newton ones share."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np

from .._problem.arrays import Array
from .._problem.point import Point
from .._problem.scaling import Scaling
from .._qp.program import Diagonal, Hessian
from .step import Secant

_DAMPING = 0.2  # Powell (1978): one update keeps at least this share of the curvature along s
_FIRST_LENGTH = 1.0
_SHRINK = 0.5


class HessianModel(Hessian, Protocol):
    fresh: bool  # nothing has been learnt since the last reset

    def update(self, secant: Secant) -> None: ...

    def reset(self, point: Point) -> None: ...

    def save(self) -> dict[str, Any]:
        """What a warm start needs, as builtin and NumPy values."""

    def load(self, saved: dict[str, Any]) -> None:
        """Take over what `save` gave, if it came from a model of this kind."""


def first_guess(scaling: Scaling, point: Point) -> Diagonal:
    """A diagonal H whose steepest-descent step is about as long as x."""
    lengths = scaling.metric(point)
    if not scaling.enabled:
        return Diagonal(1.0, lengths)
    gradient, extent = point.gradient * lengths, point.sizes / lengths
    span = max(np.sqrt((point.x / lengths).dot(point.x / lengths)), extent.max())
    scale = float(np.sqrt(gradient.dot(gradient)) / (_FIRST_LENGTH * span))
    return Diagonal(scale if 0 < scale < np.inf else 1.0, lengths)


def self_scaling(measured: float, modelled: float, fresh: bool, fraction: float) -> float:
    """The factor for all of H when the curvature along s was `measured` and H had `modelled`.

    The first H is only a guess, and takes the measured size. After that BFGS soon corrects an H
    that is too small, but is slow with one that is too large (Oren and Luenberger, 1974).
    """
    ratio = measured / modelled
    if fresh and ratio > 0:
        return min(max(ratio, FIRSTLOW), FIRSTHIGH)
    if ratio > 0:
        return min(max(ratio, _SHRINK), 1.0) if ratio < ONLY else 1.0
    return NEG


FIRSTLOW, FIRSTHIGH, NEG, ONLY = 1e-2, 1e6, 1.0, 1.0


def damped(y: Array, measured: float, hs: Array, modelled: float) -> tuple[Array, float]:
    """y moved towards Hs until s'y is safely positive; and that s'y."""
    if measured >= _DAMPING * modelled:
        return y, measured
    share = (1 - _DAMPING) * modelled / (modelled - measured)
    return share * y + (1 - share) * hs, _DAMPING * modelled
