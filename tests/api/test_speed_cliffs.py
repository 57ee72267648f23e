"""The causes of slowness that no clock is needed to see."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, NonlinearConstraint, rosen

from hanmethod import minimize


def test_a_warm_start_does_not_inherit_an_extreme_hessian():
    model = {"fun": lambda x: (x - 2) @ (x - 2), "x0": np.full(5, 2.0)}
    earlier = minimize(**model)
    root = np.diag([1e-7, 1, 1, 1, 1e7])
    earlier.state["hessian"].update(root=root, inverse_root=np.linalg.inv(root))
    saved = minimize(**model, options={"warm_start": earlier, "maxiter": 0}).state["hessian"]
    assert np.linalg.cond(saved["root"]) < 1e3
    assert_allclose(saved["root"] @ saved["inverse_root"], np.eye(5), atol=1e-12)


@pytest.mark.parametrize("n", [300, 3000])
def test_only_bounds_need_no_square_matrix(n):
    rng = np.random.default_rng(0)
    target, weights = rng.normal(size=n), 10 ** rng.uniform(0, 2, n)
    result = minimize(
        lambda x: weights @ (x - target) ** 2,
        np.zeros(n),
        jac=lambda x: 2 * weights * (x - target),
        bounds=Bounds(-0.5, 0.5),
    )
    assert result.success and result.state["hessian"]["kind"] == "lbfgs"
    assert_allclose(result.x, target.clip(-0.5, 0.5), atol=1e-2)


@pytest.mark.parametrize("kept", [False, True])
@pytest.mark.parametrize(("jac", "batch"), [(None, 4), ("3-point", 8), ("cs", 4)])
def test_a_vectorized_model_gets_each_gradient_in_one_call(jac, batch, kept):
    shapes = []
    ball = NonlinearConstraint(lambda x: (x * x).sum(axis=0), -np.inf, 2, keep_feasible=kept)
    given = {"x0": np.full(4, 0.1), "jac": jac, "constraints": ball}
    result = minimize(
        lambda x: shapes.append(x.shape) or rosen(x), **given, options={"vectorized": True}
    )
    assert result.success and shapes[1] == (4, batch)
    assert result.nfev == sum(np.prod(shape) for shape in shapes) / 4
    assert_allclose(result.x, minimize(rosen, **given).x, atol=1e-4)


def test_a_vectorized_function_of_the_wrong_shape():
    with pytest.raises(ValueError, match=r"returned shape \(\); expected \(3,\)"):
        minimize(lambda x: np.sum(x**2), np.ones(3), options={"vectorized": True})
