"""Real packages, from the `integration` extra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hanmethod import han_sqp, replace_slsqp


@pytest.mark.filterwarnings("ignore:(?s).*optimizer returned")
@pytest.mark.parametrize("factor", [0.1, 1, 1e4])
def test_garch_on_raw_returns_reaches_the_likelihood_of_returns_in_percent(factor):
    arch = pytest.importorskip("arch")
    from arch.data import sp500

    returns = sp500.load()["Adj Close"].pct_change().dropna()

    def fit(factor):
        fitted = arch.arch_model(factor * returns, rescale=False).fit(disp="off")
        return fitted.loglikelihood + len(returns) * np.log(factor), fitted.convergence_flag

    with replace_slsqp():
        ours, status = fit(factor)
    assert status == 0
    assert ours == pytest.approx(fit(100)[0], abs=0.01)


@pytest.fixture
def logit():
    api = pytest.importorskip("statsmodels.api")
    data = api.datasets.spector.load()
    return api.Logit(data.endog, api.add_constant(data.exog))


def test_statsmodels_l1_fit_through_fmin_slsqp(logit):
    with replace_slsqp():
        ours = logit.fit_regularized(method="l1", alpha=0.1, disp=0)
    with replace_slsqp(maxiter=1), pytest.warns(Warning):
        assert logit.fit_regularized(method="l1", alpha=0.1, disp=0).mle_retvals["iterations"] == 1
    assert_allclose(ours.params, logit.fit_regularized(alpha=0.1, disp=0).params, atol=1e-3)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_statsmodels_keeps_bounds_only_for_a_method_that_it_knows_by_name(logit):
    settings = {"method": "minimize", "bounds": [(-5, 5)] * 4, "disp": 0, "maxiter": 200}
    assert logit.fit(min_method=han_sqp, **settings).params.min() < -13
    with replace_slsqp():
        assert logit.fit(min_method="SLSQP", **settings).params.min() == -5


def test_openmdao_solves_sellar(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    om = pytest.importorskip("openmdao.api")
    from openmdao.test_suite.components.sellar import SellarDerivatives

    solvers = {
        "nonlinear_solver": om.NonlinearBlockGS(rtol=1e-14, iprint=-1),
        "linear_solver": om.DirectSolver(),
    }
    problem = om.Problem(SellarDerivatives(**solvers), reports=False)
    problem.driver = om.ScipyOptimizeDriver(optimizer="SLSQP", disp=False)
    problem.model.add_design_var("z", lower=np.array([-10, 0]), upper=10)
    problem.model.add_design_var("x", lower=0, upper=10)
    problem.model.add_objective("obj")
    for name in ("con1", "con2"):
        problem.model.add_constraint(name, upper=0)
    problem.setup()
    with replace_slsqp():
        assert problem.run_driver().success
    assert "penalty_history" in problem.driver._scipy_optimize_result
    assert problem["obj"] == pytest.approx(3.183394, abs=1e-5)


def test_pyportfolioopt():
    pypfopt = pytest.importorskip("pypfopt")
    variances = 1e-5 * np.array([1, 2, 4])
    frontier = pypfopt.EfficientFrontier(np.ones(3), np.diag(variances))
    weights = frontier.nonconvex_objective(lambda w: variances @ w**2, (), solver=han_sqp)
    assert_allclose(list(weights.values()), np.array([4, 2, 1]) / 7, atol=1e-5)


def test_lmfit_fits_and_can_abort():
    lmfit = pytest.importorskip("lmfit")
    t = np.linspace(0, 5, 40)

    def residual(p):
        return p["height"] * np.exp(-p["rate"] * t) - 3 * np.exp(-0.7 * t)

    start = lmfit.create_params(height=1, rate={"value": 2, "min": 0})
    fitted = lmfit.Minimizer(residual, start).scalar_minimize(method=han_sqp)
    assert fitted.success
    assert fitted.params.valuesdict() == pytest.approx({"height": 3, "rate": 0.7}, abs=1e-5)
    assert lmfit.Minimizer(residual, start).scalar_minimize(method=han_sqp, max_nfev=5).aborted
