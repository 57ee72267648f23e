"""A result in words."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from html import escape
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from .._method.status import FIT_STATUS, WORDING, Status
from .._problem.model.constraints import constraint_label
from .results import require_result

_FALLEN = 1e-2  # of the first KKT residual: a larger one does not speak for itself
_MOST_ROWS = 12  # of a table; the rest are counted


class _Table(NamedTuple):
    title: str
    rows: list[tuple[str, float]]

    def cells(self) -> list[tuple[str, str]]:
        """The rows as text. A long table keeps its largest numbers."""
        rows, rest = self.rows, []
        if len(rows) > _MOST_ROWS:
            rest = [(f"and {len(rows) - _MOST_ROWS} smaller", "")]
            rows = sorted(rows, key=lambda row: -abs(row[1]))[:_MOST_ROWS]
        return [(_printable(name), f"{value:.6g}") for name, value in rows] + rest


@dataclass(frozen=True, repr=False)
class Explanation:
    """What `explain` returns. It prints as text, and shows as HTML in a notebook."""

    _paragraphs: list[str]
    _tables: list[_Table]

    def __repr__(self) -> str:
        lines = [
            textwrap.fill(_printable(text), 100, break_long_words=False)
            for text in self._paragraphs
        ]
        for table in self._tables:
            cells = table.cells()
            width = max(len(name) for name, _ in cells)
            lines += ["", f"{table.title}:"]
            lines += [f"  {name:{width}}  {value:>12}".rstrip() for name, value in cells]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        parts = [f"<p>{escape(_printable(text))}</p>" for text in self._paragraphs]
        for table in self._tables:
            rows = (f"<tr><td>{escape(a)}</td><td>{b}</td></tr>" for a, b in table.cells())
            parts.append(f"<table><caption>{table.title}</caption>{''.join(rows)}</table>")
        # Without these classes, a notebook typesets what lies between two dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def explain(result: OptimizeResult) -> Explanation:
    """Say why a run stopped, what to try next, and which constraints matter.

    A shadow price is the rate at which the best objective changes as a limit is raised. For a
    constraint dict, that limit is the 0 that ``fun`` is compared with.

    Parameters
    ----------
    result : scipy.optimize.OptimizeResult
        From `han_sqp`, `han_1975` or `least_squares`, or a callback's ``intermediate_result``.

    Returns
    -------
    report
        It prints as text, and shows as HTML in a notebook. The wording may change.

    Examples
    --------
    >>> from hanmethod import explain, minimize
    >>> demand = {"type": "ineq", "fun": lambda x: x[0] + x[1] - 4, "name": "demand"}
    >>> result = minimize(lambda x: x @ x, [0, 0], bounds=[(0, 1), (0, 9)], constraints=demand)
    >>> print(explain(result))  # doctest: +ELLIPSIS
    Optimization terminated successfully (status 0).
    ...
    Shadow prices of the active limits:
      demand                          6
      upper bound on x[0]            -4
    """
    require_result(result)
    fitted = "cost" in result
    value = f"the cost is {result.cost:.8g}" if fitted else f"f = {result.fun:.8g}"
    state = (
        f"After {result.nit} iterations and {result.nfev} evaluations, {value} with "
        f"violation {result.maxcv:.2g} and KKT residual {result.optimality:.2g}."
    )
    if "status" in result:
        verdict = f"{result.message.rstrip('.')} (status {result.status})."
        paragraphs = [verdict, state, _remedy(result, fitted)]
        if "mip_gap" in result:
            paragraphs[1:] = [
                f"After {result.mip_node_count} nodes and {result.nfev} evaluations, {value} with "
                f"a gap of {result.mip_gap:.2g}. Any prices are with the discrete choices fixed."
            ]
    else:
        paragraphs = ["The run had not ended.", state]
    conflicts = [
        (_label(result, index, place), result.constraint_violations[index][place])
        for index, place in result.get("conflicts", ())
    ]
    prices = "Shadow prices" if result.get("success") else "Rough shadow prices"
    tables = [
        _Table("Constraints in conflict, and by how much each is missed", conflicts),
        _Table(f"{prices} of the active limits", _prices(result)),
    ]
    return Explanation(paragraphs, [table for table in tables if table.rows])


def _remedy(result: OptimizeResult, fitted: bool) -> str:
    status, first = result.status, result.history["optimality"][0]
    if result.success and "not verified" in result.message:
        return "x may be a saddle, or lie in a long valley. Solve again from it with verify=True."
    if result.success and (":" in result.message or result.optimality > _FALLEN * first):
        return (
            "The residual is in the model's own units. x passed the test only beside the model's "
            "curvature, noise or kinks, so check it with sensitivity, or from another start."
        )
    if not fitted:
        return WORDING[Status(status)].remedy
    if status in (0, -2):
        return "Go on from result.x, or raise max_nfev."
    return WORDING[next(ours for ours, code in FIT_STATUS.items() if code == status)].remedy


def _printable(text: str) -> str:
    """A name may come from a file, and must not steer the terminal."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


def _label(result: OptimizeResult, index: int, place: int) -> str:
    size = len(result.constraint_multipliers[index])
    return constraint_label(index, result.constraint_names[index], place, size)


def _prices(result: OptimizeResult) -> list[tuple[str, float]]:
    rows = [
        (_label(result, index, place), multipliers[place])
        for index, multipliers in enumerate(result.constraint_multipliers)
        for place in np.flatnonzero(multipliers).tolist()
    ]
    numbers = np.arange(len(result.x))
    if len(result.bound_multipliers) < len(numbers):
        # Under replace_slsqp, SciPy takes fixed variables out and puts them back in x and jac.
        numbers = numbers[~np.isnan(result.jac)]
    for number, price in zip(numbers, result.bound_multipliers, strict=False):
        if price:
            rows.append((f"{'lower' if price > 0 else 'upper'} bound on x[{number}]", price))
    return rows
