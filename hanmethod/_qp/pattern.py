"""One pattern of nonzeros for a sequence of symmetric matrices, so that it is analysed once."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from .._util.arrays import Array, Indices, Matrix


class Pattern:
    """The upper triangle of [[W, J'], [J, 0]] with a full diagonal. It grows if a part needs it."""

    def __init__(self, n: int, m: int) -> None:
        self._n, self._size = n, n + m
        self._keys = np.zeros(0, np.int64)  # column * size + row, in order
        self._seen: dict[int, tuple[Indices, Indices, Indices, Array | None]] = {}
        self.version = 0
        self._grow(np.arange(self._size) * (self._size + 1))

    def fill(self, jacobian: Matrix, hessians: Sequence[Matrix]) -> Array:
        """The entries, for W the symmetric part of the sum of `hessians`. All are CSR arrays."""
        parts = [jacobian, *hessians]
        for index, part in enumerate(parts):
            if not self._known(index, part):
                self._place(index, part, parts)
        entries = np.zeros(len(self._keys))
        for index, part in enumerate(parts):
            _, _, places, shares = self._seen[index]
            entries += np.bincount(
                places, part.data if shares is None else part.data * shares, len(entries)
            )
        return entries

    def _known(self, index: int, part: Matrix) -> bool:
        seen = self._seen.get(index)
        return (
            seen is not None
            and np.array_equal(seen[0], part.indptr)
            and np.array_equal(seen[1], part.indices)
        )

    def _place(self, index: int, part: Matrix, parts: list[Matrix]) -> None:
        keys = self._keys_of(index, part)
        places = self._keys.searchsorted(keys)
        if not np.array_equal(self._keys.take(places, mode="clip"), keys):
            self._grow(np.concatenate([self._keys_of(*each) for each in enumerate(parts)]))
            for other in range(index):
                self._place(other, parts[other], parts)
            places = self._keys.searchsorted(keys)
        shares = np.where(keys % (self._size + 1) == 0, 1, 0.5) if index else None
        self._seen[index] = (part.indptr.copy(), part.indices.copy(), places, shares)

    def _keys_of(self, index: int, part: Matrix) -> Indices:
        rows = np.arange(part.shape[0], dtype=np.int64).repeat(np.diff(part.indptr))
        rows += 0 if index else self._n
        keys: Indices = np.maximum(rows, part.indices) * self._size + np.minimum(rows, part.indices)
        return keys

    def _grow(self, keys: Indices) -> None:
        keys = np.sort(np.concatenate((self._keys, keys)))
        self._keys = keys[np.r_[True, keys[1:] != keys[:-1]]]
        self.columns, self.rows = np.divmod(self._keys, self._size)
        starts = self.columns.searchsorted(np.arange(self._size + 1))
        self.diagonal = starts[1:] - 1
        self.upper = sparse.csc_matrix(
            (np.ones(len(self.rows)), self.rows, starts), (self._size,) * 2
        )
        self._seen.clear()
        self.version += 1
