"""The `state` field of a result: what one run hands to the next.

Users store it, so its layout is a promise. docs/results.rst describes version 1. A change needs
a new version number, a migration from each older one, and a stored sample in the tests.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._method.loop import Method
from .._problem.point import Point
from .._problem.problem import Problem

FORMAT = 1


def save_state(method: Method, latest: Point) -> dict[str, Any]:
    problem = method.problem
    active = method.direction.solver.active_sets.get(problem.rows.count + problem.n)
    return {
        "format": FORMAT,
        "x": latest.x.copy(),
        "equalities": problem.rows.equalities,
        "hessian": method.hessian.save(),
        "weights": method.penalty.weights.copy(),
        "active": None if active is None else active.astype(np.int8),
        "typical": problem.scaling.typical.copy(),
    }


def read_state(earlier: Any, problem: Problem) -> Mapping[str, Any]:
    """The state of an earlier result, once it is known to fit this problem."""
    state = earlier.get("state") if isinstance(earlier, Mapping) else None
    if not isinstance(state, Mapping) or "format" not in state:
        raise ValueError(
            "warm_start must be a result or an intermediate_result of han_sqp or han_1975, "
            "from a run that got past its start."
        )
    if state["format"] != FORMAT:
        raise ValueError(
            f"warm_start has format {state['format']!r}, and this hanmethod reads format "
            f"{FORMAT}. Upgrade hanmethod, or leave warm_start out."
        )
    theirs = (len(state["x"]), state["equalities"], len(state["weights"]) - state["equalities"])
    ours = (problem.n, problem.rows.equalities, problem.rows.count - problem.rows.equalities)
    if theirs != ours:
        counts = "{} variables, {} equalities and {} inequalities".format
        raise ValueError(
            f"warm_start comes from a problem with {counts(*theirs)}; this one has {counts(*ours)}."
        )
    return state


def resume(method: Method, state: Mapping[str, Any]) -> None:
    method.hessian.load(state["hessian"])
    method.penalty.restart(state["weights"])
    if state["active"] is not None:
        method.direction.solver.active_sets[len(state["active"])] = state["active"].astype(float)
