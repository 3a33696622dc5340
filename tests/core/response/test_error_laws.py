"""Likelihood fits against a general optimiser, and their tests by simulation."""

import pickle

import numpy as np
import pytest
from oracle import Dense
from samples import table
from scipy import optimize, stats

import nptest_r as npt
from nptest_r._core.fit import newton
from nptest_r._core.response.error_laws import read_law
from nptest_r.simulate import study

UNIT = {
    "logistic": stats.logistic(scale=np.sqrt(3) / np.pi),
    "hypsecant": stats.hypsecant(scale=2 / np.pi),
    "gumbel": stats.gumbel_r(-np.euler_gamma * np.sqrt(6) / np.pi, np.sqrt(6) / np.pi),
}


def errors(name):
    return stats.gumbel_r(3, 20) if name == "gumbel" else name


def information(law):
    return law.expect(
        lambda e: ((law.logpdf(e + 1e-5) - law.logpdf(e - 1e-5)) / 2e-5) ** 2, lb=-25, ub=25
    )


@pytest.mark.parametrize("name", UNIT)
def test_laws_are_standardised(name):
    law = read_law(errors(name))
    assert law.information == pytest.approx(information(UNIT[name]), rel=1e-4)
    assert (
        stats.kstest(law.sample(np.random.default_rng(0), (20_000,)), UNIT[name].cdf).pvalue > 1e-3
    )


@pytest.mark.parametrize("name", UNIT)
def test_fit_and_statistic_match_a_general_optimiser(name):
    d, law, sigma = table(25), UNIT[name], 0.9
    x, y, w, z = (d[column].to_numpy() for column in "xywz")
    w, dense = w / w.mean(), Dense(x, 0.12**4, w=w, z=z)
    values, vectors = np.linalg.eigh(dense.gram)
    columns, info = (
        np.hstack([dense.fixed, vectors * np.sqrt(np.abs(values) / (25 * dense.lam))]),
        information(law),
    )

    def best(count):
        def objective(a):
            return (
                -law.logpdf(np.sqrt(w) * (y / sigma - columns[:, :count] @ a)).sum() / info
                + a[3:] @ a[3:] / 2
            )

        start = np.pad(np.linalg.lstsq(columns[:, :3], y / sigma, rcond=None)[0], (0, count - 3))
        return np.pad(optimize.minimize(objective, start, tol=1e-9).x, (0, 28 - count))

    full, null = best(28), best(3)
    model = npt.SmoothingSpline(y, x, weights=w, covariates=z, sigma=sigma, errors=errors(name))
    np.testing.assert_allclose(model.fit(0.12).fittedvalues, sigma * columns @ full, atol=1e-4)
    distance = info * (w @ (columns @ (full - null)) ** 2 + full[3:] @ full[3:])
    expected = (distance - 2 - dense.penalised_df) / 25
    assert model.test(h=0.12, n_resamples=19).statistic == pytest.approx(expected, abs=1e-4)


def test_the_normal_law_as_a_users_own_gives_the_gaussian_results():
    d = table()
    own, plain = (
        npt.SmoothingSpline(d.y, d.x, errors=law) for law in (lambda e: -(e**2), "gaussian")
    )
    fit = pickle.loads(pickle.dumps(own.fit()))
    np.testing.assert_allclose(
        fit.get_prediction().summary_frame(),
        plain.fit().get_prediction().summary_frame(),
        atol=1e-4,
    )
    result, exact = own.test(h="fs", n_resamples=4999), plain.test(h="fs")
    assert result.statistic == pytest.approx(exact.statistic, abs=1e-5)
    assert result.pvalue == pytest.approx(exact.pvalue, abs=4 * np.sqrt(exact.pvalue / 4999))


def test_a_gross_outlier_barely_moves_the_fit():
    rng = np.random.default_rng(1)
    x = np.linspace(0, 1, 200)
    y = (
        np.sin(6 * x)
        + 0.2 * UNIT["logistic"].rvs(200, random_state=rng)
        + 1e4 * (np.arange(200) == 90)
    )
    fit = npt.SmoothingSpline(y, x, errors="logistic", sigma=0.2).fit()
    assert fit.converged and np.abs(fit.fittedvalues - np.sin(6 * x)).max() < 0.2


