"""Each term of the stop test, on evidence that is made by hand."""

import math

import pytest

from hanmethod import Status
from hanmethod._verify.judge import Evidence, judge, tolerance, vanishes

FTOL = 1e-6
ABOVE, BELOW = 1.001, 0.999

SOLVED = Evidence(violation=0.0, gap=0.0, f=3.0, f_range=50.0, noise=0.0, step=0.0, measured=True)
UNSOLVED = SOLVED._replace(gap=1.0, step=1.0)
VANISHING = SOLVED._replace(gap=1e-20, f=1e-20)


def verdict(evidence, ftol=FTOL, verify=True, **changes):
    return judge(evidence._replace(**changes), ftol, verify)


def test_nothing_is_known_unless_it_is_said():
    bare = Evidence(violation=0.0, gap=0.0, f=3.0, f_range=50.0, noise=0.0, step=0.0)
    assert not (bare.measured or bare.certified or bare.refuted or bare.conflict or bare.runaway)


@pytest.mark.parametrize("evidence", [SOLVED, VANISHING, UNSOLVED._replace(certified=True)])
def test_a_success_may_use_up_the_allowance_on_the_constraints_and_no_more(evidence):
    assert verdict(evidence, violation=1.0) is Status.SUCCESS
    assert verdict(evidence, violation=ABOVE) is None


@pytest.mark.parametrize("evidence", [SOLVED, VANISHING, UNSOLVED._replace(certified=True)])
@pytest.mark.parametrize("verify", [True, False])
def test_a_lower_point_refutes_every_kind_of_success(evidence, verify):
    assert verdict(evidence, verify=verify) is Status.SUCCESS
    assert verdict(evidence, verify=verify, refuted=True) is None


@pytest.mark.parametrize("evidence", [SOLVED, VANISHING])
def test_an_unmeasured_hessian_is_trusted_only_if_verify_is_off(evidence):
    assert verdict(evidence, measured=False) is None
    assert verdict(evidence, measured=False, verify=False) is Status.SUCCESS


@pytest.mark.parametrize("verify", [True, False])
def test_trust_is_no_success_without_convergence(verify):
    assert verdict(UNSOLVED, verify=verify) is None


def test_a_certificate_needs_neither_a_small_gap_nor_a_measured_hessian():
    assert verdict(UNSOLVED, certified=True, measured=False) is Status.SUCCESS


@pytest.mark.parametrize("ftol", [1e-12, FTOL, 1e-2])
def test_the_gap_may_reach_the_tolerance_and_no_more(ftol):
    assert verdict(SOLVED, ftol, gap=3 * ftol) is Status.SUCCESS
    assert verdict(SOLVED, ftol, gap=3 * ftol * ABOVE) is None


def test_a_gap_within_the_noise_is_a_success():
    assert verdict(SOLVED, gap=1e-3) is None
    assert verdict(SOLVED, gap=1e-3, noise=1e-3) is Status.SUCCESS


def test_a_vanishing_f_is_a_success_though_its_gap_exceeds_the_tolerance():
    assert VANISHING.gap > tolerance(VANISHING, FTOL)
    assert verdict(VANISHING) is Status.SUCCESS
    assert verdict(VANISHING, ftol=1e-12) is None


def test_the_step_counts_only_where_f_vanishes():
    assert verdict(SOLVED, step=1e9) is Status.SUCCESS
    assert verdict(VANISHING, step=1.0) is None


@pytest.mark.parametrize("term", ["violation", "gap"])
@pytest.mark.parametrize("value", [math.inf, math.nan])
def test_a_number_that_is_not_finite_is_no_success(term, value):
    assert verdict(SOLVED, **{term: value}) is None


def test_infeasible_needs_both_a_violation_and_a_conflict():
    assert verdict(UNSOLVED, violation=ABOVE, conflict=True) is Status.INFEASIBLE
    assert verdict(UNSOLVED, violation=1e9) is None
    assert verdict(UNSOLVED, violation=1.0, conflict=True) is None
    assert verdict(SOLVED, conflict=True) is Status.SUCCESS


