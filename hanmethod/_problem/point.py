"""What is known at one x: the function values, and then the derivatives too."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._util.arrays import EPS, Array, Mask, Matrix
from .smoothness.findings import Smoothness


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
    differenced: Mask | None = None  # the values whose derivatives are finite differences
    forward: bool = False  # some differences are one-sided, so curvature biases them
    reused: Mask | None = None  # the variables whose differences come from an earlier point
    smoothness: Smoothness | None = None  # the measurement of noise that is in use
    noise: Array | None = None  # a bound on the error of each value, if it is known
    noisy: bool = False  # some value has more error than rounding explains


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
    # Where |x| is far above the scales, these three set the rounding errors.
    f_magnitude: float
    constraint_magnitudes: Array
    x_rounding: float  # in scales
    curvature: Array | None = None  # of each value along each variable, if it was measured here
    _errors: Array | None = field(default=None, init=False)  # of the values, once worked out

    def lagrangian_gradient(self, multipliers: Array) -> Array:
        gradient: Array = self.gradient + self.jacobian.T.dot(multipliers)
        return gradient

    def value_errors(self) -> Array:
        """A bound on the error of each value: its noise, and at least the rounding of its terms."""
        if self._errors is None:
            sizes = abs(self.x)
            terms = np.concatenate([abs(block).dot(sizes) for block in self.blocks])
            rounding, noise = EPS * (abs(self.values) + terms), self.accuracy.noise
            self._errors = rounding if noise is None else np.maximum(rounding, noise)
        return self._errors

    def difference_errors(self, weights: Array) -> Array:
        """The error that rounding and noise put into the gradient of `weights @ values`."""
        steps, differenced = self.accuracy.steps, self.accuracy.differenced
        if steps is None or differenced is None:
            return np.zeros(len(self.x))
        errors: Array = abs(weights * differenced).dot(self.value_errors()) / steps
        return errors
