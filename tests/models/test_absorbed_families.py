"""A factor of many levels with a family or an offset, against the same model with columns."""

import pickle
from functools import cache
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit

import nptest_r as npt
from nptest_r._input.family import read_family

pytestmark = pytest.mark.filterwarnings("ignore::nptest_r.AccuracyWarning")
F, N = npt.SmoothingSpline.from_formula, 5200
PROBIT = sm.families.Binomial(sm.families.links.Probit())


@cache
def table():
    rng, shares = np.random.default_rng(0), np.arange(62.0) ** 2
    # The last levels have a row or two, and so are separated.
    g = 61 - np.append(np.arange(62), rng.choice(62, N - 62, p=shares / shares.sum()))
    x, z, exposure = rng.lognormal(g / 100, 0.5), rng.normal(size=N), rng.normal(g / 20 - 2)
    eta, trials = 0.3 * np.sin(2 * x) + 0.3 * z + np.cos(g), rng.integers(1, 4, N)
    return pd.DataFrame({"x": x, "z": z, "g": g, "exposure": exposure, "trials": trials}).assign(
        hit=rng.random(N) < expit(eta),
        share=rng.binomial(trials, expit(eta)) / trials,
        count=rng.poisson(np.exp(eta + exposure) * rng.gamma(3, 1 / 3, N)),
        cost=rng.gamma(3, np.exp(eta)),
        y=eta + exposure + rng.normal(size=N),
    )


def with_columns(formula, **options):
    with mock.patch("nptest_r._input.factors.ABSORBED_LEVELS", 10**9):
        return F(formula, table(), **options)


def is_absorbed(model):
    """The summary names such a factor once, with its number of levels."""
    return " levels)" in " ".join(str(model.fit(lam=1.0).summary()).split())


def drawn(fit):
    """The points, the curve and the band."""
    (ax,) = fit.plot().axes
    points, band = ax.collections
    return points.get_offsets().data, ax.lines[-1].get_xydata(), band.get_paths()[0].vertices


@pytest.mark.parametrize(
    "response, null, options",
    [
        ("hit", "linear", {"family": "binomial"}),
        ("share", "constant", {"family": PROBIT, "weights": "trials"}),
        ("count", "quadratic", {"family": "poisson", "offset": "exposure"}),
        ("cost", "linear", {"family": "gamma", "variance": "assumed"}),
        ("y", "linear", {"offset": "exposure", "variance": "assumed"}),
    ],
)
def test_it_gives_the_test_and_the_fit_of_its_columns(response, null, options):
    formula, new = f"{response} ~ s(x) + C(g, Treatment(3)) + z", table()[100:110]
    absorbed, plain = F(formula, table(), **options), with_columns(formula, **options)
    assert is_absorbed(absorbed) and not is_absorbed(plain)

    def values(model):
        result, fit = model.test(null), pickle.loads(pickle.dumps(model.fit("gml")))
        assert result.plot().axes
        finite = fit.bse < 5
        one_level = fit.get_prediction(new.assign(g=4, z=0.0))
        return (result.notes, list(fit.params.index[finite])), [
            np.log(result.scales.pvalue),
            result.effect_size_interval,
            result.departure().upper,
            [fit.edf, fit.scale],
            fit.params[finite],
            fit.bse[finite],
            fit.predict(new),
            one_level.conf_int(simultaneous=True),
            np.vstack(drawn(fit)),
            fit.get_prediction(new).summary_frame(),
        ]

    (words, found), (expected_words, expected) = values(absorbed), values(plain)
    assert words == expected_words
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-7)


def test_the_linear_limit_is_statsmodels_glm():
    d, formula = table().query("g < 45"), "count ~ x + z + C(g)"
    with mock.patch("nptest_r._input.factors.ABSORBED_LEVELS", 10):
        options = {"family": "poisson", "offset": "exposure", "variance": "assumed"}
        fit = F("count ~ s(x) + z + C(g)", pd.concat([d, d]), **options).fit(lam=1e8)
    glm = sm.GLM.from_formula(formula, d, family=sm.families.Poisson(), offset=d.exposure).fit()
    assert is_absorbed(fit.model)
    np.testing.assert_allclose(fit.params, glm.params[fit.params.index], atol=1e-6)
    np.testing.assert_allclose(fit.bse * 2**0.5, glm.bse[fit.params.index], rtol=1e-5)


def test_the_plot_takes_out_levels_that_follow_x():
    d = table().assign(x=lambda d: d.x + np.cos(d.g))
    points, curve, _ = drawn(F("hit ~ s(x) + C(g)", d, family="binomial").fit(df=68))
    assert np.abs(points[:, 1] - np.interp(points[:, 0], *curve.T)).mean() < 0.05


def test_screen_tests_each_column_beside_the_factor():
    d = table()
    Y, options = np.column_stack([d.hit, d.share > 0.5]), {"family": "binomial"}
    options["covariates"] = d[["g"]].astype("category")
    alone = [npt.SmoothingSpline(y, d.x, **options).test().pvalue for y in Y.T]
    np.testing.assert_allclose(npt.screen(Y, d.x, **options).pvalue, alone, rtol=1e-9)


