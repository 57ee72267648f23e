"""curve_fit: its covariances, and its ways to give the data."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy.optimize import OptimizeWarning

from hanmethod import curve_fit

T = np.linspace(0, 4, 30)
Y = 2.5 * np.exp(-1.3 * T) + 0.5 + 0.05 * np.random.default_rng(0).normal(size=30)
CORRELATED = 0.01 * 0.5 ** abs(np.subtract.outer(np.arange(30), np.arange(30)))


def decay(t, a, k, c):
    return a * np.exp(-k * t) + c


def test_standard_errors_are_those_that_nist_certifies():
    # BoxBOD, from NIST's Statistical Reference Datasets (Box, Hunter and Hunter, 1978).
    days, demand = [1, 2, 3, 5, 7, 10], [109, 149, 149, 191, 213, 224]
    popt, pcov = curve_fit(lambda x, a, b: a * (1 - np.exp(-b * x)), days, demand)
    assert_allclose(popt, [213.80940889, 0.54723748542], rtol=1e-5)
    assert_allclose(np.sqrt(pcov.diagonal()), [12.354515176, 0.10455993237], rtol=1e-3)


@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize("sigma", [None, 0.1 + 0.02 * T, CORRELATED])
def test_it_agrees_with_scipy(sigma, absolute):
    given = {"sigma": sigma, "absolute_sigma": absolute}
    theirs = scipy.optimize.curve_fit(decay, T, Y, **given)
    for ours, expected in zip(curve_fit(decay, T, Y, **given), theirs, strict=True):
        assert_allclose(ours, expected, rtol=1e-3)


@pytest.mark.parametrize("kind", ["eq", "ineq"])
def test_the_covariance_is_that_of_eliminating_the_constraint(kind):
    row = {"type": kind, "fun": lambda p: 2 - p[0] * p[1]}
    popt, pcov = curve_fit(decay, T, Y, constraints=row)
    (a, c), reduced = scipy.optimize.curve_fit(lambda t, a, c: decay(t, a, 2 / a, c), T, Y)
    chain = np.array([[1, 0], [-2 / a**2, 0], [0, 1]])
    assert_allclose(popt, [a, 2 / a, c], rtol=1e-4)
    assert_allclose(pcov, chain @ reduced @ chain.T, rtol=2e-3)


def test_an_inactive_constraint_changes_nothing():
    row = {"type": "ineq", "fun": lambda p: 20 - p[0] * p[1]}
    assert_allclose(
        curve_fit(decay, T, Y, constraints=row)[1], curve_fit(decay, T, Y)[1], rtol=1e-3
    )


def test_parameters_that_the_data_do_not_determine():
    def model(t, a, b):
        return a * b * t

    with pytest.warns(OptimizeWarning, match="Covariance"):
        assert np.isinf(curve_fit(model, T, Y)[1]).all()
    tie = {"type": "eq", "fun": lambda p: p[0] - p[1]}
    assert np.isfinite(curve_fit(model, T, Y, constraints=tie)[1]).all()


def test_missing_data_and_full_output():
    gaps = np.where(np.arange(30) == 4, np.nan, Y)
    popt, _, info, _, status = curve_fit(decay, T, gaps, nan_policy="omit", full_output=True)
    assert_allclose(popt, curve_fit(decay, np.delete(T, 4), np.delete(Y, 4))[0])
    assert (status, info["fvec"].shape) == (1, (29,))


def test_a_failure_raises():
    with pytest.raises(RuntimeError, match="Optimal parameters not found"):
        curve_fit(decay, T, Y, maxfev=2)


@pytest.mark.parametrize(
    "bad",
    [
        {"ydata": Y * np.nan},
        {"ydata": Y[1:]},
        {"xdata": T + np.inf},
        {"sigma": 0 * T},
        {"sigma": T[1:]},
    ],
)
def test_bad_input_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        curve_fit(**{"f": decay, "xdata": T, "ydata": Y} | bad)
