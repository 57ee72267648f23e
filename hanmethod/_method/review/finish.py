"""Two ways to a success that take a call or two: at a stall, and just outside a constraint."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._problem.arrays import largest, max_norm
from ..penalty import Penalty
from ..status import SUCCESS, Ending, Status
from .decision import Situation

_STALL_TOLERANCE = 1e-5  # the default gtol; a tighter one may be more than rounding allows
_HEAVIEST = 100  # slopes
_BESIDE = 1e-6  # sizes: differences serve as well this far from where they were taken
_SPARE = 100  # a violation this many times below ctol is never worth a call


def accept_stall(here: Situation) -> Ending | None:
    """Rounding can stop the line search at a solution; that is no failure."""
    point, step = here.point, here.step
    stopping, claim = here.stopping, here.stopping.claim
    if not claim.feasible(point) or point.accuracy.biased or step.certified is False:
        return None
    if stopping.runaway.under_way(point, step):
        return None
    claim = claim._replace(gtol=max(claim.gtol, _STALL_TOLERANCE))
    # Huge weights can hide any gain in their noise, and that is no excuse.
    weights = np.minimum(here.parts.penalty.weights, _HEAVIEST * point.slope / point.row_sizes)
    noise = here.parts.line_search.noise(Penalty(weights), point)
    curvature = stopping.trail.curvature(point)
    if point.diagnosis.noisy and claim.within_noise(point, step, curvature, noise):
        return SUCCESS
    return SUCCESS if claim.holds_at_stall(point, step, curvature, noise) else None


def mend(here: Situation) -> Ending | None:
    """Remove a violation that is within ctol and may yet matter: some callers allow none."""
    point, step = here.point, here.step
    problem, stopping, claim = here.problem, here.stopping, here.stopping.claim
    if not point.infeasibility or stopping.exhausted or point.diagnosis.noisy:
        return None
    outside = largest(point.g[problem.rows.equalities :]) > 0
    # Beside differences one more call costs little. And a large size may be only an origin.
    share = _SPARE / largest(point.sizes) if point.accuracy.steps is None else 1 / _SPARE
    if not (outside or point.infeasibility > max(share * claim.ctol, 1e3 * point.grain)):
        return None
    move = here.parts.direction.onto_rows(point, step)
    if move is None or max_norm(move / point.sizes) > _BESIDE:
        return None
    mended = problem.evaluate(problem.moved(point, move))
    if mended is point or not mended.finite:
        return None
    problem.derivatives.lend(point, mended)
    step = replace(step, lagrangian_gradient=mended.lagrangian_gradient(step.multipliers))
    if mended.infeasibility < point.infeasibility and (
        claim.balanced(mended, step) or claim.level(mended, step, stopping.trail.curvature(point))
    ):
        return Ending(Status.SUCCESS, point=mended, step=step)
    return None
