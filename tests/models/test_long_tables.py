"""The shortcuts for many rows, each against the plain route on the same data."""

import pickle
from contextlib import contextmanager
from functools import cache
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit

import nptest_r as npt
from nptest_r._core.fit import smoothing
from nptest_r._core.response.covariance import Covariance
from nptest_r._core.response.levels import AbsorbedFactor
from nptest_r._core.terms.spline import SplineTerm

F, N = npt.SmoothingSpline.from_formula, 5600


@cache
def table():
    rng = np.random.default_rng(0)
    # Levels from one row upward, with x and the noise both following them.
    g = np.append(np.arange(70), rng.choice(70, N - 70, p=np.arange(70) ** 3 / 5832225))
    x, z, noise = rng.lognormal(g / 100, 0.5), rng.normal(size=N), rng.normal(size=N)
    d = pd.DataFrame({"x": x, "z": z, "g": g, "w": rng.uniform(0.3, 3, N), "h": g % 3})
    mean = 0.1 * np.sin(2 * x) + 0.3 * z
    return d.assign(
        y=mean + noise * np.sqrt(x),
        level=mean + np.cos(g) + noise,
        uneven=mean + np.cos(g) + noise * np.sqrt(x),
        hit=rng.random(N) < expit(2 * mean),
        count=rng.poisson(np.exp(mean) * rng.gamma(3, 1 / 3, N)),
        dose=np.round(x, 1),
    )


@contextmanager
def row_by_row():
    """No sums by moments. The variance function is still learnt from a subsample: see `all_rows`."""
    modules = (
        "_core.fit.eigenbasis _core.linalg.symmetric _models.curve_departure"
        " _core.fit.glm _models.family_fitting _core.testing.score"
    )
    patches = [mock.patch(f"nptest_r.{name}.TALL", 10**9) for name in modules.split()]
    for patch in patches:
        patch.start()
    try:
        yield
    finally:
        mock.patch.stopall()


@contextmanager
def all_rows():
    """Row by row, with the variance function learnt from every row."""
    with (
        row_by_row(),
        mock.patch("nptest_r._core.fit.covariance_spec.VARIANCE_ROWS", 10**9),
        mock.patch("nptest_r._core.testing.robust.VARIANCE_ROWS", 10**9),
    ):
        yield


def with_columns(formula, d, **options):
    with mock.patch("nptest_r._input.factors.ABSORBED_LEVELS", 10**9):
        return F(formula, d, **options)


def figures(result):
    band = result.departure()[["estimate", "lower", "upper"]].to_numpy()
    return [
        result.scales.statistic,
        np.log(result.scales.pvalue),
        result.effect_size_interval,
        band,
    ]


def assert_alike(found, expected, tolerance):
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=tolerance * np.abs(theirs).max(), rtol=0)


@pytest.mark.parametrize(
    "formula, null, options, tolerance",
    [
        ("y ~ x", "linear", {"variance": "assumed"}, 1e-7),
        ("y ~ x", "constant", {}, 1e-7),
        ("y ~ s(x) + z", "~ x + log(x)", {"weights": "w"}, 1e-6),
        ("y ~ s(dose) + z", "quadratic", {"weights": "w"}, 1e-6),
        # The plain route takes the likelihood's Newton steps further.
        ("hit ~ s(x) + z", "linear", {"family": "binomial"}, 1e-3),
        ("count ~ x", "linear", {"family": "poisson"}, 1e-3),
    ],
)
def test_moments_give_what_the_rows_give(formula, null, options, tolerance):
    found = figures(F(formula, table(), **options).test(null))
    with row_by_row():
        assert_alike(found, figures(F(formula, table(), **options).test(null)), tolerance)


@pytest.mark.parametrize(
    "formula, null, options",
    [("y ~ x", "constant", {}), ("y ~ s(dose) + z", "quadratic", {"weights": "w"})],
)
def test_a_subsample_gives_nearly_what_all_rows_give(formula, null, options):
    d = pd.concat([table()] * 3, ignore_index=True)  # so that most rows are left out
    d["y"] = 0.1 * np.sin(2 * d.x) + np.sqrt(d.x) * np.random.default_rng(1).normal(size=len(d))
    found = figures(F(formula, d, **options).test(null))
    with all_rows():
        expected = figures(F(formula, d, **options).test(null))
    assert not np.allclose(found[0], expected[0], rtol=1e-6)  # or both took one route
    assert_alike(found, expected, 0.05)


