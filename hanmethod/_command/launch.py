"""Hands the process over to a fresh interpreter, which has the start-up hook on its path."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NoReturn

from .._tools.replace import patchable_modules


def launch(program: list[str], compare: bool) -> NoReturn:
    patchable_modules()  # a SciPy that cannot be patched should fail here, and not silently
    path = [str(Path(__file__).with_name("startup")), os.environ.get("PYTHONPATH")]
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(filter(None, path)),
        "HANMETHOD_PREFIX": sys.prefix,
        "HANMETHOD_SPOOL": tempfile.mkdtemp(prefix="hanmethod-") if compare else "",
        "HANMETHOD_REPORT": "yes" if compare else "",
    }
    line = [sys.executable, *_interpreter_flags(), *program]
    if os.name == "nt":  # there, exec returns to the shell at once
        sys.exit(subprocess.call(line, env=environment))
    os.execve(sys.executable, line, environment)


def _interpreter_flags() -> list[str]:
    """What stood before `-m hanmethod`, which may be run together with it, as in `-um`."""
    flags = sys.orig_argv[1 : len(sys.orig_argv) - len(sys.argv) + 1]
    last = flags.pop()
    if not last.startswith("-"):
        last = flags.pop()
    last = last.partition("m")[0]
    return flags if last == "-" else [*flags, last]
