"""Which variables have passed the termination test with no evidence of their own.

The test measures each residual per scale, and a scale may be a guess that is far too small. A
variable is *confirmed* if one of these holds, with W the larger of its terms and its curvature:

- Its residual is a tiny share of W. That holds whatever its scale is.
- Its scale is plausible, and its residual is small. A scale is plausible if W compares with that of
  the other variables, or if the bounds are about that far apart. It is also plausible if the
  variable has a fair share in an active constraint, beside another whose scale is.

The error of finite differences counts as part of the residual, so a lost difference is no evidence.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._problem.point import Point
from .._problem.problem import Problem
from .._problem.scaling.search import TOO_SMALL
from .._util.arrays import Array, Mask, largest
from .step import Step

_TINY, _SMALL = 1e-4, 0.1  # of a variable's own W
_FAIR = 1e-3  # share of the largest W, or of a constraint's scale


def unconfirmed(problem: Problem, point: Point, step: Step, curvature: Array) -> Mask:
    own = np.maximum(step.terms(point) * point.scales, curvature)
    residual = (abs(step.residual) + difference_errors(problem, point, step)) * point.scales
    plausible = own >= (fair := _FAIR * largest(own))
    allowed = own * np.where(plausible, _SMALL, _TINY)
    doubtful: Mask = residual > allowed if point.accuracy.steps is None else residual >= allowed
    if not np.count_nonzero(doubtful):
        return doubtful
    doubtful &= problem.scales.free
    if np.count_nonzero(small := doubtful & (residual < fair) & (own > 0)):
        plausible |= problem.scales.free & (
            problem.upper - problem.lower <= TOO_SMALL * point.scales
        )
        doubtful &= ~(small & _linked(point, step, plausible))
    return doubtful


def lost(problem: Problem, point: Point, step: Step) -> Mask:
    """The components of the residual that are within the error of the differences."""
    return abs(step.residual) <= 10 * difference_errors(problem, point, step)


def difference_errors(problem: Problem, point: Point, step: Step) -> Array | float:
    if point.accuracy.steps is None:
        return 0.0
    return point.difference_errors(problem.constraints.weights(step.multipliers))


def _linked(point: Point, step: Step, variables: Mask) -> Mask:
    """These variables, and all that a chain of active constraints joins to them."""
    if not len(active := step.multipliers.nonzero()[0]):
        return variables
    n, entries = len(variables), sparse.coo_array(point.jacobian[active])
    shares = (
        abs(entries.data) * point.scales[entries.col] / point.constraint_scales[active][entries.row]
    )
    edges = (entries.col[shares >= _FAIR], n + entries.row[shares >= _FAIR])
    graph = sparse.coo_matrix((np.ones(len(edges[0])), edges), shape=(n + len(active),) * 2)
    labels = connected_components(graph, directed=False)[1][:n]
    return np.isin(labels, labels[variables])
