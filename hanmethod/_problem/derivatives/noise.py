"""The noise in the model's values, from a short line of samples (after Moré and Wild, 2011)."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..arrays import EPS, Array
from ..point import Point

if TYPE_CHECKING:
    from ..problem import Problem

# Uneven, so that the samples do not fall in step with a grid of rounded values. They begin
# away from x, since a kink or a pole there is no noise.
_PLACES = np.array([0.5, 0.565, 0.61, 0.69, 0.735, 0.805, 0.885, 0.93, 1])
# Relative lengths of the line. The first spans many steps of single precision, and is short
# enough for a cubic to fit a smooth function to rounding. The second is for coarser values.
_LENGTHS = (4e-5, 8e-3)
_DEVIATIONS = 3  # noise is reported as a bound, not as a standard deviation


def estimate_noise(problem: Problem, point: Point) -> tuple[Array, Array]:
    """For each entry of the stack, its noise, and that over the size of the entry."""
    noise = relative = np.zeros(len(point.stack))
    for length in _LENGTHS:
        line = problem.scattered(point, length, seed=0) - point.x
        points = [problem.evaluate(problem.clip(point.x + t * line)) for t in _PLACES]
        if not all(sample.finite for sample in points):
            break
        changes = np.array([sample.stack for sample in points]) - point.stack
        powers = np.vander(_PLACES, 4)
        misfit = changes - powers @ (np.linalg.pinv(powers) @ changes)
        noise = _DEVIATIONS * np.sqrt((misfit**2).sum(axis=0) / (len(_PLACES) - 4))
        size = np.maximum(abs(point.stack), abs(changes).max(axis=0) / length)
        relative = np.divide(noise, size, out=np.full(len(size), EPS), where=size > 0)
        if np.count_nonzero(np.diff(changes[:, 0])) > len(_PLACES) // 2:
            break
    return noise, relative
