"""From the active limits and the curvature to covariances and moves. NaN means "not known"."""

from __future__ import annotations

import numpy as np

from ..._problem.point import Point
from ..._problem.problem import Problem
from ..._problem.smoothness import Kind
from ..._util.arrays import EPS, Array, Mask, all_finite, max_norm
from ..._verify.smoothness import LOCAL, measure_smoothness
from .axes import FIRST_STEP, size_axes
from .curvature import has_kink, measure
from .lagrangian import SPARE, Lagrangian
from .limits import ActiveLimits, find_active

_TRUSTED = 0.02  # the relative error above which a figure is withheld
_WEAK = 0.1  # of the target: a limit whose multiplier changes f by less holds nothing
_SHARE = 0.03  # of a variable's own steps: a larger part in a loose direction makes it loose
_STEP_BOUND = (0.3, 1e6)  # a step may be so many scales, or so many natural steps


class Analysis:
    def __init__(
        self, problem: Problem, point: Point, multipliers: Array, bound_multipliers: Array
    ) -> None:
        self._problem, free = problem, problem.free
        self.notes: list[str] = []
        inward, sides = find_active(problem, point, multipliers, bound_multipliers)
        entries, self._held = inward.nonzero()[0], sides != 0
        self._inward = np.concatenate((inward[entries], sides[self._held]))
        self._model = model = Lagrangian(problem, point, np.r_[1, -multipliers[1:]])
        magnitude = float(abs(model.weights).dot(abs(point.values)))
        self._rounding, self._lengths = 100 * EPS * magnitude, FIRST_STEP * point.scales
        found = measure_smoothness(problem, point, LOCAL, to_rounding=True)
        noise = float(abs(model.weights).dot(found.noise * ~found.are(Kind.KINK)))
        self._rounding = max(self._rounding, noise)
        first, sided = (
            np.diag(self._lengths * np.where(self._held, sides, 1))[free],
            self._held[free],
        )
        axes, self._target = size_axes(model, first, sided, magnitude, noise)
        self._lengths[free] = abs(axes).sum(axis=1)
        self._slopes = model.jacobian(axes, sided)
        at_edge = not all_finite(self._slopes)
        self.limits = ActiveLimits(
            np.nan_to_num(self._slopes, posinf=0, neginf=0), entries, self._held, self._lengths
        )
        model.weights = self.limits.weights()
        step_bound = np.maximum(_STEP_BOUND[0] * point.scales, _STEP_BOUND[1] * self._lengths)
        self._curvature = measure(
            model, self.limits.tangents, self._target, self._rounding, step_bound
        )
        probes = (axes[~sided], self._curvature.steps)
        self._rough = at_edge or any(has_kink(model, each, self._target) for each in probes)
        self._invert()

    def moves(self, which: Mask) -> Array:
        """The change in x for a unit rise of these active limits."""
        rises, steps, model = self.limits.rises()[which], self._resolved_steps, self._model
        scales = self._inward[which] / abs(rises / self._lengths).max(axis=1, initial=1e-300)
        scales *= np.clip(model.room(scales[:, None] * rises) / SPARE, 1e-30, 1)
        others = scales[:, None] * rises
        whole, half, quarter = (model.products(steps / k, others / k) * k**2 for k in (1, 2, 4))
        coupling = (8 * quarter - 6 * half + whole) / 3  # forward steps have errors of first order
        response = self._inverse @ coupling
        error = abs(coupling - 2 * quarter + half) + self._rounding + self._error @ abs(response)
        error = (abs(self._inverse) @ error).T @ abs(steps) / abs(scales[:, None])
        moves = rises - response.T @ steps / scales[:, None]
        natural = (
            self._lengths
            * np.maximum(abs(moves / self._lengths).max(axis=1, initial=0), 1 / abs(scales))[
                :, None
            ]
        )
        known = (error <= _TRUSTED * np.maximum(abs(moves), natural / 10)) & ~self._loose
        return np.where(
            known & ~self.limits.dependent[which, None] & (not self._rough), moves, np.nan
        )

    def free_parameters(self) -> None:
        """Let the fixed variables rise a little: values can show their effect no other way."""
        model, fixed = self._model, ~self._problem.free
        model.upper = np.where(fixed, np.inf, model.upper)
        axes = model.fit(np.diag(self._lengths)[fixed], self._target, 10, True)
        self._lengths[fixed] = axes.sum(axis=1)
        self._slopes[:, fixed] = model.jacobian(axes, np.ones(len(axes), bool))[:, fixed]
        if all_finite(self._slopes):
            self.limits = ActiveLimits(self._slopes, self.limits.entries, self._held, self._lengths)
        else:
            self._rough = True

    def _invert(self) -> None:
        steps, matrix, error, resolved, flat = self._curvature
        resolved = resolved & np.isfinite(matrix[:, resolved] + error[:, resolved]).all(axis=1)
        among, roots = np.ix_(resolved, resolved), np.sqrt(abs(matrix.diagonal()[resolved]))
        unit = np.outer(roots, roots)
        values, vectors = np.linalg.eigh(matrix[among] / unit)
        self._resolved_steps, self._error = steps[resolved], error[among]
        self._inverse = (vectors / values) @ vectors.T / unit
        mixed = self._inverse @ steps[resolved]
        covariance, errors = steps[resolved].T @ mixed, abs(mixed.T) @ self._error @ abs(mixed)
        # The other steps, less whatever part of the resolved ones they still have.
        rest = steps[~resolved] - np.nan_to_num(matrix[np.ix_(~resolved, resolved)]) @ mixed
        parts = abs(rest) > _SHARE * np.maximum(
            np.linalg.norm(steps[resolved], axis=0), 1e-3 * self._lengths
        )
        self._loose: Mask = parts.any(axis=0)
        undetermined = (rest * parts)[flat[~resolved] & (not self._rough)]
        self.undetermined = undetermined / np.linalg.norm(undetermined, axis=1, keepdims=True)
        least = values.min(initial=1)
        positive = least > 2 * np.linalg.norm(self._error / unit)
        self.is_minimum = bool(resolved.all() and positive and not self._rough)
        unsure = ~(errors.diagonal() <= _TRUSTED * abs(covariance.diagonal()))
        if self._rough:
            self.notes.append("The model has a kink or an edge at x, so it has no curvature there.")
        elif (~resolved & ~flat).any() or unsure.any():
            self.notes.append("Noise, rounding or a nearby edge hides some of the curvature.")
        if len(undetermined):
            self.notes.append(
                f"The model leaves x undetermined in {len(undetermined)} direction(s)."
            )
        if least < 0:
            self.notes.append("The curvature is negative along some direction: x is no minimum.")
        self._check_limits()
        known = ~(self._loose | unsure | self._rough | (least < 0))
        self.covariance = np.where(np.outer(known, known), covariance, np.nan)

    def _check_limits(self) -> None:
        limits, rows, scaled_multipliers = (
            self.limits,
            self._problem.constraints,
            self.limits.scaled_multipliers(),
        )
        if limits.dependent.any():
            self.notes.append("Some active limits are dependent, so one cannot move alone.")
            curvatures = self._model.second_differences(self._resolved_steps)[:, limits.entries]
            if (
                max_norm((curvatures @ limits.null_sums.T).ravel()) * max_norm(scaled_multipliers)
                > _TRUSTED * self._target
            ):
                self._loose |= self._resolved_steps.any(
                    axis=0
                )  # W depends on the multipliers taken
        equal = np.isin(limits.entries, rows.source[: rows.equalities])
        one_sided = np.r_[~equal, self._problem.free[limits.held]]
        weak = (scaled_multipliers <= _WEAK * self._target) & one_sided & ~limits.dependent
        if weak.any():
            self.notes.append("A limit is weakly active: it has no multiplier, and holds one way.")
            shares = abs(self.moves(weak) / self._lengths)
            self._loose |= ~(shares <= 1e-3 * np.fmax.reduce(shares, axis=1, keepdims=True)).all(
                axis=0
            )
