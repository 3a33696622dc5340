"""The test of one term, when the other terms or the errors are awkward."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.formula.api import ols

import nptest_r as npt
from nptest_r.gss import ssanova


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
