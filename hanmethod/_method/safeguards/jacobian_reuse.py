"""Safeguard 4: Jacobian reuse.

Two savings leave derivatives that may be wrong. A variable that stays on its bound reuses its
column of differences, and a sparsity pattern that was found by probing is only a guess.

Trigger: a step or an exit would rest on such a column or pattern.
Remedy: take those differences again.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._problem.derivatives.sparsity import completed_patterns, use_patterns
from ..._util.arrays import Array, Mask
from .decision import Reset, Resume, State


class JacobianReuse:
    def __init__(self) -> None:
        self._checked_at: Array | None = None  # where the patterns were last found complete

    def after_step(self, state: State) -> Resume | None:
        if (reused := state.point.accuracy.reused) is None:
            return None
        released = reused & (state.step.bound_multipliers == 0)
        return _refresh(state, released) if np.count_nonzero(released) else None

    def before_exit(self, state: State) -> Resume | None:
        problem, point = state.problem, state.point
        if point.accuracy.reused is not None:
            return _refresh(state, point.accuracy.reused)
        if not any(each.probed for each in problem.functions):
            return None
        if state.history.latest.x is self._checked_at:
            return None
        self._checked_at = state.history.latest.x
        if not (patterns := completed_patterns(problem, point)):
            return None
        use_patterns(problem, patterns)
        return Resume(problem.differentiate(point) or point, Reset.HESSIAN)


def _refresh(state: State, columns: Mask) -> Resume:
    """If the new differences are not finite, the old ones have to do."""
    problem, point = state.problem, state.point
    assert point.accuracy.reused is not None
    left = point.accuracy.reused & ~columns
    fresh = problem.differentiate(point, point, ~columns) or point
    accuracy = fresh.accuracy._replace(reused=left if np.count_nonzero(left) else None)
    return Resume(replace(fresh, accuracy=accuracy))
