"""A dense program in the variables z = inv(K) p, in which H is the identity."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv, dpotrs

from .._util.arrays import Array, Indices, Mask, all_finite, largest, max_norm
from .nearest import Projection, nearest, project_dual
from .program import Program, Solution

ROUNDING = 1e-13  # a row may miss its limit by this share of its scale
_CHEAP = 10**5  # multiplications, which take about as long as a few calls of NumPy
# The least squared sine of the angle between a held row and the rows before it. Below it, the
# normal equations lose more digits than refinement brings back.
_INDEPENDENT = 1e-11


class ActiveSet:
    """Rows and bounds are numbered together. The side of an entry is +1 if it is held at its upper
    limit, -1 at its lower, and 0 if it is free."""

    def __init__(self, sides: Array) -> None:
        self.sides = sides
        self.held = held = sides.nonzero()[0]
        # Of the held entries' limits, among all the upper ones and then all the lower.
        self.places = np.where(np.signbit(sides[held]), held + len(sides), held)


@dataclass(slots=True)
class Candidate:
    """A step that is stationary for its multipliers; it may yet miss a limit or a sign."""

    z: Array
    p: Array
    multipliers: Array  # of the rows, then of the bounds
    activity: Array  # jacobian @ p, then p
    excess: Array  # how far each limit is passed, in scales; negative if it is not


class Whitened:
    """min |z - z0|^2 / 2 with lower <= (jacobian @ p, p) <= upper. z0 is the unconstrained z."""

    def __init__(self, program: Program) -> None:
        self._program, self._scale, root = program, *program.hessian.dense_form()
        self._root, self._unconstrained = root, (program.gradient / -self._scale).dot(root)
        self._m = m = len(program.values)
        self.count = count = m + len(root)
        self.equalities = program.equalities
        # A small program whitens all its rows at once, which then serve for every product.
        self._all: Array | None = None
        if root.size * count <= _CHEAP:
            self._all = np.concatenate((program.jacobian.dot(root), root))
        self._scales = np.concatenate((program.constraint_scales, program.scales))
        rows = -program.values
        self._limits = limits = np.concatenate((rows, program.upper, rows, program.lower))
        self.upper, self.lower = limits[:count], limits[count:]
        if program.equalities < m:
            limits[count + program.equalities : count + m] = -np.inf

    def solution(self, candidate: Candidate) -> Solution:
        multipliers = candidate.multipliers * self._scale
        return Solution(candidate.p, multipliers[: self._m], multipliers[self._m :])

    def hold(self, active: ActiveSet) -> Candidate | None:
        """The minimum with these entries at their limits. None if they are nearly dependent."""
        held, multipliers = active.held, np.zeros(self.count)
        if not len(held):
            return self._candidate(self._unconstrained, multipliers)
        rows, targets = self._rows(held), self._limits[active.places]
        factor, held_duals = _solve_gram(rows, rows.dot(self._unconstrained) - targets)
        if factor is None:
            return None
        z = self._unconstrained - held_duals.dot(rows)
        for _ in range(4):
            multipliers[held] = held_duals
            candidate = self._candidate(z, multipliers)
            if self.is_rounding(max_norm(candidate.excess[held]), candidate):
                return candidate
            correction = dpotrs(factor, candidate.activity[held] - targets)[0]
            held_duals, z = held_duals + correction, z - correction.dot(rows)
        return None

    def guess(self) -> ActiveSet | None:
        """The active set of a small program, by one unguarded least-squares call. Check it."""
        rows = self._rows(np.arange(self.count))
        activity = rows.dot(self._unconstrained)
        misses = np.concatenate((activity - self.upper, self.lower - activity))
        if not 0 < (worst := largest(misses)) < np.inf:
            return None
        limited, duals = misses > -np.inf, np.zeros(len(misses))
        cone = np.column_stack((np.concatenate((rows, -rows)), misses / worst))[limited]
        if not all_finite(cone) or (found := project_dual(cone)) is None:
            return None
        duals[limited] = found
        return ActiveSet(np.sign(duals[: self.count] - duals[self.count :]))

    def decide(self, fixed: Array, undecided: Mask, project: Projection) -> Candidate | None:
        """The minimum with the fixed entries held, the undecided limits kept and the rest free."""
        above = (undecided & (self.upper < np.inf)).nonzero()[0]
        below = (undecided & (self.lower > -np.inf)).nonzero()[0]
        rows = np.concatenate((self._rows(above), -self._rows(below)))
        limits = np.concatenate((self.upper[above], -self.lower[below])) - rows.dot(
            self._unconstrained
        )
        held = fixed.nonzero()[0]
        multipliers, y = np.zeros(len(fixed)), np.zeros(len(self._unconstrained))
        if len(held):  # eliminate them: y = y0 + a vector orthogonal to the held rows
            held_rows = self._rows(held)
            targets = np.where(fixed > 0, self.upper, self.lower)[held]
            factor, held_duals = _solve_gram(
                held_rows, held_rows.dot(self._unconstrained) - targets
            )
            if factor is None:
                return None
            multipliers[held] = held_duals
            y = -multipliers[held].dot(held_rows)
            shares = dpotrs(factor, held_rows.dot(rows.T))[0]
            rows, limits = rows - shares.T.dot(held_rows), limits - rows.dot(y)
        # The answer lies in the span of the rows, which may have far fewer dimensions than z.
        few = 0 < 2 * len(rows) < rows.shape[1]
        spanned = np.asarray(np.linalg.qr(rows.T, mode="r")).T if few else rows
        duals = nearest(spanned, limits, project)
        if duals is None:
            return None
        if len(held):
            multipliers[held] -= shares.dot(duals)
        multipliers[above] += duals[: len(above)]
        multipliers[below] -= duals[len(above) :]
        return self._candidate(y - duals.dot(rows) + self._unconstrained, multipliers)

    def refine(self, candidate: Candidate) -> Candidate:
        """Put the active entries back on their limits, however nearly dependent they are."""
        active = ActiveSet(candidate.multipliers)
        rows = self._rows(active.held)
        lengths = np.linalg.norm(rows, axis=1)
        miss = (candidate.activity[active.held] - self._limits[active.places]) / lengths
        correction = np.linalg.lstsq(rows / lengths[:, None], miss, rcond=1e-12)[0]
        refined = self._candidate(candidate.z - correction, candidate.multipliers)
        return refined if largest(refined.excess) <= largest(candidate.excess) else candidate

    def length(self, candidate: Candidate) -> float:
        return max_norm(candidate.p / self._program.scales)

    def tolerance(self, candidate: Candidate) -> float:
        """The excess that is mere rounding."""
        return ROUNDING * max(1, self.length(candidate))

    def is_rounding(self, excess: float, candidate: Candidate) -> bool:
        return excess <= ROUNDING or excess <= self.tolerance(candidate)

    def _candidate(self, z: Array, multipliers: Array) -> Candidate:
        if self._all is None:
            p = self._root.dot(z)
            activity = np.concatenate((self._program.jacobian.dot(p), p))
        else:
            activity = self._all.dot(z)
            p = activity[self._m :]
        excess = np.maximum(activity - self.upper, self.lower - activity) / self._scales
        return Candidate(z, p, multipliers, activity, excess)

    def _rows(self, entries: Indices) -> Array:
        if self._all is not None:
            return self._all.take(entries, 0)
        split = entries.searchsorted(self._m)
        rows: Array = self._program.jacobian.take(entries[:split], axis=0).dot(self._root)
        if split == len(entries):
            return rows
        return np.concatenate((rows, self._root.take(entries[split:] - self._m, axis=0)))


def _solve_gram(rows: Array, right: Array) -> tuple[Array | None, Array]:
    """The Cholesky factor of rows @ rows' and the solution; no factor if the rows are dependent."""
    count, n = rows.shape
    if count > n:
        return None, right
    gram = rows.dot(rows.T)
    factor, solution, failed = dposv(gram.T, right)
    if count > 1 and not failed:
        pivots = factor.diagonal()
        failed = not largest(gram.diagonal() / (pivots * pivots)) * _INDEPENDENT < 1
    return None if failed else factor, solution
