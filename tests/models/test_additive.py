"""Sums of curves, against dense formulas, mgcv and simulation."""

import pickle

import live
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.special import expit

import nptest_r as npt

F = npt.SmoothingSpline.from_formula


def table(n=200, seed=0):
    rng = np.random.default_rng(seed)
    d = pd.DataFrame(
        {"x": rng.random(n), "z": rng.normal(size=n), "g": np.resize(["a", "b", "c"], n)}
    )
    d["w"], d["id"], d["t"] = d.x + 0.3 * rng.normal(size=n), np.arange(n) // 8, np.arange(n)
    eta = np.sin(4 * d.w) + 3 * (d.x - 0.4) ** 2 + 0.3 * d.z
    d["y"] = eta + 0.4 * rng.normal(size=n)
    d["won"], d["count"] = 1 * (rng.random(n) < expit(1.5 * eta - 1)), rng.poisson(np.exp(eta))
    return d.assign(size=np.exp(eta) * rng.gamma(6, 1 / 6, n))


def cubic_kernel(x):
    """The covariance of twice-integrated white noise, with x mapped to [0, 1]."""
    u = np.asarray((x - x.min()) / np.ptp(x))
    low, high = np.minimum.outer(u, u), np.maximum.outer(u, u)
    return low**2 * (3 * high - low) / 6


def dense_fit(d, log_lams):
    """Wahba's mixed model: the fitted values, their variances over σ², and the restricted deviance."""
    n, y, fixed = len(d), d.y.to_numpy(), np.column_stack([np.ones(len(d)), d.x, d.w, d.z])
    V = np.eye(n) + sum(
        cubic_kernel(d[v]) * np.exp(-u) / n for v, u in zip("xw", log_lams, strict=True)
    )
    inverse = np.linalg.inv(V)
    information = fixed.T @ inverse @ fixed
    P = inverse - inverse @ fixed @ np.linalg.solve(information, fixed.T @ inverse)
    volume = np.linalg.slogdet(V)[1] + np.linalg.slogdet(information)[1]
    return y - P @ y, 1 - np.diag(P), volume + (n - 4) * np.log(y @ P @ y)


def test_a_given_lam_gives_the_exact_smoothing_splines():
    d = table(120)
    fit, (fitted, variances, _) = (
        F("y ~ s(x) + s(w) + z", d).fit(lam=1e-3),
        dense_fit(d, np.log([1e-3] * 2)),
    )
    errors = fit.get_prediction().se_mean
    assert np.abs((fit.fittedvalues - fitted) / errors).max() < 0.02
    np.testing.assert_allclose(errors, np.sqrt(fit.scale * variances), rtol=3e-3)
    assert fit.edf == pytest.approx(variances.sum(), abs=0.01)
    assert fit.term_table.edf.sum() + 2 == pytest.approx(fit.edf)


@pytest.mark.parametrize("bends, tolerance", [(10, 0.5), (40, 0.03)])
def test_the_smoothing_is_that_of_greatest_restricted_likelihood(bends, tolerance, monkeypatch):
    """The usual ten bends leave out a little of the exact spline's degrees of freedom."""
    monkeypatch.setattr("nptest_r._models.smoothers.FIRST_BENDS", bends)
    d = table(120)
    best = minimize(lambda u: dense_fit(d, u)[2], [-7, -7], method="Nelder-Mead", tol=1e-3).x
    fit, (fitted, variances, _) = F("y ~ s(x) + s(w) + z", d).fit(), dense_fit(d, best)
    assert (
        np.sqrt(np.mean(((fit.fittedvalues - fitted) / fit.get_prediction().se_mean) ** 2)) < 0.05
    )
    assert fit.edf == pytest.approx(variances.sum(), abs=tolerance) and fit.rule == "reml"


@pytest.mark.parametrize(
    "response, family", [("y", "gaussian"), ("won", "binomial"), ("count", "poisson")]
)
def test_a_huge_lam_gives_the_regression(response, family):
    d = table()
    fit = F(f"{response} ~ s(x) + s(w) + z", d, family=family, variance="assumed").fit(lam=1e9)
    model = {"gaussian": smf.ols, "binomial": smf.logit, "poisson": smf.poisson}[family]
    expected = model(f"{response} ~ x + w + z", d).fit(
        **({} if family == "gaussian" else {"disp": 0})
    )
    np.testing.assert_allclose(fit.predict(d), expected.predict(d), atol=1e-6)
    assert fit.bse["z"] == pytest.approx(expected.bse["z"], rel=1e-6)