@pytest.mark.parametrize("null, weights", [("linear", None), ("constant", "w"), ("~ sqrt(x)", "w")])
def test_an_absorbed_factor_gives_the_test_of_its_columns(null, weights):
    formula, options = "level ~ s(x) + C(g) + z", {"weights": weights, "variance": "assumed"}
    absorbed, plain = (make(formula, table(), **options).test(null) for make in (F, with_columns))
    assert "C(g) (70 levels), z" in str(absorbed.summary())
    assert absorbed.sigma == pytest.approx(plain.sigma, rel=1e-9)
    assert_alike(figures(absorbed), figures(plain), 1e-6)
    shown = (each.plot().axes[0].collections[0].get_offsets().data for each in (absorbed, plain))
    if weights is None:  # with weights, the levels' mean is the weighted one
        np.testing.assert_allclose(*shown, atol=1e-6)


def test_an_absorbed_factor_under_the_same_estimated_weights():
    def weigh(self, *_):
        weights = 1 / self.predictors[:, 0]
        return npt._core.fit.covariance_spec.ErrorEstimate(weights=weights / weights.mean()), 3.0

    with mock.patch("nptest_r._core.fit.covariance_spec.CovarianceSpec.weigh", weigh):
        models = (
            make("uneven ~ s(x) + C(g)", table(), variance="estimated")
            for make in (F, with_columns)
        )
        assert_alike(*(figures(model.test()) for model in models), 1e-6)


def test_unequal_variance_is_found_beside_an_absorbed_factor():
    assert F("uneven ~ s(x) + C(g)", table()).test().variance == "estimated"
    assert F("level ~ s(x) + C(g) + z", table()).test().variance == "assumed"


