"""`python -m hanmethod` runs a program with han_sqp in place of SLSQP, or beside it."""

from __future__ import annotations

import os
import runpy
import sys
from collections.abc import Sequence
from traceback import walk_tb

from ._tools.compare.audit import Audit
from ._tools.compare.report import report
from ._tools.example import solve_example
from ._tools.replace import replace_slsqp

USAGE = "usage: python -m hanmethod [--compare] (SCRIPT | -m MODULE) [ARG ...]"
HELP = f"""{USAGE}

Run a program that calls SciPy's SLSQP, unchanged, with han_sqp in its place.
With no arguments, solve an example.

  --compare   Give the program SLSQP's results as before, solve each problem with
              han_sqp too, and report on standard error how the two did. The model
              is called for both solvers, which matters if it has side effects.
  -m MODULE   Run a module, as python -m does: -m pytest tests/
  -h, --help  Show this message."""


def main(arguments: Sequence[str]) -> None:
    if not arguments:
        return solve_example()
    compare = arguments[0] == "--compare"
    program = list(arguments[compare:])
    if program[:1] in (["-h"], ["--help"]):
        return print(HELP)
    if complaint := _complaint(program):
        print(f"hanmethod: {complaint}", file=sys.stderr)
        sys.exit(2)
    if not compare:
        with replace_slsqp():
            return _run(program)
    audit, stream, process = Audit(), sys.stderr, os.getpid()
    try:
        with audit.watching():
            _run(program)
    finally:
        if os.getpid() == process:  # and not a child that the program forked
            if not sys.stdout.closed:
                sys.stdout.flush()
            print(report(audit.places), file=stream)


def _complaint(program: list[str]) -> str:
    if program in ([], ["-m"]):
        return f"a script or -m MODULE is missing ({USAGE})"
    if program[0] == "-m":
        return ""
    if program[0].startswith("-"):
        return f"unknown option {program[0]} ({USAGE})"
    return "" if os.path.exists(program[0]) else f"cannot open {program[0]!r}: no such file"


def _run(program: list[str]) -> None:
    """With the argv, path and __main__ that Python itself would give it."""
    if program[0] != "-m":
        sys.argv = program
        if not sys.flags.safe_path:
            sys.path[0] = os.path.dirname(os.path.realpath(program[0]))
        runpy.run_path(program[0], run_name="__main__")
        return
    sys.argv = program[1:]
    try:
        runpy.run_module(program[1], run_name="__main__", alter_sys=True)
    except ImportError as error:
        if any(
            frame.f_globals["__name__"] == "__main__"
            for frame, _ in list(walk_tb(error.__traceback__))[1:]
        ):
            raise  # the program's own
        sys.exit(f"hanmethod: {error}")


if __name__ == "__main__":
    main(sys.argv[1:])