@pytest.mark.parametrize(
    "ours, theirs, family",
    [
        ("y ~ s(x) + s(w) + z", "gam(y ~ s(x) + s(w, k=20) + z,", "gaussian"),
        ("y ~ s(w, by=g) + s(x, by=z)", "gam(y ~ g + s(w, by=g) + s(x, by=z),", "gaussian"),
        ("won ~ s(x) + s(w)", "gam(won ~ s(x) + s(w), binomial,", "binomial"),
        ("count ~ s(x) + s(w)", "gam(count ~ s(x) + s(w), poisson,", "poisson"),
        ("count ~ s(x) + s(w)", "gam(count ~ s(x) + s(w), nb,", "negative-binomial"),
        ("size ~ s(x) + s(w)", "gam(size ~ s(x) + s(w), Gamma('log'),", "gamma"),
    ],
)
def test_live_mgcv_gives_the_same_curves(ours, theirs, family):
    live.require("gss")
    d = table(400)
    columns = {
        name: d[name].to_numpy(float) for name in ("y", "x", "w", "z", "won", "count", "size")
    }
    code = f"""library(mgcv); g <- factor(rep_len(1:3, 400))
    fit <- predict({theirs} method='REML'), se.fit=TRUE); cbind(c(fit$fit), c(fit$se.fit))"""
    eta, errors = np.asarray(live.r_value(code, **columns)).T
    fit = F(ours, d, family=family, variance="assumed").fit()
    found = fit.get_prediction(**({} if family == "gaussian" else {"which": "linear"}))
    assert np.sqrt(np.mean(((found.predicted_mean - eta) / errors) ** 2)) < 0.3
    assert np.median(found.se_mean / errors) == pytest.approx(1, abs=0.06)


@settings(max_examples=6)
@given(seed=st.integers(0, 99), response=st.sampled_from([("y", "gaussian"), ("won", "binomial")]))
def test_order_and_units_change_nothing(seed, response):
    (name, family), d = response, table(150, seed)
    moved = d.sample(frac=1, random_state=seed).assign(
        x=lambda d: 1e3 * d.x + 5e4, w=lambda d: d.w / 7
    )
    first = F(f"{name} ~ s(x) + s(w) + z", d, family=family).fit()
    second = F(f"{name} ~ z + s(w) + s(x)", moved, family=family).fit()
    np.testing.assert_allclose(second.fittedvalues.sort_index(), first.fittedvalues, atol=2e-3)
    np.testing.assert_allclose(second.term_table.loc[["x", "w"]], first.term_table, rtol=0.02)


def test_each_curve_has_its_own_options():
    d = table(300).assign(hour=lambda d: 24 * d.x)
    d["y"] = d.y - 3 * (d.x - 0.4) ** 2 + np.cos(2 * np.pi * d.x)
    fit = F("y ~ s(hour, periodic=True, domain=(0, 2 * 12)) + s(w, m=3) + z", d).fit()
    ends = fit.predict(pd.DataFrame({"hour": [0, 24, 12], "w": 0.5, "z": 0}))
    assert ends[0] == pytest.approx(ends[1]) and ends[0] - ends[2] == pytest.approx(2, abs=0.3)
    assert np.isnan(fit.term_table.pvalue_nonlinear["hour"]) and "quintic" in str(fit.summary())
    assert F("y ~ s(w, m=3)", d).fit().edf == F("y ~ w", d, m=3).fit().edf


def test_a_curve_for_each_group_is_that_groups_own_fit():
    d = table(450)
    fit = F("y ~ s(w, by=g)", d, sigma=0.5).fit(lam=3e-4)
    assert list(fit.term_table.index) == ["w:g[a]", "w:g[b]", "w:g[c]"]
    for _, own in d.groupby("g"):
        alone = F("y ~ w", own).fit(lam=3 * 3e-4)  # a third of the rows
        np.testing.assert_allclose(fit.predict(own), alone.fittedvalues, atol=2e-3)


