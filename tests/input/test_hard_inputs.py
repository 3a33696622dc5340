"""Inputs that hurt users of other spline packages."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import Dense
from samples import curved, table

import nptest_r as npt
from nptest_r import SmoothingSpline as Spline

pytestmark = pytest.mark.filterwarnings("ignore:GCV chose")  # it often does, at n = 12
seeds, sizes = st.integers(0, 10**6), st.sampled_from([12, 60, 700])


def assert_same(model, other, tolerance=1e-6, **options):
    assert other.test(**options).pvalue == pytest.approx(
        model.test(**options).pvalue, rel=tolerance, abs=0
    )
    assert other.fit().edf == pytest.approx(model.fit().edf, rel=100 * tolerance)


@given(seeds, sizes, st.sampled_from([(1e-6, 0), (1e6, 0), (1, 1.7e9), (-1, 0)]))
def test_units_of_x(seed, n, change):
    x, y = curved(n, seed, bend=0.1)
    x = np.round(x * 2**20) / 2**20  # so that the shift is exact
    mirrored_knots = change[0] < 0 and n > 500
    assert_same(
        Spline(y, x), Spline(y, change[0] * x + change[1]), 1e-3 if mirrored_knots else 1e-6
    )


@given(seeds, sizes)
def test_units_of_y_and_weights(seed, n):
    x, y = curved(n, seed, bend=0.1)
    w = np.random.default_rng(seed).uniform(0.2, 3, n)
    assert_same(Spline(y, x, weights=w), Spline(1000 * y + 1e9, x, weights=1000 * w))


@pytest.mark.parametrize("n", [60, 2000])
def test_a_steep_null_trend_does_not_leak(n):
    x, y = curved(n, bend=0.1)
    expected = Spline(y, x).test().pvalue
    assert Spline(y + 1e8 * x, x).test().pvalue == pytest.approx(expected, rel=1e-4, abs=0)


@given(seeds, sizes, st.sampled_from(["auto", "wild", "permutation"]))
def test_row_order(seed, n, calibration):
    d = table(n, seed).assign(x=lambda d: d.x.round(3))
    model, other = (
        Spline.from_formula("y ~ s(x) + z", rows) for rows in (d, d.sample(frac=1, random_state=1))
    )
    assert_same(model, other, calibration=calibration, n_resamples=99)
    fitted = other.fit(0.1).fittedvalues
    assert not fitted.index.equals(d.index)
    np.testing.assert_allclose(fitted[d.index], model.fit(0.1).fittedvalues, atol=1e-9)


@pytest.mark.parametrize(
    "convert",
    [
        lambda dates: dates,
        lambda dates: dates.to_numpy().astype("datetime64[D]"),
        lambda dates: dates.tz_localize("Asia/Tokyo"),
        lambda dates: [day.date() for day in dates],
        lambda dates: dates.to_period("D"),
        lambda dates: dates - dates[0],
        lambda dates: pd.Series(dates).astype("timestamp[us][pyarrow]"),
        lambda dates: pl.Series([day.date() for day in dates]),
    ],
)
def test_dates(convert):
    days, y = np.arange(0, 180, 3), curved()[1]
    x = convert(pd.Timestamp("2024-01-01") + pd.to_timedelta(days, unit="D"))
    model, plain = Spline(y, x), Spline(y, days)
    assert_same(plain, model)
    slopes = model.fit(0.1).predict(x[:4], derivative=1)
    np.testing.assert_allclose(slopes, plain.fit(0.1).predict(days[:4], derivative=1))
    assert model.test().plot().axes


def test_replicates_count_toward_the_error_variance():
    x, y = np.repeat(np.arange(5.0), 2), curved(10)[1]
    result = Spline(y, x).test(h=0.1)
    expected = Dense(x, 1e-4).second_order(y, np.column_stack([x**0, x]))
    assert (result.statistic, result.pvalue) == pytest.approx(expected, abs=1e-8)
    assert Spline(y, x).fit(1e-4).scale == pytest.approx(np.sum((y[::2] - y[1::2]) ** 2) / 10)


@pytest.mark.parametrize("m", [1, 2, 3, 4])
def test_nearly_tied_x_act_as_tied(m):
    x, y = curved()
    x[1] = x[0]
    assert_same(Spline(y, x, m=m), Spline(y, x + 1e-12 * (np.arange(60) == 1), m=m))


@pytest.mark.parametrize("far", [1e3, -1e6])
def test_an_outlier_does_not_take_the_knots(far):
    x, y = curved(5000, noise=0.1)
    fit = Spline(np.append(y, 0.0), np.append(x, far)).fit()
    assert np.abs(fit.fittedvalues[:-1] - 0.3 * x - 0.5 * np.sin(x)).max() < 0.05


def test_zero_weight_rows_are_left_out_but_predicted():
    x, y = curved()
    w = np.ones(60)
    w[[3, x.argmax()]] = 0
    model, without = Spline(y + 99 * (w == 0), x, weights=w), Spline(y[w > 0], x[w > 0])
    assert_same(without, model)
    assert model.test().nobs == 58
    with pytest.warns(npt.ExtrapolationWarning):
        np.testing.assert_allclose(model.fit().fittedvalues, without.fit().predict(x), atol=1e-6)


def test_gcv_at_its_limit():
    at_limit = 0
    for seed in range(8):
        x, y = curved(bend=0, seed=seed)
        if np.argmin([Dense(x, h**4).score(y, "gcv") for h in np.geomspace(0.005, 2, 30)]) == 29:
            at_limit += 1
            assert Spline(y, x).fit().edf == pytest.approx(2, abs=1e-6)
            assert 0.05 < Spline(y, x).test(h="gcv", n_resamples=999).pvalue < 1
    assert at_limit >= 2


@pytest.mark.parametrize("n", [30, 3000])
@pytest.mark.parametrize(
    "make",
    [
        lambda x: (x, 2 + 3 * x),
        lambda x: (x, 1e9 + x),
        lambda x: (x + 1.7e9, 3 * x),
        lambda x: (x, (2 + 3 * x).astype(np.float32)),
        lambda x: (x, np.full(x.size, 0.1)),
    ],
)
def test_no_noise_no_pvalue(make, n):
    x, y = make(curved(n)[0])
    for call in (Spline(y, x).test, Spline(y, x).fit):
        with pytest.raises(npt.InputError, match="rounding error|constant"):
            call()


X, Y = curved(20)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"exog": np.ones(20)}, "exog is constant"),
        ({"exog": np.arange(20) % 2}, "exog has 2 distinct"),
        ({"exog": np.column_stack([X, X])}, "exog must be one column"),
        ({"exog": X[1:]}, "exog has 19 rows"),
        ({"exog": np.append(X[1:], np.inf)}, "exog is infinite"),
        ({"endog": [*Y[1:], "n.d."]}, "endog must be numeric.*n.d."),
        ({"endog": Y + 1j}, "endog is complex"),
        ({"endog": [None, *Y[1:]]}, "endog is missing.*missing='drop'"),
        ({"endog": Y * 1e200}, "units"),
        ({"covariates": 2 * X}, "covariates: 'z' is collinear"),
        ({"covariates": np.full(20, 0.1)}, "covariates: 'z' is collinear"),
        ({"covariates": np.column_stack([Y**2, 1 - Y**2])}, "covariates: 'z2' is collinear"),
        ({"weights": -np.ones(20)}, "weights must not be negative"),
        ({"weights": np.zeros(20)}, "weights are all zero"),
        ({"endog": pd.Series(Y), "exog": pd.Series(X)[::-1]}, "different pandas indexes"),
        ({"domain": (3, 4)}, "beyond domain"),
        ({"m": 5}, "m must be"),
        ({"sigma": 0}, "sigma"),
        ({"periodic": True}, "null='constant'"),
        ({"endog": Y[:3], "exog": X[:3]}, "too few"),
        ({"endog": [], "exog": []}, "no complete rows"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(npt.InputError, match=message):
        Spline(**{"endog": Y, "exog": X, **arguments}).test()


CONTAINERS = [
    list,
    lambda v: np.array(v, dtype=object)[:, None],
    lambda v: pd.Series(v, dtype="Int64"),
    lambda v: pd.Series(v, dtype="Float64"),
    lambda v: pd.Series(v, dtype="int64[pyarrow]"),
    lambda v: pd.Series([pd.NA if item is None else item for item in v], dtype=object),
    lambda v: np.ma.masked_equal([-1 if item is None else item for item in v], -1),
    pl.Series,
]


@pytest.mark.parametrize("container", CONTAINERS)
def test_containers_and_missing_values(container):
    x, y = (np.rint(1e9 * values).astype(np.int64) for values in curved(40))
    clean = Spline(y[2:].astype(float), x[2:].astype(float))
    holed_x, holed_y = [None, *x[1:].tolist()], [1, None, *y[2:].tolist()]
    model = Spline(container(holed_y), container(holed_x), missing="drop")
    assert_same(clean, model, 1e-12)
    assert "Dropped as missing:" in str(model.test().summary())
    assert model.test().to_dict()["n_dropped"] == 2


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d.convert_dtypes(),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.astype(object),
        lambda d: d.astype({"g": pd.CategoricalDtype(["a", "b", "c", "unused"])}),
        lambda d: {name: column.tolist() for name, column in d.items()},
        pl.from_pandas,
    ],
)
def test_kinds_of_table(convert):
    d = table().assign(k=np.arange(80) % 3, big=np.arange(80) * 10**9)
    d.loc["r3", "g"], d.loc["r5", "x"] = None, np.nan
    formula = "y ~ s(x) + g + C(k) + I(big^2)"
    fit = Spline.from_formula(formula, convert(d)).fit()
    clean = d.dropna()
    columns = np.column_stack([clean.g == "b", clean.g == "c", clean.k == 1, clean.k == 2])
    expected = Spline(clean.y, clean.x, covariates=np.column_stack([columns, clean.big**2.0])).fit()
    np.testing.assert_allclose(fit.params, expected.params, rtol=1e-5)
    assert list(fit.params.index[:3]) == ["g[T.b]", "g[T.c]", "C(k)[T.1]"]
    predicted = np.asarray(fit.predict(convert(d)))
    assert np.isnan(predicted[[3, 5]]).all()
    np.testing.assert_allclose(np.delete(predicted, [3, 5]), expected.fittedvalues, atol=1e-6)


def test_prediction_from_tables_and_beyond_the_domain():
    d = table()
    fit = Spline(d.y, d.x, covariates=d[["z", "w"]]).fit()
    pd.testing.assert_series_equal(fit.predict(d[["w", "z", "x"]]), fit.fittedvalues)
    with pytest.raises(npt.InputError, match="no column 'w'"):
        fit.predict(d[["x", "z"]])
    with pytest.raises(npt.InputError, match="covariates"):
        fit.predict([5.0])
    fit, end = Spline.from_formula("y ~ x", d).fit(), d.x.max()
    with pytest.warns(npt.ExtrapolationWarning) as caught:
        beyond = fit.predict([end + 3])
    assert caught[0].filename == __file__
    assert beyond == pytest.approx(fit.predict(end) + 3 * fit.predict(end, derivative=1))
    with pytest.raises(npt.InputError, match="never saw.*new"):
        Spline.from_formula("y ~ s(x) + g", d).fit().predict(d.assign(g="new"))


def test_r_spellings():
    d = table().assign(y=lambda d: np.exp(d.y))
    odd = d.rename(columns={"x": "log.dose", "z": "lambda", "y": "log", "w": "my weight"})
    fit = Spline.from_formula("log(log) ~ s(log.dose) + I(lambda^2) + `my weight`", odd).fit()
    expected = Spline(np.log(d.y), d.x, covariates=np.column_stack([d.z**2, d.w])).fit()
    np.testing.assert_allclose(fit.fittedvalues, expected.fittedvalues)
    named = Spline.from_formula("log ~ log.dose", odd).test("~ log.dose + I(log.dose^2)")
    assert named.pvalue == pytest.approx(Spline(d.y, d.x).test("quadratic").pvalue, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    "formula, message",
    [
        ("y ~ x + z", r"s\(x\)"),
        ("y ~ s(x) + z^2", r"I\(z\*\*2\)"),
        ("y ~ s(x) + (z - 2)^2", "not a power"),
        ("y ~ s(x) + log(w)^2", "not a power"),
        ("y ~ s(x) + I(z > 0 & w > 2)", "brackets"),
        ("y ~ s(x):s(z)", "ssanova"),
        ("y ~ s(x) * g", "ssanova"),
        ("y ~ s(x, k=5)", "no option k="),
        ("y ~ X", "Did you mean 'x'"),
        ("y ~ g", "must be numeric"),
        ("y ~ x - 1", "constant"),
        ("y ~ .", r"s\(x\)"),
        ("y = x", "not a formula"),
        ("log(z) ~ x", "undefined"),
        ("y ~ s(x) + log(z)", "undefined"),
        ("y ~ s(x) + typo", "n.d."),
    ],
)
def test_formula_mistakes(formula, message):
    d = table().assign(typo=lambda d: [*map(str, d.z[1:]), "n.d."])
    with pytest.raises(npt.InputError, match=message):
        Spline.from_formula(formula, d)


@pytest.mark.parametrize(
    "terms, columns",
    [
        ("(z + w)^2", lambda d: [d.z, d.w, d.z * d.w]),
        ("Intercept + log + log(w)", lambda d: [d.Intercept, d["log"], np.log(d.w)]),
        ("factor(z > 0) + I(-b)", lambda d: [d.z > 0, -1.0 * d.b]),
        ("I(b & (z > 0)) + center(w)", lambda d: [d.b & (d.z > 0), d.w - d.w.mean()]),
        ("I((z > 0) + (w > 2))", lambda d: [1.0 * (d.z > 0) + (d.w > 2)]),
        ("I(o > 'a')", lambda d: [d.g > "a"]),
    ],
)
def test_terms_mean_what_they_do_in_r(terms, columns):
    d = table().assign(Intercept=lambda d: d.z**2, log=lambda d: d.z**3, b=lambda d: d.w > 2)
    d["o"] = d.g.astype(pd.CategoricalDtype(ordered=True))
    fit = Spline.from_formula(f"y ~ s(x) + {terms}", d).fit(0.1)
    expected = Spline(d.y, d.x, covariates=np.column_stack(columns(d))).fit(0.1)
    np.testing.assert_allclose(fit.params, expected.params)
    row = d[d.g == "b"][:1]
    np.testing.assert_allclose(fit.predict(row), fit.fittedvalues[row.index])


def test_centuries_of_dates():
    years = np.arange(1000, 1600, 10)
    model = Spline(curved()[1], (years - 1970).astype("datetime64[Y]").astype("datetime64[s]"))
    assert [date.year for date in model.domain] == [1000, 1590]


def test_a_doubtful_period_and_an_overfit_are_pointed_out():
    with pytest.warns(npt.AccuracyWarning, match="period is 11"):
        Spline(curved()[1], np.tile(np.arange(1, 13), 5), periodic=True)
    rng = np.random.default_rng(55)
    x = rng.random(30)
    with pytest.warns(npt.AccuracyWarning, match="'gml'"):
        fit = Spline(np.sin(6 * x) + 0.3 * rng.normal(size=30), x).fit()
    assert fit.edf > 20 and "GCV chose" in str(fit.summary())


def test_knots_follow_concentrated_weights():
    rng = np.random.default_rng(0)
    x, y = rng.random(900), rng.normal(size=900)
    w = np.where(abs(x - 0.5) < 0.03, 1e4, 1)
    row = Spline(y, x, weights=w, variance="assumed").test().scales.iloc[-1]
    expected = Dense(x, row.lam, w=w).second_order(y, np.column_stack([x**0, x]), pvalue=False)
    assert abs(row.statistic - expected) < 1e-4 * (expected + (2 + row.df) / 900)


def test_later_changes_to_the_data_do_not_reach_the_model():
    x, y = curved()
    model = Spline(y, x)
    before = model.test().pvalue
    x[:], y[:] = 0, 0
    assert model.test().pvalue == before


def test_a_million_rows_need_little_memory():
    x, y = curved(10**6, bend=0.01)
    tracemalloc.start()
    model = Spline(y, x)
    result, fit = model.test(), model.fit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * (x.nbytes + y.nbytes)
    assert result.reject and fit.scale == pytest.approx(0.25, rel=0.01)
