"""The challenge: on a sign of doubt, try by experiment to find a point better than the claimed."""

from __future__ import annotations

import numpy as np

from ..._problem.arrays import max_norm
from ..._problem.forms import warn
from ..._problem.point import Point
from ..loop import Method
from ..status import Ending, Status
from ..step import Secant, Step
from .best import margin
from .doubts import Subspace, across, unexplored, untested, vanishing

_NUDGE = 3e-2  # sizes: far enough for the curvature to show above the tolerance
_BACK = 3e-2  # of the nudge: an experiment that comes this near the claim has failed
_HIDDEN = 0.05  # of an even share: a random vector seldom has less of any one direction
_PROBES = 10  # gradients, to find negative curvature
_CREEP = 1e-2  # of a step: an experiment that is cut shorter is going nowhere
_ITERATIONS = 30  # of one experiment
_MOST_CHALLENGES = 20
_MOST_VARIABLES = 500
_UNEXPLAINED = 0.9  # of a row's linearised change over a nudge: a real slope misses by less
_WATCH = 10  # iterations between looks for a wall
_RETURNS = 2  # to an earlier and better point
_LOOKS = (0.1, 0.3, 1.0)  # sizes: where a flat objective is looked at
_FLAT = "fun is flat at the step of the differences, and changes further away: is it rounded?"


def return_to_best(method: Method, point: Point, step: Step) -> Ending | Point | None:
    """An earlier iterate that is feasible and clearly lower refutes the claim at no cost."""
    stopping = method.stopping
    if not stopping.best.clearly_beats(point, step):
        return None
    stopping.tried["return"] += 1
    if stopping.tried["return"] > _RETURNS:
        return Ending(
            Status.NO_PROGRESS, "the steps from the best point lead to a worse one.", final=True
        )
    method.hessian.reset(stopping.best.point)
    return stopping.best.point


def break_symmetry(method: Method, point: Point, step: Step) -> Point | None:
    """A better point, from a nudge in a direction that the run has not tested."""
    stopping = method.stopping
    if method.direction.saw_convexity or not _worth_trying(method, point):
        return None
    subspace = untested(method.problem, stopping.start, point, step, stopping.trail)
    nudged = subspace and _least_curved(method, point, step, subspace)
    return _experiment(method, point, step, nudged, afresh=False) if nudged else None


def cross_wall(method: Method, point: Point, step: Step) -> Point | None:
    """A better point beyond a row that only its linearisation makes a wall."""
    if method.problem.n > _MOST_VARIABLES:  # a fine grid has huge multipliers by right
        return None
    direction = across(point, step, vanishing(method.stopping.start, point, step))
    if direction is None or not _worth_trying(method, point):
        return None
    nudged = method.direction.trial(point, _NUDGE * direction)
    return _experiment(method, point, step, nudged, afresh=True)


def cross_wall_at_start(method: Method, point: Point, step: Step) -> Point | None:
    """One call tells whether a row's differenced slope is real: if not, it explains nothing."""
    if point.accuracy.steps is None or method.problem.n > _MOST_VARIABLES:
        return None
    walls = unexplored(method.stopping.start, point, step)
    direction = across(point, step, walls)
    if direction is None or not _worth_trying(method, point):
        return None
    nudged = method.direction.trial(point, _NUDGE * direction)
    linear = point.jacobian.dot(nudged.x - point.x)
    if not np.any(walls & (abs(nudged.g - point.g - linear) > _UNEXPLAINED * abs(linear))):
        return None
    return _experiment(method, point, step, nudged, afresh=True)


def watch_for_walls(method: Method, point: Point, step: Step) -> Point | None:
    """x only halves its distance to such a wall at each step, so do not wait for the claim."""
    return (
        cross_wall(method, point, step) if (method.stopping.iterations + 1) % _WATCH == 0 else None
    )


def _worth_trying(method: Method, point: Point) -> bool:
    stopping = method.stopping
    earlier = stopping.refuted
    gained = earlier is None or point.f < earlier.f - margin(point, stopping.claim.gtol)
    return (
        gained and stopping.tried["challenge"] < _MOST_CHALLENGES and stopping.claim.feasible(point)
    )


