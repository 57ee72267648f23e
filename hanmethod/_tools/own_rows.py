"""The user's own constraint rows, from the dicts that SciPy makes of them for SLSQP.

An object becomes a dict of its equalities, and one of its lower and then its upper sides. If it
has both, the second goes to the end of the list.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._problem.model.inputs import one_or_each, real_array
from .._util.arrays import Array, Indices, Mask

_MARK = "hanmethod_source"


def convert_and_mark(
    convert: Callable[..., Any], constraint: Any, x0: Any, for_slsqp: bool = False
) -> list[dict[str, Any]]:
    """If SLSQP is to get the dicts too, SciPy sees the constraint as it is, and may object."""
    source = (constraint,)  # a tuple of its own, since one object may be listed twice
    unflagged = copy.copy(constraint)
    unflagged.keep_feasible = False  # SciPy would drop it with a warning, or refuse the start
    entries = [
        entry | {_MARK: source} for entry in convert(constraint if for_slsqp else unflagged, x0)
    ]
    for entry in entries:
        if entry["type"] == "ineq" and np.any(constraint.keep_feasible):
            entry["keep_feasible"] = _kept_sides(constraint)
    return entries


def _kept_sides(constraint: Any) -> Array:
    """The object's `keep_feasible`, for the rows of its dict of inequalities."""
    flags = real_array(constraint.keep_feasible, "keep_feasible").ravel()
    if len(flags) == 1:
        return flags
    kinds = _kinds(constraint)
    if kinds.shape[1] == 1:
        kinds = kinds.repeat(len(flags), axis=1)
    flags = one_or_each(flags, kinds.shape[1], "keep_feasible")
    return np.concatenate([flags[side] for side in kinds[1:]])


def unmark(constraints: Any) -> tuple[list[Any], list[Any]]:
    """The dicts, and for each the mark of the object that it came from, or None."""
    entries = [constraints] if isinstance(constraints, Mapping) else list(constraints or ())
    sources = [entry.get(_MARK) if isinstance(entry, Mapping) else None for entry in entries]
    for index, source in enumerate(sources):
        if source:
            entries[index] = {key: value for key, value in entries[index].items() if key != _MARK}
    return entries, sources


def regroup(dicts: list[Any], sources: list[Any], result: OptimizeResult) -> None:
    """Restate the fields that have an entry for each constraint. `multipliers` stays SLSQP's."""
    if not any(sources):
        return
    groups: dict[int, list[int]] = {}  # the dicts of each object
    for index, source in enumerate(sources):
        groups.setdefault(id(source), []).append(index)
    owners = [groups[id(source)][0] if source else index for index, source in enumerate(sources)]
    prices, misses = result.constraint_multipliers, result.constraint_violations
    own = [index for index, owner in enumerate(owners) if owner == index]
    places = [np.arange(len(part)) for part in prices]
    for owner in (index for index in own if sources[index]):
        parts = groups[id(sources[owner])]
        constraint = sources[owner][0]
        size, layout = _layout(constraint, sum(len(prices[index]) for index in parts))
        price, miss = np.zeros(size), np.zeros(size)
        for index in parts:
            places[index], signs = layout[dicts[index]["type"]]
            np.add.at(price, places[index], signs * prices[index])
            np.add.at(miss, places[index], misses[index])
        prices[owner], misses[owner] = price, miss
        name = getattr(constraint, "name", None)
        result.constraint_names[owner] = None if name is None else str(name)
    for field in ("constraint_multipliers", "constraint_violations", "constraint_names"):
        result[field] = [result[field][index] for index in own]
    if "conflicts" in result:
        result["conflicts"] = [(owners[i], int(places[i][row])) for i, row in result.conflicts]


def _layout(constraint: Any, rows: int) -> tuple[int, dict[str, tuple[Indices, Array]]]:
    """The object's size; and for each type of dict, the place and the sign of each of its rows."""
    kinds = _kinds(constraint)
    if kinds.shape[1] == 1:
        kinds = kinds.repeat(rows // kinds.sum(), axis=1)
    same, above, below = (kind.nonzero()[0] for kind in kinds)
    signs = np.repeat([1.0, -1.0], [len(above), len(below)])
    return kinds.shape[1], {"eq": (same, np.ones(len(same))), "ineq": (np.r_[above, below], signs)}


def _kinds(constraint: Any) -> Mask:
    """Three masks over the object's limits: the equalities, the lower sides and the upper sides."""
    lower, upper = np.broadcast_arrays(np.ravel(constraint.lb), np.ravel(constraint.ub))
    equal = lower == upper
    return np.array([equal, ~equal & (lower > -np.inf), ~equal & (upper < np.inf)])
