"""The first derivatives at each point, with a statement of their accuracy."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..arrays import EPS, Array, Mask, Matrix, all_finite, as_dense, largest, max_norm
from ..gate import Gate
from ..kept import inward
from ..point import EXACT, Accuracy, Point
from ..sizes import Sizes
from .differences import Differences, share_differences

_NEARBY = 0.1  # sizes: how far a measurement of the noise or of the curvature holds


class Derivatives:
    """Supplied ones where there are any, and differences for the rest.

    What is measured about the model, such as its noise, improves them nearby. It is dropped once
    x has moved on: noise from where the model was steep would excuse too much elsewhere.
    """

    def __init__(self, gate: Gate, sizes: Sizes) -> None:
        self._gate, self._sizes = gate, sizes
        self.sparse = False  # whether Jacobians are assembled as sparse arrays
        self.differences = share_differences(gate.stack, sizes.lower, sizes.upper)
        self._linear = all(function.matrix is not None for function in gate.functions[1:])
        self._constant_jacobian: Matrix = None
        self._noise: Array | None = None
        self._bends: Array | None = None
        self.offsets: dict[int, Array] = {}  # the errors of supplied derivatives, by function
        self._measured_at: Array | None = None
        self._differenced: Mask | None = None
        if real := [each.entries for each in self.differences if each.kind != "cs"]:
            self._differenced = np.zeros(gate.stack.size, bool)
            self._differenced[np.concatenate(real)] = True

    def take(self, point: Point) -> None:
        gate = self._gate
        gate.call_jacobians(point)
        gate.budget.njev += gate.objective.jac is None
        if self.differences or self._measured_at is not None:
            sizes = self._sizes.at(point.x)
            place = self._measured_at
            if place is not None and max_norm((point.x - place) / sizes) > _NEARBY:
                self._noise = self._bends = self._measured_at = None
            for each in self.differences:
                bends = None if self._bends is None else self._bends[each.entries]
                values = point.stack[each.entries]
                self._store(point, each, each.jacobian(gate.sample, point.x, values, sizes, bends))
            point.accuracy = self._accuracy()
        self.assemble(point)
        if (
            gate.rows.guards
            and self.differences
            and not all_finite(point.gradient + point.jacobian.sum(axis=0))
        ):
            self._take_from_inside(point)

    def _take_from_inside(self, point: Point) -> None:
        """In a corner of kept rows, a step leaves by one or another whichever way it is taken."""
        gate, sizes = self._gate, point.sizes
        depth = 2 * max(largest(each.last_steps / sizes) for each in self.differences)
        if (move := inward(gate.rows, self._sizes, point, depth)) is None:
            return
        base = gate.evaluate(np.clip(point.x + move, self._sizes.lower, self._sizes.upper))
        if base.finite:
            for each in self.differences:
                self._store(
                    point, each, each.jacobian(gate.sample, base.x, base.stack[each.entries], sizes)
                )
            self.assemble(point)

    def lend(self, near: Point, point: Point) -> None:
        """Call the supplied derivatives, and take the differences from a point just beside."""
        self._gate.call_jacobians(point)
        for index in (index for each in self.differences for index in each.indices):
            point.blocks[index] = near.blocks[index]
        point.accuracy = near.accuracy
        self.assemble(point)

    def assemble(self, point: Point) -> None:
        """From each function's block to the gradient, the rows' Jacobian and their sizes."""
        blocks = point.blocks
        if self.offsets:
            blocks = [
                as_dense(block) - self.offsets[index] if index in self.offsets else block
                for index, block in enumerate(blocks)
            ]
        point.gradient = as_dense(blocks[0])[0]
        point.jacobian = self._constant_jacobian
        if point.jacobian is None:
            point.jacobian = self._gate.rows.jacobian(self._joined(blocks[1:], len(point.x)))
            if self._linear:
                self._constant_jacobian = point.jacobian
        self._sizes.measure(point)

    def learn_noise(self, point: Point, noise: Array, relative_noise: Array) -> None:
        """Differences become central, with steps that suit the noise."""
        self._noise, self._measured_at = noise, point.x
        for each in self.differences:
            each.sharpen(largest(relative_noise[each.entries]))
        point.accuracy = point.accuracy._replace(noise=noise)

    def learn_bends(self, point: Point, bends: Array) -> None:
        """Forward differences lose their bias, here and nearby, at no further cost."""
        self._bends, self._measured_at = bends, point.x
        change = max(point.slope, max_norm(bends[0] * point.sizes**2))
        for each in self.differences:
            bias = each.bias(point.x, bends[each.entries])
            if point.accuracy.biased and bias is not None:
                blocks = [point.blocks[index] for index in each.indices]
                self._store(point, each, np.concatenate(blocks) - bias)
            if each.indices[0] == 0 and change:
                each.lengthen(abs(point.f) / change)
        point.accuracy = point.accuracy._replace(biased=False, bends=bends)
        self.assemble(point)

    def forget(self) -> None:
        """What was measured across a kink is neither noise nor curvature."""
        self._noise = self._bends = self._measured_at = None
        self.differences = share_differences(self._gate.stack, self._sizes.lower, self._sizes.upper)

    def _accuracy(self) -> Accuracy:
        if self._differenced is None:
            return EXACT._replace(bends=self._bends, noise=self._noise)
        relative, biased, steps = EPS, False, None
        for each in reversed(self.differences):
            if each.kind != "cs":
                relative, steps = max(relative, each.relative_error), each.last_steps
                biased |= each.kind == "2-point" and self._bends is None
        return Accuracy(relative, self._differenced, steps, biased, self._bends, self._noise)

    def _store(self, point: Point, differences: Differences, jacobian: Matrix) -> None:
        for index, (_, rows) in zip(differences.indices, differences.stack.parts, strict=True):
            point.blocks[index] = jacobian[rows]

    def _joined(self, blocks: list[Matrix], n: int) -> Matrix:
        blocks = blocks or [np.zeros((0, n))]
        if self.sparse:
            blocks = [sparse.csr_array(block) for block in blocks]
            return blocks[0] if len(blocks) == 1 else sparse.vstack(blocks, format="csr")
        if len(blocks) == 1:
            return as_dense(blocks[0])
        return np.concatenate([as_dense(block) for block in blocks])
