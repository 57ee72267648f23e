"""What the barrier adds to a point: mu, and a distance and a dual for each inequality."""

from __future__ import annotations

import numpy as np

from ..._problem.point import Evaluation, Point
from ..._problem.problem import Problem
from ..._problem.scales import TINY
from ..._util.arrays import EPS, Array, largest, max_norm

PUSH, WARM_PUSH = 1e-2, 1e-3  # scales: how far inside its bounds a start is put
_FIRST_DUAL = 0.1  # of the objective's scale, at which mu starts in a cold run
_WARM_MU = 1e-9  # of the objective's scale
_SOLVED = 30  # times mu: the error at which a barrier problem is solved well enough
_LARGE_DUALS = 100  # scaled: larger multipliers, on average, scale that error down
_LEAST_MU = 1e-20
_MOST_DEVIATION = 1e10  # the factor by which a multiplier may differ from mu over its distance
_DAMPING_LENGTH = 100  # first distances or scales: the barrier pushes x no further from a limit
_NO_INTERIOR = 1e6  # scaled: the dual of an inequality that cannot hold strictly


def inside(problem: Problem, point: Point, push: float) -> Point:
    """The point, moved clear of its bounds. The push shrinks if the model fails there."""
    lower, upper = problem.lower, problem.upper
    for share in (push, push * 1e-2, push * 1e-5):
        room = np.minimum(share * point.scales + 4 * EPS * abs(point.x), push * (upper - lower))
        x = np.minimum(np.maximum(point.x, lower + room), upper - room)
        if np.array_equal(x, point.x):
            break
        if moved := problem.point_at(x):
            return moved
    return point


def to_boundary(values: Array, changes: Array, tau: float) -> float:
    """The longest share of the changes, up to 1, that uses at most `tau` of each value."""
    return tau / max(largest(-changes / values), tau)


