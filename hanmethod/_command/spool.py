"""The outcomes of --compare, on their way from each process to the report."""

from __future__ import annotations

import json
import os
import threading
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from time import time
from typing import Any

from .verdict import Outcome, Pair


def write_pair(spool: str, place: str, pair: Pair) -> None:
    """Each thread has a file of its own. One that outlives the report has nowhere to write."""
    path = Path(spool, f"{os.getpid()}-{threading.get_ident()}")
    with suppress(OSError), path.open("a") as file:
        file.write(json.dumps([time(), place, *pair]) + "\n")


def read_pairs(spool: str) -> dict[str, list[Pair]]:
    records: list[list[Any]] = []
    for path in Path(spool).glob("*"):
        records += map(json.loads, path.read_text().split("\n")[:-1])  # the last may be torn
    places = defaultdict(list)
    for _, place, ours, theirs in sorted(records, key=lambda record: record[0]):
        places[place].append(Pair(Outcome(*ours), Outcome(*theirs)))
    return places
