"""Arguments with a value for each row, and functions and distributions as arguments."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from test_formulas import frame, same_p

import nptest_r as npt
from nptest_r.power import SplinePower

S, F, G = npt.SmoothingSpline, npt.SmoothingSpline.from_formula, npt.gss.ssanova
pytestmark = pytest.mark.filterwarnings("ignore:GCV chose")
D = frame()


def ssr(d=D, **options):
    return npt.assist.ssr("y ~ x", "cubic(x)", d, scale=True, **options)


@pytest.mark.parametrize("fit", [lambda d, **options: G("y ~ x", d, **options), ssr])
@pytest.mark.parametrize("labels", [D.index, "r" + D.index.astype(str), D.date])
def test_a_subset_by_label_position_or_mask(fit, labels):
    d = D.set_axis(pd.Index(labels))
    mask, expected = d.g == "a", d.index[d.g == "a"]
    masked = np.ma.array(np.ones(60, bool), mask=~mask)
    gaps = [True if flag else None for flag in mask]
    masks = (mask, mask.astype("category"), masked, gaps, pl.Series(gaps))
    for subset in (expected, np.flatnonzero(mask), np.where(mask), *masks):
        assert fit(d, subset=subset).fittedvalues.index.equals(expected)


@pytest.mark.parametrize("labels", [D.index, np.arange(0, 120, 2)])
def test_labels_in_a_list_are_pointed_out(labels):
    d = D.set_axis(labels)
    with pytest.warns(npt.AccuracyWarning, match=r"pd.Index\(subset\)"):
        G("y ~ x", d, subset=d.index[:25].tolist())
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        G("y ~ x", d, subset=np.flatnonzero(d.g == "a"))


def test_basis_rows_by_label():
    assert G("y ~ x", D, id_basis=D.index[10:40]).id_basis.tolist() == list(range(10, 40))


@pytest.mark.parametrize(
    "subset, cause",
    [
        ([], "none of the 60 rows"),
        ("x > 99", "none of the 60 rows"),
        (np.zeros(60, bool), "none of the 60 rows"),
        (1 * (D.g == "a"), "only 0 and 1.*== 1"),
        (1.0 * (D.g == "a").to_numpy(), "only 0 and 1"),
        ("k", "true or false"),
        (np.ones(59, bool), "59 rows"),
        (pd.Index([3, 777]), "label 777"),
        ("g %in% c('a')", "isin"),
    ],
)
def test_a_bad_subset_is_named(subset, cause):
    with pytest.raises(npt.InputError, match=cause):
        G("y ~ x", D, subset=subset)


def test_shared_labels_are_no_subset_unless_all_are_meant():
    d = D.set_axis(D.k)
    assert G("y ~ x", d, subset=d.index[d.k == 1]).nobs == 20
    with pytest.raises(npt.InputError, match="share the labels"):
        G("y ~ x", d, subset=d.index[d.g == "a"])


CALLS = {
    "weights": lambda v: S(D.y, D.x, weights=v),
    "covariates": lambda v: S(D.y, D.x, covariates=v),
    "groups": lambda v: F("y ~ x", D, groups=v),
    "time": lambda v: F("y ~ x", D, time=v, correlation="ar1"),
    "offset": lambda v: F("y ~ x", D, offset=v),
    "null": lambda v: F("y ~ x", D).test(v),
    "by": lambda v: npt.compare_curves("y ~ x", D, by=v > 2),
    "subset": lambda v: G("y ~ x", D, subset=v > 2),
    "gss weights": lambda v: G("y ~ x", D, weights=v),
    "gss offset": lambda v: G("y ~ x", D, offset=v),
    "ssr weights": lambda v: ssr(weights=v),
    "new weights": lambda v: F("y ~ x", D).fit(0.2).get_prediction(D, weights=v),
    "new offset": lambda v: F("y ~ x", D, offset="z").fit(0.2).predict(D, offset=v),
    "own offset": lambda v: F("y ~ x", D, offset="z").fit(0.2).get_prediction(offset=v),
    "new covariates": lambda v: S(D.y, D.x, covariates=D.w).fit(0.2).predict(D.x, v),
    "screened weights": lambda v: npt.screen(D[["y", "z"]], D.x, weights=v),
}


@pytest.mark.parametrize("name", CALLS)
def test_every_argument_must_match_the_rows(name):
    with pytest.raises(npt.InputError, match="different pandas indexes"):
        CALLS[name](D.w.sort_index())
    with pytest.raises(npt.InputError, match="has 59 rows"):
        CALLS[name](D.w.to_numpy()[1:])


def test_repeated_names():
    both = pd.concat([D.z, D.z**2], axis=1)
    fit = S(D.y, D.x, covariates=both).fit(0.2)
    assert list(fit.to_dict()["params"]) == ["z", "z (2)"]
    np.testing.assert_allclose(fit.predict(D.x, both), fit.fittedvalues)
    with pytest.raises(npt.InputError, match="1 columns named 'z' but the model has 2"):
        fit.predict(D)
    fit = S(D.y, D.x, covariates=np.cos(5 * D.x)).fit(0.2)
    np.testing.assert_allclose(fit.predict(D.x, np.cos(5 * D.x)), fit.fittedvalues)
    with pytest.raises(npt.InputError, match="both called 'x'"):
        fit.predict(D)
    fit = npt.KernelRidge(D.y, both).fit(1e-3)
    np.testing.assert_allclose(fit.predict(both), fit.fittedvalues, atol=1e-8)
    with pytest.raises(npt.InputError, match="no column 'z'"):
        S(D.y, D.x, covariates=D[["z"]]).fit(0.2).predict(D.x, D[["w"]])


@pytest.mark.parametrize("dtype", ["datetime64[D]", "timedelta64[D]", int, np.float32])
def test_masked_x(dtype):
    days, hidden, y = np.arange(60) * 5, np.arange(60) % 7 == 0, D.y.to_numpy()
    x = np.ma.array(days.astype(dtype), mask=hidden)
    expected = S(y[~hidden], days[~hidden]).fit(0.2).predict(days[1:3], derivative=1)
    records = np.ma.array(
        np.rec.fromarrays([x.data, y], names="x,y"), mask=[(h, 0) for h in hidden]
    )
    for model in (S(y, x, missing="drop"), F("y ~ x", {"y": y, "x": x}), F("y ~ x", records)):
        np.testing.assert_allclose(model.fit(0.2).predict(x[1:3], derivative=1), expected)


def test_masked_labels_items_and_results():
    hidden, labels = np.arange(60) < 6, (np.arange(60) // 3).astype(str)
    assert S(D.y, D.x, groups=np.ma.array(labels, mask=hidden), missing="drop").nobs == 54
    assert S(list(np.ma.array(D.y, mask=hidden)), D.x, missing="drop").nobs == 54
    with pytest.raises(npt.InputError, match="not finite"):
        S(D.y, D.x).test(lambda x: np.ma.log(x - 2))


def test_an_arrow_table():
    table = pa.Table.from_pandas(D, preserve_index=False)
    same_p(F("y ~ s(x) + g", table).test(), F("y ~ s(x) + g", D).test())
    same_p(S(table["y"], table["x"]).test(), S(D.y, D.x).test())


@pytest.mark.parametrize(
    "name, convert",
    [
        ("k", "category"),
        ("h", "category"),
        ("h", str),
        ("k", pd.ArrowDtype(pa.dictionary(pa.int8(), pa.int64()))),
    ],
)
def test_a_factor_among_the_covariates(name, convert):
    d = D.astype({name: "category"} if isinstance(convert, pd.ArrowDtype) else {}).astype(
        {name: convert}
    )
    fit, expected = (
        S(d.y, d.x, covariates=d[[name, "z"]]).fit(0.2),
        F(f"y ~ s(x) + C({name}) + z", D),
    )
    np.testing.assert_allclose(fit.params, expected.fit(0.2).params)
    np.testing.assert_allclose(fit.predict(D[3:4]), fit.fittedvalues[3:4])
    with pytest.raises(npt.InputError, match="never saw"):
        fit.predict(D.assign(**{name: 7}))


def test_an_indicator_keeps_its_name():
    assert S(D.y, D.x, covariates=D.b.astype(int).astype("category")).exog_names == ["b"]


@pytest.mark.parametrize(
    "x, domain",
    [
        (np.arange(0, 24, 3), r"\(0, 24\)"),
        (np.arange(0, 1, 0.05), r"\(0, 1\)"),
        (np.array([1, 2, 3, 5, 6, 8, 9, 11, 12]), r"\(1, 13\)"),
        (pd.date_range("2021-01-01", periods=12, freq="MS"), "2021-01-01"),
    ],
)
def test_a_default_period_that_joins_two_points(x, domain):
    for values in (x, x.repeat(3)):
        with pytest.warns(npt.AccuracyWarning, match=f"same point.*{domain}"):
            S(D.y.to_numpy()[: len(values)], values, periodic=True)


def test_a_default_period_that_is_harmless():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        S(D.y, D.w, periodic=True)
        S(D.y, np.linspace(0, 2 * np.pi, 60), periodic=True)


@pytest.mark.parametrize(
    "null, message",
    [
        (smf.ols("y ~ x", D).fit().predict, "npt.linearity"),
        (smf.ols("y ~ x", D).fit(), "npt.linearity"),
        (lambda x: np.emath.sqrt(x - 5), "not finite"),
        (lambda x, a, b: a + b * x, "function of x alone.*'a' and 'b'"),
        (lambda x: ["high"] * len(x), "a number for each x"),
    ],
)
def test_a_function_that_cannot_be_a_null(null, message):
    with pytest.raises(npt.InputError, match=message):
        F("y ~ x", D).test(null)


def test_a_function_of_one_x_at_a_time():
    scalar, vector = lambda x: max(x - 0.5, 0), lambda x: np.maximum(x - 0.5, 0)
    powers = [SplinePower(f, sigma=0.1, h="fs").power(1, 30) for f in (scalar, vector)]
    assert powers[0] == powers[1]


@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="SciPy has it from 1.15")
def test_scipys_newer_distributions():
    laws = stats.Normal(), stats.norm()
    new, old = (SplinePower(np.square, law, h="fs").power(0.5, 20) for law in laws)
    assert new == pytest.approx(old)
    new, old = (S(D.y, D.x, errors=law).fit(0.2).fittedvalues for law in laws)
    np.testing.assert_allclose(new, old, atol=1e-8)
    study = npt.simulate.study(
        {"square": np.square}, {"fs": {"h": "fs"}}, 40, design=laws[0], noise=laws[0], replicates=40
    )
    assert study.rejection_rate[0] > 0.9


def test_numpy_integers_as_counts():
    tables = [npt.screen(D[["y", "z"]], D.x, n_jobs=one) for one in (np.int64(1), 1)]
    pd.testing.assert_frame_equal(*tables)


def test_an_offset_is_not_blamed_for_the_need_of_a_term():
    same_p(G("y ~ x", D, offset="z").test(), G("I(y - z) ~ x", D).test())
    with pytest.raises(npt.InputError, match=r"several terms.*test\(term='w'\)"):
        G("y ~ x + w", D, offset="z").test()


def test_arguments_stay_with_their_rows_when_some_are_dropped():
    d = frame(holes="yg")
    kept = d[d.y.notna()]
    found = F("y ~ x", d, weights="w").test(d.z)
    same_p(found, F("y ~ x", kept, weights="w").test(kept.z))
    assert S(d.y, d.x, covariates=d.g, missing="drop").nobs == len(d.dropna())


def test_rows_outside_the_subset_are_not_counted_as_dropped():
    d = frame(holes="y")
    text = " ".join(str(G("y ~ x", d, subset="w > 1.5").summary()).replace(":", " ").split())
    assert f"Dropped as missing {d.y[d.w > 1.5].isna().sum()} " in text
