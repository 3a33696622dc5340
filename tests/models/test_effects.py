"""Effects against a reference, rises and falls, and the sentence. benchmarks/curves.py is the long study."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.special import expit
from statsmodels.datasets import nile

import nptest_r as npt

pytestmark = pytest.mark.filterwarnings("ignore::nptest_r.AccuracyWarning")
Spline = npt.SmoothingSpline
F = Spline.from_formula


def table(n=400, seed=0):
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(20, 80, n), rng.normal(size=n)
    hump = 2 - ((x - 50) / 18) ** 2 + 0.5 * z
    d = pd.DataFrame({"x": x, "z": z, "y": hump + rng.normal(size=n), "g": np.arange(n) // 10})
    return d.assign(
        hit=1 * (rng.random(n) < expit(hump - 1)),
        count=rng.poisson(np.exp(hump / 2)),
        line=0.1 * x + z + rng.normal(size=n),
    )


def conclusion(result):
    return result.to_dict()["conclusion"]


@pytest.mark.parametrize(
    "response, family, peer", [("hit", "binomial", smf.logit), ("count", "poisson", smf.poisson)]
)
def test_in_the_linear_limit_the_ratios_are_statsmodels(response, family, peer):
    d = table()
    fit = F(f"{response} ~ s(x) + z", d, family=family, variance="assumed").fit(lam=1e9)
    found = fit.effect("x", at=[25, 35], reference=25, exponentiate=True)
    theirs = peer(f"{response} ~ x + z", d).fit(disp=False)
    expected = np.exp(10 * np.array([theirs.params["x"], *theirs.conf_int().loc["x"]]))
    assert list(found) == ["x", "estimate", "lower", "upper"]
    np.testing.assert_allclose(found, [[25, 1, 1, 1], [35, *expected]], rtol=1e-5)


def test_at_a_given_smoothing_the_interval_is_that_of_the_dense_posterior():
    x, n, lam = np.linspace(0, 1, 30), 30, 1e-4
    y = np.sin(5 * x) + np.random.default_rng(0).normal(size=n)
    # Green and Silverman's penalty matrix, for even knots.
    step, second = x[1], np.diff(np.eye(n), 2, axis=0)
    overlap = step * (4 * np.eye(n - 2) + np.eye(n - 2, k=1) + np.eye(n - 2, k=-1)) / 6
    smoother = np.linalg.inv(
        np.eye(n) + n * lam * second.T @ np.linalg.solve(overlap, second) / step**2
    )
    contrast = np.eye(n) - np.eye(n)[10]
    estimate, sd = contrast @ smoother @ y, np.sqrt(np.diag(contrast @ smoother @ contrast.T))
    found = Spline(y, x, sigma=1.0).fit(lam=lam).effect(at=x, reference=x[10])
    np.testing.assert_allclose(found.estimate, estimate, atol=1e-7)
    np.testing.assert_allclose(found.upper - found.estimate, 1.959964 * sd, atol=1e-5)


def test_a_curve_that_was_smoothed_to_a_line_still_has_intervals_that_cover():
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 150)
    truth, at, held = 2.5 * (x - 0.5) ** 2, [0, 30, 120, 149], []
    for _ in range(60):
        fit = Spline(truth + rng.normal(size=150), x).fit("gml")
        for one in (fit, fit.model.fit(lam=fit.lam)):
            found = one.effect(at=x[at], reference=0.5)
            held.append(np.mean((found.lower <= truth[at]) & (truth[at] <= found.upper)))
    chosen, as_if_known = np.reshape(held, (-1, 2)).mean(axis=0)
    assert chosen > 0.93 and as_if_known < 0.85


def test_simultaneous_bands_are_less_than_twice_as_wide():
    rng, new = np.random.default_rng(0), np.linspace(0.02, 0.98, 50)
    x = rng.random(2000)
    fit = Spline(6 * (x - 0.5) ** 2 + rng.normal(size=2000), x).fit("gml")
    plain, wide = (fit.effect(at=new, simultaneous=each) for each in (False, True))
    assert 1.2 < np.median((wide.upper - wide.lower) / (plain.upper - plain.lower)) < 2
    slopes = fit.get_prediction(new, derivative=1)
    band = slopes.conf_int(simultaneous=True)
    assert np.median(np.diff(band) / np.diff(slopes.conf_int())) < 2.1
    assert band[10, 1] < 0 < band[-10, 0]


def test_each_curve_of_a_sum_has_the_effect_that_predictions_give():
    d = table()
    fit = F("y ~ s(z) + s(log(x))", d).fit()
    found = fit.effect("log(x)", at=[30, np.nan, 70], reference=50)
    predicted = fit.predict(pd.DataFrame({"x": [30, 70, 50], "z": 0.3})).to_numpy()
    np.testing.assert_allclose(found.estimate[[0, 2]], predicted[:2] - predicted[2], rtol=1e-9)
    assert found.loc[1].isna().all() and found.x[0] == 30


def test_fits_tests_and_linearity_report_one_curve():
    d, arguments = table(), {"at": [30, 70], "reference": 50, "exponentiate": True}
    model = F("hit ~ s(x) + z", d, family="binomial")
    checked = npt.linearity(smf.logit("hit ~ x + z", d).fit(disp=False))
    expected = model.fit().effect(**arguments)
    for result in (model.test(), pickle.loads(pickle.dumps(checked)), model.test(0.0)):
        np.testing.assert_allclose(result.effect("x", **arguments), expected, rtol=0.03)
        assert list(result.trends("x").sign) == [1, -1]


def test_a_regressors_other_terms_belong_to_its_effect():
    d = table()
    checked = npt.linearity(smf.ols("y ~ x + I(x**2) + z", d).fit())
    expected = -(((np.array([25, 70]) - 50) / 18) ** 2)
    np.testing.assert_allclose(
        checked.effect("x", [25, 70], reference=50).estimate, expected, atol=0.3
    )
    with pytest.warns(npt.AccuracyWarning, match="leaves out x:z"):
        F("y ~ s(x) + z + x:z", d).fit().effect()


@pytest.mark.parametrize("source", ["fit", "test", "linearity"])
def test_the_figure_is_the_one_that_journals_print(source):
    d = table()
    model, options = (
        F("hit ~ s(x) + z", d, family="binomial"),
        {"reference": 30, "exponentiate": True},
    )
    checked = npt.linearity(smf.logit("hit ~ x + z", d).fit(disp=False))
    result = {"fit": model.fit(), "test": model.test(), "linearity": checked}[source]
    (ax,) = result.plot(**options, **({} if source == "test" else {"term": "x"})).axes
    curve, no_effect, marker = ax.lines
    expected = result.effect("x", curve.get_xdata(), **options).estimate
    np.testing.assert_allclose(curve.get_ydata(), expected)
    assert ax.get_yscale() == "log" and ax.get_ylabel() == "odds ratio"
    assert list(no_effect.get_ydata()) == [1, 1] and marker.get_xydata().tolist() == [[30, 1]]
    assert "Effect: p" in ax.get_title() and "nonlinearity: p" in ax.get_title()
    assert len(ax.collections) == 2  # the band, and the distribution of x


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda fit: fit.effect("x", exponentiate=True), "log or logit"),
        (lambda fit: fit.effect(), "several curves"),
        (lambda fit: fit.effect("age"), "no curve 'age'"),
        (lambda fit: fit.effect("x", reference=[30, 40]), "one value"),
        (lambda fit: fit.effect("x", reference="median"), "reference must hold"),
        (lambda fit: fit.plot(reference=30), "term="),
        (lambda fit: fit.trends("x", alpha=5), "alpha"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(npt.InputError, match=message):
        call(F("y ~ s(x) + s(z)", table(60)).fit())


def test_a_reference_beyond_the_data_warns():
    with pytest.warns(npt.ExtrapolationWarning):
        F("y ~ x", table(60)).fit().effect(reference=5)


@pytest.mark.parametrize("shape", ["step", "plateau", "flat"])
def test_a_monotone_mean_seldom_both_rises_and_falls(shape):
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 120)
    mean = {"step": 8 * (x > 0.4), "plateau": 20 * np.minimum(x, 0.3), "flat": 0 * x}[shape]
    signs = [{*Spline(mean + rng.normal(size=120), x).fit().trends().sign} for _ in range(60)]
    assert sum(-1 in each for each in signs) <= 5
    assert all(1 in each for each in signs) or shape == "flat"


@pytest.mark.parametrize("options", [{}, {"groups": "g"}, {"correlation": "ar1"}])
def test_a_hump_rises_and_then_falls(options):
    found = F("y ~ s(x) + z", table(), **options).fit().trends()
    assert list(found) == ["start", "end", "sign", "pvalue"] and list(found.sign) == [1, -1]
    assert found.start[0] < 35 and found.end[1] > 65 and (found.pvalue <= 0.05).all()


@settings(max_examples=6)
@given(st.integers(0, 100), st.floats(-5, 5), st.sampled_from([-1, 1]))
def test_order_and_units_change_no_trend_or_effect(seed, power, sign):
    d, scale = table(150), 10**power
    other = d.sample(frac=1, random_state=seed).assign(x=d.x * scale, y=sign * d.y / scale)
    first, second = (F("y ~ s(x) + z", each).fit("gml") for each in (d, other))
    np.testing.assert_allclose(second.trends(), first.trends() * [scale, scale, sign, 1], rtol=1e-3)
    found = second.effect(at=[30 * scale]).estimate * scale * sign
    np.testing.assert_allclose(found, first.effect(at=[30]).estimate, rtol=1e-4)


def test_the_nile_fell_around_1898():
    data = nile.load_pandas().data.query("year != 1877")
    words = conclusion(F("volume ~ year", data).test())
    assert "volume falls between" in words and "most steeply near 1898" in words
    assert "from a mean of 1110 before to 850 after" in words  # the raw means are 1101 and 850


def test_a_line_is_told_by_its_slope():
    d = table()
    theirs = smf.ols("line ~ x + z", d).fit()
    words = conclusion(F("line ~ s(x) + z", d).test())
    assert f"rises by {theirs.params['x']:.4f} (95% interval" in words
    days = pd.date_range("2000-01-01", periods=120, freq="MS")
    y = -2 * np.arange(120) / 12 + lfilter(
        [1], [1, -0.3], np.random.default_rng(1).normal(size=120)
    )
    words = conclusion(Spline(y, days, correlation="ar1").test("constant"))
    assert "falls by 2.0" in words and ") a year." in words


def test_regions_and_trends_end_at_values_that_x_takes():
    x = np.arange(300) % 5 + 1
    result = Spline(1.0 * (x == 3) + 0.5 * np.random.default_rng(0).normal(size=300), x).test()
    for found in (result.regions, result.trends()):
        assert len(found) >= 2 and np.isin(found[["start", "end"]], x).all()


def test_dependent_errors_default_to_gml_and_a_rough_gcv_fit_says_so():
    x = np.arange(100)
    y = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=100))
    for kind in (Spline, npt.KernelRidge):
        assert (
            kind(y, x, correlation="ar1").fit().rule
            == kind(y, x, groups=x // 5).fit().rule
            == "gml"
        )
        assert kind(y, x, correlation="ar1").fit("gcv").rule == kind(y, x).fit().rule == "gcv"
    with pytest.warns(npt.AccuracyWarning, match="GML would choose"):
        Spline(np.random.default_rng(15).normal(size=100) + np.sin(1.1 * x), x).fit()


def test_only_a_natural_logarithm_is_exponentiated():
    d = table().eval("y = exp(line)")
    found = F("log(y) ~ s(x) + z", d).fit().effect(at=[50], reference=40, exponentiate=True)
    assert found.lower[0] < np.e < found.upper[0] and found.attrs["reference"] == "x = 40"
    with pytest.raises(npt.InputError, match="base e"):
        F("log(y, 10) ~ x", d).fit().effect(exponentiate=True)


def test_deaths_over_person_time_are_not_overdispersed():
    rng, d = np.random.default_rng(0), table(2000)
    lifetimes = rng.exponential(np.exp(5 - 0.05 * d.x))
    d = d.assign(died=1 * (lifetimes < 5), years=np.minimum(lifetimes, 5))
    model = F("died ~ s(x) + z + offset(log(years))", d, family="poisson")
    theirs = smf.poisson("died ~ x + z", d, exposure=d.years).fit(disp=False)
    assert model.fit(lam=1e9).bse["z"] == pytest.approx(theirs.bse["z"], rel=1e-4)
    assert model.test("constant").variance == "assumed"


def test_mean_covariates_are_those_of_the_trials():
    d = table(3000).assign(x=lambda d: d.x.round(-1), z=lambda d: 1 * (d.z > 1.3))
    d["hit"] |= d.z & (d.g % 4 > 0)
    cells = d.groupby(["x", "z"]).hit.agg(hits="sum", trials="size").reset_index()
    by_row = F("hit ~ s(x) + z", d, family="binomial")
    by_cell = F(
        "cbind(hits, trials - hits) ~ s(x) + z", cells, family="binomial", variance="assumed"
    )
    drawn = [each.test().plot().axes[0].lines[1].get_ydata()[[0, -1]] for each in (by_row, by_cell)]
    np.testing.assert_allclose(*drawn, atol=0.1)


def test_a_cycles_peaks_are_not_read_as_a_trend():
    t = np.arange(300)
    y = t / 100 + 3 * np.sin(t / 1.7) + 0.2 * np.random.default_rng(0).normal(size=300)
    words = conclusion(Spline(y + t / 30, t).test("constant"))
    assert "rises between" in words and "on the whole" in words and "from about" not in words
