"""The dense solver: the last active set first, and quadprog for what that leaves undecided."""

from __future__ import annotations

import numpy as np

from .._problem.arrays import Array, Mask, all_finite, largest
from .nearest import Projection, project_dual, project_primal
from .program import Program, Solution
from .whitened import Candidate, Whitened

_CORRECTIONS = 8  # of the active set, before quadprog takes over
_SMALL = 30  # variables: up to here, quadprog on the whole costs less than eliminating a part
_FEW = 3  # corrections, for such a small program
_MANY = 5  # rows for each variable
_USABLE = 1e-6  # the share of its own length by which a step may miss an ill-conditioned limit


class DenseSolver:
    """Solves a sequence of programs, each from the active set of the last one of its shape."""

    def __init__(self, dual: bool = False) -> None:
        self._project: Projection = project_dual if dual else project_primal
        self._corrections = 0 if dual else _CORRECTIONS
        self.active_sets: dict[int, Array] = {}

    def solve(self, program: Program) -> Solution | None:
        whitened, n = Whitened(program), len(program.gradient)
        count = len(whitened.signed)
        sides = self.active_sets.get(count)
        if sides is None:
            sides = np.where(whitened.signed, 0.0, 1.0)
        candidate = whitened.hold(sides) if self._corrections else None
        if candidate and _solves(whitened, candidate, sides):  # as it does in most iterations
            self.active_sets[count] = sides
            return whitened.solution(candidate)
        return self._correct(whitened, sides, candidate, n)

    def _correct(
        self, whitened: Whitened, sides: Array, candidate: Candidate | None, n: int
    ) -> Solution | None:
        count = len(sides)
        undecided, settled = np.zeros(count, bool), np.zeros(count)
        for attempt in range(min(self._corrections, _FEW) if n <= _SMALL else self._corrections):
            candidate = whitened.hold(sides) if attempt else candidate
            if candidate is None:
                break
            wrong, missed = _faults(whitened, candidate, sides)
            if not (np.count_nonzero(wrong) or np.count_nonzero(missed)):
                self.active_sets[count] = sides
                return whitened.solution(candidate)
            settled = np.where(wrong, 0, sides)
            held = int(np.count_nonzero(settled))
            # Among very many rows the missed ones are much alike, and a few mend the rest.
            most = min(n - held, _FEW + held // 4) if count > _MANY * n else n - held
            missed = _worst(candidate, missed, max(1, most))
            undecided |= wrong | missed
            sides = np.where(missed, np.sign(candidate.reach - whitened.upper), settled)
        undecided |= (sides != 0) & (settled == 0)
        settled[undecided] = 0
        if n <= _SMALL:
            undecided |= (settled != 0) | (count <= 10 * _SMALL)
            settled[:] = 0
        candidate = self._decide(whitened, settled, undecided)
        if candidate is None:
            return None
        self.active_sets[count] = np.sign(candidate.multipliers)
        return whitened.solution(candidate)

    def _decide(self, whitened: Whitened, settled: Array, undecided: Mask) -> Candidate | None:
        """Each round adds to the undecided entries, and may double them, so the rounds are few."""
        while True:
            candidate = whitened.decide(settled, undecided, self._project)
            if candidate is not None and all_finite(candidate.p):
                wrong, missed = _faults(whitened, candidate, settled)
                missed &= ~undecided & (settled == 0)
                most = max(_SMALL, int(np.count_nonzero(undecided)))
                news = wrong | _worst(candidate, missed, most)
                if np.count_nonzero(news):
                    undecided |= news
                    settled[news] = 0
                    continue
                if polished := _polish(whitened, candidate):
                    return polished
            if not np.count_nonzero(settled):
                return None
            undecided |= settled != 0  # holding them may be what left no solution
            settled[:] = 0


def _solves(whitened: Whitened, candidate: Candidate, sides: Array) -> bool:
    if not largest(candidate.excess) <= candidate.tolerance:
        return False
    return not np.count_nonzero((candidate.multipliers * sides < 0.0) & whitened.signed)


def _faults(whitened: Whitened, candidate: Candidate, sides: Array) -> tuple[Mask, Mask]:
    """The held entries that pull the wrong way, and the entries that pass a limit."""
    wrong = (candidate.multipliers * sides < 0.0) & whitened.signed
    return wrong, candidate.excess > candidate.tolerance


def _worst(candidate: Candidate, missed: Mask, count: int) -> Mask:
    if np.count_nonzero(missed) <= count:
        return missed
    worst = np.zeros(len(missed), bool)
    worst[np.where(missed, candidate.excess, 0).argsort()[-count:]] = True
    return worst


def _polish(whitened: Whitened, candidate: Candidate) -> Candidate | None:
    """Remove the slack that quadprog was given, and check the answer."""
    sides = np.sign(candidate.multipliers)
    exact = whitened.hold(sides)
    if exact and _solves(whitened, exact, sides):
        return exact
    candidate = whitened.refine(candidate)
    allowed = _USABLE * whitened.length(candidate.p) + 10 * candidate.tolerance
    return candidate if largest(candidate.excess) <= allowed else None
