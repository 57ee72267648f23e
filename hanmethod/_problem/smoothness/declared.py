"""The noise that the option `precision` declares. It is believed, and costs no calls."""

from __future__ import annotations

import numpy as np

from ..._util.arrays import Array, Matrix, row_norms
from ..model.functions import FunctionVector
from .findings import Kind, Smoothness

_TERMS = 0.3  # of a constraint's change over x: the size of the terms that may have cancelled in it


def declared_noise(
    vector: FunctionVector, x: Array, scales: Array, values: Array, blocks: list[Matrix]
) -> Smoothness:
    """A constraint such as limit - stress is near zero, but has the error of the stress."""
    precisions, terms, variation = np.zeros((3, vector.size))
    for (function, entries), block in zip(vector.parts, blocks, strict=True):
        precisions[entries] = function.precision
        if block is not None:
            terms[entries], variation[entries] = row_norms(block, x), row_norms(block, scales)
    terms[0] = 0
    noise = np.nan_to_num(precisions * np.fmax(abs(values), _TERMS * terms))
    kinds = np.where(precisions > 0, Kind.NOISY, Kind.SMOOTH)
    return Smoothness(x, scales, kinds, noise, np.maximum(variation, abs(values)))
