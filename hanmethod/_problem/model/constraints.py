"""The map between the user's constraints and the method's h(x) = 0 and g(x) <= 0."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator

import numpy as np

from ..._util.arrays import Array, Indices, Matrix, with_entries
from .functions import FunctionVector, KeptConstraint
from .inputs import one_or_each, read_limits


class Constraints:
    """Constraint i is `sign[i] * (values[source[i]] - limit[i])`, for the vector of all values.

    The order is: equalities, then the lower and upper sides of each function. Each is the
    negative of SLSQP's c(x) >= 0, so its multiplier is SLSQP's too.
    """

    def __init__(self, vector: FunctionVector) -> None:
        self.vector = vector
        unequal: list[tuple[Indices, float, Array]] = []
        equal = [(np.arange(0), -1.0, np.zeros(0))]
        mixed = np.zeros(vector.size, bool)  # the inequalities of objects with equalities too
        for function, place in vector.parts[1:]:
            source = np.arange(place.start, place.stop)
            if isinstance(function.limits, str):
                rows = (source, -1.0, np.zeros(function.size))
                (equal if function.limits == "eq" else unequal).append(rows)
                continue
            lower, upper = read_limits(*function.limits, function.size, function.label)
            same = lower == upper
            mixed[place] = ~same & same.any()
            equal.append((source[same], -1.0, lower[same]))
            for sign, limit in ((-1.0, lower), (1.0, upper)):
                finite = ~same & np.isfinite(limit)
                unequal.append((source[finite], sign, limit[finite]))
        sources, signs, limits = zip(*equal, *unequal, strict=True)
        self.source, self.limit = np.concatenate(sources), np.concatenate(limits)
        self.sign = np.array(signs).repeat([len(source) for source in sources])
        self.count = len(self.source)
        self.equalities = sum(len(rows[0]) for rows in equal)
        self.slsqp_order = mixed[self.source].argsort(kind="stable")  # SciPy puts those last
        self.keep_feasible = tuple(self._keep_feasible())
        flags, places = np.zeros(vector.size, bool), dict(vector.parts)
        for kept in self.keep_feasible:
            flags[places[kept.function]] = kept.kept
        self.kept = flags[self.source]  # those that must hold wherever f is evaluated
        self.limit_sizes = abs(self.limit)
        self._seen: tuple[Matrix, ...] = ()  # the last sparse pattern, and how its rows are picked
        self._floor = np.zeros(self.count)
        self._floor[: self.equalities] = -np.inf
        self._jacobian_source, self._column_of_signs = self.source - 1, self.sign[:, None]
        in_order = self.source.tolist() == list(range(1, vector.size))
        self._as_given = in_order and not np.count_nonzero(self.sign > 0.0)  # as dicts mostly are

    def _keep_feasible(self) -> Iterator[KeptConstraint]:
        for function, _ in self.vector.parts[1:]:
            if not function.keeps or function.limits == "eq":
                continue
            if isinstance(function.limits, str):
                lower, upper = np.zeros(function.size), np.full(function.size, np.inf)
            else:
                lower, upper = read_limits(*function.limits, function.size, function.label)
            flags = one_or_each(function.kept, function.size, function.part("keep_feasible"))
            if (kept := (flags != 0) & (lower < upper)).any():
                yield KeptConstraint(function, lower, upper, kept)

    def values(self, given: Array) -> Array:
        values: Array = self.sign * (given[self.source] - self.limit)
        return values

    def violation(self, values: Array) -> Array:
        """|h| for an equality and the paper's g+ for an inequality."""
        if self.equalities == self.count:
            return abs(values)
        violation = np.maximum(values, self._floor)
        return abs(violation) if self.equalities else violation

    def jacobian(self, constraint_jacobian: Matrix) -> Matrix:
        if isinstance(constraint_jacobian, np.ndarray):
            if self._as_given:
                return -constraint_jacobian
            picked = constraint_jacobian.take(self._jacobian_source, axis=0)
            picked *= self._column_of_signs
            return picked
        given, seen = constraint_jacobian, self._seen
        if not (seen and all(map(np.array_equal, (given.indptr, given.indices), seen[:2]))):
            # Picking the rows of the entries' own numbers gives an index for each later time.
            numbered = with_entries(given, np.arange(1.0, given.nnz + 1))[self._jacobian_source]
            signs = self.sign.repeat(np.diff(numbered.indptr))
            places = numbered.data.astype(np.intp) - 1
            seen = self._seen = (given.indptr, given.indices, numbered, places, signs)
        return with_entries(seen[2], given.data[seen[3]] * seen[4])

    def weights(self, multipliers: Array) -> Array:
        """The weight of each function value in the Lagrangian."""
        weights = np.bincount(self.source, self.sign * multipliers, self.vector.size).astype(float)
        weights[0] = 1
        return weights

    def sizes(self, weights: Array) -> Array:
        """The same for weights that are magnitudes, so that no two cancel."""
        return self.weights(self.sign * weights)

    def locate(self, constraint: int) -> tuple[int, int]:
        """The position in the user's list that a constraint comes from, and its place there."""
        return self._locate_entry(int(self.source[constraint]))

    def _locate_entry(self, source: int) -> tuple[int, int]:
        index = bisect_right(self.vector.parts, source, key=lambda part: part[1].start) - 1
        return index - 1, source - self.vector.parts[index][1].start

    def describe(self, constraint: int) -> str:
        return self.describe_entry(int(self.source[constraint]))

    def describe_entry(self, source: int) -> str:
        if source == 0:
            return "fun"
        index, place = self._locate_entry(source)
        function = self.vector.parts[index + 1][0]
        return constraint_label(index, function.name, place, function.size)


def constraint_label(index: int, name: str | None, place: int, size: int) -> str:
    """The user's words for one value of a constraint."""
    label = f"constraints[{index}]" if name is None else name
    return label if size == 1 else f"{label}[{place}]"


def listed(names: list[str], most: int = 5) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
