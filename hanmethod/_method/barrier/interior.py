"""What the barrier adds to a point: a distance and a multiplier for each limit, and mu."""

from __future__ import annotations

import numpy as np

from ..._problem.point import Point
from ..._problem.problem import Problem
from ..._problem.scaling.scales import TINY
from ..._util.arrays import EPS, Array, largest, max_norm

PUSH, WARM_PUSH = 1e-2, 1e-3  # sizes: how far inside its limits a start is put
_FIRST_FORCE = 0.1  # of the unit; a cold mu starts at the unit itself
_WARM_MU = 1e-9  # of the unit
_SOLVED = 30  # times mu: the error at which a barrier problem is solved well enough
_HEAVY = 100  # units: larger multipliers, on average, scale that error down
_LEAST_MU = 1e-20
_DRIFT = 1e10  # the factor by which a multiplier may differ from mu over its distance
_LEASH = 100  # times its first distance or size: the barrier pushes a limit no further away
_PINNED = 1e6  # units: the multiplier of a limit that has no inside


def inside(problem: Problem, point: Point, push: float) -> Point:
    """The point, moved clear of its bounds. The push shrinks if the model fails there."""
    lower, upper = problem.lower, problem.upper
    for share in (push, push * 1e-2, push * 1e-5):
        room = np.minimum(share * point.scales + 4 * EPS * abs(point.x), push * (upper - lower))
        x = np.minimum(np.maximum(point.x, lower + room), upper - room)
        if np.array_equal(x, point.x):
            break
        if problem.differentiate(moved := problem.evaluate(x)):
            return moved
    return point


def to_boundary(values: Array, changes: Array, keep: float) -> float:
    """The longest share of the changes, up to 1, that uses at most `keep` of each value."""
    return keep / max(largest(-changes / values), keep)


class Interior:
    """The limits are the inequality rows, then the finite lower bounds, then the upper ones."""

    def __init__(self, problem: Problem, ctol: float) -> None:
        self._problem, free, self._play = problem, problem.scales.free, ctol / 10
        self.equalities, self._rows = problem.constraints.equalities, problem.constraints.count
        self.inequalities = self._rows - self.equalities
        below, above = (
            np.flatnonzero(free & np.isfinite(side)) for side in (problem.lower, problem.upper)
        )
        self.bounded = np.concatenate((below, above))  # the variable of each bound
        self.signs = np.repeat([-1.0, 1.0], [len(below), len(above)])
        self._bounds = np.concatenate((problem.lower[below], problem.upper[above]))
        self.point: Point | None = None  # that all the rest belongs to
        self.mu = self.unit = 0.0  # the unit is that of the objective
        self.distances: Array
        self.duals: Array  # the limits' multipliers
        self.equality_multipliers: Array
        self.relaxation: Array  # how far each limit has been moved out

    @property
    def damping(self) -> Array:
        """A slight pull towards each limit, or the logarithms would drive x off along any ray."""
        damping: Array = self.mu / self._leashes
        return damping

    @property
    def multipliers(self) -> Array:
        split = self.inequalities
        return np.concatenate(
            (self.equality_multipliers, self.duals[:split] - self.mu / self._leashes[:split])
        )

    @property
    def keep(self) -> float:
        """The share of the way to the boundary that a step may go."""
        return min(max(0.99, 1 - self.mu / self.unit), 1 - 1e-8)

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
        """The gradient of the Lagrangian, with the bounds' multipliers taken from `forces`."""
        pushes = self.signs * (duals - self.damping)[self.inequalities :]
        return point.lagrangian_gradient(self.multipliers) + self.on_variables(pushes)

    def misses(self, point: Point, distances: Array) -> Array:
        """Each row with its slack; all are zero at a feasible point."""
        misses, split = point.g.copy(), self.inequalities
        misses[self.equalities :] += distances[:split] - self.relaxation[:split]
        return misses

    def begin(self, point: Point, unit: float, earlier: Array | None) -> None:
        """From the multipliers of an earlier run, if there are any."""
        push, scales = PUSH if earlier is None else WARM_PUSH, self.scales(point)
        # A violated row gets a slack as large as its violation, so that the first steps are long.
        slacks = np.maximum(abs(point.g[self.equalities :]), push * scales[: self.inequalities])
        gaps = self.signs * (self._bounds - point.x[self.bounded])
        self.distances = np.concatenate((slacks, np.maximum(gaps, EPS * scales[len(slacks) :])))
        self.point, self.unit, self.relaxation = point, unit, np.zeros(len(scales))
        self.warm = earlier is not None
        self._empty = np.zeros(self.inequalities, bool)
        self._leashes = _LEASH * np.maximum(scales, self.distances)
        if earlier is None:
            self.mu, self.equality_multipliers = unit, np.zeros(self.equalities)
            self.duals = _FIRST_FORCE * unit / np.maximum(scales, self.distances)
        else:
            self.mu, self.equality_multipliers = _WARM_MU * unit, earlier[: self.equalities].copy()
            on_bounds = self.signs * earlier[self._rows :][self.bounded]
            duals = np.concatenate((earlier[self.equalities : self._rows], on_bounds))
            self.duals = np.maximum(duals, self.mu / self.distances)

    def spare_empty_rows(self, point: Point) -> None:
        """A row that reads 0 <= 0 has no inside, so it gets a whole unit of give while it does."""
        empty = point.constraint_scales[self.equalities :] <= 2 * TINY
        if len(changed := np.flatnonzero(empty != self._empty)):
            scales, misses = self.scales(point)[changed], abs(point.g[self.equalities + changed])
            self.relaxation[changed], self._leashes[changed] = empty[changed], _LEASH * scales
            self.distances[changed] = np.where(empty[changed], 1, np.maximum(misses, PUSH * scales))
            self.duals[changed], self._empty = self.mu / self.distances[changed], empty

    def tighten(self, point: Point) -> None:
        """Lower mu while the point solves the barrier problem about as well as mu is small."""
        if not len(self.duals):
            return
        heavy = np.concatenate(
            (
                abs(self.equality_multipliers) * point.constraint_scales[: self.equalities],
                self.duals * self.scales(point),
            )
        )
        scale = max(1.0, heavy.mean() / self.unit / _HEAVY)
        error = max(
            max_norm(self.residual(point, self.duals) * point.scales * self._problem.scales.free),
            scale
            * self.unit
            * max_norm(self.misses(point, self.distances) / point.constraint_scales),
        )
        products = self.duals * self.distances
        while max(error, max_norm(products - self.mu)) <= _SOLVED * scale * self.mu:
            if not self.lower_mu():
                break

    def lower_mu(self) -> bool:
        if not len(self.duals) or self.mu <= _LEAST_MU * self.unit:
            return False
        self.mu *= max(min(0.2, (self.mu / self.unit) ** 0.5), 1e-3)
        return True

    def advance(
        self, point: Point, distances: Array, equality_multipliers: Array, duals: Array
    ) -> None:
        central = self.mu / distances
        self.point, self.distances, self.equality_multipliers = (
            point,
            distances,
            equality_multipliers,
        )
        self.duals = np.minimum(np.maximum(duals, central / _DRIFT), central * _DRIFT)
        # Where equalities pin a limit there is no inside, and the barrier must give way a little.
        scales = self.scales(point)
        pinned = (distances < self._play * scales) & (self.duals * scales > _PINNED * self.unit)
        if np.count_nonzero(pinned := pinned & (self.relaxation == 0)):
            self.relaxation[pinned] = self._play * scales[pinned]
            self.distances = distances + self.relaxation * pinned
