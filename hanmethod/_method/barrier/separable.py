"""The Hessian of a separable objective, such as a sum of squared controls, from its secants."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..._problem.arrays import Array, Matrix, max_norm
from ..step import Secant

_EXPLAINED = 0.1  # of a change in the gradient: the most that the diagonal may miss
_CLEAR = 1e3  # times the error of the derivatives: a shorter move shows nothing


class Separable:
    """A diagonal, which `holds` while it foretells each change in the gradient."""

    def __init__(self, n: int) -> None:
        self._diagonal, self.holds = np.zeros(n), False

    def matrix(self) -> Matrix:
        places = np.arange(len(self._diagonal) + 1)
        return sparse.csr_array((self._diagonal, places[:-1], places))

    def update(self, secant: Secant, y: Array) -> None:
        s, point = secant.s, secant.after
        least = _CLEAR * point.accuracy.relative
        miss = max_norm((y - self._diagonal * s) * point.sizes)
        error = least * (point.slope + abs(point.f))
        self.holds = miss <= _EXPLAINED * max_norm(y * point.sizes) + error
        seen = abs(y * point.sizes) > error / 10
        moved = abs(s) > 100 * least * point.sizes
        self._diagonal = np.where(moved, seen * y / s, self._diagonal)
