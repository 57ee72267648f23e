"""The active limits at a solution: their multipliers, their null space, and steps across each."""

from __future__ import annotations

import numpy as np

from ..._problem.point import Point
from ..._problem.problem import Problem
from ..._util.arrays import Array, Indices, Mask

_DEPENDENT = 1e-6  # the least singular value of independent unit rows
_ON = 1e-9  # scales


class ActiveLimits:
    """The active function values, then the variables on a bound.

    `lengths` are the variables' natural steps, and `jacobian` is that of all the values.
    """

    def __init__(self, jacobian: Array, entries: Indices, held: Mask, lengths: Array) -> None:
        self.entries, self.held, self._free = entries, held.nonzero()[0], ~held
        self._lengths, self._jacobian = lengths, jacobian
        rows = jacobian[entries] * lengths
        self._norms = np.linalg.norm(rows, axis=1) + 1e-150
        left, values, right = np.linalg.svd(rows[:, ~held] / self._norms[:, None])
        rank = int(np.count_nonzero(values > _DEPENDENT))
        self._inverse = (left[:, :rank] / values[:rank] / self._norms[:, None]) @ right[:rank]
        self.tangents = self._parallel(right[rank:])
        # Sums of rows that vanish, apart from the variables on bounds.
        self.null_sums = left[:, rank:].T / self._norms
        shares = np.hstack((left[:, rank:].T, self.null_sums @ rows[:, held]))
        self.dependent: Mask = abs(shares).max(axis=0, initial=0) > 100 * _DEPENDENT

    def weights(self) -> Array:
        """Of each function value in the Lagrangian, by least squares."""
        weights = np.zeros(len(self._jacobian))
        weights[0] = 1
        weights[self.entries] = -self._inverse @ (self._jacobian[0] * self._lengths)[self._free]
        return weights

    def scaled_multipliers(self) -> Array:
        """The change in f over one natural step across each limit."""
        weights = self.weights()
        on_bounds = (weights @ self._jacobian * self._lengths)[self.held]
        return abs(np.concatenate((weights[self.entries] * self._norms, on_bounds)))

    def rises(self) -> Array:
        """For each limit, a move that raises it by one and leaves the others."""
        of_rows = self._parallel(self._inverse)
        of_bounds = -self._jacobian[self.entries][:, self.held].T @ of_rows
        of_bounds[np.arange(len(self.held)), self.held] = 1
        return np.vstack((of_rows, of_bounds))

    def _parallel(self, scaled: Array) -> Array:
        moves = np.zeros((len(scaled), len(self._free)))
        moves[:, self._free] = scaled * self._lengths[self._free]
        return moves


def find_active(
    problem: Problem, point: Point, multipliers: Array, bound_multipliers: Array
) -> tuple[Array, Array]:
    """For each function value and each variable: the sign of the way inside, or 0 if inactive.

    A limit is active if the result gave it a multiplier, or if x is on it.
    """
    rows = problem.constraints
    active = (multipliers[rows.source] * rows.sign < 0) | (
        point.g >= -_ON * point.constraint_scales
    )
    active[: rows.equalities] = True
    inward = np.zeros(len(multipliers))
    inward[rows.source[active]] = -rows.sign[active]
    below, above = point.x - problem.lower, problem.upper - point.x
    held = (np.minimum(below, above) <= _ON * point.scales) | (bound_multipliers != 0)
    return inward, np.where(below <= above, 1.0, -1.0) * held
