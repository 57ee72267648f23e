"""Optional packages, imported when they are first needed."""

from __future__ import annotations

import importlib
from typing import Any


def import_extra(module: str, extra: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs {package}, which is in hanmethod's '{extra}' extra. "
            f"Install it with: pip install {package}"
        ) from error
