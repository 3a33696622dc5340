"""compare_curves. benchmarks/effects.py is the long study."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import ar1, counts
from statsmodels.stats.multitest import multipletests

import nptest_r as npt
from nptest_r._cli import main


def three_groups():
    """b is a shifted copy of a, and c has a bump at 0.6."""
    rng = np.random.default_rng(0)
    x, z, g = rng.random(450), rng.normal(size=450), np.resize(["a", "b", "c"], 450)
    y = np.sin(6 * x) + z + 0.5 * (g == "b") + (g == "c") * np.exp(-(((x - 0.6) / 0.1) ** 2))
    return pd.DataFrame({"x": x, "z": z, "g": g, "y": y + 0.25 * rng.normal(size=450)})


DATA, FORMULA = three_groups(), "y ~ s(x) + z"


def test_the_differences_and_their_regions():
    equal, parallel = (
        npt.compare_curves(FORMULA, DATA, "g", null) for null in ("equal", "parallel")
    )
    assert isinstance(equal, npt.TestResult) and equal.reject and parallel.reject
    found = equal.departure([0.2, 0.6])
    assert list(found.group) == ["b", "b", "c", "c"]
    np.testing.assert_allclose(found.estimate, [0.5, 0.5, 0, 1], atol=0.2)
    above = parallel.regions.query("sign > 0")
    assert list(above.group) == ["c"] and 0.4 < above.start.item() < 0.6 < above.end.item() < 0.8
    two = DATA[DATA.g != "c"]
    assert not npt.compare_curves(FORMULA, two, "g", "parallel").reject
    # The gap by least squares, beside a common curve of about as many df.
    others = np.column_stack([np.polynomial.chebyshev.chebvander(2 * two.x - 1, 25), two.z])
    both = np.column_stack([two.y, two.g == "b"]).astype(float)
    y, gap = (both - others @ np.linalg.lstsq(others, both, rcond=None)[0]).T
    expected = y @ gap / (gap @ gap) * gap.std()
    assert npt.compare_curves(FORMULA, two, "g").effect_size == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("kind", ["small noisy group", "different x", "subjects"])
def test_size(kind):
    rng, rejected = np.random.default_rng(0), []
    for _ in range(60):
        g, subject, options = (
            1 * (np.arange(100) >= (90 if "small" in kind else 50)),
            np.arange(100) // 5,
            {},
        )
        x = rng.beta(2 + 2 * g, 4 - 2 * g) if kind == "different x" else rng.random(100)
        noise = rng.normal(size=100) * (1 + 3 * g * ("small" in kind))
        if kind == "subjects":
            noise, options = noise + 2 * rng.normal(size=20)[subject], {"groups": subject}
        data = {"x": x, "g": g, "y": 5 * np.sin(6 * x) + noise}
        result = npt.compare_curves("y ~ x", data, "g", n_resamples=199, **options)
        rejected.append((result.reject, result.pvalue_assumed < 0.05))
    ours, ideal = np.mean(rejected, axis=0)
    assert ours <= 0.1 and (ideal > 0.15 or kind == "different x")


@settings(max_examples=5)
@given(st.integers(0, 100), st.permutations("abc"))
def test_order_labels_and_units_change_nothing(seed, labels):
    data = DATA[:90]
    other = data.sample(frac=1, random_state=seed).assign(x=5 - 30 * data.x, y=data.y * 1e4)
    other["g"] = other.g.map(dict(zip("abc", labels, strict=True)))
    for null in ("equal", "parallel"):
        first, second = (npt.compare_curves(FORMULA, each, "g", null) for each in (data, other))
        assert second.pvalue == pytest.approx(first.pvalue, rel=1e-3, abs=0)


def test_counts_are_compared_on_the_log_scale():
    rng = np.random.default_rng(0)
    means = np.exp(1 + np.sin(6 * DATA.x) + 0.7 * (DATA.g == "b"))
    data = DATA.assign(y=rng.poisson(means * rng.gamma(8, 1 / 8, 450)))
    equal, parallel = (
        npt.compare_curves("y ~ x", data, "g", null, family="poisson")
        for null in ("equal", "parallel")
    )
    assert equal.pvalue < 1e-6 < 0.05 < parallel.pvalue
    np.testing.assert_allclose(equal.departure([0.3]).estimate, [0.7, 0], atol=0.2)


def test_series_may_share_their_times_and_missing_labels_drop_their_rows():
    y = ar1(np.random.default_rng(0), (80, 2), 0.7).T.ravel()
    data = pd.DataFrame({"t": np.tile(np.arange(80), 2), "g": np.repeat(["a", "b"], 80), "y": y})
    result = npt.compare_curves("y ~ t", data, "g", correlation="ar1")
    assert result.calibration == "serial" and result.pvalue > 10 * result.pvalue_assumed
    gapped = npt.compare_curves("y ~ t", data.assign(g=data.g.where(data.index != 3)), "g")
    assert gapped.to_dict()["n_dropped"] == 1
    assert gapped.pvalue == pytest.approx(npt.compare_curves("y ~ t", data.drop(3), "g").pvalue)


def test_no_difference_is_given_where_a_group_has_no_data():
    found = npt.compare_curves(FORMULA, DATA[(DATA.g == "a") | (DATA.x < 0.5)], "g")
    assert found.departure().x.max() < 0.5 and found.departure([0.9]).estimate.isna().all()


@pytest.mark.parametrize(
    "formula, by, options, message",
    [
        ("y ~ x", "h", {}, "not a column"),
        ("y ~ x", np.ones(450), {}, "only one value"),
        ("y ~ x", "z", {}, "use groups="),
        ("y ~ x", DATA.index < 2, {}, "2 rows"),
        ("y ~ x", DATA.x > 0.5, {}, "meets that of no other"),
        ("y ~ s(x) + g", "g", {}, "Take g out"),
        ("y ~ x", "g", {"null": "linear"}, "'parallel'"),
        ("y ~ x", "g", {"h": 0.1}, "no option 'h'"),
    ],
)
def test_refusals(formula, by, options, message):
    with pytest.raises(npt.InputError, match=message):
        npt.compare_curves(formula, DATA, by, **options)


@pytest.mark.parametrize(
    "y, options",
    [("size", {"weights": "w"}), ("event", {"family": "binomial", "groups": "g"}), ("z", {"m": 1})],
)
def test_results_pickle_draw_and_serialise(y, options):
    data = counts().assign(arm=lambda d: np.where(d.g % 2, "<b>$_", "b"))
    result = npt.compare_curves(f"{y} ~ x", data, "arm", **options)
    opened = pickle.loads(pickle.dumps(result))
    assert json.dumps(opened.to_dict(), allow_nan=False) == json.dumps(result.to_dict())
    assert "<b>" not in opened.summary().as_html()
    opened.plot().canvas.draw()


def test_the_command(tmp_path, capsys):
    DATA.to_csv(path := tmp_path / "groups.csv", index=False)
    assert main(["compare", str(path), FORMULA, "--by", "g", "--null", "parallel", "--json"]) == 0
    found, expected = (
        json.loads(capsys.readouterr().out),
        npt.compare_curves(FORMULA, DATA, "g", "parallel"),
    )
    assert found["pvalue"] == pytest.approx(expected.pvalue, rel=1e-4, abs=0)
    assert found["regions"][0]["group"] == expected.regions.group[0]


def growth(seed=0, gaps=(0, 4, 8)):
    """Ten subjects in each arm, each with a level and a slope of its own."""
    rng, count, t = np.random.default_rng(seed), 10 * len(gaps), np.arange(0, 22, 3.0)
    arm = np.arange(count) % len(gaps)
    slopes = 6.5 + np.take(gaps, arm) + rng.normal(0, 2.5, count)
    y = rng.normal(40, 10, (count, 1)) + np.outer(slopes, t) + rng.normal(0, 8, (count, t.size))
    columns = {"arm": 1.0 + arm.repeat(t.size), "id": np.arange(count).repeat(t.size)}
    return pd.DataFrame({"y": y.ravel(), "t": np.tile(t, count), **columns})


def test_a_gap_between_subjects_is_that_of_their_own_lines():
    data = growth()
    result = npt.compare_curves("y ~ t", data, "arm", groups="id", reference=3)
    ends = {arm: np.polyval(np.polyfit(own.t, own.y, 1), 21) for arm, own in data.groupby("arm")}
    found = result.departure([21])
    assert list(found.group) == [1, 2]
    np.testing.assert_allclose(found.estimate, [ends[1] - ends[3], ends[2] - ends[3]], atol=4)
    assert "arm 1 lies below arm 3" in result.to_dict()["conclusion"]
    first = pickle.loads(pickle.dumps(npt.compare_curves("y ~ t", data, "arm", groups="id")))
    assert first.pvalue == result.pvalue
    assert first.departure([21]).estimate[1] == pytest.approx(-found.estimate[0])
    pointwise = result.departure([21], simultaneous=False)
    assert (found.lower < pointwise.lower).all() and (pointwise.upper < 0).all()
    with pytest.raises(npt.InputError, match="not a group of arm"):
        npt.compare_curves("y ~ t", data, "arm", groups="id", reference=7)


def test_random_slopes_do_not_drown_a_difference_in_slope():
    options = {"groups": "id", "n_resamples": 499}
    results = (npt.compare_curves("y ~ t", growth(k, (0, 5)), "arm", **options) for k in range(20))
    assert sum(each.reject for each in results) >= 16


@pytest.mark.parametrize("null", ["equal", "parallel"])
def test_each_pair_is_the_test_of_its_own_rows(null):
    pairs = npt.compare_curves(FORMULA, DATA, "g", null, reference="c").pairs
    assert pairs[["group", "versus"]].to_numpy().tolist() == [["a", "c"], ["b", "c"], ["b", "a"]]
    alone = [npt.compare_curves(FORMULA, DATA[DATA.g != out], "g", null).pvalue for out in "bac"]
    np.testing.assert_allclose(pairs.pvalue, alone, rtol=1e-3)
    np.testing.assert_allclose(pairs.pvalue_holm, multipletests(pairs.pvalue, method="holm")[1])
    assert list(pairs.reject) == [True, True, null == "equal"]


def test_a_pair_that_cannot_be_tested_says_why():
    data = growth().query("id < 12")
    with pytest.warns(npt.AccuracyWarning, match="no p-value for arm . and arm .* 8 groups"):
        assert npt.compare_curves("y ~ t", data, "arm", groups="id").pairs.pvalue.isna().all()


@pytest.mark.parametrize(
    "family, null", [("gaussian", "equal"), ("poisson", "equal"), ("binomial", "parallel")]
)
def test_screen_compares_each_column_as_compare_curves_does(family, null):
    rng, x = np.random.default_rng(0), np.tile(np.linspace(0, 1, 60), 2)
    g = pd.Series(np.repeat(["a", "b"], 60)).where(np.arange(120) % 60 != 7)
    eta = (
        np.outer(np.sin(6 * x), np.arange(8) / 3) + np.outer((g == "b") * x, np.arange(8) == 1) * 6
    )
    draws = {
        "gaussian": rng.normal(eta),
        "poisson": rng.poisson(rng.gamma(5, np.exp(1 + eta / 2) / 5)),
        "binomial": rng.random(eta.shape) < 1 / (1 + np.exp(-eta)),
    }
    Y = np.column_stack([draws[family], np.ones(120)]).astype(float)
    Y[3, 2] = np.nan
    found = npt.screen(Y, x, null, by=g, family=family)
    tables = ({"y": y, "x": x, "g": g} for y in Y.T[:-1])
    alone = [npt.compare_curves("y ~ x", d, "g", null, family=family).pvalue for d in tables]
    np.testing.assert_allclose(found.pvalue[:-1], alone, rtol=1e-4)
    assert found.pvalue.argmin() == 1 and "constant" in found.reason.iloc[-1]


@pytest.mark.parametrize(
    "null, options, message",
    [
        ("equal", {}, "both by="),
        ("linear", {"by": DATA.g}, "both by="),
        ("equal", {"by": DATA.g, "h": 0.1}, "'h'"),
    ],
)
def test_screen_names_a_mistaken_comparison(null, options, message):
    with pytest.raises(npt.InputError, match=message):
        npt.screen(DATA[["y", "z"]], DATA.x, null, **options)


def test_a_group_without_events_gets_a_note_and_no_effect_size():
    y = np.append(np.zeros(20), np.random.default_rng(0).poisson(8, 20))
    data = {"y": y, "x": np.arange(40) % 20, "g": np.repeat(["a", "b"], 20)}
    result = npt.compare_curves("y ~ x", data, "g", family="poisson")
    assert result.reject and np.isnan(result.effect_size) and "g 'a'" in result.notes[0]


def test_the_tests_own_columns_give_nearly_the_same_gaps(monkeypatch):
    own = npt.compare_curves(FORMULA, DATA, "g").departure([0.2, 0.6])
    monkeypatch.setattr("nptest_r._compare._result.OWN_CURVE_VALUES", 0)
    found = npt.compare_curves(FORMULA, DATA, "g").departure([0.2, 0.6])
    assert 1e-4 < np.abs(found.estimate - own.estimate).max() < 0.15
    assert (np.abs(found.estimate - [0.5, 0.5, 0, 1]) < found.upper - found.estimate).all()
