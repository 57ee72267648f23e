"""The journal loses nothing, and reads only what it can trust."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from hanmethod import Simulation

SAMPLE = (Path(__file__).parents[1] / "data" / "journal_format_1.jsonl").read_bytes()
PROGRAM = """
import os, signal, sys
from scipy.optimize import NonlinearConstraint, rosen
from hanmethod import Simulation, minimize
def run(x):
    if model.runs == int(sys.argv[1]):
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
    print("run", flush=True)
    return {"f": rosen(x), "size": x @ x}
model = Simulation(run, journal=sys.argv[2])
disc = NonlinearConstraint(model["size"], 0, 1)
print(minimize(model["f"], [-1, 0.5], constraints=disc).x.tobytes().hex())
"""


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "runs.jsonl"


def test_a_killed_program_repeats_no_run_and_ends_at_the_same_bits(tmp_path):
    def start(killed_after, name):
        line = [sys.executable, "-c", PROGRAM, str(killed_after), str(tmp_path / name)]
        return subprocess.run(line, capture_output=True, text=True).stdout.split()

    pieces = [start(runs, "pieces") for runs in (1, 7, 12, -1)]
    assert [len(each) for each in pieces[:3]] == [1, 7, 12]
    assert [word for each in pieces for word in each] == start(-1, "whole")


@pytest.mark.parametrize(
    "content",
    [SAMPLE, b"\xef\xbb\xbf" + SAMPLE, SAMPLE.replace(b"\n", b"\r\n \r\n"), SAMPLE.rstrip()]
    + [SAMPLE + SAMPLE[:cut] for cut in (1, 9, 60)],
)
def test_format_1_opens_whole_and_can_be_added_to(journal, content):
    journal.write_bytes(content)
    Simulation(journal=journal).tell([3, 3], {"mass": 1, "stress": np.eye(2)})
    model = Simulation(journal=journal)
    assert (model["mass"]([1, 0.1]), model["mass"]([3, 3]), model.runs) == (0.1 + 0.2, 1, 0)
    assert_array_equal(model["stress"]([1, 0.1]), [[1, np.nan], [np.inf, -np.inf]])
    assert_array_equal(model["stress"]([2, 5e-324]), np.full((2, 2), np.nan), strict=True)
    assert [text for _, text in model.failures] == ["RuntimeError: the mesh failed"]


def test_what_is_written_is_the_stored_format_and_strict_json(journal):
    outputs = {"mass": 0.1 + 0.2, "stress": [[1, np.nan], [np.inf, -np.inf]]}
    Simulation(lambda x: outputs, journal=journal)["mass"]([1, 0.1])
    assert journal.read_bytes() == SAMPLE.splitlines(keepends=True)[0]
    assert json.loads(journal.read_text(), parse_constant=pytest.fail)["format"] == 1


@pytest.mark.parametrize(
    "line",
    [
        SAMPLE[:60] + b"\n",
        b"notes of mine",
        b"\xff\xfe\n",
        b"[" * 10**5 + b"\n",
        b'{"format": 2, "x": [1, 2], "outputs": {}}\n',
        b'{"format": 1, "x": [1, 2, 3], "outputs": {}}\n',
        b'{"format": 1, "x": [1, 2]}\n',
        b'{"format": 1, "x": [1, 2], "outputs": {"mass": "1"}}\n',
        b'{"format": 1, "x": [1, 2], "outputs": {"mass": [[1], [1, 2]]}}\n',
    ],
    ids=range(9),
)
def test_damage_names_the_file_and_the_line_and_changes_nothing(journal, line):
    journal.write_bytes(SAMPLE + line)
    with pytest.raises(ValueError, match=r"runs\.jsonl, line 3"):
        Simulation(journal=journal)
    assert journal.read_bytes() == SAMPLE + line


def test_the_journal_of_another_problem_is_refused(journal):
    journal.write_bytes(SAMPLE)
    with pytest.raises(ValueError, match=r"runs\.jsonl, line 1: x has 2 entries"):
        Simulation(dict, journal=journal)["mass"]([1, 2, 3])