def test_a_given_curve_gives_the_factor_its_columns():
    ours, plain = (
        model.test(np.sin, h="fs")
        for model in (
            F("hit ~ s(x) + C(g)", table(), family="binomial"),
            with_columns("hit ~ s(x) + C(g)", family="binomial"),
        )
    )
    assert ours.statistic == pytest.approx(plain.statistic, rel=1e-9)


def test_small_levels_keep_their_columns():
    d = table().assign(g=np.arange(N) // 15)
    assert not is_absorbed(F("hit ~ s(x) + C(g)", d, family="binomial"))
    assert is_absorbed(F("y ~ s(x) + C(g)", d, offset="exposure"))


def test_small_levels_do_not_inflate_a_binary_score():
    rng, g, ratios = np.random.default_rng(0), np.arange(400) % 80, []
    for _ in range(24):
        x = rng.uniform(-2, 2, g.size)
        d = {"x": x, "g": g, "y": rng.random(g.size) < expit(1.5 * x - 1 + rng.normal(size=80)[g])}
        result = F("y ~ s(x) + C(g)", d, family="binomial").test()
        finest = result.scales.iloc[-1]
        ratios.append((g.size * finest.statistic + 2 + finest.df) / finest.df)
    # Under the null r'(S − H)r has mean df. The ratio's standard error is 0.05.
    assert np.mean(ratios) == pytest.approx(1, abs=0.15)
    assert "only 5.1 trials for each level" in " ".join(result.notes)


def test_with_many_covariates_the_score_is_firths():
    rng = np.random.default_rng(0)
    x, Z = np.arange(150) % 3 * 1.0, rng.normal(size=(150, 14))
    y, X = 1.0 * (rng.random(150) < expit(1.5 * x - 1 + Z[:, 0])), np.column_stack([x**0, x, Z])
    glm = sm.GLM(y, X, sm.families.Binomial()).fit(tol=1e-13)
    mean, leverage = glm.fittedvalues, glm.get_influence().hat_matrix_diag
    score, weights = y - mean + leverage * (0.5 - mean), mean * (1 - mean) / (1 - leverage)
    bend = sm.WLS(x**2, X, weights).fit().resid
    scale = npt.SmoothingSpline(y, x, covariates=Z, family="binomial").test(h="fs").scales.iloc[0]
    found = (150 * scale.statistic + 2 + scale.df) / scale.df
    assert found == pytest.approx((bend @ score) ** 2 / (weights @ bend**2), rel=1e-5)


@pytest.mark.parametrize("link", ["Logit", "Probit", "CLogLog", "Log", "Sqrt", "InversePower"])
def test_a_links_bend_is_that_of_statsmodels(link):
    theirs, eta = getattr(sm.families.links, link)(), np.array([0.2, 0.9, 1.7])
    family = sm.families.Binomial if link in ("Logit", "Probit", "CLogLog") else sm.families.Gamma
    ours = read_family(family(theirs, check_link=False)).link
    expected = theirs.inverse_deriv2(eta) / theirs.inverse_deriv(eta)
    np.testing.assert_allclose(ours.bend(eta), expected, rtol=1e-4)


def test_many_covariates_are_not_taken_for_small_levels():
    rng = np.random.default_rng(0)
    y, x, Z = rng.random(150) < 0.5, rng.random(150), rng.normal(size=(150, 20))
    assert not npt.SmoothingSpline(y, x, covariates=Z, family="binomial").test().notes


@pytest.mark.parametrize("rows", [300, N])
@pytest.mark.parametrize("link", ["Sqrt", "Identity"])
def test_a_power_links_boundary_is_refused(link, rows):
    rng = np.random.default_rng(1)
    d = pd.DataFrame({"x": rng.random(rows), "g": np.arange(rows) % (rows // 80)})
    family = sm.families.Poisson(getattr(sm.families.links, link)(), check_link=False)
    model = F("y ~ s(x) + C(g)", d.assign(y=rng.poisson(5, rows) * (d.g != 1)), family=family)
    for call in (model.test, model.fit):
        with pytest.raises(npt.InputError, match="maximum was not reached"):
            call()


@pytest.mark.parametrize("link", ["Sqrt", "Identity"])
def test_a_curve_that_reaches_the_boundary_is_tested_but_not_fitted(link):
    x, y = np.linspace(0, 1, 300), np.random.default_rng(0).poisson(5, 300)
    family = sm.families.Poisson(getattr(sm.families.links, link)(), check_link=False)
    model = npt.SmoothingSpline(y * (np.abs(x - 0.5) > 0.15), x, family=family)
    result = model.test()
    assert result.reject and result.effect_size_interval[0] > 0
    with pytest.raises(npt.InputError, match="default link"):
        model.fit()


def test_levels_without_events_do_not_sink_the_plot():
    d = table().assign(hit=lambda d: d.hit & (d.g < 5))
    fit = F("hit ~ s(x) + C(g)", d, family="binomial").fit()
    assert np.median(fit.plot().axes[0].lines[-1].get_ydata()) > 0.2
