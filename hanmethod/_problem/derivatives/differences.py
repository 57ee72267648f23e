"""Jacobians by finite differences, always within the bounds."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._util.arrays import EPS, Array, Mask, Matrix, Points, all_finite, largest, refuse_dense
from ..model.functions import FunctionVector
from ..model.inputs import Box
from ..point import Evaluation
from .colours import colour_columns, joint_pattern

Sampler = Callable[[FunctionVector, Points], Array]  # gives a row of values for each point

# The relative steps at which rounding and truncation errors balance.
USUAL_STEPS: dict[str, float] = {"2-point": EPS ** (1 / 2), "3-point": EPS ** (1 / 3), "cs": EPS}
_SENTINEL = 100  # a change over one step above this, and above the value, may be a value like 1e10
_FINEST = 1e3 * EPS  # of x: a step that was chosen elsewhere must still move it
_BATCH = 2**21  # numbers, in the points that are held in memory at a time


def usual_step(scheme: str, precision: float) -> float:
    """The same, for values with this relative error."""
    return EPS if scheme == "cs" else float(precision ** (1 / 2 if scheme == "2-point" else 1 / 3))


class StepChoice(NamedTuple):
    """A scheme and steps that replace the user's. Complex steps are never replaced."""

    scheme: str
    steps: Array | None = None  # None for the usual ones


class Estimate(NamedTuple):
    jacobian: Matrix
    scheme: str
    steps: Array
    relative_error: float  # from rounding, or from curvature where a long step had to be one-sided
    second: Array | None = None  # derivatives along each variable, from dense central differences


