"""variance, correlation, time and groups: what is accepted, what is said, and what is stored."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from samples import ar1, subjects
from statsmodels.datasets import engel, nile

import nptest_r as npt
from nptest_r._cli import main

Spline = npt.SmoothingSpline
ENGEL, NILE = engel.load_pandas().data, nile.load_pandas().data
PANEL = subjects(np.random.default_rng(0), 20).assign(visit=np.tile(np.arange(5), 20))


@pytest.mark.parametrize(
    "options, message",
    [
        ({"variance": "robust"}, "'auto', 'assumed', 'estimated'"),
        ({"variance": "estimated", "sigma": 1}, "Leave one of them out"),
        ({"groups": "g", "errors": "logistic"}, "Leave one of them out"),
        ({"correlation": "ar2"}, "'ar1', 'ar'"),
        ({"correlation": 0.5}, "a matrix with a row and a column"),
        ({"correlation": np.ones((100, 100))}, "not positive definite"),
        ({"correlation": np.triu(np.ones((100, 100)))}, "symmetric"),
        ({"correlation": 4 * np.eye(100)}, "ones on its diagonal"),
        ({"correlation": np.eye(100), "groups": "g"}, "leave out time= and groups="),
        ({"time": "visit"}, "Pass correlation="),
        ({"correlation": "ar1", "time": "visit"}, "groups= alone is valid"),
        ({"correlation": "ar"}, "evenly spaced"),
        ({"groups": "visit"}, "5 groups, and at least 10"),
        ({"groups": "visit", "correlation": "ar1"}, "Give each its own level"),
        ({"groups": "x", "correlation": "ar1"}, "Every group has one row"),
        ({"groups": "subject"}, "not a column"),
        ({"groups": np.arange(99)}, "99 rows"),
        ({"groups": PANEL.g[::-1]}, "different pandas indexes"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(npt.InputError, match=message):
        Spline.from_formula("y ~ x", PANEL, **options)


@pytest.mark.parametrize("options", [{"h": "gcv"}, {"calibration": "wild"}, {"norm": "uniform"}])
def test_options_that_need_independent_errors(options):
    with pytest.raises(npt.InputError, match="need independent errors"):
        Spline.from_formula("y ~ x", PANEL, groups="g").test(**options)
    model = Spline.from_formula("foodexp ~ income", ENGEL, variance="estimated")
    result = model.test(**options, n_resamples=999)
    assert result.pvalue > 0.005 and result.pvalue_kind == "approximate"
    assert result.variance == "estimated" and result.calibration == "wild"
    assert ("as known" in " ".join(result.notes)) == ("calibration" in options)


def test_missing_labels_times_and_zero_weights_drop_their_rows():
    labels = PANEL.g.map("s{}".format).where(PANEL.index != 3)
    days = (pd.Timestamp("2020-01-01") + pd.to_timedelta(7 * PANEL.visit, "D")).where(
        PANEL.index != 8
    )
    weights = np.where(PANEL.index == 11, 0.0, 1.0)
    options = {"correlation": "ar1", "groups": labels, "time": days, "weights": weights}
    found = Spline.from_formula("y ~ x", PANEL, **options).test()
    clean = PANEL.drop([3, 8, 11])
    expected = Spline(clean.y, clean.x, correlation="ar1", groups=clean.g, time=clean.visit).test()
    assert found.pvalue == pytest.approx(expected.pvalue) and found.to_dict()["n_dropped"] == 2
    with pytest.raises(npt.InputError, match="groups is missing in 1 rows"):
        Spline(PANEL.y, PANEL.x, groups=labels)


def test_months_are_evenly_spaced():
    months = pd.date_range("2000-01-01", periods=100, freq="MS")
    dated = Spline(NILE.volume.to_numpy(), np.arange(100), correlation="ar", time=months).test()
    assert dated.pvalue == pytest.approx(
        Spline(NILE.volume, NILE.year, correlation="ar").test().pvalue
    )
    kept = np.r_[:40, 53:100]
    y = ar1(np.random.default_rng(0), 100, -0.6)[kept]
    fit = Spline(y, kept, correlation="ar1", time=months[kept]).fit()
    assert fit.to_dict()["errors"]["rho"] == pytest.approx(-0.6, abs=0.15)


def test_every_way_in_has_the_same_default():
    expected = Spline.from_formula("foodexp ~ income", ENGEL).test()
    ssr = npt.assist.ssr("foodexp ~ income", "cubic(income)", ENGEL, scale=True)
    anova = npt.gss.ssanova("foodexp ~ income", ENGEL)
    for fit in (ssr, anova):
        assert fit.test().pvalue == pytest.approx(expected.pvalue, rel=1e-5)
        assert fit.test().notes == expected.notes
        assert fit.test(variance="assumed").pvalue < 1e-20
    ridge = npt.KernelRidge.from_formula("foodexp ~ income", ENGEL).test()
    term = anova.test("linear", term="income")
    for result in (ridge, term):
        assert result.pvalue > 1e-3 and result.pvalue_assumed < 1e-10
        assert result.notes[0].startswith("Unequal variance")


def test_the_summary_shows_both_pvalues():
    text = str(Spline.from_formula("foodexp ~ income", ENGEL).test().summary())
    assert "P-value if one variance:" in text and "1.1e-21" in text and "A few far rows" in text


@pytest.mark.parametrize("dated", [False, True])
def test_a_rejection_in_a_series_is_tried_under_ar1(dated):
    rng = np.random.default_rng(3)
    x = pd.Timestamp("2020") + pd.to_timedelta(np.sort(rng.choice(150, 100, False)), "D")
    x = x if dated else np.arange(100) / 10
    noise = ar1(rng, 100, 0.7)
    spurious = Spline(noise, x).test()
    assert spurious.reject and "does not survive AR(1)" in " ".join(spurious.notes)
    assert f"{Spline(noise, x, correlation='ar1').test().pvalue:.4g}" in " ".join(spurious.notes)
    real = Spline(rng.normal(size=100) + np.linspace(-3, 3, 100) ** 2, x).test()
    assert "survives AR(1)" in " ".join(real.notes)
    assert not any("AR(1)" in note for note in Spline(noise, np.sort(rng.random(100))).test().notes)


def test_a_short_or_strongly_correlated_series_is_flagged():
    rng, x = np.random.default_rng(1), np.linspace(-1, 1, 40)

    def notes(y):
        return " ".join(Spline(y, np.arange(y.size), correlation="ar1").test().notes)

    assert "independent rows" in notes(ar1(rng, 40, 0.95) + 40 * x**2)
    assert "may be the curve itself" in notes(rng.normal(size=100) + 100 * (np.arange(100) > 50))
    assert "only a broad bend" in notes(ar1(rng, 100, 0.55))
    assert notes(ar1(rng, 400, 0.3)) == ""


def test_a_cycle_taken_for_errors_and_few_groups_are_flagged():
    rng, months = np.random.default_rng(0), np.arange(240)
    y = 5 * np.sin(2 * np.pi * months / 12) + rng.normal(size=240)
    assert "errors oscillate" in str(Spline(y, months, correlation="ar").fit().summary())
    few = Spline.from_formula("y ~ x", PANEL[PANEL.g < 12], groups="g").test(alpha=0.001)
    assert "only 12 groups" in " ".join(few.notes)


def test_a_mirror_takes_a_column_of_the_data_despite_dropped_rows():
    data = PANEL.assign(y=PANEL.y.where(PANEL.index != 4))
    fit, expected = npt.gss.ssanova("y ~ x", data), Spline.from_formula("y ~ x", data, groups="g")
    assert fit.test(groups=data.g).pvalue == pytest.approx(expected.test().pvalue, rel=1e-5)
    with pytest.raises(npt.InputError, match=r"groups=data\['g'\]"):
        fit.test(groups="g")


@pytest.mark.parametrize("options", [{"variance": "estimated"}, {"groups": PANEL.g}])
def test_a_periodic_models_intervals_are_periodic(options):
    fit = Spline(PANEL.y, PANEL.x % 1, periodic=True, domain=(0, 1), **options).fit()
    first, later = fit.get_prediction([0.3, 30.3]).se_obs
    assert first == pytest.approx(later)


@pytest.mark.parametrize("model", [Spline, npt.KernelRidge])
@pytest.mark.parametrize(
    "options",
    [{"variance": "estimated"}, {"correlation": "ar1"}, {"groups": "g", "correlation": "ar1"}],
)
def test_results_pickle_draw_and_serialise(model, options):
    built = model.from_formula("y ~ s(x) + visit", PANEL, **options)
    fit, result = built.fit("gml"), built.test()
    for each in (fit, result):
        opened = pickle.loads(pickle.dumps(each))
        assert "Errors:" in str(opened.summary()) and opened.plot().axes
        assert json.dumps(opened.to_dict(), allow_nan=False) == json.dumps(each.to_dict())
    frames = (
        each.get_prediction(PANEL[:4]).summary_frame()
        for each in (fit, pickle.loads(pickle.dumps(fit)))
    )
    pd.testing.assert_frame_equal(*frames)


def test_the_command_takes_the_options(tmp_path, capsys):
    path = tmp_path / "panel.csv"
    PANEL.assign(g=PANEL.g.map("subject {}".format)).to_csv(path, index=False)
    options = {"groups": "g", "time": "visit", "correlation": "ar1", "variance": "estimated"}
    flags = [f"--{name}={value}" for name, value in options.items()]
    assert main(["test", str(path), "y ~ x", "--json", *flags]) == 0
    expected = Spline.from_formula("y ~ x", PANEL, **options).test().pvalue
    assert json.loads(capsys.readouterr().out)["pvalue"] == pytest.approx(expected)


def test_screen_warns_of_sparse_counts():
    rng = np.random.default_rng(0)
    with pytest.warns(npt.AccuracyWarning, match="family="):
        npt.screen(rng.poisson(0.02, (300, 20)), rng.exponential(size=300), "constant")


def test_r_is_not_asked_about_errors_it_does_not_fit():
    with pytest.raises(npt.InputError, match="independent errors"):
        npt.r.cross_check(Spline.from_formula("y ~ x", PANEL, groups="g"))
