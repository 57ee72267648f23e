"""CUTEst problems, from the S2MPJ files that the optiprofiler package ships.

S2MPJ's own evaluator builds sparse matrices entry by entry, and would take hours over the whole
set. This one calls the same element and group functions, and leaves the sums to NumPy.
"""

import importlib
import sys
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from .problem import Problem

NAMES = Path(__file__).with_name("cutest.txt").read_text().split()


def load(name):
    source = Path(find_spec("optiprofiler").origin).parent / "problem_libs" / "s2mpj" / "src"
    sys.path += [str(path) for path in (source, source / "python_problems")]
    native = getattr(importlib.import_module(name), name)()
    native.getglobs()
    model = _Groups(native)
    limits = (native.clower, native.cupper, native.xlower, native.xupper)
    low, high, lower, upper = (_with_infinities(limit) for limit in limits)
    values, slopes = (lru_cache(256)(part) for part in (model.values, model.slopes))
    problem = Problem(
        lambda x: values(x.tobytes())[0],
        lambda x: slopes(x.tobytes())[0].copy(),
        lambda x: values(x.tobytes())[1:].copy(),
        lambda x: slopes(x.tobytes())[1:].copy(),
        *(low, high, lower, upper, np.clip(native.x0.ravel(), lower, upper)),
        model.hessian,
    )
    return problem, lambda: (values.cache_info().misses, slopes.cache_info().misses)


def _with_infinities(limits):
    limits = np.array(limits, float).ravel()
    limits[abs(limits) >= 1e20] *= np.inf
    return limits


def _entry(native, table, index, default):
    entries = getattr(native, table, ())
    return default if index >= len(entries) or entries[index] is None else entries[index]


class _Groups:
    """Each function is a sum of groups: a scalar function of a linear part plus elements."""

    def __init__(self, native):
        self._native, self._n = native, int(native.n)
        objective, rows = (
            np.array(getattr(native, key, ()), int) for key in ("objgrps", "congrps")
        )
        count = len(objective) + len(rows)
        self._linear = np.zeros((count, self._n))
        if hasattr(native, "A"):
            self._linear[: native.A.shape[0], : native.A.shape[1]] = native.A.toarray()
        self._square = native.H.toarray() if hasattr(native, "H") else np.zeros((self._n,) * 2)
        self._constants = np.hstack([_entry(native, "gconst", g, 0.0) for g in range(count)])
        self._sums = np.zeros((1 + len(rows), count))
        self._sums[0, objective] = self._sums[1 + np.arange(len(rows)), rows] = 1
        self._sums /= [_entry(native, "gscale", g, 1) or 1 for g in range(count)]
        self._weights = np.zeros((count, len(getattr(native, "elftype", ()))))
        for g in range(count):
            members = np.array(_entry(native, "grelt", g, ()), int)
            weights = _entry(native, "grelw", g, np.ones(len(members)))
            np.add.at(self._weights[g], members, np.array(weights[: len(members)], float))
        self._elements = [
            (e, getattr(native, native.elftype[e]), np.array(native.elvar[e], int))
            for e in np.flatnonzero(self._weights.any(axis=0))
        ]
        kinds = {g: _entry(native, "grftype", g, "TRIVIAL") for g in range(count)}
        self._outer = [(g, getattr(native, kind)) for g, kind in kinds.items() if kind != "TRIVIAL"]

    def values(self, key):
        x = np.frombuffer(key)
        values = self._sums @ self._expand(x, 1)[0][0]
        values[0] += x @ self._square @ x / 2
        return values

    def slopes(self, key):
        x = np.frombuffer(key)
        outer, inner_slopes, _ = self._expand(x, 2)
        slopes = (self._sums * outer[1]) @ inner_slopes
        slopes[0] += self._square @ x
        return slopes

    def hessian(self, x, of_f, of_c):
        outer, inner_slopes, bends = self._expand(x, 3)
        of_groups = np.r_[of_f, of_c] @ self._sums
        of_elements = (of_groups * outer[1]) @ self._weights
        total = of_f * self._square + (inner_slopes.T * of_groups * outer[2]) @ inner_slopes
        for (e, _, columns), bend in zip(self._elements, bends, strict=True):
            np.add.at(total, np.ix_(columns, columns), of_elements[e] * bend)
        return total

    def _expand(self, x, outputs):
        """The groups with two derivatives, their arguments' gradients, the elements' Hessians."""
        values = np.zeros(self._weights.shape[1])
        slopes, bends = np.zeros((len(values) * (outputs > 1), self._n)), []
        for e, function, columns in self._elements:
            parts = self._call(function, outputs, x[columns, None], e)
            values[e] = np.ravel(parts[0])[0]
            if outputs > 1:
                np.add.at(slopes[e], columns, np.ravel(parts[1]))
                bends.append(parts[-1])
        inner = self._linear @ x - self._constants + self._weights @ values
        outer = np.array([inner, np.ones(len(inner)), np.zeros(len(inner))])
        for g, function in self._outer:
            parts = self._call(function, outputs, inner[g], g)
            outer[:outputs, g] = [np.ravel(part)[0] for part in parts]
        return outer, self._linear + self._weights @ slopes if outputs > 1 else None, bends

    def _call(self, function, outputs, argument, index):
        try:
            parts = function(self._native, outputs, argument, index)
        except (ArithmeticError, ValueError):
            return [np.nan] * outputs
        return parts if outputs > 1 else [parts]
