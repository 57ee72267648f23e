"""The manual and the layout stay in step with the code."""

import ast
import re
import runpy
from pathlib import Path

import pytest
from scipy.optimize import rosen

import hanmethod
from hanmethod._api.options import HAN_SQP, NAMES

ROOT = Path(__file__).parents[1]
LAYERS = ["_problem", "_qp", "_method", "_api", "_tools"]


def page(name):
    return (ROOT / "docs" / f"{name}.rst").read_text(encoding="utf-8")


def test_each_option_is_documented_with_its_default():
    documented = dict(re.findall(r"^``(\w+)`` = ``(.+)``$", page("options"), re.MULTILINE))
    assert documented == {name: repr(getattr(HAN_SQP, name)) for name in NAMES}


def test_each_field_status_and_name_is_documented():
    result = hanmethod.han_sqp(rosen, [0, 0])
    assert {*result, *result.state} <= set(re.findall(r"``(\w+)``", page("results")))
    listed = re.findall(r"^(\d+) +``(\w+)``", page("results"), re.MULTILINE)
    assert listed == [(str(status.value), status.name) for status in hanmethod.Status]
    assert sorted(re.findall(r"auto\w+:: (\w+)", page("tools"))) == hanmethod.__all__


@pytest.mark.parametrize("name", ["garch", "frontier", "control"])
def test_the_worked_examples_run_and_draw(name):
    if name == "garch":
        pytest.importorskip("arch")
    names = runpy.run_path(str(ROOT / "docs" / "examples" / f"{name}.py"))
    assert names["figure"].axes[0].lines
    names["plt"].close("all")


def test_the_demonstration(capsys):
    runpy.run_module("hanmethod", run_name="__main__")
    printed = capsys.readouterr().out
    for words in ("f = 17.0140", "multipliers = [-0.16146", "penalty history = ["):
        assert words in printed


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    reached = {
        node.module.split(".")[0]
        for path in (ROOT / "hanmethod" / layer).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom)
        and node.level == len(path.relative_to(ROOT).parents) - 1
    }
    assert reached <= set(LAYERS[: LAYERS.index(layer)])
