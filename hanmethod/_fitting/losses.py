"""The cost f_scale^2 / 2 * sum(rho(z)), where z = (residual / f_scale)^2."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._problem.model.inputs import real_array
from .._util.arrays import Array

Rho = Callable[[Array], Any]  # gives rho(z) and its first two derivatives


def _huber(z: Array) -> Any:
    root = np.sqrt(np.maximum(z, 1))
    return np.where(z > 1, 2 * root - 1, z), 1 / root, (z > 1) * -0.5 / root**3


def _soft_l1(z: Array) -> Any:
    root = np.sqrt(1 + z)
    return 2 * z / (root + 1), 1 / root, -0.5 / root**3


_LOSSES: dict[str, Rho] = {
    "linear": lambda z: (z, np.ones(len(z)), np.zeros(len(z))),
    "huber": _huber,
    "soft_l1": _soft_l1,
    "cauchy": lambda z: (np.log1p(z), 1 / (1 + z), -1 / (1 + z) ** 2),
    "arctan": lambda z: (np.arctan(z), 1 / (1 + z**2), -2 * z / (1 + z**2) ** 2),
}


class Weighed(NamedTuple):
    """The cost's gradient is J'(slopes * r), and its Gauss-Newton Hessian J' diag(curvatures) J."""

    cost: float
    slopes: Array
    curvatures: Array


class Loss:
    def __init__(self, loss: Any, f_scale: Any) -> None:
        if not (callable(loss) or (isinstance(loss, str) and loss in _LOSSES)):
            raise ValueError(f"loss must be callable or one of {tuple(_LOSSES)}; got {loss!r:.80}.")
        scale = real_array(f_scale, "f_scale")
        if scale.size != 1 or not 0 < scale.item() < np.inf:
            raise ValueError(f"f_scale must be a finite number above 0; got {f_scale!r:.80}.")
        self.linear = loss == "linear"
        self._loss, self._scale = loss, 1.0 if self.linear else scale.item()

    def __call__(self, residuals: Array) -> Weighed:
        with np.errstate(all="ignore"):
            z = (residuals / self._scale) ** 2
            rho = self._loss(z) if callable(self._loss) else _LOSSES[self._loss](z)
            if callable(self._loss) and (rho := np.asarray(rho, float)).shape != (3, len(z)):
                raise ValueError(f"loss returned shape {rho.shape}; expected {(3, len(z))}.")
            cost = self._scale**2 * float(rho[0].sum()) / 2
            # A bounded loss would hide a residual that is not finite.
            return Weighed(cost if z.sum() < np.inf else np.nan, rho[1], rho[1] + 2 * z * rho[2])
