import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, OptimizeResult, rosen, rosen_der

from hanmethod import han_sqp

from ..models import HS71_X, Spy, eq, hs71_arguments

DATA = Path(__file__).parents[1] / "data"


def frontier_point(wanted, x0, seed, derivatives=True, **options):
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(len(x0), 3)) / 10
    covariance = factors @ factors.T + np.diag(rng.uniform(0.01, 0.09, len(x0)))
    rows = np.array([np.ones(len(x0)), np.linspace(0.02, 0.14, len(x0))])
    return han_sqp(
        lambda w: w @ covariance @ w,
        x0,
        jac=derivatives and (lambda w: 2 * covariance @ w),
        bounds=[(0, 1)],
        constraints=eq(lambda w: rows @ w - [1, wanted], lambda w: rows),
        **options,
    )


@pytest.mark.parametrize("derivatives", [True, False])
@pytest.mark.parametrize("n", [10, 40])
@pytest.mark.parametrize("seed", range(3))
def test_the_next_point_of_a_frontier_takes_half_the_iterations(seed, n, derivatives):
    equal, counts = np.full(n, 1 / n), []
    result = frontier_point(0.09, equal, seed, derivatives)
    for wanted in np.linspace(0.092, 0.11, 10):
        cold = frontier_point(wanted, equal, seed, derivatives)
        result = frontier_point(wanted, result.x, seed, derivatives, warm_start=result)
        assert result.success
        assert_allclose(result.x, cold.x, atol=1e-4)
        counts.append((result.nit, cold.nit))
    warm, cold = np.sum(counts, axis=0)
    assert warm <= cold / 2


def test_a_slight_tilt_of_the_objective_takes_well_under_half_the_iterations():
    rng = np.random.default_rng(0)
    rows, tilt = rng.normal(size=(20, 80)), 0.003 * rng.normal(size=80)
    limits = LinearConstraint(rows, ub=rows @ rng.uniform(0.2, 1.5, 80))

    def solve(tilt, x0, **options):
        fun, jac = lambda x: x @ (np.log(x) + tilt), lambda x: np.log(x) + 1 + tilt
        return han_sqp(fun, x0, jac=jac, bounds=[(1e-9, None)], constraints=limits, **options)

    earlier, cold = solve(0, np.ones(80)), solve(tilt, np.ones(80))
    warm = solve(tilt, earlier.x, warm_start=earlier)
    assert warm.fun == pytest.approx(cold.fun)
    assert warm.nit < cold.nit / 2


def test_x0_stays_the_callers_and_the_earlier_result_is_untouched():
    earlier, spy = han_sqp(rosen, [0, 0]), Spy(rosen)
    stored = pickle.dumps(earlier)
    han_sqp(spy, [2, 3], warm_start=earlier)
    assert spy.points[0].tolist() == [2, 3]
    assert pickle.dumps(earlier) == stored


def test_a_killed_run_goes_on_in_a_new_process(tmp_path):
    seen = []
    whole = han_sqp(
        rosen,
        np.zeros(10),
        jac=rosen_der,
        callback=lambda intermediate_result: seen.append(intermediate_result),
    )
    path = tmp_path / "checkpoint"
    path.write_bytes(pickle.dumps(seen[-8]))
    script = (
        "import pickle, sys; from scipy.optimize import rosen, rosen_der\n"
        "last = pickle.load(open(sys.argv[1], 'rb')); assert 'hanmethod' not in sys.modules\n"
        "from hanmethod import han_sqp\n"
        "result = han_sqp(rosen, last.x, jac=rosen_der, warm_start=last)\n"
        "print(result.status, result.nit)"
    )
    status, nit = map(int, subprocess.check_output([sys.executable, "-c", script, path]).split())
    assert status == 0
    assert nit <= 9 < whole.nit / 4


@pytest.mark.parametrize("kind", ["bfgs", "lbfgs", "matrix", "exact"])
@pytest.mark.parametrize("number", [1, 2])
def test_stored_results_still_open(number, kind):
    """Never regenerate the sample: it stands for what users have on disk."""
    stored = pickle.loads((DATA / f"results_format_{number}.pickle").read_bytes())[kind]
    assert isinstance(stored, OptimizeResult)
    assert (stored.state["format"], stored.state["hessian"]["kind"]) == (number, kind)
    update = {"matrix": "dfp", "exact": None}.get(kind, kind)
    result = han_sqp(**hs71_arguments(x0=stored.x), hessian_update=update, warm_start=stored)
    assert_allclose(result.x, HS71_X, rtol=1e-5)
    assert result.nit <= 4


def test_a_result_that_does_not_fit_is_refused():
    earlier = han_sqp(rosen, [0, 0])
    with pytest.raises(ValueError, match=r"warm_start .* 2 variables.* has 4 variables"):
        han_sqp(**hs71_arguments(), warm_start=earlier)
    earlier.state["format"] = 99
    with pytest.raises(ValueError, match="format 99"):
        han_sqp(rosen, [0, 0], warm_start=earlier)


@pytest.mark.parametrize("damage", [None, "text", [1.0], np.nan])
@pytest.mark.parametrize(
    "key", ["x", "weights", "typical", "hessian", "equalities", "active", "ranges", "multipliers"]
)
def test_a_damaged_state_is_named_or_harmless(key, damage):
    earlier = han_sqp(**hs71_arguments())
    earlier.state[key] = damage
    if damage is None and key in ("active", "ranges", "multipliers"):
        assert han_sqp(**hs71_arguments(), warm_start=earlier).success
    else:
        with pytest.raises(ValueError, match="warm_start"):
            han_sqp(**hs71_arguments(), warm_start=earlier)


def test_sizes_from_other_units_do_not_loosen_the_test():
    earlier = han_sqp(rosen, [-1, 2])
    result = han_sqp(lambda x: rosen(1e8 * x), [-1e-8, 2e-8], warm_start=earlier)
    assert_allclose(result.x, 1e-8, rtol=1e-4)


def test_a_warm_start_far_from_the_origin_is_accurate_and_cheaper():
    def fit(centre, x0, **options):
        return han_sqp(lambda x: np.cosh(x - centre).sum(), x0, **options)

    earlier = fit(1e6, [1e6 + 1, 1e6 - 2])
    result = fit(1e6 + 0.1, earlier.x, warm_start=earlier)
    assert_allclose(result.x - 1e6, 0.1, atol=1e-4)
    assert result.nfev < earlier.nfev


def test_ctrl_c_carries_the_best_result_so_far():
    def interrupted(x):
        if len(spy.points) == 15:
            raise KeyboardInterrupt
        return rosen(x)

    spy = Spy(interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        han_sqp(spy, [-1.2, 1], jac=rosen_der)
    best = caught.value.result
    assert not best.success
    assert best.fun == min(map(rosen, spy.points[:-1]))
    assert han_sqp(rosen, best.x, jac=rosen_der, warm_start=best).success


def test_a_warm_start_beside_an_initial_hessian():
    first = han_sqp(rosen, [0, 0], initial_hessian=np.eye(2))
    again = han_sqp(rosen, first.x, initial_hessian=np.eye(2), warm_start=first)
    assert again.success
    assert_allclose(again.x, 1, atol=1e-4)
