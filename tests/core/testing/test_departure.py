"""Effect sizes, simultaneous bands and regions. benchmarks/effects.py is the long study."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import counts, subjects, table
from scipy import stats
from scipy.optimize import brentq

import nptest_r as npt
from nptest_r._core.linalg.tube import arc_length, band_multiplier
from nptest_r._core.testing.effect import size_limits

Spline = npt.SmoothingSpline


def off_the_line(x, f):
    return f - np.polyval(np.polyfit(x, f, 1), x)


def test_the_arcs_of_several_scales_add_up():
    angles = np.linspace(0, np.pi / 4, 400)
    rows = np.column_stack([np.cos(angles), np.sin(angles)])
    assert arc_length(rows, np.array([[1, 1], [1, 0.5]])) == pytest.approx(
        np.pi / 4 + np.arctan(0.5)
    )


def test_the_tube_formula_matches_simulation():
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 300)
    rows = np.exp(-(((x[:, None] - np.linspace(0, 1, 15)) / 0.1) ** 2))
    t = rows / np.linalg.norm(rows, axis=1)[:, None] @ rng.normal(size=(15, 20_000))
    largest = np.abs(t).max(axis=0) / np.sqrt(rng.chisquare(30, 20_000) / 30)
    assert 0.04 < np.mean(largest > band_multiplier(0.05, 30, arc_length(rows), 1, 300)) < 0.053
    assert band_multiplier(0.05, 30, 0.0, 1, 1) == pytest.approx(stats.t.isf(0.025, 30))


def test_with_known_even_noise_the_limits_are_the_noncentral_chi_squares():
    u = np.array([4.0, 3.0])
    found = size_limits(u, 9 * np.eye(2), np.eye(2), np.inf, np.outer(u, u), 0.05)
    ends = [brentq(lambda c, p=p: stats.ncx2.cdf(25, 2, c) - p, 1, 99) for p in (0.975, 0.025)]
    np.testing.assert_allclose(found, 3 * np.sqrt(ends), rtol=1e-5)


def test_the_departure_is_the_gml_fit_less_the_line():
    data = table(60)
    model = Spline(data.y, data.x, weights=data.w)
    curve = model.fit("gml").fittedvalues
    line = np.polyval(np.polyfit(data.x, curve, 1, w=data.w**0.5), data.x)
    found = model.test(h=0.08).departure(data.x)
    np.testing.assert_allclose(found.estimate, curve - line, atol=1e-6)
    assert found.index.equals(data.index) and list(found) == ["x", "estimate", "lower", "upper"]


@pytest.mark.parametrize(
    "kind", ["plain", "covariate", "unequal", "given", "kernel", "counts", "term"]
)
def test_with_many_rows_the_effect_size_and_the_departure_are_the_true_ones(kind):
    rng = np.random.default_rng(0)
    x, noise = rng.random(4000), 0.3 * rng.normal(size=4000)
    f, z = 0.5 * np.sin(6 * x), x**2 + rng.normal(size=4000)
    truth = f - x if kind == "given" else off_the_line(x, f)
    result = {
        "plain": lambda: Spline(f + noise, x).test(),
        "covariate": lambda: Spline(f + 2 * z + noise, x, covariates=z).test(),
        "unequal": lambda: Spline(f + noise * (0.3 + 2 * x), x).test(),
        "given": lambda: Spline(f + noise, x).test(lambda x: x),
        "kernel": lambda: npt.KernelRidge(f + noise, x, rank=40).test(),
        "counts": lambda: Spline(rng.poisson(np.exp(2 + f)), x, family="poisson").test(),
        "term": lambda: npt.gss.ssanova(
            "y ~ x + z", {"y": f + np.sin(z) + noise, "x": x, "z": z}
        ).test("linear", term="x"),
    }[kind]()
    size, (low, high) = np.sqrt(np.mean(truth**2)), result.effect_size_interval
    assert low < size < high < 1.3 * low and result.effect_size == pytest.approx(size, rel=0.07)
    error = result.departure(x).estimate - truth
    assert np.std(error if kind != "unequal" else off_the_line(x, error)) < 0.2 * size
    assert kind == "given" or list(result.regions.sign[:3]) == [-1, 1, -1]


@pytest.mark.parametrize("kind", ["plain", "groups"])
def test_the_interval_covers(kind):
    rng, covered = np.random.default_rng(1), []
    for _ in range(60):
        data = subjects(rng, 20)
        x, bend = data.x, 0.6 * np.sin(6 * data.x / np.ptp(data.x))
        y = bend + (data.y if kind == "groups" else rng.normal(size=100))
        model = Spline(y, x, groups=data.g if kind == "groups" else None)
        low, high = model.test(n_resamples=199).effect_size_interval
        covered.append(low <= np.std(off_the_line(x, bend)) <= high < 3)
    assert np.mean(covered) > 0.89


def test_nothing_is_shown_unless_the_test_rejects():
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 200)
    # The fit shows this peak, but the test misses it at the smaller level.
    y = rng.normal(size=200) + 2 * np.exp(-(((x - 0.5) / 0.08) ** 2))
    pvalue = Spline(y, x, variance="assumed").test().pvalue
    result = Spline(y, x, variance="assumed").test()
    peak = result.regions.query("sign > 0")
    assert 0.35 < peak.start.item() < 0.5 < peak.end.item() < 0.65
    calm = Spline(y, x, variance="assumed").test(alpha=0.9 * pvalue)
    assert calm.regions.empty and (calm.departure().lower <= 0).all()
    assert calm.effect_size_interval[0] == 0 and "at most" in calm.to_dict()["conclusion"]


def test_the_conclusion_says_when_the_fit_is_too_smooth_to_show_the_departure():
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 200)
    y = rng.normal(size=200) + 3 * np.exp(-(((x - 0.5) / 0.015) ** 2))
    assert "narrow peak" in Spline(y, x, variance="assumed").test().to_dict()["conclusion"]


def test_the_band_follows_the_errors():
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 400)

    def widths(y, **options):
        band = Spline(y, x, **options).test(h=0.1).departure([0.25, 0.75])
        return (band.upper - band.lower).to_numpy()

    quiet, noisy = widths(rng.normal(size=400) * np.exp(3 * x), variance="estimated")
    assert noisy > 2 * quiet
    blocks = np.repeat(rng.normal(size=40), 10) + 0.5 * rng.normal(size=400)
    # Taken as independent, the same values would be fitted as a rough curve. So shuffle them.
    independent = np.median([widths(rng.permutation(blocks)) for _ in range(9)])
    for options in ({"groups": np.arange(400) // 10}, {"correlation": "ar1"}):
        assert (widths(blocks, **options) > 1.8 * independent).all()


@settings(max_examples=8)
@given(st.integers(0, 100), st.floats(-8, 8), st.floats(-8, 8))
def test_order_and_units(seed, x_power, y_power):
    data = counts()
    other = data.sample(frac=1, random_state=seed)
    base = Spline(data["size"], data.x).test()
    found = Spline((other["size"] + 3 * other.x) * 10**y_power, other.x * 10**x_power).test()
    expected = np.array([base.effect_size, *base.effect_size_interval]) * 10**y_power
    np.testing.assert_allclose(
        [found.effect_size, *found.effect_size_interval], expected, rtol=1e-3
    )
    np.testing.assert_allclose(found.regions.start, base.regions.start * 10**x_power, rtol=1e-6)


def test_dates_stay_dates():
    days, rng = pd.date_range("2020-01-01", periods=200), np.random.default_rng(0)
    result = Spline(rng.normal(size=200) + 2 * (abs(np.arange(200) - 100) < 15), days).test()
    (start, end), *_ = result.regions.query("sign > 0")[["start", "end"]].to_numpy()
    assert start < days[100] < end and result.departure().x.dtype.kind == "M"
    assert (
        "2020-03" in result.to_dict()["conclusion"]
        and result.to_dict()["regions"][0]["end"] < "2021"
    )


@pytest.mark.parametrize("height", [0.08, 1.0])
def test_a_fits_simultaneous_band_holds_the_whole_curve(height):
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 450)
    truth, seen, held = height * np.sin(6 * x), np.linspace(0, 1, 120), []
    for _ in range(60):
        found = (
            Spline(height * np.sin(6 * seen) + 0.3 * rng.normal(size=120), seen)
            .fit("gml")
            .get_prediction(x)
        )
        bands = found.conf_int(), found.conf_int(simultaneous=True)
        held.append([np.all((band[:, 0] < truth) & (truth < band[:, 1])) for band in bands])
    pointwise, simultaneous = np.mean(held, axis=0)
    assert pointwise < 0.8 and simultaneous > 0.9
    # A larger multiplier, and twice the degrees of freedom: about 1.7 × √2.
    assert height < 1 or np.median(np.diff(bands[1]) / np.diff(bands[0])) < 3
