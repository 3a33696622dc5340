"""Size and power by seeded simulation. benchmarks/size.py runs the long version."""

import itertools

import numpy as np
import pytest
from oracle import Dense
from samples import assert_size, curved, design

import nptest_r as npt


@pytest.mark.parametrize("h", ["fs", "adaptive", "gcv", "gml"])
@pytest.mark.parametrize(
    "kind, n", [("uniform", 10), ("skewed", 30), ("tied", 30), ("outlier", 20)]
)
def test_pvalues_are_uniform_under_the_null(kind, n, h):
    rng = np.random.default_rng(n)
    x = design(kind, n, rng)
    responses = (2 + x)[:, None] + 3 * rng.normal(size=(n, 1200))
    # The responses share their null draws, so there must be many more draws than responses.
    options = {"h": h, "n_resamples": 19_999, "rng": rng, "progress": False}
    pvalues = npt.screen(responses, x, variance="assumed", **options).pvalue
    assert_size(pvalues, 0.05)
    assert_size(pvalues, 0.25)
    if h == "adaptive":
        assert_size(npt.screen(responses, x, **options).pvalue, 0.05)


@pytest.mark.parametrize("h", ["fs", "adaptive"])
def test_with_19_draws_the_pvalues_are_the_twentieths(h):
    rng = np.random.default_rng(2)
    x, pvalues = rng.random(12), []
    options = {"h": h, "calibration": "monte-carlo", "n_resamples": 19, "progress": False}
    for _ in range(100):
        pvalues += npt.screen(rng.normal(size=(12, 4)), x, rng=rng, **options).pvalue.tolist()
    assert set(np.round(20 * np.array(pvalues), 9)) == set(range(1, 21))


def test_the_size_check_tells_5_from_10_percent():
    even = (np.arange(1000) + 0.5) / 1000
    assert_size(even)
    for pvalues in (even / 2, even**0.5, even[::3]):
        with pytest.raises(AssertionError):
            assert_size(pvalues)


@pytest.mark.parametrize(
    "calibration, noise",
    [
        ("wild", lambda rng, x: (1 + 4 * x) * rng.normal(size=x.size)),
        ("permutation", lambda rng, x: rng.standard_t(2, size=x.size)),
    ],
)
def test_resampling_holds_its_size(calibration, noise):
    rng, pvalues = np.random.default_rng(1), []
    for _ in range(600):
        x = rng.random(100)
        model = npt.SmoothingSpline(x + noise(rng, x), x)
        pvalues.append(model.test(calibration=calibration, n_resamples=199, rng=rng).pvalue)
    assert 0.03 <= np.mean(np.array(pvalues) <= 0.05) <= 0.07


@pytest.mark.parametrize("sigma", [None, 0.5])
@pytest.mark.parametrize("h", ["fs", "adaptive"])
@pytest.mark.parametrize("norm", ["empirical", "uniform"])
def test_monte_carlo_agrees_with_the_exact_law(norm, h, sigma):
    x, y = curved(40, bend=0.2)
    model = npt.SmoothingSpline(y, x, sigma=sigma)
    exact = model.test(h=h, norm=norm, n_resamples=100_000)
    simulated = model.test(h=h, norm=norm, calibration="monte-carlo", n_resamples=100_000, rng=1)
    assert 0.005 < exact.pvalue < 0.9
    assert simulated.pvalue == pytest.approx(exact.pvalue, abs=5 * np.sqrt(exact.pvalue / 1e5))


OPTIONS = [
    {},
    {"h": "fs"},
    {"h": "gcv"},
    {"calibration": "monte-carlo"},
    {"calibration": "wild", "h": "gml"},
    {"calibration": "permutation"},
    {"calibration": "asymptotic", "method": "plrt", "h": "gcv"},
    {"method": "first-order", "norm": "uniform", "null": lambda x: 0.3 * x + 0.1 * np.sin(x)},
]


@pytest.mark.parametrize("options", OPTIONS)
def test_cutoff_and_pvalue_give_the_same_decision(options):
    x, y = curved(30, seed=1, bend=0.25)
    model = npt.SmoothingSpline(y, x)
    options = {"n_resamples": 199, **options}
    decisions = set()
    for alpha in (0.005, 0.02, 0.05, 0.1, 0.2, 0.4, 0.7, 0.95):
        result = model.test(alpha=alpha, **options)
        assert (
            result.reject == (result.statistic > result.critical_value) == (result.pvalue <= alpha)
        )
        decisions.add(result.reject)
    assert decisions == {True, False}


@pytest.mark.parametrize("calibration, n", [("wild", 10), ("permutation", 7)])
def test_resampling_agrees_with_listing_every_draw(calibration, n):
    rng = np.random.default_rng(3)
    x = np.sort(rng.lognormal(size=n))
    y = 5 * x + np.sqrt(x) + rng.normal(size=n)
    line = np.column_stack([x**0, x])
    hat = line @ np.linalg.pinv(line)
    residuals, form = y - hat @ y, Dense(x, 0.1**4).smoother_w - hat
    if calibration == "wild":
        draws = np.array([*itertools.product([-1, 1], repeat=n)]) * residuals / (1 - np.diag(hat))
    else:
        draws = np.array([*itertools.permutations(residuals)])
    rows = np.vstack([y, draws]) @ (np.eye(n) - hat)
    shares = np.sum(rows @ form * rows, axis=1) / np.sum(rows**2, axis=1)
    expected = np.mean(shares[1:] >= shares[0] - 1e-12)
    result = npt.SmoothingSpline(y, x).test(h=0.1, calibration=calibration, n_resamples=99_999)
    assert 0.05 < expected < 0.95 and result.pvalue == pytest.approx(expected, abs=0.006)


