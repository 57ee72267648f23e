"""The covariance of a fit on its active constraints: Z (Z'J'JZ)^-1 Z'."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import OptimizeResult

from .._api.options import HAN_SQP
from .._api.pose import Model, pose
from .._problem.derivatives.differences import StepChoice
from .._problem.evaluation.workers import Workers
from .._util.arrays import EPS, Array, Mask, all_finite, as_dense
from .residuals import column_norms

_DEPENDENT = 1e-7  # among constraints with unit gradients


def active_gradients(result: OptimizeResult, bounds: Any, constraints: Any, fixed: Mask) -> Array:
    """A row for each equality, each inequality that has a multiplier, and each fixed variable."""
    rows = np.eye(len(fixed))[fixed]
    if not len(result.multipliers):
        return rows
    model = Model(lambda x: 0.0, result.x, (), np.zeros_like, None, None, bounds, constraints)
    problem = pose(model, HAN_SQP, Workers(None)).revised(choice=StepChoice("3-point"))
    with np.errstate(all="ignore"):
        blocks = problem.derivatives.of_constraints(problem.evaluator.start)
    active = np.concatenate(result.constraint_multipliers) != 0
    active[problem.constraints.source[: problem.constraints.equalities] - 1] = True
    return np.concatenate((rows, np.concatenate([as_dense(each) for each in blocks[1:]])[active]))


def covariance(jacobian: Array, active: Array, error: float) -> tuple[Array | None, int]:
    """None if the data leave a direction undetermined; and the number of free directions.

    `error` is the relative error of the Jacobian.
    """
    norms = column_norms(jacobian)
    units = np.where(norms > 0, norms, 1)
    if not (all_finite(jacobian) and all_finite(active)):
        return None, len(units)
    rows = active / units
    rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    basis = null_space(rows, _DEPENDENT) if len(rows) else np.eye(len(units))
    if not (free := basis.shape[1]):
        return np.zeros((len(units), len(units))), 0
    _, values, vectors = np.linalg.svd(jacobian / units @ basis, full_matrices=False)
    if len(values) < free or values[-1] <= max(error, EPS * max(jacobian.shape)):
        return None, free
    root = basis @ (vectors.T / values) / units[:, None]
    return root @ root.T, free
