"""The check that a tool was given one of our results."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any


def require_result(result: Any) -> None:
    if not (isinstance(result, Mapping) and "penalty_history" in result):
        raise ValueError(
            f"result must come from han_sqp or han_1975; this {type(result).__name__} has no "
            "penalty_history."
        )