def test_a_permutation_is_exact_only_for_exchangeable_residuals():
    model, options = npt.SmoothingSpline(*curved()[::-1]), {"calibration": "permutation", "h": 0.2}
    kinds = [model.test(null, **options).pvalue_kind for null in (0.0, "constant", "linear")]
    assert kinds == ["simulated", "simulated", "approximate"]


@pytest.mark.parametrize("n, finer", [(200, [4, 10, 24]), (32, [4, 10, 18]), (20, [4, 10])])
def test_the_rungs_are_those_of_the_method(n, finer):
    """4, 10 and 24 df, within 60% of the residual ones, and each 1.5 times the one before."""
    x, y = curved(n)
    lams = npt.SmoothingSpline(y, x).test(n_resamples=99).scales.lam
    assert [Dense(x, lam).penalised_df for lam in lams[1:]] == pytest.approx(finer)


@pytest.mark.parametrize("sigma", [None, 1.0])
def test_the_ladder_is_the_law_of_the_smallest_pvalue(sigma):
    x, y = curved(16, bend=0.45)
    result = npt.SmoothingSpline(y, x, sigma=sigma and 0.5).test(n_resamples=200_000)
    line = np.column_stack([x**0, x])
    outside = np.eye(16) - line @ np.linalg.pinv(line)
    draws = np.random.default_rng(0).normal(size=(200_000, 16)) @ outside
    size = sigma or np.sum(draws**2, axis=1)
    smallest, extreme = result.scales.pvalue.min(), False
    for lam in result.scales.lam:
        values = np.sum(draws @ Dense(x, lam).smoother_w * draws, axis=1) / size
        extreme |= values > np.quantile(values, 1 - smallest)
    assert 0.01 < smallest < 0.5 and result.pvalue == pytest.approx(extreme.mean(), rel=0.025)


def test_the_ladder_sees_what_h_fs_misses():
    rng = np.random.default_rng(0)
    x = np.linspace(0, 1, 100)
    model = npt.SmoothingSpline(np.cos(16 * np.pi * x) + 0.1 * rng.normal(size=100), x)
    result, paper = model.test(), model.test(h="fs")
    assert result.pvalue < 1e-20 and paper.pvalue > 0.05
    assert result.pvalue == pytest.approx(
        len(result.scales) * result.scales.pvalue.min(), rel=1e-9, abs=0
    )
    assert result.scales.pvalue[0] == pytest.approx(paper.pvalue, rel=1e-6, abs=0)
    assert result.scales.h.is_monotonic_decreasing


def test_gcv_test_uses_the_gcv_fit():
    model = npt.SmoothingSpline(*curved()[::-1])
    assert model.test(h="gcv", n_resamples=99).h == pytest.approx(model.fit().h, rel=1e-6)


def test_gcv_sees_the_response_and_not_its_distance_from_a_given_curve():
    model = npt.SmoothingSpline(*curved()[::-1])
    result = model.test(lambda x: 0.3 * x + 0.5 * np.sin(x), h="gcv", n_resamples=99)
    assert result.h == pytest.approx(model.fit().h, rel=1e-5)


@pytest.mark.parametrize(
    "options, mend",
    [
        ({"calibration": "exact"}, "h='fs'"),
        ({"calibration": "exact", "h": "gcv"}, "h='fs'"),
        ({"calibration": "asymptotic", "h": "fs"}, "method='plrt'"),
        ({"method": "plrt", "norm": "uniform"}, "first-order"),
        ({"calibration": "wild", "n_resamples": 19, "alpha": 0.01}, "Raise n_resamples"),
        ({"h": "ubr"}, "'adaptive'"),
        ({"h": -1}, "positive"),
        ({"h": 1e-9}, "Smooth more"),
        ({"alpha": 5}, "between 0 and 1"),
        ({"null": "straight"}, "'linear'"),
        ({"null": "~ x + z"}, "only the curve's variable"),
        ({"null": "~ x + I(2*x)"}, "collinear"),
        ({"null": lambda x: np.log(x - 5)}, "not finite"),
        ({"null": np.zeros(3)}, "3 rows"),
        ({"rng": "seed"}, "rng"),
        ({"n_resamples": 10**9}, "limit"),
    ],
)
def test_senseless_options_name_the_mend(options, mend):
    with pytest.raises(npt.InputError, match=mend):
        npt.SmoothingSpline(*curved()[::-1]).test(**options)


@pytest.mark.parametrize("calibration, count", [("permutation", 10), ("wild", 3)])
def test_resampling_with_sigma_given_holds_its_size(calibration, count):
    rng = np.random.default_rng(0)
    x, options = rng.random(40), {"covariates": rng.normal(size=(40, count)), "sigma": 1.0}
    options |= {"calibration": calibration, "n_resamples": 99, "progress": False}
    assert_size(npt.screen(rng.normal(size=(40, 1000)), x, **options).pvalue)


def test_the_first_order_bound_allows_for_a_rough_null():
    def rough(x):
        return 200 * (x**2 - x + 1 / 6)

    x = np.linspace(0, 1, 100)
    y = rough(x) + np.random.default_rng(0).normal(size=100)
    options = {"method": "first-order", "h": "fs", "calibration": "bound"}
    result = npt.SmoothingSpline(y, x, sigma=1).test(rough, **options)
    assert result.pvalue == 1 and "J(f0) = 1.6e+05 sigma^2" in result.notes[1]
    assert npt.SmoothingSpline(y + 100, x, sigma=1).test(rough, **options).reject
