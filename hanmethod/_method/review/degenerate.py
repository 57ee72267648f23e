"""A row such as |r(x)|^2 = 0, whose gradient vanishes wherever it holds.

It has no multiplier, so no first-order test can pass. But beside x it says the same as the
equations "its gradient is zero", and those are regular (Tret'yakov, 1984).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._problem.point import Point
from ..._problem.scaling.probes import SURVEY
from ..._qp.dense import DenseSolver
from ..._qp.program import Diagonal, Solution
from ..._util.arrays import Array, Mask, largest, max_norm
from ..status import Exit, Status
from ..step import Step
from .decision import Situation
from .doubts import vanishing

_MOST_CALLS = 1000  # for the rows' Hessian
_RANK = 1e-4  # of its largest eigenvalue
_VANISHED = 1e-12  # of a row's change nearby: a smaller gradient is rounding


@dataclass
class CertifySquaredRow:
    """x only halves its distance to such a row at each step, so this does not wait for a stall."""

    next_try: int = 0  # an iteration

    def __call__(self, here: Situation) -> Exit | None:
        problem, _, stopping, point, step, _ = here
        if stopping.iterations < self.next_try or not 0 < point.infeasibility < SURVEY / 100:
            return None
        rows = vanishing(stopping.start, point, step) & (point.g != 0)
        calls = problem.n * (1 if point.accuracy.steps is None else problem.n)
        if not np.count_nonzero(rows) or calls > _MOST_CALLS or problem.sparse:
            return None
        self.next_try = stopping.iterations + 1 + stopping.iterations // 4
        if (inverse := _inverse_hessian(here, rows)) is None:
            return None
        if (onto := _solve(here, point, rows, inverse, np.zeros(problem.n))) is None:
            return None
        moved = problem.evaluate(problem.moved(point, onto.p))
        if max_norm(onto.p / point.scales) > SURVEY or not problem.differentiate(moved):
            return None
        if not stopping.claim.feasible(moved):
            return None
        if (found := _solve(here, moved, rows, inverse, moved.gradient)) is None:
            return None
        multipliers = np.zeros(len(rows))
        multipliers[~rows] = found.multipliers[len(inverse[0]) :]
        gradient = -found.bound_multipliers - moved.gradient_norm / moved.scales**2 * found.p
        last = Step(found.p, multipliers, found.bound_multipliers, gradient, 0.0, step.program)
        if not stopping.claim.balanced(moved, last):
            return None
        name = problem.constraints.describe(int(np.argmax(rows)))
        cause = f"{name} has no multiplier, as its gradient vanishes where it holds."
        return Exit(Status.SUCCESS, cause, point=moved, step=last, final=True)


def distrust_vanished_rows(here: Situation) -> Exit | None:
    """A gradient that is all rounding beside its row's curvature can balance anything."""
    problem, _, stopping, point, step, _ = here
    rows = vanishing(stopping.start, point, step)
    rows &= point.constraint_scales < _VANISHED * stopping.start.constraint_scales
    if not np.count_nonzero(rows):
        return None
    beside = problem.evaluate(problem.scattered(point, SURVEY, seed=0))
    if not (rows := rows & (point.constraint_scales < _VANISHED * abs(beside.g - point.g))).any():
        return None
    name = problem.constraints.describe(int(np.argmax(rows)))
    cause = f"the gradient of {name} vanishes at x, so no test can tell whether x is a minimum."
    return Exit(Status.NO_PROGRESS, cause, final=True)


def _inverse_hessian(here: Situation, rows: Mask) -> tuple[Array, Array] | None:
    """Of the sum of the rows' violations, in sizes: its axes, and one over their curvatures."""
    problem, point = here.problem, here.point
    weights, moved = _weights(point, rows), problem.within(point.x, SURVEY / 10 * point.scales)
    hessian = np.zeros((problem.n, problem.n))
    for j in problem.scales.free.nonzero()[0]:
        beside = problem.evaluate(np.where(np.arange(problem.n) == j, moved, point.x))
        if not problem.differentiate(beside):
            return None
        change = weights.dot(beside.jacobian - point.jacobian) * point.scales * problem.scales.free
        hessian[j] = change * point.scales[j] / (moved - point.x)[j]
    values, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    least = _RANK * largest(values)
    if not -values[0] < least or np.any(
        rows[problem.constraints.equalities :] > (point.g > 0)[problem.constraints.equalities :]
    ):
        return None
    return axes.T[values > least], 1 / values[values > least]


def _weights(point: Point, rows: Mask) -> Array:
    return np.where(rows, np.sign(point.g), 0.0)


def _solve(
    here: Situation, point: Point, rows: Mask, inverse: tuple[Array, Array], gradient: Array
) -> Solution | None:
    """Q with the regular equations first, in place of the rows."""
    (axes, flexibility), scales = inverse, here.point.scales
    distances = flexibility * axes.dot(_weights(here.point, rows).dot(point.jacobian) * scales)
    plain = here.parts.direction.program(point, Diagonal(point.gradient_norm or 1.0, point.scales))
    return DenseSolver().solve(
        replace(
            plain,
            gradient=gradient,
            values=np.concatenate((distances, point.g[~rows])),
            jacobian=np.vstack((axes / scales, point.jacobian[~rows])),
            equalities=len(axes) + int(np.count_nonzero(~rows[: plain.equalities])),
            constraint_scales=np.concatenate((np.ones(len(axes)), point.constraint_scales[~rows])),
        )
    )