def test_the_small_residuals_of_pairs_do_not_pass_for_a_small_variance():
    d = (
        table()
        .sort_values("x")
        .assign(g=np.minimum(np.arange(N) // 2, 1000), x=lambda d: d.x + d.z / 9)
    )
    d["y"] = np.random.default_rng(1).normal(size=N)
    result = F("y ~ s(x) + C(g)", d).test()
    assert result.variance == "assumed" and not result.notes


def variances_of(fit, rows, **options):
    """The estimated variance of a new response at these rows, less that of the fitted mean."""
    predicted = fit.get_prediction(rows, **options)
    return np.asarray(predicted.se_obs**2 - predicted.se_mean**2)


def test_the_variance_is_learnt_in_full_from_pairs():
    d = table().assign(pair=np.arange(N) // 2)
    fit = F("y ~ s(x) + z + C(pair)", d, variance="estimated").fit(0.2)
    assert np.polyfit(np.log(d.x), np.log(variances_of(fit, d)), 1)[0] == pytest.approx(1, abs=0.2)


def test_responses_that_start_alike_are_not_taken_for_each_other():
    d = table()
    Y = np.column_stack([d.y, np.append(d.y[:20], d.y[:19:-1])])
    together = npt.screen(Y, d.x, np.zeros(N), chunk_size=1, h="fs").statistic
    assert together[1] == pytest.approx(
        npt.SmoothingSpline(Y[:, 1], d.x).test(0.0, h="fs").statistic
    )


@pytest.mark.parametrize("weights", [None, "w"])
def test_an_absorbed_factor_gives_the_fit_of_its_columns(weights):
    d = table().assign(g=lambda d: "site " + d.g.astype(str))
    d = d.assign(
        w=d.w.where(d.index % 50 != 49, 0) + (d.index < 70), level=d.level.where(d.index != 99)
    )
    absorbed, plain = (
        make("level ~ s(x) + z + g + C(h > z)", d, weights=weights).fit("gml")
        for make in (F, with_columns)
    )
    assert ["(70 levels)" in str(each.summary()) for each in (absorbed, plain)] == [True, False]
    absorbed, new = pickle.loads(pickle.dumps(absorbed)), d[:9].assign(g=d.g.where(d.index != 2))

    def values(fit):
        frame = fit.get_prediction(new).summary_frame()
        tables = (
            fit.params,
            fit.bse,
            fit.pvalues,
            fit.conf_int(),
            fit.cov_params(),
            frame,
            fit.resid,
        )
        return *tables, pd.Series([fit.edf, fit.lam, fit.scale, fit.score, fit.rsquared_adj])

    for ours, theirs in zip(values(absorbed), values(plain), strict=True):
        assert ours.index.equals(theirs.index)
        np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=1e-7)
    assert "g[T.site 7]" in str(absorbed.summary()) and absorbed.plot().axes
    with pytest.raises(npt.InputError, match="never saw"):
        absorbed.predict(new.assign(g="elsewhere"))


def test_a_categorical_covariate_is_absorbed_too():
    d = table()
    covariates = d[["g", "z"]].astype({"g": "category"})
    fit, expected = (
        npt.SmoothingSpline(d.level, d.x, covariates=covariates).fit(0.1),
        F("level ~ s(x) + C(g) + z", d).fit(0.1),
    )
    assert "g (70 levels)" in str(fit.summary()) and fit.params.index[0] == "g[T.1]"
    np.testing.assert_allclose(fit.predict(d.x[:5], covariates[:5]), expected.fittedvalues[:5])


@pytest.mark.parametrize(
    "null, options", [(np.sin, {"h": "fs"}), ("linear", {"calibration": "wild", "n_resamples": 19})]
)
def test_other_tests_give_the_factor_its_columns(null, options):
    ours, plain = (
        make("level ~ s(x) + C(g)", table()).test(null, **options) for make in (F, with_columns)
    )
    assert (ours.statistic, ours.pvalue) == pytest.approx(
        (plain.statistic, plain.pvalue), rel=1e-9, abs=0
    )


def test_more_levels_than_could_have_columns():
    d = table().assign(pair=np.arange(N) // 2)
    model, halves = F("level ~ s(x) + z + C(pair)", d), d[["x", "z", "level"]].diff()[1::2]
    slope = np.linalg.lstsq(halves[["x", "z"]].to_numpy(float), halves.level, rcond=None)[0][1]
    assert model.fit(lam=1e6).params["z"] == pytest.approx(slope, rel=1e-6)
    with pytest.raises(npt.InputError, match="2,800, above the limit"):
        model.test(calibration="wild")


@pytest.mark.parametrize(
    "formula, message",
    [("level ~ s(g) + C(g)", "own slope"), ("level ~ s(x) + C(g) + h", "'h' is collinear")],
)
def test_what_an_absorbed_factor_leaves_nothing_of_is_refused(formula, message):
    with pytest.raises(npt.InputError, match=message):
        F(formula, table()).test()


@pytest.mark.filterwarnings("ignore::nptest_r.AccuracyWarning")
@pytest.mark.parametrize("rule", ["gcv", "gml"])
@pytest.mark.parametrize(
    "design", ["even", "skewed", "near ties", "cluster", "quiet", "far", "long"]
)
def test_a_fit_from_the_gram_matrix_is_the_precise_one(design, rule):
    rng = np.random.default_rng(0)
    u = rng.random(900 if design == "long" else 160)
    x = {"skewed": np.exp(5 * u), "near ties": np.round(u, 2) + 1e-9 * u[::-1]}.get(design, u)
    x = np.append(u[:-1], 3000) if design == "far" else x
    y = np.sin(6 * u) + (1e-5 if design == "quiet" else 0.2) * rng.normal(size=u.size)
    if design == "cluster":  # its curve lies in directions that the Gram matrix loses
        x, y = np.append(u, 0.5 + 1e-5 * u), np.append(y / 20, 9 * np.sin(6 * u))

    def values():
        fit = npt.SmoothingSpline(y, x).fit(rule)
        found = fit.get_prediction(np.linspace(x.min(), x.max(), 40))
        return [fit.edf], fit.fittedvalues, found.predicted_mean, found.se_mean

    with pytest.MonkeyPatch.context() as patch:
        found = values()
        patch.setattr(smoothing, "_is_resolved", lambda fit: False)
        assert_alike(found, values(), 1e-6)


@pytest.mark.parametrize("by", ["x", "row", None])
def test_runs_of_a_long_table_show_serial_correlation(by):
    rng = np.random.default_rng(0)
    x, shocks = rng.random(60_000), rng.normal(size=60_001)
    errors = (shocks[1:] + 0.5 * shocks[:-1] * bool(by))[
        np.argsort(np.argsort(x)) if by == "x" else ...
    ]
    notes = " ".join(npt.SmoothingSpline(x + errors, x).test().notes)
    assert ("correlate 0.3" in notes or "correlate 0.4" in notes) == bool(by)


@pytest.mark.parametrize("link", ["Logit", "Probit"])
def test_a_level_with_no_events_is_noted_in_a_long_table(link):
    d, family = table(), sm.families.Binomial(getattr(sm.families.links, link)())
    result = F("hit ~ s(x) + C(h)", d.assign(hit=d.hit & (d.h > 0)), family=family).test()
    assert f"{(d.h == 0).sum():,} rows are predicted perfectly" in " ".join(result.notes)


def rare_rows(n=100_000):
    rng = np.random.default_rng(7)
    x, rare = rng.random(n), np.arange(n) < 30
    x[rare] = np.linspace(0.2, 0.8, 30)  # the ends of x would hold them all
    d = pd.DataFrame({"x": x, "rare": 1 * rare, "w": np.where(rare, 25.0, 1.0)})
    return d.assign(y=x + np.where(rare, 5, 1) * rng.normal(size=n))


def test_a_rare_noisy_level_gets_its_own_variance():
    d = rare_rows()
    fit = F("y ~ s(x) + rare", d, variance="estimated").fit()
    robust = sm.OLS.from_formula("y ~ x + rare", d).fit(cov_type="HC3")
    assert fit.bse["rare"] == pytest.approx(robust.bse["rare"], rel=0.15)


def test_rare_weights_that_mislead_are_found_out():
    d = rare_rows()
    fit = F("y ~ x", d, weights="w", variance="estimated").fit()
    others, rare = pd.Series(variances_of(fit, d, weights=d.w)).groupby(d.rare).mean()
    variances = (d.y - d.x).groupby(d.rare).var()
    assert rare / others == pytest.approx(variances[1] / variances[0], rel=0.25)


def test_the_unusual_rows_do_not_depend_on_the_order():
    d = table().assign(z=lambda d: np.exp(3 * d.z), rare=lambda d: 1 * (d.g == 35))
    d = pd.concat([d.assign(x=d.x + j / 1e3, y=np.roll(d.y, j)) for j in range(5)])
    found = (
        F("y ~ s(x) + z + rare", each).test() for each in (d, d.sample(frac=1, random_state=0))
    )
    assert_alike(*map(figures, found), 1e-7)


@pytest.mark.parametrize("formula, size", [("y ~ s(x) + C(g)", 3e6), ("y ~ s(x) + z", 1e11)])
def test_a_huge_null_fit_leaves_the_effect_size_as_it_is(formula, size):
    d = table().assign(y=lambda d: d.level, z=lambda d: d.z * (d.index > 0) + 1e3 * (d.index == 0))
    shift = size * (np.cos(d.g) if "C(g)" in formula else d.z)
    found = (F(formula, each, variance="assumed").test() for each in (d.assign(y=d.y + shift), d))
    np.testing.assert_allclose(*(result.effect_size_interval for result in found), rtol=2e-3)


@pytest.mark.parametrize("slope", [10.0, 1e9])
def test_adding_a_line_changes_no_weighted_test(slope):
    d = table()
    found = (
        F("y ~ dose", each, weights="w").test() for each in (d.assign(y=d.y + slope * d.dose), d)
    )
    np.testing.assert_allclose(*(result.scales.statistic for result in found), rtol=1e-5)


def test_the_band_follows_the_estimated_variance_even_when_stored():
    result, assumed = (F("y ~ x", table(), variance=v).test() for v in ("auto", "assumed"))
    stored = pickle.loads(pickle.dumps(result))
    assert_alike(figures(stored), figures(result), 1e-12)
    bands = [each.departure() for each in (stored, assumed)]
    ours, even = ((band.upper - band.lower).to_numpy() for band in bands)
    assert ours[-1] / ours[0] > 1.5 * even[-1] / even[0]  # the noise grows with x


@pytest.mark.parametrize("rows_each", [2, 6, 80])
def test_a_factors_sums_are_those_of_its_indicators(rows_each):
    x, weights, count = table().x.to_numpy(), table().w.to_numpy(), N // rows_each
    levels = AbsorbedFactor(np.arange(N) * 37 % count, count, weights)
    space = SplineTerm(x, 2, False, (x.min(), x.max())).basis(64, Covariance(weights)).subspace
    columns = space.expand(np.eye(space.size))
    left = levels.within(columns)
    expected = columns.T @ columns - left.T @ left
    np.testing.assert_allclose(levels.gram(space.along(levels.indicators)), expected, atol=1e-9)
