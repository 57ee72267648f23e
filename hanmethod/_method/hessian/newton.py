"""H from second derivatives."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from ..._problem.point import Point
from ..._problem.scales import TINY
from ..._qp.program import DenseForm
from ..._util.arrays import Array, Matrix, all_finite, max_norm, rescaled, row_norms
from ..step import Secant, Step
from ..subproblem.direction import Direction
from .convexify import convexify
from .curvature import Curvature
from .model import first_guess

_FIRST_RADIUS = 10.0  # scales: wide enough not to hinder a first Newton step
_LEAST_RADIUS = 1e-3
_GROWTH = 4  # of the radius, over a step that was taken whole
_STIFFEST = 1e8  # times the floor: one stiff variable must not set the rounding for the others


class NewtonHessian:
    """The Hessian of the Lagrangian, made positive definite.

    Directions with little curvature get enough to keep the step within a radius. That floor is
    proportional to the residual, so it vanishes at a solution.
    """

    def __init__(self, direction: Direction, point: Point) -> None:
        self._direction, self._problem = direction, direction.problem
        self._curvature = Curvature(self._problem)
        self._radius = _FIRST_RADIUS
        self._form = first_guess(self._problem, point).dense_form()
        self._evaluate(point, direction.zero_step(point, direction.program(point, self)))

    def adopt(self, form: DenseForm) -> None:
        """For one step. Its length is then the radius."""
        self._form = form

    def dense_form(self) -> DenseForm:
        return self._form

    def update(self, secant: Secant) -> None:
        self._curvature.learn(secant)
        length = secant.length
        if secant.fraction >= 1:
            self._radius = max(self._radius, _GROWTH * length)
        else:
            self._radius = max(length, _LEAST_RADIUS)
        self._evaluate(secant.after, secant.step)

    def save(self) -> dict[str, Any]:
        return {"kind": "exact"}

    def load(self, saved: dict[str, Any]) -> None:
        """Second derivatives need nothing from an earlier run."""

    def _evaluate(self, point: Point, step: Step) -> None:
        step = self._direction.estimate(point, self) or step
        hessian = self._curvature.at(point, step.multipliers)
        residual = point.lagrangian_gradient(step.multipliers) + step.bound_multipliers
        floor = (
            max(max_norm(residual * point.scales), 1e-14 * point.gradient_norm) / self._radius
            or 1e-8
        )
        stiffest = _STIFFEST * max(floor, point.gradient_norm / _STIFFEST)
        scales = np.minimum(point.scales, np.sqrt(stiffest / abs(hessian.diagonal())))
        hessian = rescaled(hessian, scales, scales)
        if not (all_finite(hessian) and floor < np.inf):
            self._form = first_guess(self._problem, point).dense_form()
            return
        units = self._active_units(point, step, scales)
        active = partial(self._active_rows, point, step, units, scales)
        scale, root = convexify(hessian, active, floor)
        self._form = DenseForm(scale, scales[:, None] * root)

    def _active_units(self, point: Point, step: Step, scales: Array) -> Array:
        """The factor that gives each active constraint a unit gradient; zero for the others."""
        held = step.multipliers != 0
        held[: self._problem.constraints.equalities] = True
        norms = row_norms(point.jacobian, scales)
        return np.where(held & (norms > TINY), 1 / norms, 0)

    def _active_rows(self, point: Point, step: Step, units: Array, scales: Array) -> Matrix:
        """The gradients of the active constraints and bounds, in scales."""
        held, n = units > 0, self._problem.n
        rows = rescaled(point.jacobian[held], units[held], scales)
        bounds = (step.bound_multipliers != 0) | (self._problem.lower == self._problem.upper)
        return np.vstack((rows, np.eye(n)[bounds]))
