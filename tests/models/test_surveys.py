"""Sampling weights, strata and frequency weights. benchmarks/surveys.py is the long study."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from live import r_value, require
from scipy.special import expit

import nptest_r as npt
from nptest_r._cli import main

F = npt.SmoothingSpline.from_formula
DESIGN = {"sampling_weights": "w", "strata": "stratum", "groups": "unit"}


def survey(seed=0, size=3000, bend=0.0):
    """A hidden third has a higher y, and is oversampled at high x. The first strata have three units."""
    rng = np.random.default_rng(seed)
    x, z, unit = rng.random(size), rng.normal(size=size), rng.integers(0, 33, size)
    is_hidden = rng.random(size) < 0.3
    eta = x + 0.3 * z + bend * np.cos(2 * np.pi * x) + is_hidden + rng.normal(0, 0.2, 33)[unit]
    chance = np.where(is_hidden & (x > 0.6), 1.0, 0.25)
    d = pd.DataFrame({"x": x, "z": z, "stratum": unit % 15, "unit": unit // 15, "w": 900 / chance})
    d = d.assign(y=eta + rng.normal(size=size), hit=1 * (rng.random(size) < expit(eta - 1)))
    return d.assign(count=rng.poisson(np.exp(eta)))[rng.random(size) < chance]


DATA = survey()
DOMAIN = "(z > -0.5) & ((stratum > 2) | (unit == 0))"  # which some units miss
FAMILIES = [("y", "gaussian"), ("hit", "binomial"), ("count", "poisson")]


@pytest.mark.parametrize("response, family", FAMILIES)
def test_the_linear_limit_has_the_textbook_linearised_variance(response, family):
    d = DATA[(DATA.stratum != 14) | (DATA.unit == 0)]  # with a lonely unit
    fit = F(f"{response} ~ s(x) + z", d, family=family, subset=DOMAIN, **DESIGN).fit(lam=1e9)
    law, w = getattr(sm.families, family.title())(), d.w * d.eval(DOMAIN)
    X = sm.add_constant(d[["x", "z"]])
    glm = sm.GLM(d[response][w > 0], X[w > 0], law, var_weights=w[w > 0]).fit(tol=1e-12)
    mean, meat = glm.predict(X), 0
    totals = X.mul(w * (d[response] - mean), axis=0).groupby([d.stratum, d.unit]).sum()
    for _, own in totals.groupby("stratum"):
        meat += len(own) * own.cov() if len(own) > 1 else own.T @ own
    bread = np.linalg.inv(X.T @ X.mul(w * law.variance(mean), axis=0))
    assert fit.params["z"] == pytest.approx(glm.params["z"], rel=1e-6)
    assert fit.bse["z"] == pytest.approx((bread @ meat.to_numpy() @ bread)[2, 2] ** 0.5, rel=1e-6)
    assert "only one sampling unit" in str(fit.summary()) and fit.to_dict()["n_dropped"] == 0


@pytest.mark.parametrize("response, family", FAMILIES)
def test_the_linear_limit_is_svyglms(response, family):
    require("gss")
    if not r_value('as.numeric(requireNamespace("survey", quietly = TRUE))')[0]:
        pytest.skip("R's survey is not installed")
    code = """
    design <- survey::svydesign(~unit, strata = ~stratum, weights = ~w, data = data.frame(d), nest = TRUE)
    fit <- survey::svyglm(y ~ x + z, subset(design, kept > 0), family = family, epsilon = 1e-12)
    unname(coef(summary(fit))["z", 1:2])
    """
    columns = DATA.assign(y=DATA[response], kept=DATA.eval(DOMAIN)).astype(float)
    law = family if family == "gaussian" else f"quasi{family}"
    theirs = r_value(code, d={name: v.to_numpy() for name, v in columns.items()}, family=law)
    fit = F(f"{response} ~ s(x) + z", DATA, family=family, subset=DOMAIN, **DESIGN).fit(lam=1e9)
    np.testing.assert_allclose([fit.params["z"], fit.bse["z"]], theirs, rtol=1e-6)


def test_informative_weights_keep_the_size_and_find_a_bend():
    def rate(bend, count, **options):
        tests = (
            F("y ~ x", survey(k, bend=bend), **options).test(n_resamples=199) for k in range(count)
        )
        return np.mean([each.reject for each in tests])

    assert rate(0, 100, **DESIGN) <= 0.08 and rate(0.3, 15, **DESIGN) > 0.8
    with pytest.warns(npt.AccuracyWarning, match="cancels the weights.*sampling_weights="):
        F("y ~ x", DATA, weights="w").test()
    assert rate(0, 30) > 0.15  # the sample's own curve bends


@settings(max_examples=5)
@given(st.integers(0, 100), st.floats(-6, 6))
def test_order_labels_and_the_weights_units_change_nothing(seed, power):
    other = DATA.sample(frac=1, random_state=seed)
    other = other.assign(w=other.w * 10**power, unit=-other.unit - 3 * other.stratum)
    first, second = (F("hit ~ s(x) + z", d, family="binomial", **DESIGN) for d in (DATA, other))
    assert second.test().pvalue == pytest.approx(first.test().pvalue, rel=1e-6)
    np.testing.assert_allclose(second.fit().bse, first.fit().bse, rtol=1e-5)


def test_a_whole_analysis_is_design_based_and_pickles():
    d = survey(1, bend=0.7).assign(arm=lambda d: d.index % 3)
    fit = pickle.loads(pickle.dumps(F("y ~ s(x) + s(z)", d, **DESIGN).fit()))
    assert "33 sampling units in 15 strata, 18 degrees" in " ".join(str(fit.summary()).split())
    assert list(fit.term_table.pvalue_nonlinear < 0.01) == [True, False]
    assert list(fit.trends("x").sign) == [-1, 1]
    found = fit.effect("x", [0.95], reference=0.5).iloc[0]
    assert found.lower < 0.45 + 0.7 * (1 + np.cos(1.9 * np.pi)) < found.upper
    compared = npt.compare_curves("y ~ x", d.eval("y = y + (arm == 2)"), "arm", **DESIGN)
    assert compared.calibration == "survey" and list(compared.pairs.reject) == [False, True, True]
    counts = npt.compare_curves("count ~ x", d, "arm", family="poisson", **DESIGN)
    assert compared.plot().axes and counts.effect_size < 0.3


def test_the_conclusions_slope_is_that_of_the_weighted_line():
    model = F("y ~ s(x) + z", DATA, **DESIGN)
    line = model.fit(lam=1e9).effect(at=[0.75], reference=0.25).iloc[0, 1:] * 2
    assert (
        "{:.2f} (95% interval {:.2f} to {:.2f})".format(*line)
        in model.test().to_dict()["conclusion"]
    )


def test_arrays_screen_and_the_command_take_the_design(tmp_path, capsys):
    expected = F("y ~ x", DATA, **DESIGN).test().pvalue
    columns = {name: DATA[column] for name, column in DESIGN.items()}
    assert npt.SmoothingSpline(DATA.y, DATA.x, **columns).test().pvalue == pytest.approx(expected)
    assert npt.screen(DATA[["y", "z"]], DATA.x, **columns).pvalue["y"] == pytest.approx(expected)
    DATA.to_csv(tmp_path / "d.csv", index=False)
    flags = [
        "--sampling-weights",
        "w",
        "--strata",
        "stratum",
        "--groups",
        "unit",
        "--subset",
        "z>0",
        "--json",
    ]
    assert main(["test", str(tmp_path / "d.csv"), "y ~ x", *flags]) == 0
    expected = F("y ~ x", DATA, subset="z > 0", **DESIGN).test().pvalue
    assert json.loads(capsys.readouterr().out)["pvalue"] == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:cov_type not fully supported")
@pytest.mark.parametrize("kind", ["weights", "var_weights", "freq_weights"])
def test_linearity_reads_weights_with_robust_errors_as_a_survey(kind):
    if kind == "weights":
        model, ours = smf.wls("y ~ x", DATA, weights=DATA.w), F("y ~ x", DATA, sampling_weights="w")
    else:
        model = smf.glm("hit ~ x", DATA, family=sm.families.Binomial(), **{kind: DATA.w})
        ours = F("hit ~ x", DATA, family="binomial", sampling_weights="w")
    found = npt.linearity(model.fit(cov_type="HC1"))
    assert found["x"].pvalue == pytest.approx(ours.test().pvalue) and "survey" in found.notes[0]


def test_frequency_weights_are_repeated_rows():
    d = DATA[:150].assign(
        k=np.arange(150) % 4, arm=np.arange(150) % 3 == 0, x=DATA.x[:150].round(1)
    )
    d.loc[d.index[5], "z"] = np.nan
    whole = d.loc[d.index.repeat(d.k)]
    ours, plain = F("y ~ s(x) + z", d, frequency_weights="k"), F("y ~ s(x) + z", whole)
    pd.testing.assert_series_equal(ours.fit(df=5).resid, plain.fit(df=5).resid)
    assert ours.test().pvalue == pytest.approx(plain.test().pvalue)
    assert ours.test(d.x).pvalue == pytest.approx(plain.test(whole.x).pvalue)
    assert ours.test().to_dict()["n_dropped"] == 1
    first = npt.compare_curves("y ~ x", d, "arm", frequency_weights="k")
    assert first.pvalue == pytest.approx(npt.compare_curves("y ~ x", whole, "arm").pvalue)


def test_weights_on_single_trials_are_a_guess_that_warns():
    with pytest.warns(npt.AccuracyWarning, match="frequency_weights= or sampling_weights="):
        F("hit ~ x", DATA, family="binomial", weights="w")


@pytest.mark.parametrize(
    "options, message",
    [
        ({"weights": "w", "sampling_weights": "w"}, "one kind of weight"),
        ({"weights": "w", "strata": "stratum"}, "one kind of weight"),
        ({"frequency_weights": "x"}, "whole numbers"),
        ({"sampling_weights": "z"}, "sampling_weights must not be negative"),
        ({**DESIGN, "subset": "stratum > 9"}, "5 degrees of freedom"),
        ({**DESIGN, "variance": "estimated"}, "design gives its variance"),
        ({**DESIGN, "sigma": 1}, "survey's design estimates it"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(npt.InputError, match=message):
        F("y ~ x", DATA, **options)
