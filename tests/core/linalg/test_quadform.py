"""The tail algorithm against closed forms."""

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import imhof
from scipy import stats

from nptest_r._core.linalg import quadform
from nptest_r._core.linalg.quadform import FormLaw, log_tail
from nptest_r._core.linalg.saddlepoint import approximate_log_tails


@pytest.mark.parametrize("df", [1, 2, 7, 300, 10**6])
@pytest.mark.parametrize("p", [1 - 1e-9, 0.9, 0.5, 0.05, 1e-10, 1e-100, 1e-290])
def test_chi_square(df, p):
    x = stats.chi2.isf(p, df)
    expected = stats.chi2.logsf(x, df)
    assert log_tail(np.array([3.0]), np.array([df]), 3 * x) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("top, bottom", [(1, 1), (1, 8), (3, 97), (40, 3), (499, 1), (2, 10**7)])
@pytest.mark.parametrize("ratio", [1e-6, 0.3, 1.0, 4.0, 150.0])
def test_f_law(top, bottom, ratio):
    found = log_tail(np.array([1 / top, -ratio / bottom]), np.array([top, bottom]), 0.0)
    assert found == pytest.approx(stats.f.logsf(ratio, top, bottom), abs=1e-8)


@pytest.mark.parametrize("x", [0.01, 3.0, 60.0, 460.0, 1300.0])
def test_sum_of_exponentials(x):
    weights = [1.0, 0.999, 0.4, 0.01, 1e-5, -0.3]
    with mp.workdps(60):
        exact = sum(
            mp.exp(-x / (2 * mp.mpf(a))) * mp.fprod(a / (mp.mpf(a) - b) for b in weights if b != a)
            for a in weights
            if a > 0
        )
        expected = float(mp.log(exact))
    assert log_tail(np.array(weights), np.full(6, 2), x) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("x", [-8.9, 0.0, 30.0, 500.0])
def test_linear_term_gives_a_noncentral_law(x):
    found = log_tail(np.ones(3), np.ones(3), x, np.array([3.0, 0.0, 0.0]))
    assert found == pytest.approx(stats.ncx2.logsf(x + 9, 3, 9), abs=1e-8)


def test_linear_term_alone_is_normal():
    found = log_tail(np.zeros(2), np.ones(2), 200.0, np.array([3.0, 4.0]))
    assert found == pytest.approx(stats.norm.logsf(20), abs=1e-8)


@given(st.integers(0, 10**6), st.integers(3, 200), st.floats(0.3, 30))
def test_mixed_signs_agree_with_imhof(seed, count, decay):
    rng = np.random.default_rng(seed)
    weights = rng.random(count) ** decay
    squares = rng.chisquare(1, count)
    weights -= weights @ squares / squares.sum()
    found = np.exp(log_tail(weights, np.ones(count), 0.0))
    assert found == pytest.approx(imhof(weights, 0.0), abs=1e-7)


@pytest.mark.parametrize("studentised", [True, False])
def test_quantiles_and_interpolation_invert_the_tail(studentised):
    law = FormLaw(1 / (1 + np.arange(1, 60) ** 4 / 50), 98, studentised)
    for level in (0.6, 0.05, 1e-8):
        assert np.exp(law.log_sf(law.isf(level))) == pytest.approx(level, rel=1e-6)
    values = np.random.default_rng(0).lognormal(0.5, 1.5, 3000).clip(max=90)
    expected = [law.log_sf(value) for value in values[:150]]
    np.testing.assert_allclose(law.log_sf_many(values)[:150], expected, atol=1e-8)


@pytest.mark.parametrize("df_resid", [8, 98, 10**6])
@pytest.mark.parametrize("lam", [1.0, 1e-3])
def test_the_saddlepoint_follows_the_exact_tail(df_resid, lam):
    s = 1 / (1 + lam * np.arange(1, 7) ** 4)
    values = np.append(np.geomspace(0.05, min(0.98 * df_resid * s[0], 1000), 30), s.sum())
    weights, df = np.append(s, 0) - values[:, None] / df_resid, np.append(np.ones(6), df_resid - 6)
    exact = [log_tail(row, df, 0.0) for row in weights]
    found = approximate_log_tails(weights, df)
    np.testing.assert_allclose(found, exact, atol=0.16)
    assert np.abs(found - exact)[np.array(exact) > np.log(1e-3)].max() < 0.08
    ends = approximate_log_tails(np.array([[1.0, 2.0], [-1.0, -2.0]]), np.ones(2))
    assert ends.tolist() == [0, -np.inf]


@pytest.mark.parametrize("top, bottom", [(20, 30), (90, 9), (300, 500)])
@pytest.mark.parametrize("ratio", [0.3, 1.0, 4.0, 20.0])
def test_many_single_terms_keep_their_whole_phase(top, bottom, ratio):
    weights = np.repeat([1 / top, -ratio / bottom], [top, bottom])
    found = log_tail(weights, np.ones(weights.size), 0.0)
    assert found == pytest.approx(stats.f.logsf(ratio, top, bottom), abs=1e-9)
    found = log_tail(np.ones(top), np.ones(top), 0.05 * ratio * bottom)
    assert found == pytest.approx(stats.chi2.logsf(0.05 * ratio * bottom, top), abs=1e-9)


def test_grouped_factors_have_the_sum_of_their_logarithms():
    z, rate = quadform._hyperbola(np.pi / 8, 0.1, 64)[0], np.linspace(-0.3, 2, 200)
    expected = np.log(1 + np.outer(z, rate)).sum(axis=1)
    np.testing.assert_allclose(quadform._log_product(z, rate, np.ones(200)), expected, atol=1e-10)


@pytest.mark.parametrize("size, spare", [(1, 1), (2, 0), (20, 0), (100, 1), (100, 10**6)])
@pytest.mark.parametrize("studentised", [True, False])
def test_tails_taken_together_are_those_taken_alone(size, spare, studentised):
    weights = np.append(1 / (1 + (np.arange(size) / 3) ** 4), [0.0] * bool(spare))
    df = np.append(np.ones(size), [spare] * bool(spare))
    values = np.append(np.geomspace(1e-6, 1e4, 40), [0.0, -1.0, 0.999 * df.sum()])
    forms = weights - studentised * values[:, None] / df.sum()
    x = values * (not studentised)
    expected = [log_tail(form, df, value) for form, value in zip(forms, x, strict=True)]
    np.testing.assert_allclose(quadform.log_tails(forms, df, x), expected, rtol=1e-12, atol=1e-10)


@pytest.mark.parametrize("df_resid", [3, 8, 30, 198, 10**7])
@pytest.mark.parametrize("studentised", [True, False])
def test_quantiles_invert_the_tail_at_any_dimension(df_resid, studentised):
    law = FormLaw(1 / (1 + (np.arange(min(df_resid, 150)) / 1.5) ** 4), df_resid, studentised)
    for level in (0.3, 0.02, 1e-6):
        value = law.isf(level)
        assert law.log_sf(value * (1 + 1e-8)) < np.log(level) < law.log_sf(value * (1 - 1e-8))
