"""Statistics and exact p-values against independent values."""

import json

import numpy as np
import pytest
from oracle import Dense, far_tail, imhof, kernel
from samples import DATA, curved, table
from scipy import integrate, optimize, stats

import nptest_r as npt

EXPECTED = json.loads((DATA / "expected_tests.json").read_text())


@pytest.mark.parametrize("case", EXPECTED["cases"])
def test_recorded_values(case):
    d = {name: np.array(values) for name, values in EXPECTED["data"].items()}
    model = npt.SmoothingSpline(
        d["y"],
        d["x"],
        m=case["m"],
        sigma=case["sigma"],
        weights=d.get(case["weights"]),
        covariates=d.get(case["covariates"]),
    )
    null = (lambda x: 0.05 * x + 0.3 * np.sin(x / 4)) if case["null"] == "f0" else case["null"]
    result = model.test(null, h=case["h"])
    for name, value in case["expected"].items():
        assert getattr(result, name) == pytest.approx(value, rel=1e-6, abs=0)


@pytest.mark.parametrize("sigma", [None, 0.9])
@pytest.mark.parametrize(
    "m, null, free, added",
    [
        (1, "linear", [0, 1], [1]),
        (2, "constant", [0], []),
        (2, "cubic", [0, 1, 2, 3], [2, 3]),
        (2, "~ x + np.log(x)", [0, 1, 4], [4]),
        (2, "~ log(x)", [0, 4], [4]),
        (2, "~ 0 + x", [1], []),
        (3, "linear", [0, 1], []),
        (4, "~ x + I(x^2)", [0, 1, 2], []),
        (2, 1.5, [], []),
    ],
)
def test_every_kind_of_null_matches_the_dense_formula(m, null, free, added, sigma):
    d = table(45)
    x, y, w, z = (d[name].to_numpy() for name in "xywz")
    columns = np.column_stack([x**0, x, x**2, x**3, np.log(x)])
    result = npt.SmoothingSpline(y, x, m=m, weights=w, covariates=z, sigma=sigma).test(null, h=0.09)
    dense = Dense(x, 0.09 ** (2 * m), m, w, np.column_stack([z, columns[:, added]]))
    statistic, pvalue = dense.second_order(
        y - (0 if free else null),
        np.column_stack([z, columns[:, free]]),
        sigma and sigma / np.sqrt(w.mean()),
    )
    assert result.statistic == pytest.approx(statistic, rel=1e-7)
    assert result.pvalue == pytest.approx(pvalue, abs=1e-8)


def test_periodic_null():
    x, y = curved(bend=0.1, noise=2)
    options = {"periodic": True, "domain": (2, 12)}
    result = npt.SmoothingSpline(y, x, **options).test("constant", h=0.1)
    expected = Dense(x, 1e-4, **options).second_order(y, np.ones((60, 1)))
    assert (result.statistic, result.pvalue) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("sigma", [None, 1.0])
@pytest.mark.parametrize("m, h", [(1, 0.05), (2, 0.1), (2, 0.04), (3, 0.1), (4, 0.1)])
def test_far_tail_with_500_distinct_x(m, h, sigma):
    rng = np.random.default_rng(5)
    x, noise = rng.random(500), rng.normal(size=500)
    dense = Dense(x, h ** (2 * m), m)
    values, vectors = np.linalg.eigh(dense.smoother_w)
    y = noise + (24 if sigma else 32) * vectors[:, -m - 1]
    result = npt.SmoothingSpline(y, x, m=m, sigma=sigma).test(
        ["constant", "linear", "quadratic", "cubic"][m - 1], h=h
    )
    weights, squares = values[:-m], (vectors[:, :-m].T @ y) ** 2
    form = weights @ squares
    expected = far_tail(weights, form) if sigma else far_tail(weights - form / squares.sum(), 0.0)
    assert expected < 1e-80
    assert result.pvalue == pytest.approx(expected, rel=1e-6, abs=0)


def f0(x):
    return np.sin(x / 2) + 0.3 * x


def biased_form(x, lam, norm):
    """n‖f̂ − f₀‖² as a function of the noise, through Wahba's coefficients."""
    dense, n = Dense(x, lam), x.size
    span, grid = np.ptp(x), np.linspace(x.min(), x.max(), 20_001)
    roughness = integrate.trapezoid((np.sin(grid / 2) / 4) ** 2, grid) * span**3
    at = x if norm == "empirical" else (grid[1:] + grid[:-1]) / 2
    rows, gram = dense.rows(at), kernel(dense.u, dense.u, 2)

    def form(noise):
        coefficients = dense.coefficients(f0(x)[:, None] + noise)
        c = coefficients[:n]
        distance = np.mean((rows @ coefficients - f0(at)[:, None]) ** 2, axis=0)
        return n * (distance + lam * (np.sum(c * (gram @ c), axis=0) - 2 * f0(x) @ c + roughness))

    return form


@pytest.mark.parametrize("norm", ["empirical", "uniform"])
def test_first_order_statistic_and_law(norm):
    x, _ = curved(25)
    rng = np.random.default_rng(6)
    noise = 0.5 * rng.normal(size=25) + 0.15
    model = npt.SmoothingSpline(f0(x) + noise, x, sigma=0.5)
    result, form = (
        model.test(f0, method="first-order", h=0.15, norm=norm),
        biased_form(x, 0.15**4, norm),
    )
    observed = form(noise[:, None])[0]
    assert result.statistic == pytest.approx(np.sqrt(observed / 25) / 0.5, rel=1e-6)
    draws = np.concatenate([form(0.5 * rng.normal(size=(25, 500))) for _ in range(20)])
    assert stats.binomtest(int(np.sum(draws > observed)), draws.size, result.pvalue).pvalue > 1e-3
    assert result.pvalue_kind == "exact"


