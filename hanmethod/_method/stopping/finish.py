"""Two ways to a success that take a call or two: at rest, and just outside a constraint."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._problem.arrays import Array, largest, max_norm
from ..._problem.point import Point
from ..loop import Method
from ..penalty import Penalty
from ..status import SUCCESS, Ending, Status
from ..step import Step

_REST_TOLERANCE = 1e-5  # the default gtol; a tighter one may be more than rounding allows
_HEAVIEST = 100  # slopes
_PROBE = 1e-4  # sizes: long enough to beat the error of differences, and still local
_BESIDE = 1e-6  # sizes: differences serve as well this far from where they were taken
_SPARE = 100  # a violation this many times below ctol is never worth a call


def accept_at_rest(method: Method, point: Point, step: Step) -> Ending | None:
    """Rounding can stop the line search at a solution; that is no failure."""
    stopping, claim = method.stopping, method.stopping.claim
    if not claim.feasible(point) or point.accuracy.biased or step.certified is False:
        return None
    if stopping.runaway.under_way(point, step):
        return None
    claim = claim._replace(gtol=max(claim.gtol, _REST_TOLERANCE))
    # Huge weights can hide any gain in their noise, and that is no excuse.
    weights = np.minimum(method.penalty.weights, _HEAVIEST * point.slope / point.row_sizes)
    noise = method.line_search.noise(Penalty(weights), point)
    if claim.at_rest(point, step, np.zeros(len(point.x)), noise):
        return SUCCESS
    return SUCCESS if claim.at_rest(point, step, _probe(method, point, step), noise) else None


def mend(method: Method, point: Point, step: Step) -> Ending | None:
    """Remove a violation that is within ctol and may yet matter: some callers allow none."""
    problem, stopping, claim = method.problem, method.stopping, method.stopping.claim
    if not point.infeasibility or stopping.exhausted or point.accuracy.noise is not None:
        return None
    outside = largest(point.g[problem.rows.equalities :]) > 0
    # Beside differences one more call costs little. And a large size may be only an origin.
    share = _SPARE / largest(point.sizes) if point.accuracy.steps is None else 1 / _SPARE
    if not (outside or point.infeasibility > max(share * claim.ctol, 1e3 * point.grain)):
        return None
    move = method.direction.onto_rows(point, step)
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


def _probe(method: Method, point: Point, step: Step) -> Array:
    """The change in the gradient per unit size, from one more gradient."""
    problem, downhill = method.problem, -step.residual * point.sizes
    if max_norm(downhill) > 0:
        move = _PROBE / max_norm(downhill) * downhill * point.sizes
        probe = problem.evaluate(problem.clip(point.x + move))
        if probe is not point and problem.differentiate(probe):
            y = probe.gradient - point.gradient
            if move.dot(y) > 0:
                return abs(y) / _PROBE
    return np.zeros(len(downhill))
