"""On a sign of doubt, perturb the claimed point and try to find a better one from there."""

from __future__ import annotations

import numpy as np

from ..._problem.point import Point
from ..._util.arrays import all_finite, max_norm
from ..hessian.curvature import Curvature
from ..stopping.best import margin
from .decision import GoOn, Situation
from .doubts import Subspace, across, unexplored, untested, vanishing
from .trial_run import NUDGE, trial_run

_HIDDEN = 0.05  # of an even share: a random vector seldom has less of any one direction
_PROBES = 10  # gradients, to find negative curvature
_MOST_RUNS = 20
_MOST_VARIABLES = 500
_UNEXPLAINED = 0.9  # of a row's linearised change over a nudge: a real slope misses by less
_WATCH = 10  # iterations between looks for a degenerate row


class Perturbation:
    """Three rules that share one count of their trial runs."""

    def __init__(self) -> None:
        self._runs = 0
        self._refuted: Point | None = None  # the last claim that a trial run beat

    def break_symmetry(self, here: Situation) -> GoOn | None:
        """A better point, from a nudge in a direction that the run has not tested."""
        problem, parts, stopping, point, step, _ = here
        if parts.direction.saw_convexity or point.diagnosis.noisy or not self._worth_trying(here):
            return None
        subspace = untested(problem, stopping.start, point, step, stopping.trail)
        if subspace is None or _known_convex(here, subspace):
            return None
        nudged = _least_curved(here, subspace, self._runs)
        return self._run_from(here, nudged, afresh=False) if nudged else None

    def cross_degenerate_row(self, here: Situation) -> GoOn | None:
        """A better point beyond a row that only its linearisation forbids."""
        problem, parts, stopping, point, step, _ = here
        if problem.n > _MOST_VARIABLES:  # a fine grid has huge multipliers by right
            return None
        direction = across(point, step, vanishing(stopping.start, point, step))
        if direction is None or not self._worth_trying(here):
            return None
        return self._run_from(here, parts.direction.trial(point, NUDGE * direction), afresh=True)

    def cross_unexplored_row(self, here: Situation) -> GoOn | None:
        """One call tells whether a row's differenced slope is real: if not, it explains nothing."""
        problem, parts, stopping, point, step, _ = here
        if point.accuracy.steps is None or problem.n > _MOST_VARIABLES:
            return None
        rows = unexplored(stopping.start, point, step)
        direction = across(point, step, rows)
        if direction is None or not self._worth_trying(here):
            return None
        nudged = parts.direction.trial(point, NUDGE * direction)
        linear = point.jacobian.dot(nudged.x - point.x)
        if not np.any(rows & (abs(nudged.g - point.g - linear) > _UNEXPLAINED * abs(linear))):
            return None
        return self._run_from(here, nudged, afresh=True)

    def watch(self, here: Situation) -> GoOn | None:
        """x only halves its distance to a degenerate row at each step, so do not wait for it."""
        due = (here.stopping.iterations + 1) % _WATCH == 0
        return self.cross_degenerate_row(here) if due else None

    def _worth_trying(self, here: Situation) -> bool:
        claim, point, earlier = here.stopping.claim, here.point, self._refuted
        gained = earlier is None or point.f < earlier.f - margin(point, claim.gtol)
        return gained and self._runs < _MOST_RUNS and claim.feasible(point)

    def _run_from(self, here: Situation, nudged: Point, afresh: bool) -> GoOn | None:
        self._runs += 1
        if decision := trial_run(here, nudged, afresh):
            self._refuted = here.point
        return decision


def _known_convex(here: Situation, subspace: Subspace) -> bool:
    """Second derivatives, where all are given, settle the doubt with no call of the model."""
    problem, point = here.problem, here.point
    exact = all(f.matrix is not None or problem.has_hessian(f) for f in problem.functions)
    if not exact or problem.n > _MOST_VARIABLES:
        return False
    projector = np.array([subspace.project(axis) for axis in np.eye(problem.n)])
    basis = np.linalg.eigh(projector)[1][:, -subspace.dimension :] * point.scales[:, None]
    reduced = basis.T @ Curvature(problem).at(point, here.step.multipliers) @ basis
    return all_finite(reduced) and np.linalg.eigvalsh(reduced)[0] * NUDGE**2 > margin(point, 0)


def _least_curved(here: Situation, subspace: Subspace, seed: int) -> Point | None:
    """A nudged point towards which the Lagrangian does not curve upwards, if there is one.

    Conjugate gradients from a random vector cannot shrink its part along negative curvature. So
    they either meet such a direction, or leave too little of the vector for one to hide in.
    """
    point, step = here.point, here.step
    problem, scales = here.problem, point.scales
    rng = np.random.default_rng(seed)
    direction = rng.choice([-1, 1], problem.n) * rng.uniform(0.3, 1, problem.n)
    inward = (problem.within(point.x, NUDGE * scales * direction) - point.x) / scales
    room = np.minimum(point.x - problem.lower, problem.upper - point.x) / scales
    residual = direction = subspace.project(inward)
    if np.count_nonzero(subspace.suspects & (room < NUDGE / 10)):  # it can go one way only
        return here.parts.direction.trial(point, NUDGE / max_norm(direction) * direction * scales)
    nudge = min(NUDGE, room[subspace.suspects].min())
    hidden = _HIDDEN**2 * residual.dot(residual) / subspace.dimension
    for left in reversed(range(min(subspace.dimension, _PROBES))):
        scale = nudge / max_norm(direction)
        trial = here.parts.direction.trial(point, scale * direction * scales)
        rise = trial.f - point.f + step.multipliers.dot(trial.g - point.g)
        rise -= step.lagrangian_gradient.dot(trial.x - point.x)
        if not rise > margin(point, 0):
            return trial
        if not left or not problem.differentiate(trial, point, ~subspace.suspects):
            break
        change = trial.lagrangian_gradient(step.multipliers) - step.lagrangian_gradient
        product = subspace.project(change * scales) / scale
        if not (curvature := direction.dot(product)) > 0:
            return trial
        if (flat := point.diagnosis.flat) is not None and not product[flat].any():
            residual, direction = residual * ~flat, direction * ~flat  # nothing is coupled to them
        before = residual.dot(residual)
        residual = residual - before / curvature * product
        if not residual.dot(residual) > hidden:
            break
        direction = residual + residual.dot(residual) / before * direction
    return None
