"""The termination test for smooth and noisy models. It calls nothing and changes nothing.

Each variable is measured in its own scale. With L the Lagrangian, x passes if it is feasible,
complementarity holds, and for every variable j

    |grad L|_j  <=  tol T_j  +  min(tol C_j / 50 + gtol S_j + E_j + sqrt(10 noise C_j),  V).

T_j    is the sum of the magnitudes of the terms of (grad L)_j, which cancel at a solution.
C_j    is the second derivative of L. It serves where the terms themselves go to zero.
S_j    is what the variables share: S / 100 + sqrt(C_j max C) / 5000, where S is the largest
       component of grad f. Once the line search has failed, all of S counts.
E_j    is the error that rounding and noise put into finite differences.
noise  is that of the penalty function. It counts only once the line search has failed.
V      is the most that f may still fall over one scale, about 10 gtol |f|. Large curvature
       across a valley can hide a gradient along it, so the residual must be small beside f too.

The scales may be guesses. evidence.py names the variables that pass only because of one, and
the safeguards search along those before a run succeeds.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._problem.model.constraints import Constraints
from .._problem.point import Point
from .._util.arrays import EPS, Array, largest, row_norms
from .perturbation.degenerate import degenerate
from .step import Step

_CURVATURE, _SHARED = 0.02, 0.01  # the shares of C_j and of S in the formula
_VALLEY = 10  # V over gtol |f|
_SHORT = 1e-3  # scales: with a longer step still to take, x has not arrived
_ROUNDED = 1e-12  # of S, of C or of a constraint's scale: anything smaller is rounding
_MOST_ERROR = 0.03  # of T_j + C_j: central differences with a larger error prove nothing
_RESOLVED = 1e-3  # of S: the most that the multipliers times the Jacobian's error may be
_STIFFER = 100  # one variable may borrow at most this multiple of its own C from another


class TerminationTest(NamedTuple):
    constraints: Constraints
    gtol: float
    ctol: float
    start: Point
    acceptable_level: bool = False  # whether a run may end one step after it passes at sqrt(gtol)

    def feasible(self, point: Point) -> bool:
        """Each violation is within ctol of its constraint's scale, plus noise measured nearby."""
        if not point.infeasibility:
            return True
        violation, smoothness, start = point.violation, point.accuracy.smoothness, self.start
        if smoothness is not None and smoothness.holds_at(point.x):
            violation = violation - smoothness.noise[self.constraints.source]
        elif point.infeasibility > max(self.ctol, _ROUNDED):
            return False
        if point.infeasibility * max(largest(point.scales / start.scales), 1) <= _ROUNDED:
            return True  # the usual case, with linear constraints
        # A scale may be far too large, so x and x0 limit both the tolerance and the rounding.
        sizes = np.maximum(abs(point.x), abs(start.x))
        scales = np.minimum(row_norms(point.jacobian, 100 * sizes), point.constraint_scales)
        terms = row_norms(point.jacobian, np.minimum(point.scales, np.maximum(sizes, start.scales)))
        return largest(violation - self.ctol * scales - _ROUNDED * terms) <= 0

    def stationary(
        self,
        point: Point,
        step: Step,
        curvature: Callable[[Point, Step], Array],
        f: float,
        tol: float = 0.0,
        noise: float = 0.0,
    ) -> bool:
        """The formula. `curvature` gives C, `f` stands for |f|, and `tol` is at least gtol."""
        accuracy, scales, s = point.accuracy, point.scales, point.gradient_norm
        if not s and not accuracy.noisy:
            return True  # with multipliers of zero
        tol, residual = max(tol, self.gtol), abs(step.residual) * scales
        valley, inexact = _VALLEY * self.gtol * f, noise > 0 or accuracy.noisy
        arrived = inexact or step.length <= _SHORT or point.curvature is not None
        if not arrived and largest(residual) > valley + 2 * tol * s:
            return False  # the usual case, which needs no curvature

        c = curvature(point, step)
        variation = s + _CURVATURE * largest(c)
        # Errors make dependent constraints independent, and huge multipliers then cancel anything.
        error = accuracy.relative * step.largest_multiplier(point)
        resolved = max(_RESOLVED, accuracy.relative**0.5)
        if error > resolved * min(variation, s + abs(point.f) + abs(self.start.f)):
            return False
        t = np.minimum(step.terms(point) * scales, s)
        shared = s * (1 if noise else _SHARED) + _SHARED * _CURVATURE * np.sqrt(c * largest(c))
        excused = tol * _CURVATURE * c + self.gtol * shared + np.sqrt(10 * noise * c)
        excused += 0 if accuracy.noisy else noise  # over a whole scale, such a slope is invisible
        if accuracy.steps is not None:
            weights = self.constraints.weights(step.multipliers)
            e = point.difference_errors(weights) * scales * (1 if accuracy.noisy else 10)
            excused += np.minimum(e, (tol if accuracy.forward else _MOST_ERROR) * (t + c))
        balanced = np.minimum(abs(point.gradient), abs(point.gradient - step.residual))
        valley += tol * largest(balanced * np.minimum(abs(point.x), scales))
        unexplained = residual - tol * t
        if not largest(unexplained - excused) <= 0:
            return False

        # Complementarity is an error in f, which should be well below that in its gradient.
        g, slack = point.g, 10 * max(_ROUNDED, point.x_rounding) * s
        if inexact:  # a constraint within ctol of its limit then counts as active
            g = np.minimum(g + self.ctol * point.constraint_scales, 0)
        gap = step.complementarity(g) - slack
        if not step.duality_gap <= self.gtol / 10 * max(f, _SHARED * s, 1e-8 * largest(c)):
            return False
        if largest(unexplained) <= valley and gap <= _SHARED * min(tol * variation, valley):
            return True  # the usual success, which needs no floor under V
        v = math.inf if accuracy.noisy else valley + self._floor(point, step, c)
        gap -= inexact and np.min(tol * t + np.minimum(excused, v))
        return bool(
            largest(unexplained - v) <= 0 and gap <= _SHARED * min(tol * variation, np.min(v))
        )

    def margin(self, point: Point) -> float:
        """A decrease in f that a point which passes the test may still have left."""
        noise = 0 if point.accuracy.noise is None else 10 * point.accuracy.noise.item(0)
        return max(self.gtol / 10, 1e-6) * (abs(point.f) + point.gradient_norm) + noise

    def _floor(self, point: Point, step: Step, curvature: Array) -> Array:
        """What V is at least: the rounding of the gradient, or more if f tends to zero.

        A sum of squares that tends to zero has no |f| to be judged by. f counts as such if it is
        below gtol^2 C, and either began so or is about to lose most of what is left. A scale may
        be far too large, so C is taken over |x| here, or over a share of |x0| if x tends to zero.
        """
        f, sizes, steps = point.f, abs(point.x) / point.scales, point.accuracy.steps
        to_zero = abs(point.x) <= 4 * abs(step.p) + (0 if steps is None else steps)
        seen = np.minimum(10 * sizes + to_zero * abs(self.start.x) / point.scales / 100, 1)
        c = np.minimum(largest(curvature * seen**2), _STIFFER * curvature)
        coupled = np.sqrt(curvature * largest(curvature * sizes**2))
        harmless = np.sqrt(self.gtol * abs(f) * np.minimum(c, curvature))
        rounding: Array = np.minimum(100 * EPS * coupled, harmless)
        rounding += _ROUNDED * point.gradient_norm
        noise = 0 if point.accuracy.noise is None else 10 * point.accuracy.noise[0]
        zero = EPS * c + noise
        falling = f <= -4 * point.gradient.dot(step.p) and step.length <= _SHORT
        vanishing = (f if falling else max(f, self.start.f)) <= self.gtol**2 * c
        applies = (f >= -noise) & ((f <= zero) | (vanishing & (f >= 0)))
        if np.count_nonzero(applies) and degenerate(self.start, point, step).any():
            return rounding  # the curvature may be that of a constraint with a huge multiplier
        floor: Array = rounding + applies * np.sqrt(10 * np.maximum(f, zero) * largest(curvature))
        return floor
