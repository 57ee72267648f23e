"""The manual and the layout stay in step with the code."""

import ast
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog, rosen

import hanmethod
from hanmethod._api.options import HAN_SQP, NAMES

ROOT = Path(__file__).parents[1]
LAYERS = [
    "_util",
    "_problem",
    "_simulation",
    "_qp",
    "_method",
    "_verify",
    "_solve",
    "_integer",
    "_api",
    "_fitting",
    "_tools",
    "_command",
]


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


@pytest.mark.parametrize("name", ["tutorial", "garch", "frontier", "control", "fit", "cardinality"])
def test_the_worked_examples_run_and_draw(name):
    if name == "garch":
        pytest.importorskip("arch")
    names = runpy.run_path(str(ROOT / "docs" / "examples" / f"{name}.py"))
    assert names["figure"].axes[0].lines
    names["plt"].close("all")


def test_the_portfolio_example_reaches_the_optimum_of_its_linear_program():
    pytest.importorskip("arch")
    names = runpy.run_path(str(ROOT / "docs" / "examples" / "portfolio.py"))
    names["plt"].close("all")
    returns, held, eye = names["returns"], names["held"], np.eye(4)
    gains = returns.cumsum(axis=0)
    earlier, later = np.triu_indices(len(gains), 1)
    falls = gains[earlier] - gains[later]
    rows = [  # for the weights, the trades and the drawdown
        np.c_[falls, 0 * falls, -np.ones(len(falls))],
        np.c_[np.r_[eye, -eye], np.r_[-eye, -eye], np.zeros(8)],
        [[0] * 4 + [1] * 4 + [0]],
    ]
    limits = np.r_[np.zeros(len(falls)), held, -held, 0.3]
    costs = np.r_[-12 * returns.mean(axis=0), np.zeros(4), 0.1]
    exact = linprog(costs, np.vstack(rows), limits, [[1] * 4 + [0] * 5], [1])
    assert names["result"].fun == pytest.approx(exact.fun, rel=1e-4)


def test_the_demonstration(capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", ["hanmethod"])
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
