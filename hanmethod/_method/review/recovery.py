"""What to do when no step lowers theta_r."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..._problem.derivatives.check import compare_derivatives
from ..._problem.scaling.probes import affordable
from ..status import Exit, Status
from .decision import Decision, GoOn, Reset, Situation

_RETURNS = 2  # to an earlier and better point


@dataclass
class ResetHessian:
    """H may hold curvature from far away, or from multipliers that have since collapsed."""

    gains: int = -1  # of the line search, at the last reset
    infeasibility: float = math.inf  # likewise

    def __call__(self, here: Situation) -> GoOn | None:
        point = here.point
        if here.parts.hessian.fresh or here.parts.line_search.gains == self.gains:
            return None
        if point.infeasibility > self.infeasibility / 2 and not here.stopping.claim.feasible(point):
            return None  # each reset changes r, so theta_r can seem to gain for ever
        self.gains, self.infeasibility = here.parts.line_search.gains, point.infeasibility
        return GoOn(point, Reset.ALL)


def declare_unbounded(here: Situation) -> Exit | None:
    point, step = here.point, here.step
    stopping = here.stopping
    if not stopping.claim.feasible(point):
        return None
    return stopping.runaway.verdict(point, step, here.problem.evaluator.abyss)


@dataclass
class ReturnToBest:
    """An earlier iterate that is feasible and clearly lower refutes the claim at no cost."""

    uses: int = 0

    def __call__(self, here: Situation) -> Decision | None:
        point, step = here.point, here.step
        stopping = here.stopping
        if not stopping.best.clearly_beats(point, step):
            return None
        self.uses += 1
        if self.uses > _RETURNS:
            return Exit(
                Status.NO_PROGRESS, "the steps from the best point lead to a worse one.", final=True
            )
        return GoOn(stopping.best.point, Reset.HESSIAN)


def blame_derivatives(here: Situation) -> Exit | None:
    """A wrong derivative is the commonest reason why a descent direction does not descend."""
    point = here.point
    if not affordable(here.problem):
        return None
    if wrong := compare_derivatives(here.problem, point)[0]:
        return Exit(Status.NO_PROGRESS, f"{wrong[0]}.")
    return None


def blame_linearisation(here: Situation) -> Exit | None:
    """The paper's algorithm has no step where Q has no solution."""
    step = here.step
    if step.found:
        return None
    cause = "Q(x, H) has no solution here. han_sqp goes on from such a point with an elastic Q."
    return Exit(Status.NO_PROGRESS, cause)
