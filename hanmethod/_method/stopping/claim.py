"""The claim that a point is a Kuhn-Tucker point. docs/stopping.rst states it in words.

It calls nothing and remembers nothing: all that it knows is in its arguments.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._problem.model.constraints import Constraints
from ..._problem.point import Point
from ..._util.arrays import EPS, Array, largest, max_norm
from ..step import Step

# The measure of a component's residual is the sum of its own terms, and these two:
CURVATURE = 1e-2  # sizes: the change in the gradient over a move this long
_FLOOR = 1e-2  # this share of the whole gradient, for a component whose terms all vanish
_GAP = 1e-2  # complementarity is an error in f, which should be well below that in its slope
_GAINS = 4  # an f within so many of Q's predicted gains of zero is heading there
_CLOSE = 1e-3  # sizes: but x is not there yet while the step is longer than this
_TINY = 1e-6  # sizes: a step this short may be all rounding
_ROUNDED = 1e-12  # sizes: the curvature over this much of x is the gradient's own rounding
_ZERO = 1e-12  # of the change that curvature makes in f over a size
_LOST = 100  # noises: a gain below this can be missed by the line search
_RESOLVED = 1e-3  # of the slope; the Jacobian's error is known only to a factor of ten or so
_SIGNAL = 0.1  # of the slope and curvature: noisier differences show nothing
_DROWNED = 50  # times f: more noise was met far up its sides, and says nothing of the bottom
_MOST_ERROR = 1e-2  # differences with a larger relative error prove nothing


class Claim(NamedTuple):
    """Each `curvature` is the change in each component of f's gradient over one size."""

    rows: Constraints
    gtol: float
    ctol: float
    height: float = np.inf  # |f| at the start
    early: bool = False  # whether the tests of tail.py may end a run

    def feasible(self, point: Point) -> bool:
        noise = point.diagnosis.noise
        if point.infeasibility <= self.ctol or noise is None or not point.diagnosis.reach:
            return point.infeasibility <= self.ctol
        return (
            largest((point.violation - noise[self.rows.source]) / point.constraint_scales)
            <= self.ctol
        )

    def balanced(self, point: Point, step: Step) -> bool:
        """Whether the multipliers cancel the gradient, each component against its own terms."""
        if not point.gradient_norm:  # zero multipliers make any point with no gradient a KKT point
            return True
        close = max_norm(step.residual * point.scales) <= 2 * self.gtol * point.gradient_norm
        return close and self.holds(point, step, np.zeros(len(point.x)))

    def may_be_level(self, point: Point, step: Step) -> bool:
        """A quick test that spares the cost of the curvature."""
        if step.length <= _TINY or abs(point.f) <= -_GAINS * point.gradient.dot(step.p):
            return True
        return self.settled(point, max_norm(step.residual * point.scales), 0.0)

    def level(self, point: Point, step: Step, curvature: Array) -> bool:
        """Where the gradient itself vanishes, only the curvature can say what is small.

        But the sides of a narrow valley would excuse the slope of its floor, so f must agree.
        """
        stiffness, gain = max_norm(curvature * point.scales), -point.gradient.dot(step.p)
        falling = abs(point.f) <= min(_GAINS * gain, self.gtol**2 * stiffness)
        falling &= step.length <= _CLOSE
        agreed = falling or self.settled(point, max_norm(step.residual * point.scales), stiffness)
        # No iteration can bring a residual below the rounding of the differences.
        rounding = np.minimum(4 * self.difference_error(point, step) / self.gtol, curvature)
        return agreed and self.holds(point, step, CURVATURE * curvature, rounding)

    def settled(self, point: Point, slope: float, stiffness: float) -> bool:
        """Whether such a slope could change f by nothing that matters."""
        rounding = max(_ROUNDED, point.x_rounding) * stiffness
        if slope <= max(10 * self.gtol * abs(point.f), rounding):
            return True
        # A sum of squares that is zero to rounding, or was all but zero at the start, is least.
        zero = point.f <= EPS * stiffness or max(point.f, self.height) <= _ZERO * stiffness
        return zero and slope**2 <= 10 * point.f * stiffness

    def within_noise(self, point: Point, step: Step, curvature: Array, lost: float = 0) -> bool:
        """Whether the noise in the differences explains the residual, and leaves them a signal.

        At a stall, a residual is excused too if it could gain only what is `lost` in the noise.
        """
        assert point.diagnosis.noise is not None
        noise = abs(self.rows.weights(step.multipliers)).dot(point.diagnosis.noise)
        error = self.difference_error(point, step)
        measure, scale = self._measure(point, step, CURVATURE * curvature, _FLOOR)
        variation = scale + max_norm(curvature * point.scales)
        allowed = self.gtol * measure + error + np.sqrt(lost * curvature / point.scales)
        return bool(
            point.diagnosis.noise[0] <= _DROWNED * (abs(point.f) or np.inf)
            and largest(error * point.scales) <= _SIGNAL * variation
            and largest(abs(step.residual) - allowed) <= 0
            and step.gap(point.g) <= noise + self.gtol * scale
        )

    def holds_at_stall(self, point: Point, step: Step, curvature: Array, noise: float) -> bool:
        """The claim where no step helps. `noise` is that of theta_r."""
        # Curvature excuses only a residual whose gain is lost in the noise.
        excused = np.sqrt(_LOST * noise * curvature / point.scales)
        excused += max(_ROUNDED, point.x_rounding) * curvature
        excused = np.minimum(curvature, excused / self.gtol)
        measure, scale = self._measure(point, step, excused, _FLOOR)
        measure += point.gradient_norm / np.maximum(point.scales, 1)
        error = 10 * self.difference_error(point, step)
        most_error = _MOST_ERROR if point.diagnosis.central else self.gtol
        allowed = self.gtol * measure + np.minimum(error, most_error * (measure + curvature))
        slack = np.minimum(
            point.g + self.ctol * point.constraint_scales, 0
        )  # within ctol, a row is active
        most = max(self.gtol * scale, largest(allowed * point.scales))
        return largest(abs(step.residual) - allowed) <= 0 and step.gap(slack) <= most

    def difference_error(self, point: Point, step: Step) -> Array:
        """How far rounding and noise may move each component of the Lagrangian's gradient."""
        accuracy = point.accuracy
        if accuracy.steps is None or accuracy.differenced is None:
            return np.zeros(len(point.x))
        measured = point.diagnosis.noise
        noise = np.maximum(EPS * abs(point.values), 0 if measured is None else measured)
        weights = abs(self.rows.weights(step.multipliers)) * accuracy.differenced
        error: Array = weights.dot(noise) / accuracy.steps
        return error

    def holds(
        self,
        point: Point,
        step: Step,
        curvature: Array,
        rounding: Array | float = 0,
        gap: float = 0,
    ) -> bool:
        measure, scale = self._measure(point, step, curvature, _FLOOR)
        stationary = largest(abs(step.residual) - self.gtol * (measure + rounding)) <= 0
        most = max(_GAP * self.gtol, 4 * point.x_rounding, gap) * scale
        return stationary and step.gap(point.g) <= most

    def _measure(
        self, point: Point, step: Step, curvature: Array, floor: float
    ) -> tuple[Array, float]:
        """What each component of the residual is judged against, and what the objective is."""
        scales = point.scales
        scale = point.gradient_norm + max_norm(curvature * scales)
        # Errors make dependent rows independent, and huge multipliers on those balance anything.
        forces = max_norm(step.multipliers * point.constraint_scales)
        if point.accuracy.relative * forces > _RESOLVED * scale:
            return np.full(len(scales), np.nan), np.nan  # no residual passes
        terms = np.minimum(
            step.terms(point), point.gradient_norm / scales
        )  # nor do they excuse anything
        return terms + curvature + floor * scale / np.maximum(scales, 1), scale
