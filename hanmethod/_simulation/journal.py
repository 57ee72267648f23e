"""The journal: a line of JSON for each run.

Users store it, so its layout is a promise. docs/simulations.rst describes it. A change needs a new
format number, a migration from each older one, and a stored sample in the tests.
"""

from __future__ import annotations

import codecs
import json
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._util.arrays import Array

FORMAT = 1
_NOT_FINITE = {"NaN": math.nan, "Infinity": math.inf, "-Infinity": -math.inf}
_OPENING = b'{"format"'

Outcome = dict[str, Array] | str  # the outputs, or the text of a failure


class Entry(NamedTuple):
    line: int
    x: Array
    outcome: Outcome


class Journal:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).absolute()  # a run may change the working directory
        self._unended = False  # the last line is whole, but has no line break

    def read(self) -> list[Entry]:
        """A torn last line is cut off the file, but only once all the rest is known to be sound."""
        if not self.path.exists():
            self.path.touch()  # a folder that cannot be written should fail before the first run
        content = self.path.read_bytes()
        *lines, last = content.removeprefix(codecs.BOM_UTF8).split(b"\n")
        torn = _is_torn(last)
        entries = list(self._entries(lines if torn else [*lines, last]))
        if torn:
            os.truncate(self.path, len(content) - len(last))
        self._unended = bool(last) and not torn
        return entries

    def append(self, x: Array, outcome: Outcome) -> None:
        record: dict[str, Any] = {"format": FORMAT, "x": x.tolist()}
        if isinstance(outcome, str):
            record["error"] = outcome
        else:
            record["outputs"] = {name: _encoded(each.tolist()) for name, each in outcome.items()}
        line = "\n" * self._unended + json.dumps(record, allow_nan=False) + "\n"
        with self.path.open("ab") as file:
            file.write(line.encode())
            file.flush()
            os.fsync(file.fileno())
        self._unended = False

    def error(self, line: int, cause: str) -> ValueError:
        return ValueError(f"The journal {self.path}, line {line}: {cause}.")

    def _entries(self, lines: list[bytes]) -> Iterator[Entry]:
        length = None
        for number, line in enumerate(lines, 1):
            if not line.strip():
                continue
            try:
                x, outcome = _parsed(line)
            except (ValueError, OverflowError, RecursionError) as error:
                raise self.error(number, str(error)) from None
            if len(x) != (length := length or len(x)):
                raise self.error(number, f"x has {len(x)} entries, and on earlier lines {length}")
            yield Entry(number, x, outcome)


def _is_torn(last: bytes) -> bool:
    """Whether it is the beginning of one of our lines. A power cut may leave zeros after it."""
    if not last or not _OPENING.startswith(last.rstrip(b"\0")[: len(_OPENING)]):
        return False
    try:
        json.JSONDecoder().raw_decode(last.decode())
    except (ValueError, RecursionError):
        return True
    return False


def _refuse(word: str) -> None:
    raise ValueError(f"{word} is not JSON; write it in quotes")


_DECODER = json.JSONDecoder(parse_constant=_refuse)


def _parsed(line: bytes) -> tuple[Array, Outcome]:
    try:
        record = _DECODER.decode(line.decode())
    except json.JSONDecodeError as error:
        raise ValueError(f"it is not JSON, at column {error.colno}") from None
    if not isinstance(record, dict) or type(version := record.get("format")) is not int:
        raise ValueError("it has no format number")
    if version != FORMAT:
        raise ValueError(f"it has format {version}, and this hanmethod reads {FORMAT}; upgrade it")
    x = _decoded(record.get("x"))
    if not (isinstance(x, list) and x and all(type(v) is float and math.isfinite(v) for v in x)):
        raise ValueError("x must be a list of finite numbers")
    outputs, text = record.get("outputs"), record.get("error")
    if isinstance(text, str) and outputs is None:
        return np.array(x), text
    if not isinstance(outputs, dict) or text is not None:
        raise ValueError("it must have either outputs or the text of an error")
    return np.array(x), {name: np.array(_decoded(each), float) for name, each in outputs.items()}


def _encoded(value: Any) -> Any:
    if isinstance(value, list):
        return [_encoded(each) for each in value]
    return value if math.isfinite(value) else json.dumps(value)


def _decoded(value: Any) -> Any:
    if type(value) is list:
        return [each if type(each) is float else _decoded(each) for each in value]
    if type(value) in (int, float):
        return float(value)
    if isinstance(value, str) and value in _NOT_FINITE:
        return _NOT_FINITE[value]
    raise ValueError(f"{value!r:.40} is not a number")