def test_uniform_norm_second_order():
    x, y = curved(30, bend=0.3)
    dense, grid = Dense(x, 1e-4), x.min() + np.ptp(x) * (np.arange(20_000) + 0.5) / 20_000
    line = np.column_stack([x**0, x])
    residual = np.eye(30) - line @ np.linalg.pinv(line)
    coefficients = dense.coefficients(residual)
    curves, c = dense.rows(grid) @ coefficients, coefficients[:30]
    form = 30 * (curves.T @ curves / grid.size + 1e-4 * c.T @ dense.gram @ c)
    value = y @ form @ y / (y @ residual @ y / 28)
    result = npt.SmoothingSpline(y, x).test(h=0.1, norm="uniform")
    assert result.statistic == pytest.approx((value - 2 - dense.penalised_df) / 30, rel=1e-6)
    expected = imhof(np.linalg.eigvalsh(form)[2:] - value / 28, 0.0)
    assert result.pvalue == pytest.approx(expected, rel=1e-5, abs=0)


@pytest.mark.parametrize("share", [0.2, 1.0], ids=["near the null", "in the far tail"])
def test_identities_between_the_methods(share):
    x, y = curved()
    noise = 0.5 * np.random.default_rng(1).normal(size=60)
    model = npt.SmoothingSpline(share * y + (1 - share) * (f0(x) + noise), x, sigma=0.5)
    first, plrt = (model.test(f0, method=name, h=0.1) for name in ("first-order", "plrt"))
    assert first.statistic**2 == pytest.approx(2 * plrt.statistic)
    assert first.pvalue == pytest.approx(plrt.pvalue, rel=1e-6, abs=0)
    assert model.test(method="plrt").pvalue == pytest.approx(model.test().pvalue, rel=1e-6, abs=0)
    as_array = model.test(f0(x), method="plrt", h=0.1)
    assert as_array.pvalue == pytest.approx(plrt.pvalue, rel=1e-6, abs=0)
    assert as_array.statistic == pytest.approx(plrt.statistic, rel=1e-2)


def test_bias_with_unknown_sigma_is_not_called_exact():
    x, y = curved()
    model = npt.SmoothingSpline(y, x)
    assert model.test(f0, method="plrt", h="fs").pvalue_kind == "approximate"
    assert "not exact" in model.test(f0, method="first-order").notes[0]
    assert model.test(lambda x: 0.3 * x, method="plrt", h="fs").pvalue_kind == "exact"


def test_asymptotic_law():
    x, y = curved(bend=0.3)
    result = npt.SmoothingSpline(y, x).test(method="plrt", h=0.1, calibration="asymptotic")
    s = np.linalg.eigvalsh(Dense(x, 1e-4).smoother_w)[:-2]
    ratio = s.sum() / (s @ s)
    assert result.pvalue == pytest.approx(
        stats.chi2.sf(120 * ratio * result.statistic, ratio * s.sum()), rel=1e-6, abs=0
    )
    assert result.critical_value == pytest.approx(
        stats.chi2.isf(0.05, ratio * s.sum()) / (120 * ratio)
    )


def test_sigma_is_reported_at_weight_one():
    d = table()
    result = npt.SmoothingSpline(d.y, d.x, weights=d.w).test(h=0.2)
    squares = np.polyfit(d.x, d.y, 1, w=np.sqrt(d.w), full=True)[1][0]
    assert result.sigma == pytest.approx(np.sqrt(squares / 78))


def test_h_fs_minimises_the_leading_terms():
    x, y = curved()
    M, L = np.log(24 / 0.01), np.log(60 / 0.2)

    def separation(h):
        squares = np.sum(Dense(x, h**4).smoother_w ** 2)
        return 3 * h**2 + np.sqrt(4 * np.sqrt(M * squares) / 60 + 2 * L / 60)

    expected = optimize.minimize_scalar(separation, bounds=(0.01, 1), options={"xatol": 1e-9}).x
    result = npt.SmoothingSpline(y, x).test(h="fs", alpha=0.01, beta=0.2, radius=3)
    assert result.h == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    "m, kind, periodic",
    [(2, "uniform", False), (2, "skewed", False), (2, "uniform", True), (1, "uniform", False)]
    + [(3, "uniform", False), (4, "skewed", False)],
)
def test_many_distinct_x_stay_within_1e_4(m, kind, periodic):
    rng = np.random.default_rng(7)
    x = rng.random(1100) if kind == "uniform" else rng.lognormal(0, 0.6, 1100)
    y, w, z = rng.normal(size=1100), rng.uniform(0.5, 2, 1100), rng.normal(size=1100)
    model = npt.SmoothingSpline(
        y, x, m=m, weights=w, covariates=z, periodic=periodic, variance="assumed"
    )
    for row in model.test("constant").scales.iloc[[0, -1] if m < 4 else [0]].itertuples():
        dense = Dense(x, row.lam, m, w, z, periodic)
        expected = dense.second_order(y, np.column_stack([x**0, z]), pvalue=False)
        # Relative to the form before centring, as the statistic itself can be near zero.
        assert abs(row.statistic - expected) < 1e-4 * (expected + (m + row.df) / 1100)
