"""Z'WZ, with an error for each entry.

Plain second differences fail on an ill-conditioned fit, since its flat directions are lost in the
rounding of its steep ones. So the steps are turned to the eigenvectors of the last estimate and
each is sized afresh, until the matrix is nearly diagonal. Richardson's extrapolation follows.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, Mask
from .lagrangian import SPARE, Lagrangian

_PASSES = 5
_ALIGNED = 0.1  # the largest correlation between steps that needs no further pass
_OTHER_SCALES = (16, 1 / 16, 256)  # of the steps: for noise, for a short range, for more noise
_ACCURATE = 1e-3  # the relative error at which no other scale is tried
_FURTHER, _LOWER = 1e4, 1e-3  # the step bound and the target of a second attempt
_CLEAR = 10  # errors: a smaller curvature is not known to be there


class Curvature(NamedTuple):
    steps: Array  # a row for each; they span the null space of the active limits
    matrix: Array  # steps W steps'
    error: Array
    resolved: Mask  # the steps along which the curvature is known and not zero
    flat: Mask  # those along which there is none

    @property
    def relative_error(self) -> float:
        """The worst relative error along a step that is not flat."""
        shares = (self.error.diagonal() / abs(self.matrix.diagonal()))[~self.flat]
        return float(np.nan_to_num(shares, nan=np.inf).max(initial=0))


def has_kink(model: Lagrangian, steps: Array, target: float) -> bool:
    """At a kink, a second difference has a part that falls as the step and not as its square."""
    growth = np.diff([model.curvatures(steps / 2**k) * 4**k for k in range(4)], axis=0)
    doubling = (abs(growth[1:] / growth[:-1] - 2) < 0.3).all(axis=0)
    return bool((doubling & (abs(growth[0]) > 1e-2 * target)).any())


def measure(
    model: Lagrangian, steps: Array, target: float, rounding: float, step_bound: Array
) -> Curvature:
    """A flat direction may need longer steps than `step_bound`, a curved valley shorter ones."""
    first = _measure(model, steps, target, rounding, step_bound)
    if first.resolved.all() and first.relative_error <= _ACCURATE:
        return first
    further, lower = (_FURTHER, 1.0) if first.flat.any() else (1.0, _LOWER)
    second = _measure(model, first.steps, lower * target, rounding, further * step_bound)
    roots = np.sqrt(abs(second.matrix.diagonal()))
    crossed = abs(second.matrix / np.outer(roots, roots) - np.eye(len(roots))).max()
    sound = (
        second.resolved.all() and crossed < 3 * _ALIGNED and second.relative_error < 10 * _ACCURATE
    )
    return second if sound else first


def _measure(
    model: Lagrangian, steps: Array, target: float, rounding: float, step_bound: Array
) -> Curvature:
    """No step moves a variable by more than its `step_bound`."""
    for left in reversed(range(_PASSES)):
        steps = model.fit(steps, target, 1 / abs(steps / step_bound).max(axis=1, initial=0))
        matrix = model.products(steps)
        roots = np.sqrt(np.maximum(abs(matrix.diagonal()), 1e-6 * target))
        crossed = abs(matrix - np.diag(matrix.diagonal())) / np.outer(roots, roots)
        if not (left and _ALIGNED < crossed.max(initial=0) < np.inf):
            break
        steps = np.linalg.eigh(matrix)[1].T @ steps
    first = _extrapolated(model, steps, matrix, target, rounding)
    # At the step bound, what little curvature is left comes from the error of the direction.
    spent = (abs(steps / step_bound).max(axis=1, initial=0) > 0.99) & (
        abs(matrix.diagonal()) < target / 100
    )
    best = first = first._replace(resolved=first.resolved & ~spent, flat=first.flat | spent)
    room = np.minimum(model.room(steps), model.room(-steps)) / SPARE
    for scale in _OTHER_SCALES:
        if best.relative_error <= _ACCURATE:
            break
        scaled = steps * np.where(first.flat, 1, np.minimum(scale, room))[:, None]
        other = _extrapolated(model, scaled, model.products(scaled), target, rounding)
        other = other._replace(resolved=other.resolved & ~first.flat, flat=first.flat)
        best = other if other.relative_error < best.relative_error / 3 else best
    return best


def _extrapolated(
    model: Lagrangian, steps: Array, matrix: Array, target: float, rounding: float
) -> Curvature:
    half, quarter = (model.products(steps / k) * k**2 for k in (2, 4))
    coarse, fine = (4 * half - matrix) / 3, (4 * quarter - half) / 3
    error = abs(coarse - fine) + rounding
    own, seen = abs(coarse.diagonal()), abs(model.curvatures(steps))
    # Along a curved floor, the rise over a step is of fourth order and not curvature.
    resolved = (own > _CLEAR * error.diagonal()) & (own > seen / 2) & (own < 2 * seen)
    flat = ~resolved & (own + error.diagonal() < target / 100 + seen / 20)
    return Curvature(steps, coarse, error, resolved, flat)
