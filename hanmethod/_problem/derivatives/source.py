"""The first derivatives at each point, with a statement of their accuracy."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..._util.arrays import (
    EPS,
    Mask,
    Matrix,
    all_finite,
    as_dense,
    as_sparse,
    largest,
    without_rows,
)
from ..evaluation.evaluator import Evaluator
from ..evaluation.keep_feasible import inward
from ..point import Accuracy, Point
from ..scaling.scales import Scales
from ..smoothness.findings import UNDIAGNOSED, Diagnosis, Shape
from .differences import Differences, share_differences

_REDO = 10  # a step that changes by this factor is worth new differences


class Derivatives:
    """Supplied ones where there are any, and differences for the rest, as the diagnosis advises."""

    def __init__(self, evaluator: Evaluator, scales: Scales) -> None:
        self._evaluator, self._scales = evaluator, scales
        self.sparse = False  # whether Jacobians are assembled as sparse arrays
        self.differences = share_differences(evaluator.vector, scales.lower, scales.upper)
        self._linear = all(function.matrix is not None for function in evaluator.functions[1:])
        self._constant_jacobian: Matrix = None
        self._diagnosis = UNDIAGNOSED
        self._differenced: Mask | None = None
        if real := [each.entries for each in self.differences if each.kind != "cs"]:
            self._differenced = np.zeros(evaluator.vector.size, bool)
            self._differenced[np.concatenate(real)] = True

    def take(self, point: Point, lender: Point | None, kept: Mask | None) -> None:
        evaluator = self._evaluator
        if kept is not None and not (
            self.differences
            and np.count_nonzero(kept)
            and all(each.by_column for each in self.differences)
        ):
            kept = None
        evaluator.call_jacobians(point)
        evaluator.budget.njev += evaluator.objective.jac is None
        point.diagnosis = self._diagnosis = self._diagnosis.seen_from(point.x)
        if self.differences:
            scales, curvature = self._scales.at(point.x), point.diagnosis.curvature
            for each in self.differences:
                bends = None if curvature is None else curvature[each.entries]
                values = point.values[each.entries]
                jacobian = each.jacobian(evaluator.sample, point.x, values, scales, bends, kept)
                if kept is not None and lender is not None:
                    old = np.concatenate([lender.blocks[index] for index in each.indices])
                    jacobian = np.where(kept, old, jacobian)
                self._store(point, each, jacobian)
            point.accuracy, point.inherited = self._accuracy(), kept
        self.assemble(point)
        if (
            evaluator.constraints.keep_feasible
            and self.differences
            and not all_finite(point.gradient + point.jacobian.sum(axis=0))
        ):
            self._take_from_inside(point)

    def of_constraints(self, point: Point) -> list[Matrix]:
        """The blocks at a point that is no iterate, without any differences of the objective."""
        self._evaluator.call_jacobians(point)
        scales = self._scales.at(point.x)
        for each in self.differences:
            if each.indices != [0]:
                values = point.values[each.entries]
                self._store(
                    point, each, each.jacobian(self._evaluator.sample, point.x, values, scales)
                )
        return point.blocks

    def _take_from_inside(self, point: Point) -> None:
        """In a corner of kept rows, a step leaves by one or another whichever way it is taken."""
        evaluator, scales = self._evaluator, point.scales
        depth = 2 * max(largest(each.last_steps / scales) for each in self.differences)
        if (move := inward(evaluator.constraints, self._scales, point, depth)) is None:
            return
        base = evaluator.evaluate(np.clip(point.x + move, self._scales.lower, self._scales.upper))
        if base.finite:
            for each in self.differences:
                self._store(
                    point,
                    each,
                    each.jacobian(evaluator.sample, base.x, base.values[each.entries], scales),
                )
            self.assemble(point)

    def lend(self, near: Point, point: Point) -> None:
        """Call the supplied derivatives, and take the differences from a point just beside."""
        self._evaluator.call_jacobians(point)
        for index in (index for each in self.differences for index in each.indices):
            point.blocks[index] = near.blocks[index]
        point.accuracy, point.diagnosis = near.accuracy, near.diagnosis
        self.assemble(point)

    def assemble(self, point: Point) -> None:
        """From each function's block to the gradient, the rows' Jacobian and their sizes."""
        blocks, rows = point.blocks, self._evaluator.constraints
        if errors := point.diagnosis.errors:
            blocks = [
                as_dense(block) - errors[index] if index in errors else block
                for index, block in enumerate(blocks)
            ]
        point.gradient = as_dense(blocks[0])[0]
        point.jacobian = self._constant_jacobian
        if point.jacobian is None:
            point.jacobian = rows.jacobian(self._joined(blocks[1:], len(point.x)))
            if self._linear:
                self._constant_jacobian = point.jacobian
        if rows.rounding is not None:
            point.jacobian = without_rows(point.jacobian, (rows.rounding > 0) & (point.g == 0))
        self._scales.measure(point)

    def adopt(self, point: Point, diagnosis: Diagnosis) -> bool:
        """True if the point's differences should be taken again."""
        point.diagnosis = self._diagnosis = diagnosis
        rows, scales, again = self._evaluator.constraints, self._scales.at(point.x), False
        if diagnosis.noise is not None and (flat := diagnosis.has(Shape.FLAT))[1:].any():
            rows.rounding = (diagnosis.noise * flat)[rows.source]
            point.g = rows.values(point.values)
            point.violation = rows.violation(point.g)
        for each in self.differences:
            kind, steps = each.kind, each.last_steps
            each.follow(diagnosis)
            ratios = steps / each.steps(point.x, scales)
            again |= kind != each.kind or largest(ratios) > _REDO
            again |= diagnosis.noisy and largest(1 / ratios) > _REDO**0.5
        if diagnosis.curvature is not None and point.accuracy.biased and not again:
            for each in self.differences:
                if (bias := each.bias(point.x, diagnosis.curvature[each.entries])) is not None:
                    blocks = [point.blocks[index] for index in each.indices]
                    self._store(point, each, np.concatenate(blocks) - bias)
            point.accuracy = point.accuracy._replace(biased=False)
        return again

    def regroup(self) -> None:
        """After a change in the functions' patterns."""
        self.differences = share_differences(
            self._evaluator.vector, self._scales.lower, self._scales.upper
        )
        for each in self.differences:
            each.follow(self._diagnosis)

    def follow(self, other: Derivatives) -> None:
        """Take over what another has been told of the same constraints."""
        self._diagnosis, self._evaluator.constraints.rounding = (
            other._diagnosis,
            other._evaluator.constraints.rounding,
        )
        for each in self.differences:
            each.follow(self._diagnosis)

    def _accuracy(self) -> Accuracy:
        relative, biased, steps = EPS, False, None
        for each in reversed(self.differences):
            if each.kind != "cs":
                relative, steps = max(relative, each.relative_error), each.last_steps
                biased |= each.kind == "2-point" and self._diagnosis.curvature is None
        return Accuracy(relative, self._differenced, steps, biased)

    def _store(self, point: Point, differences: Differences, jacobian: Matrix) -> None:
        for index, (_, rows) in zip(differences.indices, differences.vector.parts, strict=True):
            point.blocks[index] = jacobian[rows]

    def _joined(self, blocks: list[Matrix], n: int) -> Matrix:
        blocks = blocks or [np.zeros((0, n))]
        if self.sparse:
            blocks = [as_sparse(block) for block in blocks]
            return blocks[0] if len(blocks) == 1 else sparse.vstack(blocks, format="csr")
        if len(blocks) == 1:
            return as_dense(blocks[0])
        return np.concatenate([as_dense(block) for block in blocks])