def test_beside_a_plain_curve_those_of_by_are_differences():
    d = table(600).assign(y=lambda d: d.y + (d.g == "c") * np.sin(7 * d.x))
    pvalues = F("y ~ s(x) + s(x, by=g) + s(w) + z", d).fit().term_table.pvalue
    assert list(pvalues.index) == ["x", "x:g[b]", "x:g[c]", "w"]
    assert pvalues["x:g[b]"] > 0.05 and pvalues["x:g[c]"] < 1e-10


def test_a_curve_of_many_cycles_gets_the_bends_that_it_needs():
    d = table(800).assign(y=lambda d: d.y + np.sin(24 * np.pi * d.x))
    fit = F("y ~ s(x) + s(w) + z", d).fit()
    assert np.sqrt(fit.scale) == pytest.approx(0.4, abs=0.025) and fit.term_table.edf["x"] > 30


@pytest.mark.parametrize("null", ["constant", "linear", "quadratic", "~ x + exp(x)"])
def test_beside_a_line_a_curves_test_is_the_usual_one(null):
    d = table(seed=3).assign(y=lambda d: d.y - np.sin(4 * d.w))
    result, expected = F("y ~ s(x) + s(z)", d).test(null, term="x"), F("y ~ s(x) + z", d).test(null)
    assert np.log(result.pvalue) == pytest.approx(np.log(expected.pvalue), rel=0.01, abs=0.01)
    assert result.effect_size == pytest.approx(expected.effect_size, rel=0.01)


def test_a_given_curve_is_tested_up_to_a_constant():
    model = F("y ~ s(x) + s(w) + z", table(400))
    assert model.test(lambda x: 50 + 3 * (x - 0.4) ** 2, term="x").pvalue > 0.05
    assert model.test(lambda x: 6 * (x - 0.4) ** 2, term="x").pvalue < 1e-6


@pytest.mark.parametrize(
    "response, options",
    [
        ("y", {}),
        ("y", {"variance": "estimated"}),
        ("y", {"groups": "id"}),
        ("y", {"correlation": "ar1", "time": "t"}),
        ("won", {"family": "binomial"}),
        ("count", {"family": "poisson", "groups": "id"}),
        ("size", {"family": "gamma"}),
    ],
)
def test_the_table_holds_the_tests_and_everything_pickles(response, options):
    d = table()
    model = F(f"{response} ~ s(x) + s(w) + z", d, **options)
    fit, result = model.fit(), model.test("linear", term="s(w)")
    assert fit.term_table.pvalue_nonlinear["w"] == result.pvalue < 1e-3
    assert fit.term_table.pvalue["x"] == model.test("constant", term="x").pvalue
    assert [ax.get_xlabel() for ax in fit.plot().axes] == ["x", "w"] and result.model is model
    opened_fit, opened_result = pickle.loads(pickle.dumps((fit, result)))
    np.testing.assert_allclose(
        opened_fit.get_prediction(d).conf_int(), fit.get_prediction(d).conf_int()
    )
    assert str(opened_fit.summary()) == str(fit.summary())
    assert str(opened_result.summary()) == str(result.summary())


