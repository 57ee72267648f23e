"""What the start-up hook calls, once the program has come to SLSQP or to its end."""

from __future__ import annotations

import shutil
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from .._tools.own_rows import convert_and_mark
from .._tools.replace import CONVERTER, in_place_of_slsqp
from .audit import solve_twice
from .report import report
from .spool import read_pairs


def replacement(name: str, original: Callable[..., Any], spool: str | None) -> Callable[..., Any]:
    """For one of SciPy's private functions. There is a spool only with --compare."""
    if name == CONVERTER:
        return partial(convert_and_mark, original, for_slsqp=bool(spool))
    return partial(solve_twice, original, spool) if spool else in_place_of_slsqp


def finish(spool: str, stream: int, folder: str) -> None:
    text = report(read_pairs(spool), folder)
    shutil.rmtree(spool, ignore_errors=True)
    with suppress(OSError), open(stream, "w", errors="backslashreplace") as file:
        print(text, file=file)
