"""The test of one term, when the other terms or the errors are awkward."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.special import expit
from statsmodels.formula.api import ols

import nptest_r as npt
from nptest_r.gss import gssanova, ssanova, ssanova9


def rejections(make, formula, term, count, **options):
    rng = np.random.default_rng(0)
    fits = (ssanova(formula, make(rng), skip_iter=True) for _ in range(count))
    return np.mean([fit.test(term=term, n_resamples=999, **options).reject for fit in fits])


def test_a_small_noisy_group_is_not_an_interaction():
    def make(rng):
        x, noisy = rng.random(100), np.arange(100) < 15
        y = np.sin(2 * np.pi * x) + (1 + noisy) * rng.normal(size=100)
        return {"x": x, "g": np.where(noisy, "b", "a"), "y": y}

    assert rejections(make, "y ~ x*g", "x:g", 200) < 0.09
    assert rejections(make, "y ~ x*g", "x:g", 30, variance="assumed") > 0.3


@pytest.mark.parametrize("effect", [0.0, 0.05])
def test_the_basis_grows_to_hold_another_terms_season(effect):
    rng, t = np.random.default_rng(0), np.arange(0, 15 * 365, 2.0)
    season = np.sin(2 * np.pi * t / 365.25)
    temp = 10 * season + 3 * rng.normal(size=t.size)
    data = pd.DataFrame(
        {"t": t, "temp": temp, "y": season + effect * temp + rng.normal(size=t.size)}
    )
    pvalue = ssanova("y ~ t + temp", data).test(term="temp").pvalue
    assert pvalue < 1e-6 if effect else pvalue > 0.02


def test_a_rough_neighbour_is_not_blamed_on_the_term():
    def make(rng):
        x1 = rng.random(200)
        x2 = 0.95 * (x1 - 0.5) * 12**0.5 + (1 - 0.95**2) ** 0.5 * rng.normal(size=200)
        doppler = np.sqrt(x1 * (1 - x1)) * np.sin(2.1 * np.pi / (x1 + 0.05))
        return {"x1": x1, "x2": x2, "y": 8 * doppler + rng.normal(size=200)}

    assert rejections(make, "y ~ x1 + x2", "x2", 150) < 0.09


def test_a_fit_with_an_offset_suggests_a_term_that_can_be_tested():
    data = pd.DataFrame(np.random.default_rng(0).random((40, 4)), columns=["x", "z", "o", "y"])
    with pytest.raises(npt.InputError, match="term='z'"):
        ssanova("y ~ x + z", data, offset="o").test()


@pytest.mark.parametrize("levels", ["ab", "abcd"])
def test_a_partial_factor_is_one_term(levels):
    rng = np.random.default_rng(0)
    d = pd.DataFrame({"x": rng.random(80), "g": np.resize(list(levels), 80)})
    d["y"] = d.x + 0.4 * (d.g == levels[-1]) + rng.normal(size=80) / 2
    fit = ssanova("y ~ x", d, partial="~g")
    result = fit.test(term="g", variance="assumed")
    # The curve is all but a line, so this is nearly the F test of all the levels together.
    expected = ols("y ~ x + g", d).fit().compare_f_test(ols("y ~ x", d).fit())[1]
    assert np.log(result.pvalue) == pytest.approx(np.log(expected), rel=0.2)
    assert "the term g is absent" in str(result.summary()) and result.plot()
    assert 0 < fit.test(term="g").pvalue < 1
    parts = fit.predict(d, include="g") + fit.predict(d, include=["1", "x"])
    np.testing.assert_allclose(parts, fit.fittedvalues)


def beside_a_curved_neighbour(kind, rng, effect=0.0, n=160):
    """A fit in which x2 follows x1, whose curve is strong. With no `effect`, x2 is absent."""
    x1, subject = rng.random(n), np.arange(n) // 4
    x2 = 0.6 * x1 + 0.4 * (rng.random(n // 4)[subject] if "random" in kind else rng.random(n))
    f = np.sin(2 * np.pi * x1) + effect * np.sin(12 * x2)
    shared, noise = rng.normal(size=n // 4)[subject], rng.normal(size=n)
    formula, data = "y ~ x1 + x2", {"x1": x1, "x2": x2, "id": subject}
    options = {"skip_iter": True, "nbasis": 20}
    if kind == "random":
        return ssanova(formula, data | {"y": 4 * f + shared + noise}, random="~1|id", **options)
    if kind == "arma":
        y = 4 * f + lfilter([1], [1, -0.6], noise)
        return ssanova9(formula, data | {"y": y}, cov=("arma", (1, 0)), **options)
    if kind == "known":
        cov = 0.7 ** np.abs(np.subtract.outer(np.arange(n), np.arange(n)))
        y = 4 * f + np.linalg.cholesky(cov) @ noise
        return ssanova9(formula, data | {"y": y}, cov=("known", cov), **options)
    if kind == "random binomial":
        data["y"] = rng.binomial(1, expit(2 * f + shared))
        return gssanova(formula, data, family="binomial", random="~1|id", **options)
    mean = np.exp(1 + 1.5 * f)
    y = rng.gamma(3, mean / 3) if kind == "Gamma" else rng.negative_binomial(3, 3 / (3 + mean))
    return gssanova(formula, data | {"y": y}, family=kind, **options)


KINDS = ["random", "arma", "known", "random binomial", "Gamma", "nbinomial"]


def test_size_beside_a_curved_neighbour():
    rng = np.random.default_rng(0)
    fits = (beside_a_curved_neighbour(kind, rng) for kind in KINDS for _ in range(40))
    pvalues = np.reshape([fit.test(term="x2", n_resamples=499).pvalue for fit in fits], (-1, 40))
    assert np.mean(pvalues <= 0.05) <= 0.065
    assert np.sum(pvalues <= 0.05, axis=1).max() <= 6  # a valid test exceeds it once in 300
    assert 0.4 < np.mean(pvalues <= 0.5) < 0.6


@pytest.mark.parametrize("kind", KINDS)
def test_a_real_effect_is_found_and_described(kind):
    fit = beside_a_curved_neighbour(kind, np.random.default_rng(0), effect=0.7, n=400)
    result = fit.test(term="x2")
    assert result.pvalue < 1e-3 and result.pvalue_kind == "approximate"
    departure = result.departure(np.linspace(0.2, 0.8, 25))
    sign = -1 if kind == "nbinomial" else 1  # as in the fit, whose curve falls as the mean rises
    assert sign * np.corrcoef(departure.estimate, np.sin(12 * departure.x))[0, 1] > 0.8
    assert "the term x2 is absent" in str(result.summary()) and result.plot().axes


def test_random_effects_keep_subjects_from_counting_as_rows():
    rng, subject = np.random.default_rng(3), np.arange(400) // 20
    data = {"x": rng.random(400), "age": rng.random(20)[subject], "id": subject}
    data["y"] = np.sin(6 * data["x"]) + 2 * rng.normal(size=20)[subject] + rng.normal(size=400)
    assert ssanova("y ~ x + age", data).test(term="age").pvalue < 1e-6
    result = ssanova("y ~ x + age", data, random="~1|id").test(term="age")
    assert result.calibration == "groups" and result.pvalue > 0.05
