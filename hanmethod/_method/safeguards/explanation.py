"""Safeguard 10: the explanation.

Trigger: the run has ended, with a success or with no progress.
Remedy: words only. It may call the model, but changes neither the status nor the point.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ..._problem.derivatives.check import compare_derivatives
from ..._problem.evaluation.budget import OutOfEvaluations, OutOfTime
from ..._problem.model.constraints import listed
from ..._problem.model.forms import warn
from ..._problem.scaling.probes import affordable
from ..._problem.smoothness.findings import Kind, Smoothness
from ..._util.arrays import Mask
from ..parts import Mode
from ..perturbation.degenerate import degenerate
from ..status import Exit, Status
from .decision import State
from .nonsmooth import in_penalty
from .schedule import Safeguards

_ROUNDED = "at the step of the differences, and changes further away: is it rounded?"


def explain_exit(safeguards: Safeguards, state: State, outcome: Exit) -> Exit:
    found = state.point.accuracy.smoothness
    if outcome.status is Status.SUCCESS:
        return outcome._replace(cause=_qualify(state, found, safeguards.differences.flat))
    if outcome.status is not Status.NO_PROGRESS or outcome.cause:
        return outcome
    if (rounded := safeguards.differences.rounded) is not None:
        warn(cause := f"fun is flat in {_variables(rounded)} {_ROUNDED}")
        return outcome._replace(cause=cause)
    return outcome._replace(cause=_likely_cause(state, safeguards.smoothness.latest))


def _qualify(state: State, found: Smoothness | None, flat: Mask | None) -> str:
    """What a success does not show."""
    if noise := _noise(state, found):
        return f"x is stationary within {noise}."
    constant = not (state.point.gradient_norm or state.history.start.gradient_norm)
    if flat is None or constant:
        return ""
    flat = flat & (state.history.start.gradient == 0)
    return f"fun is flat in {_variables(flat)} near x." if flat.any() else ""


def _likely_cause(state: State, found: Smoothness | None) -> str:
    problem, parts, test, history, point, step = state
    if parts.mode is Mode.PAPER and not step.found:
        return "Q(x, H) has no solution here. han_sqp goes on from such a point with an elastic Q."
    if name := _first(state, found, Kind.JUMP):
        return (
            f"{name} jumps beside x. Solve on each side of the jump, with its edge as a constraint."
        )
    if parts.mode is not Mode.BUNDLE and affordable(problem):
        with suppress(OutOfEvaluations, OutOfTime):
            if wrong := compare_derivatives(problem, point, found)[0]:
                return f"{wrong[0]}."
    if noise := _noise(state, found):
        return f"{noise}, hides the slope. Tighten its inner tolerances, or fix its random seed."
    if not test.feasible(history.best):
        unmet = point.violation > test.ctol * point.constraint_scales
        if np.any(stuck := unmet & (abs(point.jacobian).sum(axis=1) == 0)):
            name = problem.constraints.describe(stuck.argmax())
            return f"{name} is not met, and has no slope {_ROUNDED}"
        return "no feasible point was found, nor any evidence that there is none."
    if np.any(suspects := degenerate(history.start, point, step)):
        name = problem.constraints.describe(int(suspects.argmax()))
        return f"the gradient of {name} vanishes at x, or depends on others. Is it a square?"
    if name := _first(state, found, Kind.KINK):
        return f"{name} has a kink at x. State each piece as a constraint."
    return "no step lowers the penalty function."


def _first(state: State, found: Smoothness | None, kind: Kind) -> str | None:
    """The name of a function of this kind that has a part in the penalty function."""
    if found is None or not (values := in_penalty(state, found.are(kind))).any():
        return None
    return state.problem.constraints.describe_entry(int(values.argmax()))


def _noise(state: State, found: Smoothness | None) -> str | None:
    if found is None or not (name := _first(state, found, Kind.NOISY)):
        return None
    size = found.noise[in_penalty(state, found.are(Kind.NOISY))][0]
    return f"the noise of {name}, about {size:.1g}"


def _variables(which: Mask) -> str:
    return listed([f"x[{index}]" for index in which.nonzero()[0]])
