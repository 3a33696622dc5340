"""Size, power and coverage on unequal and dependent errors. benchmarks/real_errors.py is the long study."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import ar1, subjects
from scipy.linalg import toeplitz
from statsmodels.datasets import engel

import nptest_r as npt

Spline = npt.SmoothingSpline


def rate(Y, x, **options):
    pvalues = npt.screen(Y, x, progress=False, n_resamples=999, **options).pvalue
    assert pvalues.notna().all()
    return np.mean(pvalues <= 0.05)


def unequal(kind, rng):
    """x, the sd, and any covariates."""
    if kind == "doses":
        x = np.repeat([1.0, 2, 5, 10, 20, 50], 2)
        return x, 0.05 * x, None
    x = rng.lognormal(size=120) if kind == "skewed x" else rng.random(120)
    if kind == "factor":
        level = x + 0.2 * rng.normal(size=120) > 0.85
        return x, 1 + 3.0 * level, level
    if kind == "mean":
        z = np.exp(x + 0.6 * rng.normal(size=(120, 2)).T).T
        return x, z[:, 0], z
    return x, x if kind == "skewed x" else 1 + 20 * (x - 0.5) ** 2, None


@pytest.mark.parametrize("kind", ["doses", "skewed x", "both ends", "factor", "mean"])
def test_unequal_variance_keeps_the_size_and_most_of_the_power(kind):
    rng = np.random.default_rng(0)
    x, sd, z = unequal(kind, rng)
    Y = (3 * sd + x)[:, None] * (kind == "mean") + sd[:, None] * rng.normal(size=(x.size, 800))
    assert 0.02 < rate(Y, x, covariates=z) < 0.09 < rate(Y, x, covariates=z, variance="assumed")
    bend = np.sqrt(x) if kind in ("doses", "skewed x") else (x - 0.5) ** 2
    columns = np.column_stack([np.ones(x.size), x, *([] if z is None else [z])]) / sd[:, None]
    visible = np.sqrt(np.linalg.lstsq(columns, bend / sd, rcond=None)[1])
    Y = Y[:, :200] + (4 * bend / visible)[:, None]
    told = rate(Y, x, covariates=z, weights=sd**-2, variance="assumed")
    assert rate(Y, x, covariates=z) > (0.55 if x.size == 12 else 0.75) * told


def test_one_variance_mostly_keeps_the_exact_law():
    rng = np.random.default_rng(1)
    x, Y = rng.random(100), rng.normal(size=(100, 1500))
    auto, assumed = (npt.screen(Y, x, variance=v).pvalue for v in ("auto", "assumed"))
    assert 0.85 < np.mean(auto == assumed) < 0.97
    assert 0.035 < np.mean(auto <= 0.05) < 0.065


def test_engels_curve():
    model = Spline.from_formula("foodexp ~ income", engel.load_pandas().data)
    result = model.test()
    assert 0.01 < result.pvalue < 0.1 and result.variance == "estimated"
    assert result.pvalue_assumed == pytest.approx(1.1e-21, rel=0.01, abs=0)
    assert result.reject == (result.statistic > result.critical_value)
    # Whatever the manual calls exact stays so, and is told what the residuals show.
    fixed = model.test(h="fs")
    assert fixed.pvalue_kind == "exact" and "variance='estimated'" in fixed.notes[0]


@pytest.mark.parametrize(
    "rho, options",
    [((0.4,), {}), ((0.8,), {"h": "fs"}), ((0.4, 0.3), {"correlation": "ar"})],
)
def test_serial_correlation_keeps_the_size(rho, options):
    time = np.arange(100.0)
    Y = ar1(np.random.default_rng(2), (100, 300), *rho)
    assert 0.015 < rate(Y, time, **{"correlation": "ar1"} | options) < 0.095
    assert rate(Y, time) > 0.8


def test_serial_correlation_keeps_most_of_the_power_for_a_broad_bend():
    time = np.linspace(0, 1, 100)
    Y = ar1(np.random.default_rng(3), (100, 100), 0.5) + 8 * (time[:, None] - 0.5) ** 2
    told = rate(Y, time, correlation=toeplitz(0.5 ** np.arange(100)))
    assert 0.7 < told < 0.95 and rate(Y, time, correlation="ar1") > 0.85 * told


@pytest.mark.parametrize("layout", ["own ranges", "one x each"])
def test_groups_keep_the_size_and_have_power(layout):
    rng = np.random.default_rng(4)
    g, x = subjects(rng, 25)[["g", "x"]].to_numpy().T
    g, x = g.astype(int), x if layout == "own ranges" else x[::5].repeat(5)
    Y = rng.normal(size=(125, 400)) + rng.normal(size=(25, 400))[g]
    Y += (x[:, None] - 7) / 3 * rng.normal(size=(25, 400))[g]
    assert 0.015 < rate(Y, x, groups=g) < 0.085 and rate(Y, x) > 0.1
    assert rate(Y[:, :50] + 0.25 * (x[:, None] - 7) ** 2, x, groups=g) > 0.7


def case(kind, n, seed=5):
    """A curved response, x, and the per-row and other options."""
    rng = np.random.default_rng(seed)
    if kind == "groups":
        d = subjects(rng, n // 5)
        return (
            d.y.to_numpy() + np.sin(d.x.to_numpy() / 2),
            d.x.to_numpy(),
            {"groups": d.g.to_numpy()},
            {},
        )
    if kind == "variance":
        x, z = np.round(rng.lognormal(size=n), 2), rng.normal(size=n)
        return 3 * z + 2 * np.sqrt(x) + x * rng.normal(size=n), x, {"covariates": z}, {}
    time = np.cumsum(rng.exponential(size=n)) if kind == "uneven" else np.arange(n) * 1.0
    y = ar1(rng, n, 0.5) + 6 * (time / n) ** 2
    return y, time, {"time": time}, {"correlation": "ar" if kind == "ar" else "ar1"}


KINDS = ["variance", "ar1", "ar", "uneven", "groups"]


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=4)
@given(st.integers(0, 100), st.floats(-5, 5), st.floats(-5, 5))
def test_row_order_units_and_labels_change_nothing(kind, seed, x_power, y_power):
    y, x, per_row, options = case(kind, 80, seed)
    first = Spline(y, x, **per_row, **options)
    order = np.random.default_rng(seed).permutation(80)
    moved = {name: 1000 - 7 * v if name == "groups" else 60 * v + 5 for name, v in per_row.items()}
    moved = {name: values[order] for name, values in moved.items()}
    second = Spline(10**y_power * (y[order] + 50), 10**x_power * (x[order] - 9), **moved, **options)
    assert second.test().pvalue == pytest.approx(first.test().pvalue, rel=1e-5, abs=0)
    fitted = second.fit(df=5).fittedvalues / 10**y_power - 50
    np.testing.assert_allclose(fitted, first.fit(df=5).fittedvalues[order], atol=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_the_cutoff_agrees_with_the_pvalue(kind):
    y, x, per_row, options = case(kind, 80)
    model = Spline(y, x, **per_row, **options, variance="estimated")
    result = model.test(h="fs")
    assert 1e-12 < result.pvalue < 0.9 and result.pvalue_kind == "approximate"
    at_its_level = model.test(h="fs", alpha=result.pvalue, beta=0.05).h
    again = model.test(h=at_its_level)
    found = model.test(h=at_its_level, alpha=again.pvalue)
    assert found.critical_value == pytest.approx(again.statistic, abs=2e-3)
    screened = npt.screen(np.column_stack([y, -y]), x, **per_row, **options, variance="estimated")
    np.testing.assert_allclose(screened.pvalue, model.test().pvalue, rtol=1e-6)


@pytest.mark.parametrize("kind", ["variance", "ar1", "groups"])
def test_many_rows_need_little_memory_and_give_no_floor(kind):
    y, x, per_row, options = case(kind, 30_000)
    tracemalloc.start()
    result = Spline(y, x, **per_row, **options).test()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # An array of rows by groups would take 1.4 GB.
    assert result.pvalue < 1e-30 and result.pvalue_assumed is not None and peak < 150e6
    back = {name: values[::-1] for name, values in per_row.items()}
    reversed_ = Spline(y[::-1], x[::-1], **back, **options).test()
    assert reversed_.statistic == pytest.approx(result.statistic, rel=1e-6)


def test_many_rows_of_unequal_variance_keep_the_size():
    """Sixty decisions cannot tell a size of 0.10 from 0.05, but sixty pairs of p-values can.

    Told the true weights, the test is exact. If p is that p-value to the power k, the size is
    0.05^(1/k), which is 0.10 at k = 1.3 and 0.07 at 1.13.
    """
    rng = np.random.default_rng(6)
    x = rng.lognormal(size=9000)
    Y = x[:, None] * rng.normal(size=(9000, 60))
    pvalues = npt.screen(Y, x, n_resamples=999, progress=False).pvalue
    assert np.mean(pvalues <= 0.05) < 0.15 and 0.35 < pvalues.mean() < 0.7
    exact = npt.screen(Y, x, weights=x**-2, variance="assumed", progress=False).pvalue
    for chosen in (exact <= 1, exact <= 0.3):
        assert 0.85 < np.log(pvalues[chosen]).sum() / np.log(exact[chosen]).sum() < 1.13


@pytest.mark.parametrize("kind", ["variance", "ar1", "groups"])
def test_bands_cover(kind):
    rng, covered = np.random.default_rng(7), []
    for _ in range(60):
        x = np.linspace(0, 1, 200)
        if kind == "groups":
            d = subjects(rng, 40, 0.6)
            x, noise, options = d.x / 14, d.y - d.x, {"groups": d.g}
        elif kind == "ar1":
            noise, options = ar1(rng, 200, 0.6), {"correlation": "ar1"}
        else:
            noise, options = 0.2 * 15**x * rng.normal(size=200), {"variance": "estimated"}
        grid = np.linspace(0.2, 0.9, 15)
        models = (Spline(2 * np.sin(5 * x) + noise, x, **each) for each in (options, {}))
        limits = np.array([m.fit("gml").get_prediction(grid).conf_int() for m in models])
        covered.append(
            (limits[..., 0] < 2 * np.sin(5 * grid)) & (2 * np.sin(5 * grid) < limits[..., 1])
        )
    ours, plain = np.mean(covered, axis=0)
    assert 0.91 < ours.mean() < 0.99 and ours[-3:].mean() > 0.88 > plain[-3:].mean()


def test_intervals_for_new_observations_follow_the_noise():
    rng = np.random.default_rng(8)
    x, z = rng.random((2, 3000))
    sd = 0.1 * np.exp(2 * x + z)
    model = Spline(
        np.sin(5 * x) + z + sd * rng.normal(size=3000), x, covariates=z, variance="estimated"
    )
    at = np.array([[0.1, 0.2], [0.5, 0.9], [0.9, 0.5]])
    found = model.fit().get_prediction(at[:, 0], at[:, 1]).se_obs
    np.testing.assert_allclose(found, 0.1 * np.exp(at @ [2, 1]), rtol=0.15)


def test_a_few_series_with_their_own_levels_are_served():
    rng, g, time = (
        np.random.default_rng(9),
        np.repeat(np.arange(3), 40),
        np.tile(np.arange(40.0), 3),
    )
    Y = np.vstack([ar1(rng, (40, 200), 0.6) + 5 * rng.normal(size=200) for _ in range(3)])
    levels = np.eye(3)[g, 1:]
    assert 0.01 < rate(Y, time, covariates=levels, groups=g, correlation="ar1") < 0.1


def test_weights_that_are_not_inverse_variances_keep_the_size():
    rng = np.random.default_rng(0)
    x, weights, Y = rng.random(150), rng.lognormal(size=150), rng.normal(size=(150, 400))
    assert (
        rate(Y, x, weights=weights) < 0.08 < 0.4 < rate(Y, x, weights=weights, variance="assumed")
    )
    fit = Spline(Y[:, 0], x, weights=weights, variance="estimated").fit(df=3)
    spreads = fit.get_prediction([0.5, 0.5], weights=[0.3, 3.0]).se_obs
    np.testing.assert_allclose(spreads, 1.0, rtol=0.3)


def test_one_odd_gap_leaves_the_sign_of_rho_alone():
    y, days = ar1(np.random.default_rng(5), 150, 0.7), np.append(0, 1 + 2 * np.arange(149))
    errors = Spline(y, days, correlation="ar1").fit().to_dict()["errors"]
    assert errors["rho"] == pytest.approx(0.7, abs=0.1)


@pytest.mark.parametrize("height", [30, 100])
def test_a_smooth_curve_far_above_the_noise_is_not_taken_for_correlation(height):
    x = np.linspace(0, 1, 200)
    y = height * np.sin(2 * np.pi * x) + np.random.default_rng(0).normal(size=200)
    assert Spline(y, x, correlation="ar").test().pvalue < 1e-20


def test_a_fit_follows_many_cycles_under_ar1():
    months = np.arange(240)
    season = 5 * np.sin(2 * np.pi * months / 12)
    fit = Spline(season + ar1(np.random.default_rng(1), 240, 0.3), months, correlation="ar1").fit()
    assert np.std(fit.fittedvalues - season) < 0.8 and fit.get_prediction().se_mean.mean() < 1
