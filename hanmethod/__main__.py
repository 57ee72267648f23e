"""`python -m hanmethod` runs a program with han_sqp in place of SLSQP, or beside it."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence

from . import __version__
from ._command.example import solve_example
from ._command.launch import launch

USAGE = "usage: python -m hanmethod [--compare] (SCRIPT | -m MODULE) [ARG ...]"
HELP = f"""{USAGE}

Run a program that calls SciPy's SLSQP, unchanged, with han_sqp in its place.
With no arguments, solve an example.

  --compare   Give the program SLSQP's results as before, solve each problem with
              han_sqp too, and report on standard error how the two did. The model
              is called for both solvers, which matters if it has side effects.
  -m MODULE   Run a module, as python -m does: -m pytest tests/
  --version   Show the version.
  -h, --help  Show this message."""


def main(arguments: Sequence[str]) -> None:
    if not arguments:
        return solve_example()
    compare = arguments[0] == "--compare"
    program = list(arguments[compare:])
    if program[:1] in (["-h"], ["--help"]):
        return print(HELP)
    if program[:1] == ["--version"]:
        return print(f"hanmethod {__version__}")
    if complaint := _complaint(program):
        print(f"hanmethod: {complaint}", file=sys.stderr)
        sys.exit(2)
    launch(program, compare)


def _complaint(program: list[str]) -> str:
    if sys.flags.ignore_environment or sys.flags.no_site:
        return "Python's options -E, -I and -S switch off the start-up hook that the command needs"
    if program in ([], ["-m"]):
        return f"a script or -m MODULE is missing ({USAGE})"
    if program[0] == "-m":
        return ""
    if program[0].startswith("-"):
        return f"unknown option {program[0]} ({USAGE})"
    return "" if os.path.exists(program[0]) else f"cannot open {program[0]!r}: no such file"


if __name__ == "__main__":
    main(sys.argv[1:])
