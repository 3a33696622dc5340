"""Whitening, and fits and tests under a known covariance, against dense formulas."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from oracle import imhof, kernel
from samples import ar1, subjects
from scipy.linalg import toeplitz
from statsmodels.tsa.arima_process import arma_acf

import nptest_r as npt
from nptest_r._core.fit.clusters import group_scores
from nptest_r._core.fit.serial_grams import SerialGrams
from nptest_r._core.response.correlation import Groups, KnownMatrix, RandomEffects, Serial, Times

RNG = np.random.default_rng(0)
SERIES = RNG.permutation(np.arange(40) % 3)
SAME = np.equal.outer(SERIES, SERIES)


def markov(time, rho, nugget=0.0):
    """With ρ the correlation one unit apart, given to Serial as the mean over neighbours."""
    times = Times(time, SERIES)
    gaps = np.concatenate([np.diff(np.sort(time[k == SERIES])) for k in range(3)])
    mean = np.sign(rho) * np.mean(abs(rho) ** gaps)
    matrix = SAME * rho ** np.abs(time[:, None] - time) + nugget * np.eye(40)
    return Serial(times, np.array([mean]), nugget), matrix / (1 + nugget)


def autoregression():
    time = pd.Series(SERIES).groupby(SERIES).cumcount().to_numpy()
    correlations = arma_acf([1, -0.5, 0.3, -0.2], [1], 20)
    matrix = SAME * correlations[np.abs(time[:, None] - time)]
    return Serial(Times(time * 7.0, SERIES), correlations[1:4]), matrix


def effects():
    factor = RNG.normal(size=(40, 2))
    return RandomEffects(Groups(SERIES), factor), np.eye(40) + SAME * (factor @ factor.T)


KINDS = {
    "gaps": markov(RNG.permutation(60)[:40] * 1.0, 0.8),
    "negative": markov(RNG.permutation(50)[:40] * 1.0, -0.5),
    "uneven": markov(30 * RNG.random(40), 0.7),
    "nugget": markov(30 * RNG.random(40), 0.7, 0.4),
    "three lags": autoregression(),
    "random effects": effects(),
    "matrix": (KnownMatrix(toeplitz(0.6 ** np.arange(40))), toeplitz(0.6 ** np.arange(40))),
}


@pytest.mark.parametrize("kind", KINDS)
def test_whitening_inverts_the_covariance(kind):
    correlation, matrix = KINDS[kind]
    white = correlation.whiten(np.eye(40))
    np.testing.assert_allclose(white @ matrix @ white.T, np.eye(40), atol=1e-9)
    np.testing.assert_allclose(correlation.transposed(np.eye(40)), white.T, atol=1e-12)
    if isinstance(correlation, Serial):
        assert correlation.log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])


@pytest.mark.parametrize("n, tolerance", [(60, 1e-7), (700, 2e-4)])
def test_a_known_matrix_gives_the_generalised_spline_and_its_exact_test(n, tolerance):
    rng, lam = np.random.default_rng(n), 1e-5
    x, z, w = rng.permutation(np.linspace(0, 1, n)), rng.normal(size=n), rng.uniform(0.5, 2, n)
    matrix, w = toeplitz(0.7 ** np.arange(n)), w / w.mean()
    covariance = matrix / np.sqrt(np.outer(w, w))
    y = z + 0.4 * np.sin(6 * x) + np.linalg.cholesky(covariance) @ rng.normal(size=n)
    model = npt.SmoothingSpline(y, x, covariates=z, weights=w, correlation=matrix)

    white = np.linalg.inv(np.linalg.cholesky(covariance))
    fixed, prior = np.column_stack([np.ones(n), x, z]), kernel(x, x, 2) / (n * lam)
    inverse = np.linalg.inv(covariance + prior)
    precision = fixed.T @ inverse @ fixed
    left = inverse - inverse @ fixed @ np.linalg.solve(precision, fixed.T @ inverse)
    smoother = np.eye(n) - covariance @ left
    fit = model.fit(lam=lam)
    np.testing.assert_allclose(fit.fittedvalues, smoother @ y, atol=tolerance * np.ptp(y))
    assert fit.edf == pytest.approx(np.trace(smoother), rel=tolerance)
    errors = np.sqrt(fit.scale * np.diag(smoother @ covariance))
    np.testing.assert_allclose(fit.get_prediction().se_mean, errors, rtol=10 * tolerance)

    outside = np.linalg.svd(white @ fixed)[0][:, 3:]
    form = outside.T @ white @ smoother @ np.linalg.inv(white) @ outside
    r = outside.T @ white @ y
    expected = imhof(np.linalg.eigvalsh(form) - r @ form @ r / (r @ r), 0.0)
    result = model.test(h=lam**0.25)
    assert result.pvalue == pytest.approx(expected, rel=100 * tolerance)
    assert result.pvalue_kind == "exact"


@pytest.mark.parametrize("correlation, ar", [("ar1", [0.6]), ("ar", [0.4, 0.3])])
def test_a_stiff_fit_is_statsmodels_regression_with_autoregressive_errors(correlation, ar):
    rng, time = np.random.default_rng(1), np.arange(1500.0)
    z = rng.normal(size=1500)
    y = time / 500 + z + ar1(rng, 1500, *ar)
    fit = npt.SmoothingSpline(y, time, covariates=z, correlation=correlation).fit(df=3)
    theirs = sm.GLSAR(y, sm.add_constant(np.column_stack([z, time])), len(ar)).iterative_fit(10)
    assert fit.params[0] == pytest.approx(theirs.params[1], abs=0.2 * theirs.bse[1])
    assert fit.bse[0] == pytest.approx(theirs.bse[1], rel=0.03)
    rho = arma_acf([1, *-theirs.model.rho], [1], 2)[1]
    assert fit.to_dict()["errors"]["rho"] == pytest.approx(rho, abs=0.02)
    line = theirs.get_prediction([[1, 0, 750]]).se_mean
    assert fit.get_prediction([750], [0]).se_mean == pytest.approx(line, rel=0.15)


def test_a_stiff_fit_with_groups_is_statsmodels_mixed_model():
    d = subjects(np.random.default_rng(2), 300).assign(z=lambda d: d.g % 2)
    fit = npt.SmoothingSpline.from_formula("y ~ s(x) + z", d, groups="g").fit(df=3)
    theirs = smf.mixedlm("y ~ x + z", d, groups="g", re_formula="~x").fit()
    assert fit.params["z"] == pytest.approx(theirs.params["z"], abs=0.1 * theirs.bse["z"])
    assert fit.bse["z"] == pytest.approx(theirs.bse["z"], rel=0.12)
    assert fit.scale == pytest.approx(theirs.scale, rel=0.05)
    at = np.array([1.0, 9.0])
    spread = np.sqrt(theirs.scale + at @ theirs.cov_re.to_numpy() @ at)
    assert fit.get_prediction({"x": [9.0], "z": [0]}).se_obs[0] == pytest.approx(spread, rel=0.05)


@pytest.mark.parametrize("correlations", [(0.5, 0.1, -0.2), (0.9999, 0.9997, 0.9995)])
def test_gram_matrices_from_differences_are_those_of_the_filtered_rows(correlations):
    rng, correlations = np.random.default_rng(0), np.array(correlations)
    series = rng.permutation(np.repeat([0, 1, 2], [40, 2, 18]))
    times = Times(pd.Series(series).groupby(series).cumcount().to_numpy() * 1.0, series)
    columns, y = rng.normal(size=(60, 4)), rng.normal(size=60)
    gram, volume = SerialGrams(columns, y, times).under(correlations, 0.0)
    serial = Serial(times, correlations)
    white = serial.whiten(np.column_stack([columns, y]))
    np.testing.assert_allclose(gram, white.T @ white, rtol=1e-7)
    assert volume == pytest.approx(serial.log_determinant, rel=1e-9)


@pytest.mark.parametrize("count", [4, 200])
def test_each_groups_residuals_are_corrected_for_its_leverage(count):
    rng = np.random.default_rng(0)
    codes, fitted = np.arange(800) % count, np.linalg.qr(rng.normal(size=(800, 5)))[0]
    residuals, directions = rng.normal(size=800), rng.normal(size=(800, 2))
    own = codes == 3
    values, axes = np.linalg.eigh(np.eye(own.sum()) - fitted[own] @ fitted[own].T)
    expected = axes / np.sqrt(values) @ axes.T @ residuals[own] @ directions[own]
    np.testing.assert_allclose(
        group_scores(Groups(codes), directions, fitted, residuals)[3], expected, rtol=1e-10
    )


@pytest.mark.parametrize("nugget", [0.0, 0.4])
def test_a_gram_matrix_at_uneven_times_is_that_of_the_whitened_rows(nugget):
    rng = np.random.default_rng(0)
    times, columns = Times(rng.random(3000), rng.integers(0, 3, 3000)), rng.normal(size=(3000, 40))
    gram = SerialGrams(columns[:, :-1], columns[:, -1], times).under(np.array([0.7]), nugget)[0]
    white = Serial(times, np.array([0.7]), nugget).whiten(columns)
    np.testing.assert_allclose(gram, white.T @ white, rtol=1e-9)