@pytest.mark.parametrize("options", [{}, {"family": "binomial"}, {"groups": "id"}])
def test_a_neighbours_wave_is_not_blamed_on_a_line(options):
    """Beside the neighbour as a line, every one of these samples would reject."""
    rng, pvalues = np.random.default_rng(1), []
    for _ in range(50):
        d = pd.DataFrame({"w": rng.random(320), "id": np.arange(320) // 8})
        d["x"], subjects = d.w + 0.08 * rng.normal(size=320), rng.normal(size=40)[d.id]
        eta = d.x + 2.5 * np.sin(7 * d.w) + subjects * ("groups" in options)
        d["y"] = (
            rng.random(320) < expit(eta - 1) if "family" in options else eta + rng.normal(size=320)
        )
        pvalues.append(F("y ~ s(x) + s(w)", d, **options).test(term="x", n_resamples=199).pvalue)
    assert F("y ~ s(x) + w", d, **options).test().pvalue < 1e-3
    assert np.sum(np.array(pvalues) <= 0.05) <= 6 and 0.4 < np.mean(pvalues) < 0.65


def test_groups_are_compared_beside_other_curves():
    d = table(300).assign(w=lambda d: d.w + 0.6 * (d.g == "a"))
    d["y"] = d.x + 2 * np.sin(4 * d.w) + 0.4 * d.z
    assert npt.compare_curves("y ~ s(x) + w", d, "g").pvalue < 1e-3
    assert npt.compare_curves("y ~ s(x) + s(w)", d, "g").pvalue > 0.05


def test_rows_of_weight_zero_are_only_predicted():
    d = table().assign(kept=lambda d: 1.0 * (d.t % 7 > 0))
    weighted = F("y ~ s(x) + s(w)", d, weights="kept").fit()
    dropped = F("y ~ s(x) + s(w)", d[d.kept > 0]).fit()
    np.testing.assert_allclose(weighted.term_table, dropped.term_table, rtol=1e-5)
    np.testing.assert_allclose(weighted.fittedvalues[1:30], dropped.predict(d[1:30]), atol=1e-6)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda d: F("y ~ s(x) + s(w)", d).test(), "Name one with term=: 'x', 'w'"),
        (lambda d: F("y ~ s(x) + z", d).test(term="z"), "no curve 'z'"),
        (lambda d: F("y ~ s(x) + s(w)", d).fit("gcv"), "by REML"),
        (lambda d: F("y ~ s(x) + s(w) + w", d).fit(), "'w' is collinear"),
        (lambda d: F("y ~ s(x) + s(I(2 * x))", d).fit(), r"'s\(I\(2 \* x\)\)' is collinear"),
        (lambda d: F("y ~ s(x) + s(won)", d).fit(), "won has 2 distinct values"),
        (lambda d: F("y ~ s(x) + s(x, m=3)", d), "two curves in one variable"),
        (lambda d: F("y ~ s(x, k=5)", d), "no option k=. The basis grows"),
        (lambda d: F("y ~ s(x, w)", d), "KernelRidge"),
        (lambda d: F("y ~ s(x):g", d), r"s\(x, by=g\)"),
        (lambda d: F("y ~ s(x) + s(w)", d, correlation="ar1"), "needs time="),
        (lambda d: F("y ~ s(x) + s(w)", d[:4]).fit(), "too few"),
        (lambda d: F("I(x + w) ~ s(t) + s(z)", d.assign(x=d.t, w=d.z)).fit(), "no noise"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(npt.InputError, match=message):
        call(table())


def overlapping_levels():
    """One line for both levels, whose x differ."""
    rng, g = np.random.default_rng(0), np.repeat(["a", "b"], 150)
    x = rng.uniform(0, 7, 300) + 3 * (g == "b")
    return pd.DataFrame({"x": x, "g": g, "y": x + rng.normal(size=300)})


def test_a_levels_coefficient_is_adjusted_for_x():
    d = overlapping_levels()
    fit = npt.SmoothingSpline.from_formula("y ~ s(x, by=g)", d).fit(lam=1e9)
    lines = [np.polyval(np.polyfit(own.x, own.y, 1), d.x.mean()) for _, own in d.groupby("g")]
    assert fit.params.item() == pytest.approx(lines[1] - lines[0], abs=1e-6)


def test_a_levels_effect_size_is_over_its_own_rows():
    d = overlapping_levels()
    result = npt.SmoothingSpline.from_formula("y ~ s(x, by=g)", d).test("constant", term="x:g[b]")
    assert result.effect_size == pytest.approx(d.x[150:].std(), rel=0.1)


def test_a_coefficient_that_changes_is_reported_per_unit():
    rng = np.random.default_rng(0)
    d = pd.DataFrame({"x": rng.random(300), "z": rng.normal(10, 2, 300)})
    d["y"] = d.z * np.sin(2 * np.pi * d.x) + rng.normal(size=300)
    result = npt.SmoothingSpline.from_formula("y ~ s(x, by=z)", d).test("constant")
    assert result.effect_size == pytest.approx(0.5**0.5, rel=0.1)
    np.testing.assert_allclose(result.departure([0.25, 0.75]).estimate, [1, -1], atol=0.15)


def test_beside_differences_the_plain_curve_is_the_first_levels():
    d = overlapping_levels().eval("y = y + 3 * x * (g == 'b')")
    fit = npt.SmoothingSpline.from_formula("y ~ s(x) + s(x, by=g)", d).fit()
    x, drawn = fit.plot(term="x").axes[0].lines[0].get_data()
    np.testing.assert_allclose(drawn, fit.predict(pd.DataFrame({"x": x, "g": "a"})), atol=1e-8)
