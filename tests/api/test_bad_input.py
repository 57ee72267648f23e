import re
import sys

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeWarning

from hanmethod import han_sqp, plot

from ..models import eq, ineq

GOOD = {"fun": lambda x: x @ x, "x0": [1.0, 2.0]}


@pytest.mark.parametrize(
    ("bad", "culprit"),
    [
        ({"x0": [1, np.nan]}, "x0[1]"),
        ({"x0": np.ones((2, 2))}, "x0"),
        ({"x0": []}, "x0"),
        ({"bounds": [(0, 1), (2, 1)]}, "bounds has lb = 2.0 and ub = 1.0 at index 1"),
        ({"bounds": [(0, 1)] * 3}, "bounds has 3 pairs"),
        ({"bounds": Bounds([0] * 3, 1)}, "bounds.lb"),
        ({"bounds": [0, 1]}, "bounds"),
        ({"fun": 3}, "fun must be callable"),
        ({"fun": lambda x: x}, "scalar"),
        ({"fun": lambda x: 1j}, "fun must hold real"),
        ({"fun": lambda x: None}, "fun must hold real"),
        ({"jac": lambda x: np.ones(3)}, "jac returned shape (3,)"),
        ({"jac": "4-point"}, "jac must be"),
        ({"jac": True}, "jac=True"),
        ({"hess": lambda x: np.eye(3)}, "hess returned shape"),
        ({"constraints": ineq(lambda x: x, keep_feasible=[1, 0, 1])}, "['keep_feasible'] has 3"),
        ({"callback": 1}, "callback"),
        ({"constraints": [eq(np.sum), {"fun": np.sum}]}, "constraints[1] has no 'type'"),
        ({"constraints": {"type": "eq"}}, "constraints[0] has no 'fun'"),
        ({"constraints": {"type": "le", "fun": np.sum}}, "constraints[0]['type']"),
        ({"constraints": [np.sum]}, "constraints[0] is a"),
        ({"constraints": eq(np.sum, lambda x: np.eye(2))}, "constraints[0]['jac'] returned"),
        ({"constraints": LinearConstraint(np.eye(3), 0, 1)}, "constraints[0].A"),
        ({"constraints": NonlinearConstraint(np.sum, 1, 0)}, "constraints[0] has lb"),
        ({"constraints": NonlinearConstraint(np.sum, [0, 0], 1)}, "constraints[0].lb"),
        ({"constraints": ineq(lambda x: x[x > 0.9])}, "must keep its length"),
        *(
            ({name: value}, name)
            for name, value in [
                ("maxiter", -1),
                ("ftol", np.nan),
                ("ctol", 0),
                ("eps", [1, 2, 3]),
                ("penalty", "fixed"),
                ("line_search", "wolfe"),
                ("hessian_update", 3),
                ("initial_hessian", -np.eye(2)),
                ("subproblem", "dense"),
                ("x_scale", -1),
                ("workers", 0),
                ("warm_start", {"x": [1, 2]}),
            ]
        ),
    ],
)
def test_the_error_names_the_culprit(bad, culprit):
    with pytest.raises((ValueError, TypeError), match=re.escape(culprit)):
        han_sqp(**GOOD | bad)


@pytest.mark.parametrize(
    ("odd", "warning"),
    [
        ({"max_iter": 5}, "did you mean 'maxiter'"),
        ({"constraints": eq(np.sum, jacobian=np.ones_like)}, "did you mean 'jac'"),
    ],
)
def test_what_is_ignored_is_warned_about(odd, warning):
    with pytest.warns(OptimizeWarning, match=warning) as caught:
        assert han_sqp(**GOOD | odd).success
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("module", "use"),
    [
        ("qdldl", lambda: han_sqp(**GOOD, subproblem="sparse")),
        ("tqdm.auto", lambda: han_sqp(**GOOD, progress=True)),
        ("matplotlib.pyplot", lambda: plot(han_sqp(**GOOD))),
    ],
)
def test_a_missing_extra_gives_the_install_line(monkeypatch, module, use):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"pip install {module.split('.')[0]}"):
        use()
