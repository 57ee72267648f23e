"""Jacobians by finite differences, always within the bounds."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._util.arrays import EPS, Array, Mask, Matrix, Points, all_finite, largest, refuse_dense
from ..model.functions import FunctionVector
from ..smoothness.findings import Diagnosis, Shape
from .colours import colour_columns, joint_pattern

Sampler = Callable[[FunctionVector, Points], Array]  # a row of the stack's values for each point

# The relative steps at which rounding and truncation errors balance.
_STEPS: dict[str, float] = {"2-point": EPS ** (1 / 2), "3-point": EPS ** (1 / 3), "cs": EPS}
_JUMP = 100  # a change over one step above this, and above the value itself, may be a guard
_BATCH = 2**21  # numbers, in the points held in memory at a time


class Differences:
    """The functions that share a scheme, so that one move of x serves them all."""

    def __init__(
        self, whole: FunctionVector, indices: list[int], lower: Array, upper: Array
    ) -> None:
        functions, places = zip(*(whole.parts[index] for index in indices), strict=True)
        self.vector, self.lower, self.upper = FunctionVector(functions), lower, upper
        self.indices = indices  # of the functions; `entries` are their places in the whole stack
        self.entries = np.concatenate([np.arange(place.start, place.stop) for place in places])
        self.scheme = functions[0].scheme
        self.kind = self.scheme.name
        self._least_steps: Array | float | None = None  # in sizes
        self._quiet: Mask | None = None  # where a longer step of the user's is set aside
        self.last_steps = np.zeros(len(lower))
        self._last: tuple[Array, Array] | None = None  # x, and the offsets of forward differences
        self._skipped: Mask | None = None
        self._met_an_edge = False  # central differences have had to fall back on one side
        self._capped = largest(-upper) > -np.inf
        self._pattern = None
        self._batch = max(_BATCH // len(lower), 32)
        free = (lower < upper).nonzero()[0]
        self._moves: list[Any] = free.tolist()  # a column, or the columns of one colour
        self._plain = functions[0].sparsity is None and len(free) == len(lower) <= self._batch
        self._axes = np.eye(len(lower) * self._plain, dtype=bool)
        if functions[0].sparsity is None:
            cause = f"{functions[-1].part('fun')} is to be differenced"
            remedy = "Give a sparse jac, or finite_diff_jac_sparsity."
            refuse_dense((self.vector.size, len(lower)), cause, remedy)
        else:
            self._pattern = joint_pattern(functions, len(lower))
            self._colours = colour_columns(self._pattern)
            order = self._colours.argsort(kind="stable")
            self._moves = np.split(order, np.diff(self._colours[order]).nonzero()[0] + 1)

    def follow(self, diagnosis: Diagnosis) -> None:
        if self.kind != "cs":
            # A central step is so long that it would often cross a kink.
            usual = "2-point" if diagnosis.has(Shape.KINKED).any() else self.scheme.name
            self.kind = "3-point" if diagnosis.central else usual
            self._least_steps, self._quiet = diagnosis.steps, diagnosis.quiet

    def bias(self, x: Array, bends: Array) -> Array | None:
        """What these second derivatives added to the last forward differences, if taken at x."""
        if self._last is None or self._last[0] is not x or self._pattern is not None:
            return None
        return bends * np.where(np.isfinite(self._last[1]), self._last[1] / 2, 0)

    @property
    def by_column(self) -> bool:
        return self._pattern is None and self.kind == "2-point"

    @property
    def relative_error(self) -> float:
        """Of a quotient: from rounding, or from curvature where a long step is one-sided."""
        step = _STEPS[self.kind]
        return step if self._met_an_edge or self.kind == "cs" else EPS / step

    def usual_steps(self, x: Array, scales: Array) -> Array:
        """Far from the origin, they lie between the step for the range and that for x itself."""
        magnitudes, steps = np.maximum(abs(x), scales), scales * _STEPS[self.kind]
        if magnitudes.tobytes() != scales.tobytes():
            steps *= np.cbrt(magnitudes / scales)
        return steps

    def steps(self, x: Array, scales: Array) -> Array:
        steps = usual = self.usual_steps(x, scales)
        if given := self.scheme.absolute_step:
            steps = np.where(given, np.maximum(given, 4 * EPS * abs(x)), usual)
        elif given := self.scheme.relative_step:
            steps = np.where(given, np.maximum(abs(x), scales) * given, usual)
        if self._quiet is not None:
            steps = np.where(self._quiet, np.minimum(steps, usual), steps)
        return steps if self._least_steps is None else np.maximum(steps, self._least_steps * scales)

    def jacobian(
        self,
        sample: Sampler,
        x: Array,
        values: Array,
        scales: Array,
        bends: Array | None = None,
        skipped: Mask | None = None,
    ) -> Matrix:
        """`bends` correct forward differences. The `skipped` columns cost nothing, and are 0."""
        self.last_steps = steps = self.steps(x, scales)
        self._skipped = skipped
        if skipped is not None:
            steps = steps * ~skipped
        self._last = None
        if self.kind == "cs":
            return self._assemble(self._slopes(sample, x, values, 1j * steps)[0])
        reach = 2 * steps if self.kind == "3-point" else steps
        near = self._with_room(x, reach) if self._capped else reach
        if self.kind == "2-point":
            slopes, taken = self._slopes(sample, x, values, near)
            self._last = (
                x,
                taken
                if skipped is None
                else np.where(skipped, self._with_room(x, self.last_steps), taken),
            )
            if bends is not None and (bias := self.bias(x, bends)) is not None:
                slopes -= bias
        else:
            central = np.minimum(self.upper - x, x - self.lower) >= steps
            first, a = self._slopes(sample, x, values, np.where(central, steps, near / 2))
            second, b = self._slopes(sample, x, values, np.where(central, -steps, near))
            slopes = (b * first - a * second) / (b - a)  # the slope of the parabola through three
            self._met_an_edge |= not all_finite(first + second)
            slopes = np.where(np.isfinite(slopes), slopes, second)
            slopes = np.where(np.isfinite(slopes), slopes, first)
        return self._assemble(self._off_edges(sample, x, values, slopes, near))

    def _with_room(self, x: Array, reach: Array) -> Array:
        """Forward if that fits, and else to the side with more room."""
        above = self.upper - x
        if not np.count_nonzero(above < reach):
            return reach
        behind = np.minimum(reach, x - self.lower)
        return np.where(above >= behind, np.minimum(reach, above), -behind)

    def _off_edges(
        self, sample: Sampler, x: Array, values: Array, slopes: Array, offsets: Array
    ) -> Array:
        """Look the other way where a step left the model's domain, or met a guard such as 1e10."""
        if self._pattern is not None:
            if all_finite(slopes):
                return slopes
            return np.where(
                np.isfinite(slopes), slopes, self._slopes(sample, x, values, -offsets)[0]
            )
        changes = abs(slopes * offsets)
        if largest(changes.ravel("K")) <= _JUMP:
            return slopes
        plausible = changes <= np.maximum(abs(values), _JUMP)[:, None]
        if np.count_nonzero(plausible) == plausible.size:
            return slopes
        other, taken = self._slopes(sample, x, values, -offsets * ~plausible.all(axis=0))
        beyond = ~plausible & (taken != 0) & ~(abs(slopes) <= _JUMP * abs(other))
        return np.where(beyond & np.isfinite(other), other, slopes)

    def _slopes(
        self, sample: Sampler, x: Array, values: Array, offsets: NDArray[Any]
    ) -> tuple[Array, Array]:
        """Difference quotients, and the offset that each was really taken over."""
        imaginary = offsets.dtype.kind == "c"
        moved = x + offsets
        if imaginary:
            x = x.astype(complex)
        else:
            moved = np.minimum(np.maximum(moved, self.lower), self.upper)
        taken = moved.imag if imaginary else moved - x
        if self._plain and np.count_nonzero(taken) == len(x):  # every column, in one batch
            found = sample(self.vector, np.where(self._axes, moved, x))
            return (found.imag if imaginary else found - values).T / taken, taken
        changes = np.zeros((len(x if self._pattern is None else self._moves), len(values)))
        slots = self._moves if self._pattern is None else range(len(self._moves))
        stays = (moved == x).tolist()
        work = [
            (slot, move)
            for slot, move in zip(slots, self._moves, strict=True)
            if not (isinstance(move, int) and stays[move])
        ]
        for start in range(0, len(work), self._batch):
            batch = work[start : start + self._batch]
            points = [x.copy() for _ in batch]
            for point, (_, move) in zip(points, batch, strict=True):
                point[move] = moved[move]
            found = sample(self.vector, points)
            changes[[slot for slot, _ in batch]] = found.imag if imaginary else found - values
        taken[self.lower == self.upper] = np.inf  # a fixed variable cannot move: its column is 0
        if self._skipped is not None:
            taken[self._skipped] = np.inf
        if self._pattern is None:
            return changes.T / taken, taken
        rows, columns = self._pattern.row, self._pattern.col
        return changes[self._colours[columns], rows] / taken[columns], taken[columns]

    def _assemble(self, slopes: Array) -> Matrix:
        if self._pattern is None:
            return slopes
        places = (self._pattern.row, self._pattern.col)
        return sparse.csr_array((slopes, places), shape=self._pattern.shape)


def share_differences(whole: FunctionVector, lower: Array, upper: Array) -> list[Differences]:
    groups: dict[object, list[int]] = {}
    for index, (function, _) in enumerate(whole.parts):
        if function.differenced:
            groups.setdefault((function.scheme, function.sparsity is None), []).append(index)
    return [Differences(whole, indices, lower, upper) for indices in groups.values()]