def _least_curved(method: Method, point: Point, step: Step, subspace: Subspace) -> Point | None:
    """A nudged point towards which the Lagrangian does not curve upwards, if there is one.

    Conjugate gradients from a random vector cannot shrink its part along negative curvature. So
    they either meet such a direction, or leave too little of the vector for one to hide in.
    """
    problem, sizes = method.problem, point.sizes
    rng = np.random.default_rng(method.stopping.tried["challenge"])
    direction = rng.choice([-1, 1], problem.n) * rng.uniform(0.3, 1, problem.n)
    inward = (problem.within(point.x, _NUDGE * sizes * direction) - point.x) / sizes
    room = np.minimum(point.x - problem.lower, problem.upper - point.x) / sizes
    residual = direction = subspace.project(inward)
    if np.count_nonzero(subspace.suspects & (room < _NUDGE / 10)):  # it can go one way only
        return method.direction.trial(point, _NUDGE / max_norm(direction) * direction * sizes)
    nudge = min(_NUDGE, room[subspace.suspects].min())
    hidden = _HIDDEN**2 * residual.dot(residual) / subspace.dimension
    for left in reversed(range(min(subspace.dimension, _PROBES))):
        scale = nudge / max_norm(direction)
        trial = method.direction.trial(point, scale * direction * sizes)
        rise = trial.f - point.f + step.multipliers.dot(trial.g - point.g)
        rise -= step.lagrangian_gradient.dot(trial.x - point.x)
        if not rise > margin(point, 0):
            return trial
        if not (left and problem.differentiate(trial)):
            break
        change = trial.lagrangian_gradient(step.multipliers) - step.lagrangian_gradient
        product = subspace.project(change * sizes) / scale
        if not (curvature := direction.dot(product)) > 0:
            return trial
        before = residual.dot(residual)
        residual = residual - before / curvature * product
        if not residual.dot(residual) > hidden:
            break
        direction = residual + residual.dot(residual) / before * direction
    return None


def look_past_flat(method: Method, point: Point, step: Step) -> Ending | None:
    """An objective that no difference has ever moved is a constant, or else a staircase."""
    problem, start = method.problem, method.stopping.start
    if point.slope or start.slope or point.accuracy.noise is None:
        return None
    if not problem.functions[0].differenced:
        return None
    values, claim = [], method.stopping.claim
    for seed, distance in enumerate(_LOOKS):
        move = problem.scattered(point, distance, seed) - point.x
        for x in (point.x + move, point.x - move):
            look = problem.evaluate(problem.clip(x))
            if look.finite and look.f != point.f:
                values.append(
                    look.f if max_norm(look.violation / point.row_sizes) <= claim.ctol else np.inf
                )
    if not values or _curved(point):
        return None
    warn(f"The objective {_FLAT}")
    return Ending(Status.NO_PROGRESS, _FLAT, final=True) if min(values) < point.f else None


def _curved(point: Point) -> bool:
    return point.accuracy.bends is not None and bool(point.accuracy.bends[0].any())


def _experiment(
    method: Method, claimed: Point, step: Step, point: Point, afresh: bool
) -> Point | None:
    """Go on from beside the claim. If nothing comes of it, the parts are left as they were."""
    problem, hessian, penalty = method.problem, method.hessian, method.penalty
    method.stopping.tried["challenge"] += 1
    if point is claimed or not problem.differentiate(point):
        return None
    point = method.direction.admit(point)
    saved, weights = hessian.save(), penalty.weights
    if afresh or hessian.fresh or problem.sparse:
        hessian.reset(point)
        penalty.restart(0 * weights)
    prices = 0 * weights if afresh else 2 * abs(step.multipliers)
    least = margin(claimed, method.stopping.claim.gtol) + 1e-6 * abs(point.f - claimed.f)
    # Curvature that is plainly negative earns more patience.
    patient = point.f + step.multipliers.dot(point.g - claimed.g) < claimed.f - least
    method.line_search.begin_again()
    for _ in range(_ITERATIONS):
        step = method.direction.solve(point, hessian)
        penalty.adjust(point, step)
        price = np.maximum(prices, 2 * penalty.weights).dot(point.violation)
        sure = method.stopping.claim.feasible(point) or not (afresh or step.remaining is not None)
        if step.found and sure and point.f + price < claimed.f - least:
            method.stopping.refuted = claimed
            return point
        back = max_norm((point.x + step.p - claimed.x) / claimed.sizes) <= _BACK * _NUDGE
        if (back and not patient) or -penalty.predicted_change(point, step) <= 1e-3 * least:
            break
        move = method.line_search.search(penalty, point, step)
        if move is None or (move.fraction < _CREEP and not patient):
            break
        hessian.update(Secant.along(point, step, move))
        point = move.point
    hessian.load(saved)
    penalty.restart(weights)
    return None
