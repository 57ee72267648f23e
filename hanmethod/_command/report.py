"""The table that --compare prints: a row for each place in the code."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence

from .verdict import Pair

_HEADINGS = ("solves", "agree", "evaluations", "seconds")


def report(places: Mapping[str, Sequence[Pair]], folder: str) -> str:
    """`folder` is the working directory that the program began in."""
    if not places:
        return "hanmethod: the program made no call of SLSQP."
    names = {place: _short(place, folder) for place in places}
    width = max(map(len, names.values()))

    def row(name: str, cells: Sequence[object]) -> str:
        return f"{name:{width}}  {cells[0]:>6}  {cells[1]:>5}  {cells[2]:>15}  {cells[3]:>15}"

    lines = ["", "SLSQP / han_sqp (the program got SLSQP's results)", row("place", _HEADINGS)]
    for place, pairs in places.items():
        lines.append(row(names[place], _cells(pairs)))
        lines += _findings(pairs)
    if len(places) > 1:
        lines.append(row("all", _cells([pair for pairs in places.values() for pair in pairs])))
    return "\n".join(lines)


def _cells(pairs: Sequence[Pair]) -> tuple[object, ...]:
    ours, theirs = zip(*pairs, strict=True)
    calls = " / ".join(str(sum(each.calls for each in side)) for side in (theirs, ours))
    seconds = " / ".join(f"{sum(each.seconds for each in side):.3f}" for side in (theirs, ours))
    return len(pairs), sum(not pair.faults() for pair in pairs), calls, seconds


def _findings(pairs: Sequence[Pair]) -> list[str]:
    examples: dict[str, list[str]] = {}
    for pair in pairs:
        for what, figures in pair.faults():
            examples.setdefault(what, []).append(figures)
    return [f"  {what} in {len(seen)} ({seen[0]})" for what, seen in sorted(examples.items())]


def _short(place: str, folder: str) -> str:
    """Without the path to the installed packages, or to the working directory."""
    return place.rpartition(f"site-packages{os.sep}")[2].removeprefix(folder + os.sep)
