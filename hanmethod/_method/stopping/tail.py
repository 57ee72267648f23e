"""Tests that end a run once f is final, before the residual has reached `gtol`.

Each needs a reason why no narrow valley or plateau can hide a further fall. `worth` is what an
error in f is measured against, and `curvature` is as in the claim.
"""

from __future__ import annotations

import numpy as np

from ..._problem.point import Point
from ..._util.arrays import Array, max_norm
from ..step import Step
from .claim import CURVATURE, Claim

_GAIN = 1e3  # times gtol squared: the share of f that Q may still promise
_VALLEY = 10  # times gtol: the share of f that a valley with no curvature may lose over a size
_ROUNDED_VALLEY = 50  # the same, where finer differences would be needed to see more
_PLATEAU = 0.02  # of a variable's curvature: with more slope, it may be on a tail such as exp(-x)
_ROUNDINGS = 100  # of a difference: a long calculation has this many


def little_to_gain(claim: Claim, point: Point, step: Step, worth: float) -> bool:
    if not (claim.early and -step.residual.dot(step.p) / 2 <= _GAIN * claim.gtol**2 * worth):
        return False
    return point.infeasibility <= claim.ctol**0.5 and step.remaining is None and step.found


def one_step_short(
    claim: Claim, point: Point, step: Step, curvature: Array, worth: float, share: float = 1.0
) -> bool:
    """Whether the residual is small beside a slope that the limits hold up.

    Where the gradient itself vanishes, it must be small beside f and each variable's curvature.
    """
    loose, residual = share * claim.gtol**0.5, max_norm(step.residual * point.scales)
    if residual <= loose * point.gradient_norm:
        own = (
            np.minimum(step.terms(point), point.gradient_norm / point.scales) + _PLATEAU * curvature
        )
        return claim.holds(
            point, step, CURVATURE * curvature, loose / claim.gtol * own, loose / 100
        )
    if residual > _VALLEY * claim.gtol * worth:
        return False
    return claim.holds(point, step, CURVATURE * curvature, share * _VALLEY * curvature)


def at_rounding(
    claim: Claim, point: Point, step: Step, curvature: Array, worth: float, scatter: Array | float
) -> bool:
    """Where differences show no more: whether the rest could matter, even with no curvature.

    `scatter` is an error that has been seen in the differences.
    """
    lengths, most = np.maximum(point.scales, abs(point.x)), _ROUNDED_VALLEY * claim.gtol * worth
    if not (claim.early and max_norm(step.residual * lengths) <= most):
        return False
    explained = np.minimum(_PLATEAU * curvature, _VALLEY * claim.gtol * worth / lengths)
    explained += claim.gtol * step.terms(point)
    explained += _ROUNDINGS * claim.difference_error(point, step) + scatter
    return bool((abs(step.residual) <= explained).all()) and step.gap(point.g) <= most / 100