def test_the_scale_is_estimated():
    x = np.linspace(0, 1, 3000)
    y = np.sin(6 * x) + 2 * UNIT["hypsecant"].rvs(3000, random_state=2)
    fit = npt.SmoothingSpline(y, x, errors="hypsecant").fit()
    assert fit.converged and fit.scale == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize("null, sigma", [("linear", None), (0.0, None), ("linear", 1.0)])
def test_size(null, sigma):
    procedures = {"own": {"errors": "hypsecant", "sigma": sigma, "n_resamples": 199}}
    row = study(
        {"zero": lambda x: 0.0}, procedures, 20, noise=UNIT["hypsecant"], null=null, replicates=3000
    ).iloc[0]
    assert abs(row.rejection_rate - 0.05) < 3.5 * row.std_error < 0.025


def test_non_convergence_is_reported(monkeypatch):
    monkeypatch.setattr(newton, "MOST_STEPS", 1)
    model = npt.SmoothingSpline.from_formula("y ~ x", table(), errors="logistic")
    with pytest.warns(npt.AccuracyWarning, match="did not converge"):
        fit = model.fit()
    assert not fit.converged and "did not converge" in str(fit.summary())
    with pytest.warns(npt.AccuracyWarning, match="did not converge"):
        assert "did not converge" in model.test(n_resamples=99).notes[0]


@pytest.mark.parametrize(
    "law", [stats.t(4), stats.laplace, stats.expon, stats.uniform, "cauchy", lambda e: 0 * e]
)
def test_unsuitable_laws_are_refused(law):
    with pytest.raises(npt.InputError, match="errors"):
        npt.SmoothingSpline.from_formula("y ~ x", table(), errors=law)


@pytest.mark.parametrize(
    "options", [{"h": "gcv"}, {"method": "plrt"}, {"h": "fs", "calibration": "exact"}]
)
def test_gaussian_only_options_are_refused(options):
    with pytest.raises(npt.InputError, match="errors='gaussian'"):
        npt.SmoothingSpline.from_formula("y ~ x", table(), errors="logistic").test(**options)


def test_an_outlier_does_not_make_gcv_chase_the_data():
    rng = np.random.default_rng(2)
    x = rng.random(100)
    y = np.sin(6 * x) + 0.3 * rng.normal(size=100) + 10 * (np.arange(100) == 0)
    assert npt.SmoothingSpline(y, x, errors="logistic").fit().edf < 12


def score_function(law, e):
    return (law.logpdf(e - 1e-5) - law.logpdf(e + 1e-5)) / 2e-5


@pytest.mark.parametrize("name", UNIT)
def test_an_unknown_scale_and_the_intervals_allow_for_the_law(name):
    x, y = (table(25)[column].to_numpy() for column in "xy")
    law, model = UNIT[name], npt.SmoothingSpline(y, x, errors=errors(name))
    fit = model.fit(0.12)
    standard = fit.resid / np.sqrt(fit.scale)
    assert standard @ score_function(law, standard) == pytest.approx(fit.df_resid, rel=1e-3)
    variance = fit.scale / information(law) * Dense(x, fit.lam).variance(x)
    np.testing.assert_allclose(fit.get_prediction().se_mean ** 2, variance, rtol=1e-3)

    def null_loss(a):
        return 23 * a[2] - law.logpdf((y - a[0] - a[1] * x) / np.exp(a[2])).sum()

    expected = np.exp(optimize.minimize(null_loss, np.zeros(3)).x[2])
    assert model.test(h=0.12, n_resamples=19).sigma == pytest.approx(expected, rel=1e-4)


def test_ubr_is_that_of_the_working_response():
    x, y = (table(40)[column].to_numpy() for column in "xy")
    law, fit = (
        UNIT["hypsecant"],
        npt.SmoothingSpline(y, x, errors="hypsecant", sigma=0.9).fit("ubr"),
    )
    working = fit.fittedvalues + 0.9 * score_function(law, fit.resid / 0.9) / information(law)
    expected = Dense(x, fit.lam).score(working, "ubr", 0.81 / information(law))
    assert fit.score == pytest.approx(expected, rel=1e-3)
