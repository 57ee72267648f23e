"""From an evaluation to a point: the first derivatives, their accuracy and the scales."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._util.arrays import (
    EPS,
    Array,
    Mask,
    Matrix,
    all_finite,
    as_dense,
    as_sparse,
    largest,
    max_norm,
    row_norms,
    without_rows,
)
from ..evaluation.evaluator import Evaluator
from ..evaluation.keep_feasible import inward
from ..point import Accuracy, Evaluation, Point
from ..scaling.scales import TINY, Scales
from ..smoothness.declared import declared_noise
from ..smoothness.findings import Kind, Smoothness
from .differences import StepChoice, group_by_scheme

_EXACT = Accuracy()
_RESIDUE = (1e-9, 2**8)  # a value that is so small, and has so few digits, is left from rounding


class _Found(NamedTuple):
    blocks: list[Matrix]
    accuracy: Accuracy
    curvature: Array | None = None


class Derivatives:
    """The user's derivatives where they are given, and finite differences for the rest.

    Taking derivatives changes no setting. The safeguards change them, through `use`.
    """

    def __init__(self, evaluator: Evaluator, scales: Scales) -> None:
        self._evaluator, self._scales = evaluator, scales
        self.sparse = False  # whether Jacobians are assembled as sparse arrays
        self.choice: StepChoice | None = None  # it replaces the user's scheme and steps
        self.smoothness: Smoothness | None = None
        self._linear = all(function.matrix is not None for function in evaluator.functions[1:])
        self._constant_jacobian: Matrix = None
        self.precision = max(function.precision for function in evaluator.functions)
        self.regroup()

    def regroup(self) -> None:
        """Call it after a change in which functions are differenced, or in their sparsity."""
        vector, scales = self._evaluator.vector, self._scales
        self.differences = group_by_scheme(vector, scales.lower, scales.upper)
        self._differenced = np.zeros(vector.size, bool)
        for each in self.differences:
            self._differenced[each.entries] = each.scheme.name != "cs"

    def use(self, choice: StepChoice | None, smoothness: Smoothness | None) -> None:
        """Take these steps and this noise from now on."""
        self.choice, self.smoothness = choice, smoothness
        if smoothness is not None and (constant := smoothness.are(Kind.CONSTANT))[1:].any():
            constraints = self._evaluator.constraints
            constraints.rounding = (smoothness.noise * constant)[constraints.source]

    @property
    def central(self) -> bool:
        """Whether central differences have been chosen."""
        return self.choice is not None and self.choice.scheme == "3-point"

    def copy_settings(self, other: Derivatives) -> None:
        """From a problem with the same constraints."""
        self.sparse = other.sparse
        self.use(other.choice, other.smoothness)

    def at(self, at: Evaluation, source: Point | None, reused: Mask | None) -> Point:
        evaluator = self._evaluator
        evaluator.call_jacobians(at)
        evaluator.budget.njev += evaluator.objective.jac is None
        if not self.differences:
            return self._assemble(at, _Found(at.blocks, _EXACT))
        point = self._assemble(at, self._difference(at, at.blocks, source, reused))
        if evaluator.constraints.keep_feasible and not all_finite(
            point.gradient + point.jacobian.sum(axis=0)
        ):
            return self._from_inside(point)
        return point

    def with_differences_of(self, source: Point, at: Evaluation) -> Point:
        """Call the user's derivatives, and copy the differences from a point very close by."""
        self._evaluator.call_jacobians(at)
        blocks = at.blocks.copy()
        for index in (index for each in self.differences for index in each.indices):
            blocks[index] = source.blocks[index]
        return self._assemble(at, _Found(blocks, source.accuracy))

    def with_derivatives_of(self, source: Point, at: Evaluation) -> Point:
        return self._assemble(at, _Found(source.blocks, source.accuracy))

    def rescaled(self, point: Point, curvature: Array | None = None) -> Point:
        """The same derivatives, with the present scales and noise. It calls nothing."""
        return self._assemble(point, _Found(point.blocks, point.accuracy, curvature))

    def of_constraints(self, at: Evaluation) -> list[Matrix]:
        """The Jacobian of each function, without any differences of the objective alone."""
        self._evaluator.call_jacobians(at)
        blocks, scales = at.blocks.copy(), self._scales.at(at.x)
        for each in self.differences:
            if each.indices != [0]:
                estimate = each.estimate(self._evaluator.sample, at, scales, self.choice)
                each.store(estimate.jacobian, blocks)
        return blocks

    def _difference(
        self, at: Evaluation, blocks: list[Matrix], source: Point | None, reused: Mask | None
    ) -> _Found:
        blocks, scales = blocks.copy(), self._scales.at(at.x)
        if reused is not None and not (np.count_nonzero(reused) and self._by_column()):
            reused = None
        relative, steps, forward, curvature = EPS, None, False, None
        for each in self.differences:
            estimate = each.estimate(self._evaluator.sample, at, scales, self.choice, reused)
            jacobian = estimate.jacobian
            if reused is not None and source is not None:
                earlier = np.concatenate([source.blocks[index] for index in each.indices])
                jacobian = np.where(reused, earlier, jacobian)
            each.store(jacobian, blocks)
            if estimate.scheme != "cs":
                relative = max(relative, estimate.relative_error)
                steps = estimate.steps if steps is None else steps
                forward |= estimate.scheme == "2-point"
            if estimate.second is not None:
                curvature = (
                    np.zeros((len(at.values), len(at.x))) if curvature is None else curvature
                )
                visible = (
                    abs(estimate.second) * estimate.steps**2
                    > self._least_change(at)[each.entries, None]
                )
                curvature[each.entries] = estimate.second * visible
        accuracy = Accuracy(relative, steps, self._differenced, forward, reused)
        return _Found(blocks, accuracy, curvature)

    def _least_change(self, at: Evaluation) -> Array:
        """In each value, that is more than its error. Measured noise is already an upper bound."""
        rounding: Array = max(20 * EPS, 2 * self.precision) * abs(at.values)
        if (found := self.smoothness) is None:
            return rounding
        return np.maximum(rounding, found.noise_at(at.x) * np.where(found.are(Kind.NOISY), 2, 10))

    def _by_column(self) -> bool:
        """Whether each column costs one call of its own, so that reusing it saves one."""
        return all(
            each.dense and each.scheme_for(self.choice) == "2-point" for each in self.differences
        )

    def _from_inside(self, point: Point) -> Point:
        """In a corner of keep_feasible constraints, a step either way may leave the feasible set.

        So the differences are taken at a point slightly further inside.
        """
        evaluator, scales, steps = self._evaluator, self._scales, point.accuracy.steps
        depth = 0.0 if steps is None else 2 * largest(steps / point.scales)
        if (move := inward(evaluator.constraints, scales, point, depth)) is None:
            return point
        inner = evaluator.evaluate(np.clip(point.x + move, scales.lower, scales.upper))
        if not inner.finite:
            return point
        return self._assemble(point, self._difference(inner, point.blocks, None, None))

    def _assemble(self, at: Evaluation, found: _Found) -> Point:
        """Join the blocks into the gradient and the Jacobian of g, and work out the scales."""
        constraints, (blocks, accuracy, curvature) = self._evaluator.constraints, found
        x, g, violation = at.x, at.g, at.violation
        gradient, jacobian = as_dense(blocks[0])[0], self._constant_jacobian
        if jacobian is None:
            jacobian = constraints.jacobian(self._joined(blocks[1:], len(x)))
            self._constant_jacobian = jacobian if self._linear else None
        if constraints.rounding is not None:  # a constant constraint that holds has no gradient
            g = constraints.values(at.values)
            violation = constraints.violation(g)
            jacobian = without_rows(jacobian, (constraints.rounding > 0) & (g == 0))
        scales, smoothness = self._scales.at(x), self.smoothness
        if self.precision:
            smoothness = declared_noise(self._evaluator.vector, x, scales, at.values, blocks)
        if smoothness is not None:
            noise = smoothness.noise_at(x)
            accuracy = accuracy._replace(smoothness=smoothness, noise=noise, noisy=smoothness.noisy)
        elif accuracy.smoothness is not None:
            accuracy = accuracy._replace(smoothness=None, noise=None, noisy=False)

        movable = scales if self._scales.all_free else scales * self._scales.free
        norms = row_norms(jacobian, movable)
        if movable is not scales and np.count_nonzero(met := (norms == 0) & _cancelled(g)):
            # A constraint on fixed variables alone holds, and must not trouble Q.
            inequality = np.arange(len(g)) >= constraints.equalities
            g = np.where(met, -(abs(g) + TINY) * inequality, g)
            violation, jacobian = violation * ~met, without_rows(jacobian, met)
        # The value stands in for the scale of a constraint whose gradient vanishes.
        of_g = magnitudes = np.maximum(norms, abs(g) + TINY)
        f_magnitude, x_rounding = abs(at.f), EPS
        if self._scales.ranges is not None:
            sizes = abs(x) * self._scales.free
            magnitudes = np.maximum(of_g, row_norms(jacobian, sizes))
            f_magnitude += max_norm(gradient * sizes)
            x_rounding *= max(largest(sizes / scales), 1)
        return Point(
            x,
            at.f,
            g,
            violation,
            at.finite,
            at.values,
            blocks,
            gradient=gradient,
            jacobian=jacobian,
            accuracy=accuracy,
            scales=scales,
            gradient_norm=max_norm(gradient * movable),
            constraint_scales=of_g,
            infeasibility=largest(violation / of_g),
            f_magnitude=f_magnitude,
            constraint_magnitudes=magnitudes,
            x_rounding=x_rounding,
            curvature=curvature,
        )

    def _joined(self, blocks: list[Matrix], n: int) -> Matrix:
        blocks = blocks or [np.zeros((0, n))]
        if self.sparse:
            blocks = [as_sparse(block) for block in blocks]
            return blocks[0] if len(blocks) == 1 else sparse.vstack(blocks, format="csr")
        if len(blocks) == 1:
            return as_dense(blocks[0])
        return np.concatenate([as_dense(block) for block in blocks])


def _cancelled(g: Array) -> Mask:
    """The values that are zero but for the rounding of their terms, as 0.1 + 0.2 - 0.3 is."""
    cancelled: Mask = (abs(g) < _RESIDUE[0]) & (np.frexp(g)[0] * _RESIDUE[1] % 1 == 0)
    return cancelled