class Interior:
    """The inequalities come in this order: the constraints, the lower bounds, the upper bounds.

    Each has a distance from its boundary, which for a constraint is a slack variable, and a
    multiplier, called its dual.
    """

    def __init__(self, problem: Problem, ctol: float) -> None:
        self._problem, free, self._relaxed_by = problem, problem.free, ctol / 10
        self.equalities, self._count = problem.constraints.equalities, problem.constraints.count
        self.inequalities = self._count - self.equalities
        below, above = (
            np.flatnonzero(free & np.isfinite(side)) for side in (problem.lower, problem.upper)
        )
        self.bounded = np.concatenate((below, above))  # the variable of each bound
        self.signs = np.repeat([-1.0, 1.0], [len(below), len(above)])
        self._bounds = np.concatenate((problem.lower[below], problem.upper[above]))
        self.x: Array | None = None  # the iterate that all the rest belongs to
        self.mu = self.objective_scale = 0.0
        self.distances: Array
        self.duals: Array  # of the inequalities
        self.equality_multipliers: Array
        self.relaxation: Array  # how far each boundary has been moved out

    @property
    def damping(self) -> Array:
        """A small linear term in each distance, or the logarithms would drive x along a ray."""
        damping: Array = self.mu / self._damping_lengths
        return damping

    @property
    def multipliers(self) -> Array:
        split = self.inequalities
        return np.concatenate(
            (
                self.equality_multipliers,
                self.duals[:split] - self.mu / self._damping_lengths[:split],
            )
        )

    @property
    def tau(self) -> float:
        """The share of the way to the boundary that a step may go."""
        return min(max(0.99, 1 - self.mu / self.objective_scale), 1 - 1e-8)

    def scales(self, point: Point) -> Array:
        scales = np.concatenate(
            (point.constraint_scales[self.equalities :], point.scales[self.bounded])
        )
        scales[scales <= 2 * TINY] = 1
        return scales

    def on_variables(self, values: Array) -> Array:
        """The sum, for each variable, of a value for each of its bounds."""
        return np.bincount(self.bounded, values, self._problem.n).astype(float, copy=False)

    def residual(self, point: Point, duals: Array) -> Array:
        """The gradient of the Lagrangian, with the bounds' multipliers taken from `duals`."""
        of_bounds = self.signs * (duals - self.damping)[self.inequalities :]
        return point.lagrangian_gradient(self.multipliers) + self.on_variables(of_bounds)

    def residuals(self, point: Evaluation, distances: Array) -> Array:
        """Each constraint with its slack; all are zero at a feasible point."""
        residuals, split = point.g.copy(), self.inequalities
        residuals[self.equalities :] += distances[:split] - self.relaxation[:split]
        return residuals

    def begin(self, point: Point, objective_scale: float, earlier: Array | None) -> None:
        """From the multipliers of an earlier run, if there are any."""
        push, scales = PUSH if earlier is None else WARM_PUSH, self.scales(point)
        # A slack starts as large as the violation, so that the first steps are long.
        slacks = np.maximum(abs(point.g[self.equalities :]), push * scales[: self.inequalities])
        gaps = self.signs * (self._bounds - point.x[self.bounded])
        self.distances = np.concatenate((slacks, np.maximum(gaps, EPS * scales[len(slacks) :])))
        self.x, self.objective_scale, self.relaxation = (
            point.x,
            objective_scale,
            np.zeros(len(scales)),
        )
        self.warm = earlier is not None
        self._constant = np.zeros(self.inequalities, bool)
        self._damping_lengths = _DAMPING_LENGTH * np.maximum(scales, self.distances)
        if earlier is None:
            self.mu, self.equality_multipliers = objective_scale, np.zeros(self.equalities)
            self.duals = _FIRST_DUAL * objective_scale / np.maximum(scales, self.distances)
        else:
            self.mu, self.equality_multipliers = (
                _WARM_MU * objective_scale,
                earlier[: self.equalities].copy(),
            )
            on_bounds = self.signs * earlier[self._count :][self.bounded]
            duals = np.concatenate((earlier[self.equalities : self._count], on_bounds))
            self.duals = np.maximum(duals, self.mu / self.distances)

    def relax_constant_constraints(self, point: Point) -> None:
        """A constraint that reads 0 <= 0 cannot hold strictly, so it is relaxed by 1."""
        constant = point.constraint_scales[self.equalities :] <= 2 * TINY
        if len(changed := np.flatnonzero(constant != self._constant)):
            scales, residuals = self.scales(point)[changed], abs(point.g[self.equalities + changed])
            self.relaxation[changed], self._damping_lengths[changed] = (
                constant[changed],
                _DAMPING_LENGTH * scales,
            )
            self.distances[changed] = np.where(
                constant[changed], 1, np.maximum(residuals, PUSH * scales)
            )
            self.duals[changed], self._constant = self.mu / self.distances[changed], constant

    def update_mu(self, point: Point) -> None:
        """Lower mu while the point solves the barrier problem about as well as mu is small."""
        if not len(self.duals):
            return
        scaled = np.concatenate(
            (
                abs(self.equality_multipliers) * point.constraint_scales[: self.equalities],
                self.duals * self.scales(point),
            )
        )
        scale = max(1.0, scaled.mean() / self.objective_scale / _LARGE_DUALS)
        error = max(
            max_norm(self.residual(point, self.duals) * point.scales * self._problem.free),
            scale
            * self.objective_scale
            * max_norm(self.residuals(point, self.distances) / point.constraint_scales),
        )
        products = self.duals * self.distances
        while max(error, max_norm(products - self.mu)) <= _SOLVED * scale * self.mu:
            if not self.lower_mu():
                break

    def lower_mu(self) -> bool:
        if not len(self.duals) or self.mu <= _LEAST_MU * self.objective_scale:
            return False
        self.mu *= max(min(0.2, (self.mu / self.objective_scale) ** 0.5), 1e-3)
        return True

    def advance(
        self, point: Point, distances: Array, equality_multipliers: Array, duals: Array
    ) -> None:
        central = self.mu / distances
        self.x, self.distances, self.equality_multipliers = (
            point.x,
            distances,
            equality_multipliers,
        )
        self.duals = np.minimum(
            np.maximum(duals, central / _MOST_DEVIATION), central * _MOST_DEVIATION
        )
        # Equalities can leave an inequality no interior, and it must then be relaxed a little.
        scales = self.scales(point)
        squeezed = (distances < self._relaxed_by * scales) & (
            self.duals * scales > _NO_INTERIOR * self.objective_scale
        )
        if np.count_nonzero(squeezed := squeezed & (self.relaxation == 0)):
            self.relaxation[squeezed] = self._relaxed_by * scales[squeezed]
            self.distances = distances + self.relaxation * squeezed
