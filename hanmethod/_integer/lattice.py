"""A local search that calls the model only at whole numbers.

It tabulates the model along each integer variable, a few steps each way, and linearises it in the
others. `milp` picks one entry from each table, as if their effects added up.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from .._util.arrays import Array, Indices, all_finite
from .search import Sample, Solver
from .variables import Box, Variables

_REACH = 3  # whole steps each way
_LEAPS = (8, 32, 128, 512)  # longer steps, for a variable that has just used all its reach
_PATIENCE = 12  # proposals in a row that bring nothing
_NODES = 2000  # for one call of milp
_QUARTER = 0.25


def needs_whole_numbers(
    sample: Callable[[Array], Sample],
    variables: Variables,
    x0: Array,
    passing: tuple[type[Exception], ...],
) -> bool:
    """Whether a quarter step raises, fails, or changes a value as no step or a whole step does.

    A variable with no effect at x0 is tried again at another point. `passing` is never caught.
    """
    box = variables.box
    untested = variables.whole & (box.lower < box.upper)
    elsewhere = variables.nearest(box.clip(np.where(x0 + 1 <= box.upper, x0 + 1, x0 - 1)))
    for x in (x0, elsewhere):
        at = sample(x).values if untested.any() else x
        for index in untested.nonzero()[0]:
            step = (np.arange(len(x)) == index) * (1.0 if x[index] < box.upper[index] else -1.0)
            ahead = sample(x + step).values
            try:
                between = sample(x + _QUARTER * step).values
            except passing:
                raise
            except Exception:
                return True
            changed = np.isfinite(at + ahead) & (ahead != at)
            if np.any(changed & ((between == at) | (between == ahead) | ~np.isfinite(between))):
                return True
            untested[index] = not changed.any()
    return False


class _Table(NamedTuple):
    """The values are about `offset + effects @ (a 0 or 1 for each entry, the other variables)`."""

    columns: Indices  # the variable of each entry
    settings: Array  # and its value there
    effects: Array
    offset: Array


class Lattice:
    """`settle` solves for the other variables, with the whole numbers of its argument fixed."""

    def __init__(
        self, solver: Solver, variables: Variables, settle: Callable[[Array], tuple[Array, bool]]
    ) -> None:
        self._solver, self._variables, self._settle = solver, variables, settle
        self._tried: list[Array] = []
        self._known: dict[bytes, Array] = {}

    def search(self, x: Array) -> None:
        first, self._equalities = self._solver.sample(x)
        self._known[x.tobytes()], self._units = first, np.ones(len(first))
        x, valid = self._visit(x)
        misses, moved = 0, np.zeros(len(x))
        while misses < _PATIENCE:
            table = self._tabulate(x, max(_REACH - misses, 1), moved * (misses == 0))
            if (proposal := self._propose(table, x, valid)) is None:
                return
            new, new_valid = self._visit(proposal)
            if self._rank(new, new_valid) < self._rank(x, valid):
                x, valid, misses, moved = new, new_valid, 0, new - x
            else:
                misses += 1

    def _visit(self, x: Array) -> tuple[Array, bool]:
        self._solver.count_node()
        self._tried.append(x)
        return self._settle(x)

    def _values(self, x: Array) -> Array:
        if (key := x.tobytes()) not in self._known:
            self._known[key] = self._solver.sample(x).values
        return self._known[key]

    def _violations(self, values: Array) -> Array:
        """With their signs, in the units of the last table."""
        shares: Array = (values / self._units)[1:]
        shares[self._equalities :] = np.maximum(shares[self._equalities :], 0)
        return shares

    def _rank(self, x: Array, valid: bool) -> tuple[float, float]:
        if not all_finite(values := self._values(x)):
            return np.inf, np.inf
        return 0.0 if valid else 1 + abs(self._violations(values)).sum(), values[0]

    def _tabulate(self, x: Array, reach: int, moved: Array) -> _Table | None:
        variables, at, entries = self._variables, self._values(x), []
        if not all_finite(at):
            return None
        for index in variables.whole.nonzero()[0]:
            steps = np.arange(-reach, reach + 1.0)
            if abs(moved[index]) >= _REACH:
                leaps = [each for each in _LEAPS if each <= 4 * abs(moved[index])]
                steps = np.append(steps, np.sign(moved[index]) * np.array(leaps))
            near = np.clip(x[index] + steps, variables.on.lower[index], variables.on.upper[index])
            for setting in np.unique([*near, x[index], x[index] * ~variables.semi[index]]):
                there = self._values(np.where(np.arange(len(x)) == index, setting, x))
                if all_finite(there):
                    entries.append((index, setting, there - at))
        columns, settings, effects = map(np.array, zip(*entries, strict=True))
        others, slopes = ~variables.whole, np.zeros((len(at), 0))
        if others.any():
            box = Box(*np.where(others, variables.box, x))
            slopes = np.nan_to_num(self._solver.slopes(x, box)[:, others], posinf=0, neginf=0)
        return _Table(columns, settings, np.hstack((effects.T, slopes)), at - slopes @ x[others])

    def _propose(self, table: _Table | None, x: Array, valid: bool) -> Array | None:
        variables, others = self._variables, ~self._variables.whole
        if table is None:  # the model has no value here, so try somewhere else
            rng = np.random.default_rng(len(self._tried))
            steps = rng.integers(-len(self._tried), len(self._tried) + 1, len(x)) * variables.whole
            return variables.nearest(variables.box.clip(x + steps))
        # HiGHS's tolerances are absolute, so each row and each continuous variable is scaled.
        count, sizes = len(table.settings), np.where(x != 0, abs(x), 1)[others]
        effects = table.effects * np.append(np.ones(count), sizes)
        largest = abs(effects).max(axis=1)
        self._units = units = np.where(largest > 0, largest, 1)
        effects, room = effects / units[:, None], -table.offset / units
        whole = variables.whole.nonzero()[0]
        marks = [table.columns == index for index in whole]
        marks += [table.settings == tried[table.columns] for tried in self._tried]
        choices = LinearConstraint(
            np.pad(np.array(marks, float), ((0, 0), (0, len(sizes)))),
            np.append(np.ones(len(whole)), np.zeros(len(self._tried))),
            np.append(np.ones(len(whole)), np.full(len(self._tried), len(whole) - 1)),
        )
        least = np.full(len(room), -np.inf)
        least[1 : 1 + self._equalities] = room[1 : 1 + self._equalities]
        room[0] = room[0] + self._values(x)[0] / units[0] - 1e-9 if valid else np.inf
        reach = 10 * sizes  # keeps the linear model bounded
        given: dict[str, Any] = {
            "integrality": np.append(np.ones(count), 0 * sizes),
            "bounds": Bounds(
                np.append(
                    np.zeros(count),
                    np.maximum(variables.box.lower[others], x[others] - reach) / sizes,
                ),
                np.append(
                    np.ones(count),
                    np.minimum(variables.box.upper[others], x[others] + reach) / sizes,
                ),
            ),
        }
        rows = [choices, LinearConstraint(effects, least, room)]
        step = milp(effects[0], constraints=rows, options={"node_limit": _NODES}, **given).x
        if step is None and not valid:  # nothing feasible is in reach, so head that way
            pull = np.sign(self._violations(self._values(x))) @ effects[1:]
            step = milp(pull, constraints=choices, options={"node_limit": _NODES}, **given).x
        if step is None:
            return None
        new, picked = x.copy(), step[:count] > 0.5
        new[table.columns[picked]], new[others] = table.settings[picked], step[count:] * sizes
        return variables.nearest(variables.box.clip(new))
