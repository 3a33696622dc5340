"""The test for binary, count and gamma responses. benchmarks/families.py is the long study."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import assert_size, counts
from scipy.special import expit

import nptest_r as npt
from nptest_r._core.linalg.saddlepoint import approximate_log_tails

Spline, DATA = npt.SmoothingSpline, counts()


def pvalues(Y, x, *null, **options):
    return npt.screen(Y, x, *null, progress=False, n_resamples=999, **options).pvalue.dropna()


@pytest.mark.parametrize("y", ["event", "w"])
def test_with_three_values_of_x_it_is_raos_score_test(y):
    x, family = np.arange(200) % 3 * 1.0, sm.families.Poisson()
    expected = sm.GLM(DATA[y], np.vander(x, 2), family).fit(tol=1e-13).score_test(x[:, None] ** 2)
    found = Spline(DATA[y], x, family=family, variance="assumed").test(h=0.1)
    # The tail is a saddlepoint's, which test_quadform.py holds against the exact one.
    weights, df = np.array([[1.0, -expected[0][0] / 1e12]]), np.array([1, 1e12])
    assert found.pvalue == pytest.approx(np.exp(approximate_log_tails(weights, df)[0]), rel=1e-4)
    assert found.pvalue == pytest.approx(expected[1][0], rel=0.05)


@pytest.mark.parametrize("kind", ["events", "overdispersed", "beta-binomial"])
def test_size(kind):
    rng, shape = np.random.default_rng(0), (150, 1500)
    x = rng.lognormal(size=150)
    eta, options = np.broadcast_to(0.15 * x[:, None], shape), {"family": "binomial"}
    if kind == "events":
        Y = rng.binomial(1, expit(eta - 1))
    elif kind == "beta-binomial":
        Y = rng.binomial(15, rng.beta(5 * expit(eta - 1), 5 * expit(1 - eta))) / 15
        options["weights"] = np.full(150, 15)
    else:
        offset = rng.normal(1, 0.5, 150)
        Y = rng.poisson(np.exp(eta + offset[:, None]) * rng.gamma(2, 0.5, shape))
        options = {"family": "poisson", "offset": offset}
        assert np.mean(pvalues(Y[:, :100], x, variance="assumed", **options) < 0.05) > 0.3
    assert_size(pvalues(Y, x, **options))


def test_rare_events_at_a_skewed_x_are_cautious_and_sound_in_the_tail():
    """The manual gives 0.023 as the least size."""
    rng = np.random.default_rng(0)
    x = rng.lognormal(size=150)
    found = pvalues(rng.binomial(1, expit(0.15 * x - 2.6), (1000, 150)).T, x, family="binomial")
    assert 0.015 < np.mean(found < 0.05) < 0.065 and found.min() > 1e-4


def test_a_gamma_response_keeps_the_size():
    rng = np.random.default_rng(0)
    x = rng.lognormal(size=100)
    Y = rng.gamma(2, np.exp(0.15 * x), (250, 100)).T
    assert 0.015 < np.mean(pvalues(Y, x, family="gamma") < 0.05) < 0.085


def test_sparse_null_columns_give_no_discovery_and_real_ones_are_found():
    rng = np.random.default_rng(0)
    x = rng.exponential(size=300)
    Y = rng.poisson(0.02, (300, 1500))
    Y[:, :5] = rng.poisson(0.05 + (x < 0.4), (5, 300)).T
    table = npt.screen(Y, x, "constant", family="poisson", progress=False)
    assert list(table.index[table.reject.fillna(False)]) == [0, 1, 2, 3, 4]
    assert table.pvalue[Y.sum(axis=0) == 0].isna().all()
    single = Spline(Y[:, 7], x, family="poisson").test("constant")
    assert table.pvalue[7] == pytest.approx(single.pvalue, rel=1e-6)


def test_groups_keep_the_size():
    rng, groups = np.random.default_rng(0), np.arange(240) // 8
    x = rng.random(30)[groups] + 0.1 * rng.random(240)
    Y = rng.binomial(1, expit(0.5 * x[:, None] + 1.5 * rng.normal(size=(30, 150))[groups]))
    assert np.mean(pvalues(Y, x, family="binomial") < 0.05) > 0.2
    assert np.mean(pvalues(Y, x, family="binomial", groups=groups) < 0.05) < 0.09


@pytest.mark.parametrize(
    "true, false",
    [
        ("~ sin(6*x)", "linear"),
        (lambda x: 1.5 * np.sin(6 * x), lambda x: np.sin(6 * x) - 0.8),
        ("~ sin(6*x) + x", "constant"),
    ],
)
def test_every_kind_of_null_is_on_the_links_scale(true, false):
    rng = np.random.default_rng(0)
    x = rng.random(200)
    Y = rng.binomial(1, expit(1.5 * np.sin(6 * x)), (200, 200)).T
    assert 0.01 < np.mean(pvalues(Y, x, true, family="binomial") < 0.05) < 0.1
    assert np.mean(pvalues(Y[:, :30], x, false, family="binomial") < 0.05) > 0.7


@settings(max_examples=8)
@given(st.integers(0, 1000), st.floats(-6, 6), st.floats(-5, 5))
def test_order_units_labels_and_a_constant_offset_change_nothing(seed, power, shift):
    other = DATA.sample(frac=1, random_state=seed).assign(x=-DATA.x * 10**power)
    other = other.assign(event=1 - other.event, shift=shift)
    for y, family in (("event", "binomial"), ("count", "poisson"), ("size", "gamma")):
        expected = Spline.from_formula(f"{y} ~ s(x) + z", DATA, family=family).test().pvalue
        model = Spline.from_formula(f"{y} ~ s(x) + z", other, family=family, offset="shift")
        assert model.test().pvalue == pytest.approx(expected, rel=1e-3)


def test_many_rows_need_little_memory():
    rng = np.random.default_rng(0)
    x = rng.random(100_000)
    model = Spline(rng.binomial(1, expit(np.sin(6 * x))), x, family="binomial")
    tracemalloc.start()
    result, fit = model.test(), model.fit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.pvalue < 1e-100 and peak < 250e6
    assert np.abs(fit.predict(which="linear") - np.sin(6 * x)).max() < 0.1


def test_a_term_of_gssanova():
    rng, found = np.random.default_rng(0), []
    for _ in range(30):
        x = rng.random(150)
        data = pd.DataFrame({"x": x, "z": x + 0.4 * rng.random(150)})
        data["y"] = rng.poisson(np.exp(1 + np.sin(6 * x)) * rng.gamma(4, 0.25, 150))
        fit = npt.gss.gssanova("y ~ x + z", data, family="poisson")
        found.append([fit.test(term=term, n_resamples=999).pvalue for term in ("z", "x")])
    absent, present = np.transpose(found)
    assert np.sum(absent < 0.05) <= 4 and 0.3 < absent.mean() < 0.7 and present.max() < 0.05
    one = npt.gss.gssanova("y ~ x", data, family="poisson").test()
    assert one.pvalue == pytest.approx(
        Spline(data.y, data.x, family="poisson").test().pvalue, rel=1e-4
    )


@pytest.mark.parametrize(
    "y, options",
    [
        ("size", {"family": "gamma"}),
        ("size", {}),
        ("count", {"family": "poisson"}),
        ("count", {"family": "poisson", "groups": DATA.g}),
        ("count", {"family": "poisson", "variance": "estimated"}),
        ("event", {"family": "binomial", "correlation": "ar1"}),
    ],
)
def test_a_given_curve_is_an_offset(y, options):
    curve = 1 + 0.4 * np.sin(6 * DATA.x)
    given = Spline(DATA[y], DATA.x, offset=0.1 * DATA.z, **options).test(curve)
    moved = Spline(DATA[y], DATA.x, offset=0.1 * DATA.z + curve, **options).test(0.0)
    assert given.pvalue == pytest.approx(moved.pvalue, rel=1e-4, abs=0)


@pytest.mark.parametrize("kind", ["changes with x", "sampling weights"])
def test_a_variance_outside_the_usual_overdispersion(kind):
    rng, options = np.random.default_rng(0), {"family": "poisson"}
    x = rng.normal(size=300)
    means, spread = np.tile(np.exp(1 + 0.7 * x), (300, 1)), 0.3 * np.exp(0.8 * x)
    if kind == "changes with x":
        means *= rng.gamma(1 / spread, spread, means.shape)
    else:
        options["weights"] = rng.lognormal(size=300)
    assert np.mean(pvalues(rng.poisson(means).T, x, **options) < 0.05) < 0.09