class Differences:
    """Functions that share a scheme and a sparsity pattern, so that one move of x serves all."""

    def __init__(self, whole: FunctionVector, patterns: Mapping[int, Matrix], box: Box) -> None:
        """`patterns` has the numbers of the functions. Either each has a pattern, or None."""
        self.indices = indices = list(patterns)  # `entries` are the places of their values
        functions, places = zip(*(whole.parts[index] for index in indices), strict=True)
        lower, upper, dense = box.lower, box.upper, patterns[indices[0]] is None
        self.vector, self._lower, self._upper = FunctionVector(functions), lower, upper
        self.entries = np.concatenate([np.arange(place.start, place.stop) for place in places])
        self.scheme, self.dense = functions[0].scheme, dense
        self._precision = max(EPS, *(function.precision for function in functions))
        objective = whole.parts[0][0]
        # Where the objective is differenced alike, the constraints may read what it works out.
        follows = indices[0] != 0 and objective.differenced and objective.scheme == self.scheme
        self._called = FunctionVector([objective, *functions]) if follows else self.vector
        self._has_upper = upper.min() < np.inf
        self._batch = max(_BATCH // len(lower), 32)
        free = box.free.nonzero()[0]
        self._moves: list[Any] = free.tolist()  # each is a column, or the columns of one colour
        self._one_batch = dense and len(free) == len(lower) <= self._batch
        self._axes = np.eye(len(lower) * self._one_batch, dtype=bool)
        if dense:
            cause = f"{functions[-1].part('fun')} is to be differenced"
            remedy = "Give a sparse jac, or finite_diff_jac_sparsity."
            refuse_dense((self.vector.size, len(lower)), cause, remedy)
        else:
            self._pattern = joint_pattern(functions, list(patterns.values()), len(lower))
            self._colours = colour_columns(self._pattern)
            order = self._colours.argsort(kind="stable")
            self._moves = np.split(order, np.diff(self._colours[order]).nonzero()[0] + 1)

    def scheme_for(self, choice: StepChoice | None) -> str:
        return self.scheme.name if choice is None or self.scheme.name == "cs" else choice.scheme

    def estimate(
        self,
        sample: Sampler,
        at: Evaluation,
        scales: Array,
        choice: StepChoice | None,
        skipped: Mask | None = None,
    ) -> Estimate:
        """The `skipped` columns cost no calls, and are zero."""
        scheme = self.scheme_for(choice)
        return self.with_steps(sample, at, scheme, self._steps(at.x, scales, choice), skipped)

    def with_steps(
        self,
        sample: Sampler,
        at: Evaluation,
        scheme: str,
        steps: Array,
        skipped: Mask | None = None,
    ) -> Estimate:
        x, values = at.x, at.values[self.entries]

        def quotients(offsets: NDArray[Any]) -> tuple[Array, Array]:
            return self._quotients(sample, x, values, offsets, skipped)

        error, second = usual_step(scheme, self._precision), None
        if scheme == "cs":
            return Estimate(self._as_matrix(quotients(1j * steps)[0]), scheme, steps, error)
        offsets = self._with_room(x, 2 * steps if scheme == "3-point" else steps)
        if scheme == "2-point":
            slopes = quotients(offsets)[0]
        else:
            central = np.minimum(self._upper - x, x - self._lower) >= steps
            pair = np.where(central, steps, offsets / 2), np.where(central, -steps, offsets)
            (ahead, a), (behind, b) = self._both(sample, x, values, pair, skipped)
            slopes = (b * ahead - a * behind) / (b - a)  # of the parabola through the three values
            if self.dense:
                second = np.nan_to_num(2 * (ahead - behind) / (a - b), posinf=0, neginf=0)
            error = self._precision / error if all_finite(ahead + behind) else error
            slopes = np.where(np.isfinite(slopes), slopes, behind)
            slopes = np.where(np.isfinite(slopes), slopes, ahead)
        slopes = self._reverse_failed(quotients, values, slopes, offsets)
        return Estimate(self._as_matrix(slopes), scheme, steps, error, second)

    def along_frame(
        self, sample: Sampler, x: Array, jacobian: Array, steps: Array, duals: Array
    ) -> Array:
        """The Jacobian, corrected by a central difference along each column of `steps`.

        Differences along the variables cannot resolve the slope of a narrow valley's floor.
        """
        fits = (abs(steps.T) <= np.minimum(x - self._lower, self._upper - x)).all(axis=1)
        if not fits.any():
            return jacobian
        moves = steps.T[fits]
        points = np.clip(x + np.concatenate((moves, -moves)), self._lower, self._upper)
        ahead, behind = np.split(self._sample(sample, points), 2)
        errors = (ahead - behind).T / 2 - jacobian.dot(moves.T)
        corrected: Array = jacobian + np.where(np.isfinite(errors), errors, 0).dot(duals[fits])
        return corrected

    def store(self, jacobian: Matrix, blocks: list[Matrix]) -> None:
        """Put each function's rows in its place in `blocks`."""
        for index, (_, rows) in zip(self.indices, self.vector.parts, strict=True):
            blocks[index] = jacobian[rows]

    def _steps(self, x: Array, scales: Array, choice: StepChoice | None) -> Array:
        magnitudes = np.maximum(abs(x), scales)
        usual = scales * usual_step(self.scheme_for(choice), self._precision)
        if magnitudes.tobytes() != scales.tobytes():  # x is far from the origin, and more rounded
            usual *= np.cbrt(magnitudes / scales)
        if choice is not None and self.scheme.name != "cs":
            return usual if choice.steps is None else np.maximum(choice.steps, _FINEST * abs(x))
        if given := self.scheme.absolute_step:
            return np.where(given, np.maximum(given, 4 * EPS * abs(x)), usual)
        if given := self.scheme.relative_step:
            return np.where(given, magnitudes * given, usual)
        return usual

    def _with_room(self, x: Array, steps: Array) -> Array:
        """Signed steps: forward if the bounds allow it, and else to the side with more room."""
        if not (self._has_upper and np.count_nonzero((above := self._upper - x) < steps)):
            return steps
        behind = np.minimum(steps, x - self._lower)
        return np.where(above >= behind, np.minimum(steps, above), -behind)

    def _reverse_failed(
        self,
        quotients: Callable[[Array], tuple[Array, Array]],
        values: Array,
        slopes: Array,
        offsets: Array,
    ) -> Array:
        """Step the other way where the model gave NaN, or a sentinel value such as 1e10."""
        if not self.dense:
            if all_finite(slopes):
                return slopes
            return np.where(np.isfinite(slopes), slopes, quotients(-offsets)[0])
        changes = abs(slopes * offsets)
        if largest(changes.ravel("K")) <= _SENTINEL:
            return slopes
        plausible = changes <= np.maximum(abs(values), _SENTINEL)[:, None]
        if np.count_nonzero(plausible) == plausible.size:
            return slopes
        other, taken = quotients(-offsets * ~plausible.all(axis=0))
        failed = ~plausible & (taken != 0) & ~(abs(slopes) <= _SENTINEL * abs(other))
        return np.where(failed & np.isfinite(other), other, slopes)

    def _both(
        self,
        sample: Sampler,
        x: Array,
        values: Array,
        pair: tuple[Array, Array],
        skipped: Mask | None,
    ) -> list[tuple[Array, Array]]:
        """The quotients for two sets of offsets, from one batch of points where that is small."""
        moved = [np.clip(x + offsets, self._lower, self._upper) for offsets in pair]
        if not (self._one_batch and skipped is None and np.all(x != moved)):
            return [self._quotients(sample, x, values, offsets, skipped) for offsets in pair]
        found = self._sample(sample, np.concatenate([np.where(self._axes, to, x) for to in moved]))
        halves = zip(np.split(found - values, 2), moved, strict=True)
        return [(changes.T / (to - x), to - x) for changes, to in halves]

    def _quotients(
        self, sample: Sampler, x: Array, values: Array, offsets: NDArray[Any], skipped: Mask | None
    ) -> tuple[Array, Array]:
        """The difference quotients, and the offset that each was really taken over."""
        imaginary = offsets.dtype.kind == "c"
        moved = x + (offsets if skipped is None else offsets * ~skipped)
        if imaginary:
            x = x.astype(complex)
        else:
            moved = np.minimum(np.maximum(moved, self._lower), self._upper)
        taken = moved.imag if imaginary else moved - x
        if self._one_batch and np.count_nonzero(taken) == len(x):
            found = self._sample(sample, np.where(self._axes, moved, x))
            return (found.imag if imaginary else found - values).T / taken, taken
        changes = np.zeros((len(x if self.dense else self._moves), len(values)))
        slots = self._moves if self.dense else range(len(self._moves))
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
            found = self._sample(sample, points)
            changes[[slot for slot, _ in batch]] = found.imag if imaginary else found - values
        taken[self._lower == self._upper] = np.inf  # so that a fixed variable's column is zero
        if skipped is not None:
            taken[skipped] = np.inf
        if self.dense:
            return changes.T / taken, taken
        rows, columns = self._pattern.row, self._pattern.col
        return changes[self._colours[columns], rows] / taken[columns], taken[columns]

    def _sample(self, sample: Sampler, points: Points) -> Array:
        found = sample(self._called, points)
        return found if self._called is self.vector else found[:, 1:]

    def _as_matrix(self, slopes: Array) -> Matrix:
        if self.dense:
            return slopes
        places = (self._pattern.row, self._pattern.col)
        return sparse.csr_array((slopes, places), shape=self._pattern.shape)
