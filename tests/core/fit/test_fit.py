"""Fits against dense formulas, SciPy and 120-digit arithmetic."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from oracle import Dense, kernel, precise_fit
from samples import curved, table
from scipy import stats
from scipy.interpolate import make_smoothing_spline
from statsmodels.iolib.summary2 import summary_col

import nptest_r as npt


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("m", [1, 2, 3, 4])
def test_fit_and_intervals_match_the_dense_formulas(m, periodic):
    d = table(50)
    x, y, w, z = d.x.round(1).to_numpy(), d.y.to_numpy(), d.w.to_numpy(), d.z.to_numpy()
    options = {"m": m, "periodic": periodic, "domain": (1.0, 13.0)}
    fit = npt.SmoothingSpline(y, x, weights=w, covariates=z, **options).fit(0.07)
    dense = Dense(x, 0.07 ** (2 * m), w=w, z=z, **options)
    np.testing.assert_allclose(fit.fittedvalues, dense.fitted(y), atol=1e-8)
    assert fit.edf == pytest.approx(np.trace(dense.smoother_w), rel=1e-8)
    assert fit.scale == pytest.approx(w @ (y - dense.fitted(y)) ** 2 / (50 - fit.edf), rel=1e-8)

    new_x, new_z = np.linspace(1, 13, 23), np.linspace(-1, 2, 23)
    prediction = fit.get_prediction(new_x, new_z)
    np.testing.assert_allclose(prediction.predicted_mean, dense.predict(y, new_x, new_z), atol=1e-7)
    variance = fit.scale / w.mean() * dense.variance(new_x, new_z)
    np.testing.assert_allclose(prediction.se_mean**2, variance, rtol=1e-6)
    assert fit.params[0] == pytest.approx(dense.coefficients(y)[-1], rel=1e-8)
    beta_variance = -np.linalg.inv(dense.system)[-1, -1] / (50 * dense.lam)
    assert fit.bse[0] ** 2 == pytest.approx(fit.scale / w.mean() * beta_variance, rel=1e-6)


@pytest.mark.parametrize("n", [40, 3000])
@pytest.mark.parametrize("derivative", [0, 1, 2])
def test_derivatives_match_scipy(n, derivative):
    x = np.linspace(2, 12, n)
    y = np.sin(x) + np.random.default_rng(1).normal(size=n)
    fit = npt.SmoothingSpline(y, x).fit(0.06)
    expected = make_smoothing_spline(x, y, lam=n * fit.lam * 10**3)(x[::3], derivative)
    tolerance = 1e-8 if n == 40 else (1e-5, 1e-4, 1e-2)[derivative]  # finitely many knots
    np.testing.assert_allclose(fit.predict(x[::3], derivative=derivative), expected, atol=tolerance)


def test_derivative_errors_match_differenced_dense_covariances():
    x, y = curved(30)
    fit, dense = npt.SmoothingSpline(y, x, m=3).fit(0.08), Dense(x, 0.08**6, m=3)
    pair, contrast = np.array([6.99, 7.01]), np.array([-50.0, 50.0])
    rows, u = contrast @ dense.rows(pair), dense.unit(pair)
    prior = contrast @ kernel(u, u, 3) @ contrast
    variance = (prior - rows @ np.linalg.solve(dense.system, rows)) / (30 * dense.lam) * fit.scale
    assert fit.get_prediction(7.0, derivative=1).se_mean[0] ** 2 == pytest.approx(
        variance, rel=1e-3
    )


def test_a_derivative_of_infinite_variance_has_no_interval():
    with pytest.raises(npt.InputError, match="m=3"):
        npt.SmoothingSpline(*curved()[::-1]).fit().get_prediction([5.0], derivative=2)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("rule", ["gcv", "gml", "ubr"])
def test_search_finds_the_global_minimum(rule, seed):
    rng = np.random.default_rng(seed)
    x = rng.random(70)
    y = np.sin(2 * np.pi * x) + 0.25 * np.sin(18 * np.pi * x) + 0.35 * rng.normal(size=70)
    fit = npt.SmoothingSpline(y, x, sigma=0.35 if rule == "ubr" else None).fit(rule)
    scores = [Dense(x, h**4).score(y, rule, 0.35**2) for h in np.geomspace(0.004, 3, 60)]
    assert fit.score == pytest.approx(Dense(x, fit.lam).score(y, rule, 0.35**2), rel=1e-7)
    assert fit.score <= min(scores) * (1 + 1e-9)


def test_h_lam_and_df_name_the_same_fit():
    model = npt.SmoothingSpline(*curved()[::-1])
    fit = model.fit(df=6.5)
    assert fit.edf == pytest.approx(6.5)
    assert model.fit(fit.h).edf == pytest.approx(6.5) == model.fit(lam=fit.lam).edf
    assert model.fit("fs").h == pytest.approx(model.test(h="fs").h)


HARD_DESIGNS = {
    "nearly tied": lambda x: np.append(x[:-2], [x[0] + 1e-12, x[1] - 1e-13]),
    "outlier right": lambda x: np.append(x[:-1], 1e6),
    "outlier left": lambda x: np.append(x[:-1], -1e6),
    "log-normal": lambda x: np.exp(12 * x),
}


@pytest.mark.parametrize("m", [1, 2, 3, 4])
@pytest.mark.parametrize("kind", HARD_DESIGNS)
def test_hard_designs_match_120_digit_arithmetic(kind, m):
    rng = np.random.default_rng(2)
    x, y = HARD_DESIGNS[kind](rng.random(22)), rng.normal(size=22)
    fit = npt.SmoothingSpline(y, x, m=m).fit(df=m + 3)
    fitted, trace = precise_fit(x, y, m, fit.lam)
    np.testing.assert_allclose(fit.fittedvalues, fitted, atol=1e-7)
    assert trace == pytest.approx(m + 3, abs=1e-7)
    np.testing.assert_allclose(fit.predict(x[:-1]), fitted[:-1], atol=1e-6)
    if m > 2 and "outlier" in kind:
        with pytest.warns(npt.AccuracyWarning):
            fit.predict(x)
    else:
        assert fit.predict(x[-1])[0] == pytest.approx(fitted[-1], abs=1e-6)


def test_gcv_gets_more_knots_when_it_wants_them():
    rng = np.random.default_rng(3)
    x = rng.random(20_000)
    truth = np.sin(2 * np.pi * 70 * x)
    fit = npt.SmoothingSpline(truth + 2 * rng.normal(size=x.size), x).fit()
    assert fit.edf > 200
    assert np.sqrt(np.mean((fit.fittedvalues - truth) ** 2)) < 0.3


def test_bands_cover_on_average():
    rng, x = np.random.default_rng(4), np.linspace(0, 1, 100)
    truth, covered = np.sin(2 * np.pi * x), []
    for _ in range(100):
        fit = npt.SmoothingSpline(truth + 0.3 * rng.normal(size=100), x).fit("gml")
        low, high = fit.get_prediction().conf_int().T
        covered.append(np.mean((low < truth) & (truth < high)))
    assert 0.93 < np.mean(covered) < 0.99


def test_a_stiff_fit_is_ols_and_sits_beside_it_in_summary_col():
    d = table()
    fit = npt.SmoothingSpline.from_formula("y ~ s(x) + z + C(g)", d, weights="w").fit(h=1e3)
    ols = smf.wls("y ~ x + z + C(g)", d, weights=d.w).fit()
    for name in ("params", "bse", "tvalues", "pvalues"):
        np.testing.assert_allclose(getattr(fit, name), getattr(ols, name)[fit.params.index], 1e-7)
    np.testing.assert_allclose(fit.conf_int(0.1), ols.conf_int(0.1).loc[fit.params.index], 1e-7)
    names = fit.params.index
    np.testing.assert_allclose(fit.cov_params(), ols.cov_params().loc[names, names], 1e-6)
    assert (fit.rsquared, fit.rsquared_adj) == pytest.approx((ols.rsquared, ols.rsquared_adj))
    ours, theirs = (each.get_prediction(d[:5], weights=2.0).summary_frame() for each in (fit, ols))
    assert list(ours.columns) == list(theirs.columns)
    np.testing.assert_allclose(ours, theirs, rtol=1e-7)
    row = summary_col([ols, fit]).tables[0].loc["C(g)[T.b]"]
    assert row.iloc[0] == row.iloc[1] != ""


@pytest.mark.parametrize("rule", ["gcv", "gml", "ubr"])
def test_a_weighted_score_is_at_weight_one(rule):
    x, y, w = (table(50)[name].to_numpy() for name in "xyw")
    fit = npt.SmoothingSpline(y, x, weights=w, sigma=1.3).fit(rule)
    expected = w.mean() * Dense(x, fit.lam, w=w).score(y, rule, 1.3**2 / w.mean())
    assert fit.score == pytest.approx(expected, rel=1e-7)


def test_a_given_sigma_gives_normal_quantiles():
    d = table(12)
    fit = npt.SmoothingSpline(d.y, d.x, covariates=d.z, sigma=2.0).fit(0.2)
    prediction = fit.get_prediction()
    np.testing.assert_allclose(
        np.ptp(prediction.conf_int(), 1), 3.919928 * prediction.se_mean, 1e-6
    )
    np.testing.assert_allclose(fit.pvalues, 2 * stats.norm.sf(abs(fit.tvalues)), 1e-6)


@pytest.mark.filterwarnings("ignore::nptest_r.AccuracyWarning")
def test_gcv_leaves_a_twentieth_of_the_residual_degrees_of_freedom():
    x = np.linspace(0, 1, 42)
    assert Dense(x, 1e-12).score(np.sin(9 * x), "gcv") < Dense(x, 1e-8).score(np.sin(9 * x), "gcv")
    assert npt.SmoothingSpline(np.sin(9 * x), x).fit().df_resid == pytest.approx(2, rel=1e-4)


def test_a_covariate_that_resembles_the_curve_gets_an_interval_that_covers():
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 100)
    wave, found = np.sin(2 * np.pi * x), []
    for _ in range(400):
        y, z = 2 * wave + rng.normal(size=100), wave + 0.3 * rng.normal(size=100)
        fit = npt.SmoothingSpline(y, x, covariates=z).fit("gml")
        low, high = fit.conf_int()[0]
        assert (low > 0 or high < 0) == (fit.pvalues[0] < 0.05)
        found.append((fit.pvalues[0] < 0.05, abs(fit.tvalues[0]) > 1.98))
    widened, plain = np.mean(found, axis=0)
    assert 0.02 < widened < 0.08 < 0.11 < plain
    assert "z partly follows a smooth curve" in fit.to_dict()["notes"][0]
    unrelated = npt.SmoothingSpline(y, x, covariates=rng.normal(size=100)).fit("gml")
    assert not any("smooth curve" in note for note in unrelated.to_dict()["notes"])


def test_bands_at_the_papers_bandwidth_come_with_a_warning():
    fit = npt.SmoothingSpline(*curved()[::-1]).fit("fs")
    assert "is for tests" in fit.to_dict()["notes"][0]
    with pytest.warns(npt.AccuracyWarning, match="is for tests"):
        fit.get_prediction()
