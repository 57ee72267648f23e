"""From an evaluation to a point: the first derivatives, their accuracy and the scales."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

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
    has_few_digits,
    largest,
    max_norm,
    squared,
    without_rows,
)
from ..evaluation.evaluator import Evaluator
from ..evaluation.keep_feasible import inward
from ..model.inputs import Box
from ..point import ROUNDING, Accuracy, Evaluation, Point
from ..scales import TINY, Scales
from ..smoothness import Kind, Smoothness, declared_noise
from .differences import Differences, StepChoice

_EXACT = Accuracy()
_RESIDUE = 1e-9  # a value that is so small, and has few digits, is left from rounding


@dataclass(frozen=True, eq=False)
class Differencing:
    """What a run has learnt about taking differences. Functions are given by their numbers."""

    choice: StepChoice | None = None  # it replaces the user's scheme and steps
    smoothness: Smoothness | None = None
    patterns: Mapping[int, Matrix] = field(default_factory=dict)  # found by probing
    overruled: tuple[int, ...] = ()  # each `jac` that is a coarser difference than ours
    frame: tuple[Array, Array] | None = None  # further steps to difference along, and their duals


class Derivatives:
    """The user's derivatives where they are given, and finite differences for the rest."""

    def __init__(
        self, evaluator: Evaluator, box: Box, scales: Scales, how: Differencing, as_sparse: bool
    ) -> None:
        self._evaluator, self._box, self._scales = evaluator, box, scales
        self._how, self._sparse = how, as_sparse
        functions = evaluator.functions
        self._linear = all(function.matrix is not None for function in functions[1:])
        self._constant_jacobian: Matrix = None
        self.precision = max(function.precision for function in functions)
        groups: dict[tuple[object, bool], dict[int, Matrix]] = {}
        for index, function in enumerate(functions):
            if function.differenced or index in how.overruled:
                pattern = how.patterns.get(index, function.sparsity)
                groups.setdefault((function.scheme, pattern is None), {})[index] = pattern
        self.differences = [Differences(evaluator.vector, each, box) for each in groups.values()]
        self.differenced = np.zeros(evaluator.vector.size, bool)  # complex steps count as exact
        for each in self.differences:
            self.differenced[each.entries] = each.scheme.name != "cs"

    def at(self, at: Evaluation, source: Point | None, reused: Mask | None) -> Point:
        evaluator = self._evaluator
        evaluator.call_jacobians(at)
        evaluator.budget.njev += evaluator.objective.jac is None
        if not self.differences:
            return self._assemble(at, at.blocks, _EXACT)
        point = self._assemble(at, *self._difference(at, at.blocks, source, reused))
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
        return self._assemble(at, blocks, source.accuracy)

    def with_derivatives_of(self, source: Point, at: Evaluation) -> Point:
        """It calls nothing. The scales and the noise are this problem's."""
        return self._assemble(at, source.blocks, source.accuracy)

    def along_frame(self, point: Point, steps: Array, duals: Array) -> Point:
        """With each dense block of differences corrected along these steps."""
        if not self.differences:
            return point
        blocks = point.blocks.copy()
        for each in (each for each in self.differences if each.dense):
            known = np.concatenate([blocks[index] for index in each.indices])
            each.store(
                each.along_frame(self._evaluator.sample, point.x, known, steps, duals), blocks
            )
        return self._assemble(point, blocks, point.accuracy)

    def of_constraints(self, at: Evaluation) -> list[Matrix]:
        """The Jacobian of each function, without any differences of the objective alone."""
        self._evaluator.call_jacobians(at)
        blocks, scales = at.blocks.copy(), self._scales.at(at.x)
        for each in self.differences:
            if each.indices != [0]:
                estimate = each.estimate(self._evaluator.sample, at, scales, self._how.choice)
                each.store(estimate.jacobian, blocks)
        return blocks

    def _difference(
        self, at: Evaluation, blocks: list[Matrix], source: Point | None, reused: Mask | None
    ) -> tuple[list[Matrix], Accuracy]:
        blocks, scales, how = blocks.copy(), self._scales.at(at.x), self._how
        if reused is not None and not (reused.any() and self._by_column()):
            reused = None
        relative, steps, forward = EPS, None, False
        for each in self.differences:
            estimate = each.estimate(self._evaluator.sample, at, scales, how.choice, reused)
            jacobian = estimate.jacobian
            if reused is not None and source is not None:
                earlier = np.concatenate([source.blocks[index] for index in each.indices])
                jacobian = np.where(reused, earlier, jacobian)
            if how.frame and each.dense:
                jacobian = each.along_frame(self._evaluator.sample, at.x, jacobian, *how.frame)
            each.store(jacobian, blocks)
            if estimate.scheme != "cs":
                relative, steps = max(relative, estimate.relative_error), estimate.steps
                forward |= estimate.scheme == "2-point"
        return blocks, Accuracy(relative, steps, forward, reused)

    def _by_column(self) -> bool:
        """Whether each column costs one call of its own, so that reusing it saves one."""
        schemes = (each.dense and each.scheme_for(self._how.choice) for each in self.differences)
        return self._how.frame is None and set(schemes) == {"2-point"}

    def _from_inside(self, point: Point) -> Point:
        """In a corner of keep_feasible constraints, a step either way may leave the feasible set.

        So the differences are taken at a point slightly further inside.
        """
        evaluator, steps = self._evaluator, point.accuracy.steps
        depth = 0.0 if steps is None else 2 * largest(steps / point.scales)
        if (move := inward(evaluator.constraints, self._box, point, depth)) is None:
            return point
        inner = evaluator.evaluate(np.clip(point.x + move, self._box.lower, self._box.upper))
        if not inner.finite:
            return point
        return self._assemble(point, *self._difference(inner, point.blocks, None, None))

    def _assemble(self, at: Evaluation, blocks: list[Matrix], accuracy: Accuracy) -> Point:
        """Join the blocks into the gradient and the Jacobian of g, and add scales and noise."""
        constraints, x, g, violation = self._evaluator.constraints, at.x, at.g, at.violation
        gradient, jacobian = as_dense(blocks[0])[0], self._constant_jacobian
        if jacobian is None:
            jacobian = constraints.jacobian(self._joined(blocks[1:], len(x)))
            self._constant_jacobian = jacobian if self._linear else None
        scales, smoothness = self._scales.at(x), self._how.smoothness
        movable = scales if self._box.all_free else scales * self._box.free
        squares = squared(jacobian)
        norms = np.sqrt(squares.dot(movable * movable))
        f_noise = ROUNDING * (abs(at.f) + max_norm(gradient * x))
        g_noise = ROUNDING * (np.sqrt(squares.dot(x * x)) + constraints.limit_sizes)

        # A constraint that holds, and that no move of x can change, must not trouble Q.
        constant = None if np.count_nonzero(norms) == len(norms) else (norms == 0) & _cancelled(g)
        if self.precision:
            smoothness = declared_noise(self._evaluator.vector, x, scales, at.values, blocks)
        if smoothness is not None:
            noise = smoothness.noise_at(x)
            f_noise, g_noise = f_noise + noise.item(0), g_noise + noise[constraints.source]
            rounded = smoothness.are(Kind.CONSTANT)[constraints.source] & (abs(g) < g_noise)
            constant = rounded if constant is None else rounded | constant
        if constant is not None and constant.any():
            inequality = np.arange(len(g)) >= constraints.equalities
            g = np.where(constant, -(abs(g) + TINY) * inequality, g)
            violation, norms = violation * ~constant, norms * ~constant
            jacobian = without_rows(jacobian, constant)

        # The value stands in for the scale of a constraint whose gradient vanishes.
        constraint_scales = np.maximum(norms, abs(g) + TINY)
        return Point(
            *(x, at.f, g, violation, at.finite, at.values, blocks),
            gradient=gradient,
            jacobian=jacobian,
            accuracy=accuracy,
            scales=scales,
            gradient_norm=max_norm(gradient * movable),
            constraint_scales=constraint_scales,
            infeasibility=largest(violation / constraint_scales),
            f_noise=f_noise,
            g_noise=g_noise,
            smoothness=smoothness,
        )

    def _joined(self, blocks: list[Matrix], n: int) -> Matrix:
        blocks = blocks or [np.zeros((0, n))]
        if self._sparse:
            blocks = [as_sparse(block) for block in blocks]
            return blocks[0] if len(blocks) == 1 else sparse.vstack(blocks, format="csr")
        if len(blocks) == 1:
            return as_dense(blocks[0])
        return np.concatenate([as_dense(block) for block in blocks])


def _cancelled(g: Array) -> Mask:
    """The values that are zero but for the rounding of their terms, as 0.1 + 0.2 - 0.3 is."""
    cancelled: Mask = (abs(g) < _RESIDUE) & has_few_digits(g)
    return cancelled
