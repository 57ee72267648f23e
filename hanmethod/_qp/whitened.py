"""A dense program in the variables z = inv(K) p, in which H is the identity."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from .._problem.arrays import Array, Indices, Mask, largest, max_norm
from .nearest import Projection, nearest
from .program import Program, Solution

ROUNDING = 1e-13  # a row may miss its limit by this share of its size
# The least squared sine of the angle between a held row and the rows before it. Below it, the
# normal equations lose more digits than refinement brings back.
_CHEAP = 10**5  # multiplications, which take about as long as a few calls of NumPy
_INDEPENDENT = 1e-11


class Candidate(NamedTuple):
    """A step that is stationary for its multipliers; it may yet miss a limit or a sign."""

    z: Array
    p: Array
    multipliers: Array  # of the rows, then of the bounds
    reach: Array  # jacobian @ p, then p
    excess: Array  # how far each limit is passed, in sizes; negative if it is not
    tolerance: float  # the excess that is mere rounding


class Whitened:
    """min |z - free|^2 / 2 subject to lower <= (jacobian @ p, p) <= upper, with p = K z.

    Rows and bounds are numbered together. An active set is a vector of `sides`: +1 for an entry
    held at its upper limit, -1 at its lower, 0 for a free one.
    """

    def __init__(self, program: Program) -> None:
        self._jacobian, self._m = program.jacobian, len(program.values)
        self._scale, self._root = program.hessian.dense_form()
        self._free = (program.gradient / -self._scale).dot(self._root)
        # A small program whitens all its rows at once, which then serve for every product.
        self._all: Array | None = None
        if self._root.size * (self._m + len(self._free)) <= _CHEAP:
            self._all = np.concatenate((self._jacobian.dot(self._root), self._root))
        self._sizes = np.concatenate((program.row_sizes, program.sizes))
        self._variable_sizes, limits = program.sizes, -program.values
        self.upper = np.concatenate((limits, program.upper))
        self.lower = np.concatenate((limits, program.lower))
        self.lower[program.equalities : self._m] = -np.inf
        self.signed = self.lower < self.upper  # an equality's multiplier may have either sign

    def solution(self, candidate: Candidate) -> Solution:
        multipliers = candidate.multipliers * self._scale
        return Solution(candidate.p, multipliers[: self._m], multipliers[self._m :])

    def hold(self, sides: Array) -> Candidate | None:
        """The minimum with these entries at their limits. None if they are nearly dependent."""
        held = sides.nonzero()[0]
        multipliers = np.zeros(len(sides))
        if not len(held):
            return self._candidate(self._free, multipliers)
        rows, targets = self._rows(held), self._limits(sides).take(held)
        factor = _gram_factor(rows)
        if factor is None:
            return None
        forces = dpotrs(factor, rows.dot(self._free) - targets)[0]
        z = self._free - forces.dot(rows)
        for _ in range(4):
            multipliers[held] = forces
            candidate = self._candidate(z, multipliers)
            if max_norm(candidate.excess.take(held)) <= candidate.tolerance:
                return candidate
            correction = dpotrs(factor, candidate.reach[held] - targets)[0]
            forces, z = forces + correction, z - correction.dot(rows)
        return None

    def decide(self, settled: Array, undecided: Mask, project: Projection) -> Candidate | None:
        """The minimum with the settled sides held, the undecided limits kept and the rest free."""
        above = (undecided & (self.upper < np.inf)).nonzero()[0]
        below = (undecided & (self.lower > -np.inf)).nonzero()[0]
        rows = np.concatenate((self._rows(above), -self._rows(below)))
        limits = np.concatenate((self.upper[above], -self.lower[below])) - rows.dot(self._free)
        held = settled.nonzero()[0]
        multipliers, y = np.zeros(len(settled)), np.zeros(len(self._free))
        if len(held):  # eliminate them: y = y0 + a vector orthogonal to the held rows
            held_rows = self._rows(held)
            factor = _gram_factor(held_rows)
            if factor is None:
                return None
            targets = self._limits(settled)[held] - held_rows.dot(self._free)
            multipliers[held] = -dpotrs(factor, targets)[0]
            y = -multipliers[held].dot(held_rows)
            shares = dpotrs(factor, held_rows.dot(rows.T))[0]
            rows, limits = rows - shares.T.dot(held_rows), limits - rows.dot(y)
        # The answer lies in the span of the rows, which may have far fewer dimensions than z.
        few = 0 < 2 * len(rows) < rows.shape[1]
        spanned = np.asarray(np.linalg.qr(rows.T, mode="r")).T if few else rows
        forces = nearest(spanned, limits, project)
        if forces is None:
            return None
        if len(held):
            multipliers[held] -= shares.dot(forces)
        multipliers[above] += forces[: len(above)]
        multipliers[below] -= forces[len(above) :]
        return self._candidate(y - forces.dot(rows) + self._free, multipliers)

    def refine(self, candidate: Candidate) -> Candidate:
        """Put the active entries back on their limits, however nearly dependent they are."""
        held = candidate.multipliers.nonzero()[0]
        rows = self._rows(held)
        lengths = np.linalg.norm(rows, axis=1)
        miss = (candidate.reach - self._limits(candidate.multipliers))[held] / lengths
        correction = np.linalg.lstsq(rows / lengths[:, None], miss, rcond=1e-12)[0]
        refined = self._candidate(candidate.z - correction, candidate.multipliers)
        return refined if largest(refined.excess) <= largest(candidate.excess) else candidate

    def length(self, p: Array) -> float:
        return max_norm(p / self._variable_sizes)

    def _candidate(self, z: Array, multipliers: Array) -> Candidate:
        if self._all is None:
            p = self._root.dot(z)
            reach = np.concatenate((self._jacobian.dot(p), p))
        else:
            reach = self._all.dot(z)
            p = reach[self._m :]
        excess = np.maximum(reach - self.upper, self.lower - reach) / self._sizes
        return Candidate(z, p, multipliers, reach, excess, ROUNDING * max(1, self.length(p)))

    def _limits(self, sides: Array) -> Array:
        return np.where(sides > 0, self.upper, self.lower)

    def _rows(self, entries: Indices) -> Array:
        if self._all is not None:
            return self._all.take(entries, axis=0)
        split = entries.searchsorted(self._m)
        rows: Array = self._jacobian.take(entries[:split], axis=0).dot(self._root)
        if split == len(entries):
            return rows
        return np.concatenate((rows, self._root.take(entries[split:] - self._m, axis=0)))


def _gram_factor(rows: Array) -> Array | None:
    if len(rows) > rows.shape[1]:
        return None
    gram = rows.dot(rows.T)
    factor: Array
    factor, failed = dpotrf(gram.T)
    pivots = factor.diagonal()
    if failed or not largest(gram.diagonal() / (pivots * pivots)) * _INDEPENDENT < 1:
        return None
    return factor
