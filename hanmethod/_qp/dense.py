"""The dense solver: the last active set first, and quadprog for what that leaves undecided."""

from __future__ import annotations

import numpy as np

from .._util.arrays import Array, Mask, all_finite, largest
from .eliminated import Elimination, worth_eliminating
from .nearest import Projection, project_dual, project_primal
from .program import Program, Solution
from .whitened import ActiveSet, Candidate, Whitened

_CORRECTIONS = 8  # of the active set, before quadprog takes over
_SMALL = 30  # variables: up to here, quadprog on the whole costs less than eliminating a part
_GUESSED = 10**4  # entries: up to here, a guess at the whole active set is cheap
_FEW = 3  # corrections, for such a small program
_MANY = 5  # rows for each variable
_USABLE = 1e-6  # the share of its own length by which a step may miss an ill-conditioned limit


class DenseSolver:
    """Solves a sequence of programs, each from the active set of the last one of its shape."""

    def __init__(self, dual: bool = False) -> None:
        self._project: Projection = project_dual if dual else project_primal
        self._corrections = 0 if dual else _CORRECTIONS
        self.active_sets: dict[int, ActiveSet] = {}
        self._elimination: Elimination | None = None
        self._reduced: DenseSolver | None = None  # for the programs in its null space

    def solve(self, program: Program) -> Solution | None:
        eliminate = worth_eliminating(program)
        if eliminate and self._elimination and self._elimination.fits(program):
            return self._in_null_space(program, self._elimination)
        whitened = Whitened(program)
        count = whitened.count
        active = self.active_sets.get(count) or ActiveSet(1.0 * (whitened.lower == whitened.upper))
        candidate = whitened.hold(active) if self._corrections else None
        if candidate and _solves(whitened, candidate, active):  # as it does in most iterations
            self.active_sets[count] = active
            return whitened.solution(candidate)
        if not eliminate:
            return self._correct(whitened, active, candidate, len(program.gradient))
        self._elimination = Elimination(program)
        return self._in_null_space(program, self._elimination)

    def _in_null_space(self, program: Program, elimination: Elimination) -> Solution | None:
        if not elimination.finite or (found := elimination.reduce(program)) is None:
            return None
        reduced, z = found
        if len(reduced.gradient):
            self._reduced = self._reduced or DenseSolver(not self._corrections)
            solution = self._reduced.solve(reduced)
        else:  # the equalities leave no choice
            solution = (
                Solution(z[:0], 0 * reduced.values, z[:0]) if largest(reduced.values) <= 0 else None
            )
        if solution is not None:
            solution = elimination.restore(program, z, solution)
            sides = np.sign(np.concatenate((solution.multipliers, solution.bound_multipliers)))
            self.active_sets[len(sides)] = ActiveSet(sides)
        return solution

    def _correct(
        self, whitened: Whitened, active: ActiveSet, candidate: Candidate | None, n: int
    ) -> Solution | None:
        count, sides = whitened.count, active.sides
        undecided, fixed = np.zeros(count, bool), np.zeros(count)
        guessed = n <= _SMALL or n * count <= _GUESSED
        for attempt in range(min(self._corrections, _FEW) if guessed else self._corrections):
            if attempt:
                active = ActiveSet(sides)
                candidate = whitened.hold(active)
                if candidate and _solves(whitened, candidate, active):
                    self.active_sets[count] = active
                    return whitened.solution(candidate)
            if candidate is None:
                break
            wrong, missed = _faults(whitened, candidate, sides)
            fixed = sides.copy()
            fixed[wrong] = 0.0
            held = int(np.count_nonzero(fixed))
            # Among very many rows the missed ones are much alike, and a few correct the rest.
            most = min(n - held, _FEW + held // 4) if count > _MANY * n else n - held
            missed = _worst(candidate, missed, max(1, most))
            undecided |= wrong | missed
            sides = np.where(missed, np.sign(candidate.activity - whitened.upper), fixed)
        if self._corrections and n * count <= _GUESSED and (guess := whitened.guess()):
            candidate = whitened.hold(guess)
            if candidate and _solves(whitened, candidate, guess):
                self.active_sets[count] = guess
                return whitened.solution(candidate)
        undecided |= (sides != 0) & (fixed == 0)
        fixed[undecided] = 0
        if guessed:
            undecided |= (fixed != 0) | (count <= 10 * _SMALL)
            fixed[:] = 0
        candidate = self._decide(whitened, fixed, undecided)
        if candidate is None:
            return None
        self.active_sets[count] = ActiveSet(np.sign(candidate.multipliers))
        return whitened.solution(candidate)

    def _decide(self, whitened: Whitened, fixed: Array, undecided: Mask) -> Candidate | None:
        """Each round adds to the undecided entries, and may double them, so the rounds are few."""
        while True:
            candidate = whitened.decide(fixed, undecided, self._project)
            if candidate is not None and all_finite(candidate.p):
                wrong, missed = _faults(whitened, candidate, fixed)
                missed &= ~undecided & (fixed == 0)
                most = max(_SMALL, int(np.count_nonzero(undecided)))
                news = wrong | _worst(candidate, missed, most)
                if np.count_nonzero(news):
                    undecided |= news
                    fixed[news] = 0
                    continue
                if polished := _polish(whitened, candidate):
                    return polished
            if not np.count_nonzero(fixed):
                return None
            undecided |= fixed != 0  # holding them may be what left no solution
            fixed[:] = 0


def _solves(whitened: Whitened, candidate: Candidate, active: ActiveSet) -> bool:
    if not whitened.is_rounding(largest(candidate.excess), candidate):
        return False
    signed = (candidate.multipliers * active.sides)[whitened.equalities :]
    return signed.item(signed.argmin()) >= 0 or not _wrong(whitened, candidate, active.sides).any()


def _wrong(whitened: Whitened, candidate: Candidate, sides: Array) -> Mask:
    """Where both limits are the same, a multiplier may have either sign."""
    return (candidate.multipliers * sides < 0.0) & (whitened.lower < whitened.upper)


def _faults(whitened: Whitened, candidate: Candidate, sides: Array) -> tuple[Mask, Mask]:
    """The held entries whose multipliers have the wrong sign, and the entries that pass a limit."""
    return _wrong(whitened, candidate, sides), candidate.excess > whitened.tolerance(candidate)


def _worst(candidate: Candidate, missed: Mask, count: int) -> Mask:
    if np.count_nonzero(missed) <= count:
        return missed
    worst = np.zeros(len(missed), bool)
    worst[np.where(missed, candidate.excess, 0).argsort()[-count:]] = True
    return worst


def _polish(whitened: Whitened, candidate: Candidate) -> Candidate | None:
    """Remove the slack that quadprog was given, and check the answer."""
    active = ActiveSet(np.sign(candidate.multipliers))
    exact = whitened.hold(active)
    if exact and _solves(whitened, exact, active):
        return exact
    candidate = whitened.refine(candidate)
    allowed = _USABLE * whitened.length(candidate) + 100 * whitened.tolerance(candidate)
    return candidate if largest(candidate.excess) <= allowed else None
