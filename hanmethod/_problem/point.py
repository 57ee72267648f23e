"""A point and what is known about the problem there."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, field
from typing import NamedTuple

from .._util.arrays import EPS, Array, Mask, Matrix
from .smoothness.findings import UNDIAGNOSED, Diagnosis


class Accuracy(NamedTuple):
    """How far the derivatives at a point can be trusted."""

    relative: float = EPS  # the error of the derivatives, over their size
    differenced: Mask | None = None  # the entries of the stack whose derivatives are differences
    steps: Array | None = None  # of those differences
    biased: bool = False  # they are one-sided, and the curvature has not been taken out


EXACT = Accuracy()


@dataclass(slots=True, eq=False)
class Point:
    """The gate fills the first group of fields, the derivatives the second, the sizes the last."""

    x: Array
    f: float
    g: Array  # the rows: equalities first
    violation: Array
    finite: bool
    values: Array  # the values as the user's functions returned them
    blocks: list[Matrix]  # each function's Jacobian, or None until it is known
    objective_hessian: Matrix = None

    accuracy: Accuracy = EXACT
    diagnosis: Diagnosis = UNDIAGNOSED
    inherited: Mask | None = None  # the variables whose differences are an earlier point's
    gradient: Array = field(init=False)
    jacobian: Matrix = field(init=False)

    scales: Array = field(init=False)  # of the variables
    constraint_scales: Array = field(
        init=False
    )  # the change in a row when variables move by their sizes
    constraint_magnitudes: Array = field(
        init=False
    )  # the same for their magnitudes; it sets the rounding
    gradient_norm: float = field(init=False)  # the change in the objective over the sizes
    magnitude: float = field(init=False)  # of the objective, for its rounding
    x_rounding: float = field(init=False)  # the rounding of x, in sizes
    infeasibility: float = field(init=False)  # the worst violation over its row's size

    def with_diagnosis(self, diagnosis: Diagnosis) -> Point:
        twin = copy(self)
        twin.diagnosis = diagnosis
        return twin

    def lagrangian_gradient(self, multipliers: Array) -> Array:
        gradient: Array = self.gradient + self.jacobian.T.dot(multipliers)
        return gradient