def test_unbounded_needs_both_a_feasible_point_and_a_runaway():
    assert verdict(UNSOLVED, runaway=True) is Status.UNBOUNDED
    assert verdict(UNSOLVED, runaway=True, violation=ABOVE) is None
    assert verdict(UNSOLVED, runaway=True, violation=ABOVE, conflict=True) is Status.INFEASIBLE


@pytest.mark.parametrize("evidence", [SOLVED, SOLVED._replace(certified=True)])
def test_a_runaway_overrules_a_success(evidence):
    assert verdict(evidence, runaway=True) is Status.UNBOUNDED


@pytest.mark.parametrize("ftol", [0, 1e-20, FTOL, 0.5])
@pytest.mark.parametrize(
    ("f", "f_range", "size"), [(3, 50, 3), (-3, 50, 3), (1e9, 50, 50), (-1e9, 50, 50), (0, 50, 0)]
)
def test_the_tolerance_is_a_share_of_the_smaller_of_f_and_its_range(ftol, f, f_range, size):
    assert tolerance(SOLVED._replace(f=f, f_range=f_range), ftol) == ftol * size


def test_the_tolerance_adds_twice_the_noise():
    assert tolerance(SOLVED._replace(noise=0.125), 0.5) == 1.5 + 0.25


@pytest.mark.parametrize(("f", "f_range"), [(2, 40), (40, 2), (-40, 2)])
@pytest.mark.parametrize("unit", [1, 2.0**-200])
def test_noise_counts_up_to_a_tenth_of_the_larger_of_f_and_its_range(f, f_range, unit):
    evidence = SOLVED._replace(f=f * unit, f_range=f_range * unit)
    assert tolerance(evidence._replace(noise=4 * unit), 0.5) == (1 + 8) * unit
    assert tolerance(evidence._replace(noise=4 * unit * ABOVE), 0.5) == unit


def test_noise_counts_where_f_has_always_been_zero():
    assert tolerance(SOLVED._replace(f=0, f_range=0, noise=0.125), FTOL) == 0.25


@pytest.mark.parametrize("sign", [1, -1])
def test_f_vanishes_only_if_the_gap_could_take_it_to_zero(sign):
    assert vanishes(VANISHING._replace(f=sign * 2e-20), FTOL)
    assert not vanishes(VANISHING._replace(f=sign * 2e-20 * ABOVE), FTOL)


# The t of `vanishes` is ftol, but no looser than the default and no finer than rounding.
CLIPPED = [(1e-2, 1e-6), (1e-6, 1e-6), (1e-10, 1e-10), (1e-16, 1e-16), (1e-20, 1e-16), (0, 1e-16)]


@pytest.mark.parametrize(("ftol", "t"), CLIPPED)
@pytest.mark.parametrize("f_range", [1e-9, 1e9])
def test_f_vanishes_only_if_the_gap_is_tiny_beside_its_range(ftol, t, f_range):
    evidence, most = SOLVED._replace(f=0, f_range=f_range), t**2 * f_range / 200
    assert vanishes(evidence._replace(gap=most * BELOW), ftol)
    assert not vanishes(evidence._replace(gap=most * ABOVE), ftol)


@pytest.mark.parametrize(("ftol", "t"), CLIPPED)
def test_f_vanishes_only_if_the_step_is_short(ftol, t):
    assert vanishes(SOLVED._replace(f=0, step=t**0.5 / 10), ftol)
    assert not vanishes(SOLVED._replace(f=0, step=t**0.5 / 10 * ABOVE), ftol)


def test_an_f_that_is_zero_throughout_vanishes():
    assert vanishes(SOLVED._replace(f=0, f_range=0), FTOL)


@pytest.mark.parametrize("unit", [2.0**-200, 2.0**200])
@pytest.mark.parametrize("evidence", [SOLVED._replace(gap=1e-6), UNSOLVED, VANISHING])
def test_the_unit_of_f_changes_no_verdict(evidence, unit):
    scaled = {name: unit * getattr(evidence, name) for name in ("gap", "f", "f_range", "noise")}
    assert verdict(evidence, **scaled) is verdict(evidence)
