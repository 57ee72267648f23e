import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_array_equal
from scipy.optimize import LinearConstraint, minimize, rosen, rosen_der

from hanmethod import check_derivatives, explain, han_sqp, plot

from ..models import eq, hs71_arguments, in_balls, ineq, seeds


def test_explain_lists_the_active_limits_as_the_user_numbered_them():
    text = str(explain(han_sqp(**hs71_arguments())))
    rows = [line.rsplit(maxsplit=1) for line in text.splitlines() if line.startswith("  ")]
    assert {name.strip(): float(price) for name, price in rows} == pytest.approx(
        {
            "constraints[0][0]": -0.16147,
            "constraints[0][1]": 0.55229,
            "lower bound on x[0]": 1.0879,
        },
        rel=1e-4,
    )


def test_explain_shows_a_conflict_and_keeps_names_as_text():
    rows = [ineq(lambda x: x[0] - 2, name="<b>floor</b>"), ineq(lambda x: -x[0])]
    report = explain(han_sqp(np.sum, [0], constraints=rows))
    assert "Relax or remove" in str(report)
    assert "  <b>floor</b>  " in str(report)
    assert "<td>&lt;b&gt;floor&lt;/b&gt;</td>" in report._repr_html_()
    assert "<b>" not in report._repr_html_()


def test_explain_stays_short():
    result = han_sqp(np.sum, np.ones(50), constraints=LinearConstraint(np.eye(50), lb=0))
    assert "and 38 smaller" in str(explain(result))


def test_the_reports_take_any_result_of_ours_and_no_other():
    results = [han_sqp(lambda x: np.nan, [0]), han_sqp(rosen, [0, 0], maxfev=1)]
    han_sqp(
        np.sum,
        [1],
        bounds=[(0, 1)],
        callback=lambda intermediate_result: results.append(intermediate_result),
    )
    for result, words in zip(results, ("not finite", "raise maxfev", "not ended"), strict=False):
        assert words in str(explain(result))
        assert len(plot(result)[0].lines[0].get_ydata()) == result.nit + 1
    for tool in (explain, plot):
        with pytest.raises(ValueError, match="result must come from han_sqp"):
            tool(minimize(rosen, [0, 0], method="SLSQP"))


def test_plot_draws_the_history_on_new_or_given_axes():
    result = han_sqp(**hs71_arguments())
    axes, history = plot(result), result.history
    curves = [
        history["fun"],
        result.penalty_history,
        *(history[k] for k in ("maxcv", "optimality", "r")),
    ]
    assert_array_equal([panel.lines[0].get_ydata() for panel in axes], curves)
    assert [len(panel.lines) for panel in plot(result, axes)] == [2] * 5


def test_check_derivatives_names_each_wrong_entry():
    rows = [eq(np.sum), ineq(lambda x: x**2, lambda x: np.diag(2 * x) + np.eye(3, k=-2))]
    report = check_derivatives(rosen, [1, 2, 3], lambda x: rosen_der(x) * [1, 1.01, 1], rows)
    assert not report
    assert [entry[:3] for entry in report.wrong] == [
        ("jac", None, 1),
        ("constraints[1]['jac']", 2, 0),
    ]


@given(seeds)
def test_bad_scaling_raises_no_alarm_and_hides_no_mistake(seed):
    rng, model = np.random.default_rng(seed), in_balls(seed, equalities=1, waves=1)
    of_f, of_c, of_x = (10 ** rng.uniform(-8, 8, k) for k in (None, len(model.low), len(model.x0)))
    model = model.in_units(of_f, of_c, of_x)
    assert check_derivatives(model.f, model.x0, model.gradient, model.arguments()["constraints"]).ok
    report = check_derivatives(model.f, model.x0, lambda x: model.gradient(x) * 1.02)
    assert len(report.wrong) == len(model.x0)


@pytest.mark.parametrize(
    ("fun", "jac", "x0"),
    [
        (lambda x: 1e12 + x[0], lambda x: 1, 0.5),
        (lambda x: np.sin(1e4 * x[0]), lambda x: 1e4 * np.cos(1e4 * x), 100),
        (lambda x: np.float32(x[0]) ** 2, lambda x: 2 * x, 1.3),
        (lambda x: x[0] ** 3, lambda x: 3 * x**2, 0),
    ],
)
def test_awkward_but_right_derivatives_pass(fun, jac, x0):
    assert check_derivatives(fun, [x0], jac).ok


def test_a_check_of_nothing_is_an_error():
    with pytest.raises(ValueError, match="nothing to check"):
        check_derivatives(rosen, [1, 2])


@pytest.mark.parametrize(
    "obstacle",
    [{"bounds": [(3, 3)]}, {"fun": lambda x: 1e22 + x[0]}, {"jac": lambda x: np.inf}],
)
def test_what_could_not_be_compared_is_not_said_to_agree(obstacle):
    report = check_derivatives(**{"fun": np.sum, "x0": [3], "jac": lambda x: 7} | obstacle)
    assert len(report.unchecked) == 1
    assert "could not judge 1" in str(report)


def test_a_name_stays_text():
    cap = ineq(lambda x: 1 - x[0], name="$1 \x1b[0m\n<b> $2")
    report = explain(han_sqp(lambda x: -x[0], [0], constraints=cap))
    assert r"$1 \x1b[0m\n<b> $2" in str(report)
    assert "<b>" not in report._repr_html_()
    assert "mathjax_ignore" in report._repr_html_()


def test_a_plot_over_a_logarithmic_one_hides_neither():
    axes = plot(han_sqp(lambda x: 1e8 * x @ x + 1, [3, 4]))
    plot(han_sqp(lambda x: x @ x - 9, [3, 4]), axes)
    low, high = axes[0].get_ylim()
    assert low <= -9
    assert high >= 25e8
