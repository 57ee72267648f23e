"""What is known at one x: the function values, and then the derivatives too."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._util.arrays import EPS, Array, Mask, Matrix, as_dense
from .smoothness import Smoothness

ROUNDING = 4 * EPS  # of the terms of a function: a bound on the error of a short calculation


@dataclass(slots=True, eq=False)
class Evaluation:
    """The values of the objective and the constraints at x."""

    x: Array
    f: float
    g: Array  # the constraints, as h(x) = 0 and then g(x) <= 0
    violation: Array  # of each constraint
    finite: bool
    values: Array  # f and then the constraint functions, as the user returned them
    blocks: list[Matrix]  # the Jacobian of each of the user's functions, or None if not yet known


class Accuracy(NamedTuple):
    """How the derivatives at a point were found, and so how far they can be trusted."""

    relative: float = EPS  # the error of the derivatives, relative to their magnitude
    steps: Array | None = None  # of finite differences; None if there are none
    forward: bool = False  # some differences are one-sided, so curvature biases them
    reused: Mask | None = None  # the variables whose differences come from an earlier point


@dataclass(slots=True, eq=False)
class Point(Evaluation):
    """An evaluation with its first derivatives and scales. Nothing changes it once it is built."""

    gradient: Array
    jacobian: Matrix  # of g
    accuracy: Accuracy
    scales: Array  # of the variables
    gradient_norm: float  # the largest change in f when one variable moves by its scale
    constraint_scales: Array  # the change in each constraint when x moves by its scales
    infeasibility: float  # the largest violation, relative to its constraint's scale
    f_noise: float  # a bound on the error of f: its rounding, and any noise that is known
    g_noise: Array  # the same for each constraint
    smoothness: Smoothness | None  # the measured or declared noise that is in those bounds

    @property
    def noisy(self) -> bool:
        """Whether some value has more error than rounding explains."""
        return self.smoothness is not None and self.smoothness.noisy

    def lagrangian_gradient(self, multipliers: Array) -> Array:
        gradient: Array = self.gradient + self.jacobian.T.dot(multipliers)
        return gradient

    def without_slope(self) -> Mask:
        """The constraints whose gradients are zero."""
        zero: Mask = abs(self.jacobian).sum(axis=1) == 0
        return zero

    def slopes(self) -> Array:
        """The dense Jacobian of `values`."""
        return np.concatenate([as_dense(block) for block in self.blocks])

    def value_errors(self) -> Array:
        """A bound on the error of each of `values`."""
        terms = np.concatenate([abs(block).dot(abs(self.x)) for block in self.blocks])
        rounding: Array = EPS * (abs(self.values) + terms)
        if self.smoothness is None:
            return rounding
        return np.maximum(rounding, self.smoothness.noise_at(self.x))
