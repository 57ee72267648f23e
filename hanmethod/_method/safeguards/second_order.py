"""Safeguard 8: the second-order check.

Trigger: the run would end at a point that may be no minimum. Either the steps have left some
directions untested, so it may be a saddle, or a constraint's gradient vanishes there, so its
linearisation may forbid a move that the constraint itself allows.
Remedy: perturb x, solve briefly from there, and go on if that finds a lower point.
"""

from __future__ import annotations

import numpy as np

from ..._problem.point import Evaluation, Point
from ..._util.arrays import Mask
from ..parts import Mode
from ..perturbation.degenerate import across, degenerate
from ..perturbation.negative_curvature import DISTANCE, known_convex, least_curved
from ..perturbation.trial_run import trial_run
from ..perturbation.untested import untested
from ..status import Exit, Status
from .decision import Decision, Resume, State

_MOST_RUNS = 20
_MOST_VARIABLES = 500  # a fine grid has huge multipliers without being degenerate
_VANISHED = 1e-9  # of a constraint's change over the perturbation: a smaller gradient is rounding


class SecondOrderCheck:
    def __init__(self, enabled: bool) -> None:
        self._runs = 0 if enabled else _MOST_RUNS
        self._refuted: Point | None = None  # the last point that a trial run improved on

    def check(self, state: State, flat: Mask | None) -> Decision | None:
        """`flat` has the variables that are known to change nothing."""
        problem, parts, test, history, point, step = state
        gained = self._refuted is None or point.f < self._refuted.f - test.margin(point)
        if not (gained and self._runs < _MOST_RUNS and state.feasible) or parts.mode is Mode.BUNDLE:
            return None
        if problem.n <= _MOST_VARIABLES:
            suspects = degenerate(history.start, point, step)
            if (direction := across(point, step, suspects)) is not None:
                beyond = parts.direction.trial(point, DISTANCE * direction)
                if decision := self._solve_from(state, beyond, afresh=True):
                    return decision
                vanished = point.constraint_scales < _VANISHED * abs(beyond.g - point.g)
                if np.count_nonzero(suspects & vanished):  # such a gradient can cancel anything
                    return Exit(Status.NO_PROGRESS)
        if parts.direction.saw_convexity or point.accuracy.noisy:
            return None
        subspace = untested(problem, history, point, step, flat)
        if subspace is None or known_convex(problem, point, step, subspace, test.margin(point)):
            return None
        margin = test._replace(gtol=0).margin(point)
        trial = least_curved(parts.direction, point, step, subspace, margin, self._runs)
        return self._solve_from(state, trial, afresh=False) if trial else None

    def _solve_from(self, state: State, start: Evaluation, afresh: bool) -> Resume | None:
        self._runs += 1
        found = trial_run(state.parts, state.test, state.point, state.step, start, afresh)
        if found is None:
            return None
        self._refuted = state.point
        return Resume(found[0], parts=found[1])
