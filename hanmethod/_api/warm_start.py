"""The `state` field of a result: what one run hands to the next.

Users store it, so its layout is a promise. docs/results.rst describes it. A change needs a new
format number, a migration from each older one, and a stored sample in the tests.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._method.parts import Parts
from .._problem.point import Point
from .._problem.problem import Problem
from .._solve.settings import Memory
from .._util.arrays import Array, max_norm
from .record import Iterate

FORMAT = 2
_OTHER_UNITS = 1e3  # a start that is so many times larger or smaller
_NEAR = 0.5  # of a variable's last value: a start further off may be in other units


def save_state(parts: Parts, latest: Iterate) -> dict[str, Any]:
    problem, (point, step) = parts.direction.problem, latest
    scales = problem.scales.at(point.x)
    active, ranges = parts.direction.active_set, problem.scales.ranges
    return {
        "format": FORMAT,
        "x": point.x.copy(),
        "equalities": problem.constraints.equalities,
        "hessian": parts.hessian.save(),
        "weights": parts.penalty.weights.copy(),
        "active": None if active is None else active.astype(np.int8),
        "typical": problem.scales.typical.copy(),
        "ranges": None if ranges is None else np.where(ranges < np.inf, scales, np.inf),
        "multipliers": step and np.concatenate((step.multipliers, step.bound_multipliers)),
    }


def read_state(earlier: Any, problem: Problem) -> dict[str, Any]:
    """The state of an earlier result in today's format, once it is known to be whole and to fit."""
    state = earlier.get("state") if isinstance(earlier, Mapping) else None
    if not isinstance(state, Mapping) or "format" not in state:
        raise ValueError(
            "warm_start must be a result or an intermediate_result of han_sqp or han_1975, "
            "from a run that got past its start."
        )
    if not any(np.array_equal(state["format"], known) for known in range(1, FORMAT + 1)):
        raise ValueError(
            f"warm_start has format {state['format']!r}, and this hanmethod reads up to format "
            f"{FORMAT}. Upgrade hanmethod, or leave warm_start out."
        )
    if state["format"] == 1:
        state = {**state, "ranges": None, "multipliers": None}
    _check_fit(state, problem)
    n, m = problem.n, problem.constraints.count
    return {
        "x": _field(state, "x", (n,)),
        "weights": abs(_field(state, "weights", (m,), finite=False)),
        "typical": _field(state, "typical", (n,), positive=True),
        "hessian": _read_hessian(state.get("hessian"), n),
        "active": _optional(state, "active", (m + n,)),
        "multipliers": _optional(state, "multipliers", (m + n,), finite=False),
        "ranges": _optional(state, "ranges", (n,), positive=True, finite=False),
    }


def with_earlier_scales(problem: Problem, state: Mapping[str, Any]) -> tuple[Problem, bool]:
    """Take over the scale of each variable that starts where it ended. True if all do."""
    scales, x0 = problem.scales, problem.evaluator.start.x
    same = abs(x0 - state["x"]) <= _NEAR * abs(state["x"])
    ranges = None if state["ranges"] is None else np.where(same, state["ranges"], np.inf)
    typical = np.where(same, state["typical"], scales.typical)
    scales = replace(scales, typical=typical, ranges=ranges, centre=x0)
    return replace(problem, scales=scales), bool(same.all())


def remembered(problem: Problem, start: Point, state: Mapping[str, Any]) -> Memory | None:
    """None if the state was learnt at quite another scale, and is left behind."""
    then = np.maximum(abs(state["x"]), state["typical"])
    now = np.maximum(abs(start.x), problem.scales.typical)
    if not 1 / _OTHER_UNITS < max_norm(now / then) < _OTHER_UNITS:
        return None
    weights = np.nan_to_num(state["weights"], posinf=0)
    return Memory(state["hessian"], weights, state["active"], state["multipliers"], inherited=True)


def _check_fit(state: Mapping[str, Any], problem: Problem) -> None:
    n, rows = (len(_field(state, key, (-1,), finite=False)) for key in ("x", "weights"))
    equalities = int(_field(state, "equalities", ()))
    theirs = (n, equalities, rows - equalities)
    ours = (
        problem.n,
        problem.constraints.equalities,
        problem.constraints.count - problem.constraints.equalities,
    )
    if theirs != ours:
        counts = "{} variables, {} equalities and {} inequalities".format
        raise ValueError(
            f"warm_start comes from a problem with {counts(*theirs)}; this one has {counts(*ours)}."
        )


def _read_hessian(saved: Any, n: int) -> dict[str, Any]:
    shapes: dict[str, dict[str, tuple[int, ...]]] = {
        "bfgs": {"scale": (), "root": (n, n), "inverse_root": (n, n)},
        "lbfgs": {"scale": (), "lengths": (n,), "pairs": (-1, 2, n)},
        "matrix": {"matrix": (n, n)},
        "exact": {},
    }
    kind = str(saved.get("kind")) if isinstance(saved, Mapping) else ""
    if kind not in shapes:
        raise _damaged("hessian")
    return {"kind": kind} | {
        key: _field(saved, key, shape, positive=key in ("scale", "lengths"))[()]
        for key, shape in shapes[kind].items()
    }


def _optional(state: Mapping[str, Any], key: str, shape: tuple[int], **rest: bool) -> Array | None:
    return None if state.get(key) is None else _field(state, key, shape, **rest)


def _field(
    state: Mapping[str, Any],
    key: str,
    shape: tuple[int, ...],
    positive: bool = False,
    finite: bool = True,
) -> Array:
    """-1 in a shape stands for any length."""
    try:
        array = np.asarray(state[key], dtype=float)
    except (KeyError, TypeError, ValueError):
        raise _damaged(key) from None
    fits = array.ndim == len(shape) and all(
        wanted in (-1, length) for wanted, length in zip(shape, array.shape, strict=True)
    )
    if not fits or (finite and not np.isfinite(array).all()):
        raise _damaged(key)
    if positive and not (array > 0).all():
        raise _damaged(key)
    return array


def _damaged(key: str) -> ValueError:
    return ValueError(
        f"warm_start has a damaged state: {key!r} is missing, or has the wrong shape or values. "
        "Leave warm_start out, and start from its x."
    )
