"""npt.linearity on each kind of statsmodels fit."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from samples import counts
from scipy.special import expit
from statsmodels.stats.multitest import multipletests

import nptest_r as npt

DATA = counts().assign(flag=lambda d: 1.0 * (d.z > 0), failures=lambda d: 1 + d.g % 4)
DATA["offset"] = np.log(DATA.exposure)
GAPPED = DATA.assign(size=DATA["size"].where(DATA.index > 4))
POISSON, PROBIT = sm.families.Poisson(), sm.families.Binomial(sm.families.links.Probit())
CLUSTERS = {"cov_type": "cluster", "cov_kwds": {"groups": DATA.g}}
COUNT, RATE = "count ~ x + flag", {"family": "poisson", "offset": "offset"}
EXCHANGEABLE = sm.cov_struct.Exchangeable()


def panel_fit(cov_type, maxlags=2, **columns):
    data = DATA.assign(visit=DATA.index // 25).sort_values(["g", "visit"])
    given = {name: data[column].to_numpy() for name, column in columns.items()}
    return smf.ols("z ~ x + flag", data).fit(
        cov_type=cov_type, cov_kwds={"maxlags": maxlags, **given}
    )


# The fit, and the response and options of the SmoothingSpline that it means.
FITS = {
    "OLS": (lambda: smf.ols("size ~ x + flag", GAPPED).fit(), "size", {}),
    "arrays": (
        lambda: sm.OLS(DATA.z.to_numpy() + DATA.x, sm.add_constant(DATA[["x", "flag"]])).fit(),
        "I(z + x)",
        {},
    ),
    "WLS": (lambda: smf.wls("z ~ x + flag", DATA, weights=DATA.w).fit(), "z", {"weights": "w"}),
    "clusters": (lambda: smf.ols("z ~ x + flag", DATA).fit(**CLUSTERS), "z", {"groups": "g"}),
    "MixedLM": (lambda: smf.mixedlm("z ~ x + flag", DATA, groups="g").fit(), "z", {"groups": "g"}),
    "Logit": (
        lambda: smf.logit("event ~ x + flag", DATA).fit(disp=0),
        "event",
        {"family": "binomial"},
    ),
    "Probit": (
        lambda: smf.probit("event ~ x + flag", DATA).fit(disp=0),
        "event",
        {"family": PROBIT},
    ),
    "trials": (
        lambda: smf.glm("count + failures ~ x + flag", DATA, family=sm.families.Binomial()).fit(),
        "cbind(count, failures)",
        {"family": "binomial"},
    ),
    "exposure": (
        lambda: smf.poisson(COUNT, DATA, exposure=DATA.exposure).fit(disp=0),
        "count",
        RATE,
    ),
    "GLM": (
        lambda: smf.glm(COUNT, DATA, family=POISSON, exposure=DATA.exposure).fit(**CLUSTERS),
        "count",
        RATE | {"groups": "g"},
    ),
    "GEE": (
        lambda: smf.gee(
            COUNT, "g", DATA, family=POISSON, exposure="exposure", cov_struct=EXCHANGEABLE
        ).fit(),
        "count",
        RATE | {"groups": "g"},
    ),
    "GEE, weighted": (
        lambda: smf.gee("z ~ x + flag", "g", DATA, weights=DATA.w).fit(),
        "z",
        {"groups": "g", "sampling_weights": "w"},
    ),
    "panel": (lambda: panel_fit("hac-panel", groups="g"), "z", {"groups": "g"}),
    "panel by time": (lambda: panel_fit("hac-panel", time="visit"), "z", {"groups": "g"}),
    "periods": (lambda: panel_fit("hac-groupsum", 0, time="g"), "z", {"groups": "g"}),
    "fixed scale": (
        lambda: smf.wls("z ~ x + flag", DATA, weights=DATA.w).fit(
            cov_type="fixed scale", cov_kwds={"scale": 0.25}
        ),
        "z",
        {"weights": "w", "sigma": 0.5},
    ),
    "GLM's scale": (lambda: smf.glm("z ~ x + flag", DATA).fit(scale=0.25), "z", {"sigma": 0.5}),
    "NegativeBinomial": (
        lambda: smf.negativebinomial(COUNT, DATA, offset=DATA.offset).fit(disp=0),
        "count",
        RATE | {"family": "negative-binomial"},
    ),
}


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize("kind", FITS)
def test_the_fits_rows_weights_offsets_and_clusters_are_honoured(kind):
    fit, y, options = FITS[kind]
    model = npt.SmoothingSpline.from_formula(f"{y} ~ s(x) + flag", GAPPED, **options)
    found, expected = npt.linearity(fit()), model.test()
    assert list(found.table.index) == ["x"] and "two values" in found.skipped["flag"]
    assert found["x"].pvalue == pytest.approx(expected.pvalue, rel=1e-4)
    assert found["x"].nobs == expected.nobs


def test_frequency_weights_are_repeated_rows():
    weighted = smf.glm(COUNT, DATA, family=POISSON, freq_weights=DATA.failures).fit()
    repeated = smf.glm(COUNT, DATA.loc[DATA.index.repeat(DATA.failures)], family=POISSON).fit()
    pd.testing.assert_frame_equal(npt.linearity(weighted).table, npt.linearity(repeated).table)


@pytest.mark.parametrize("binary", [False, True])
def test_a_bend_is_not_blamed_on_a_correlated_neighbour(binary):
    rng, found, naive = np.random.default_rng(0), [], []
    for _ in range(40):
        x = rng.normal(size=300)
        data = pd.DataFrame({"x": x, "z": 0.85 * x + 0.5 * rng.normal(size=300)})
        eta = 0.8 * x**2 + 0.5 * data.z - 1
        data["y"] = rng.binomial(1, expit(eta)) if binary else eta + rng.normal(size=300)
        fit = (
            smf.logit("y ~ x + z", data).fit(disp=0) if binary else smf.ols("y ~ x + z", data).fit()
        )
        found.append(npt.linearity(fit, n_resamples=999).table.pvalue < 0.05)
        model = npt.SmoothingSpline.from_formula(
            "y ~ s(z) + x", data, family="binomial" if binary else "gaussian"
        )
        naive.append(model.test(n_resamples=999).reject)
    bent, straight = np.mean(found, axis=0)
    assert bent > 0.7 and straight <= 0.125 and np.mean(naive) > 0.7


def test_the_table_the_notes_and_the_plot():
    formula = "size ~ x + I(x**2) + z + exposure + C(failures) + bs(w, 4) + x:z + I(g % 3)"
    result = npt.linearity(smf.ols(formula, DATA).fit())
    table = result.table
    assert list(table.index) == ["x", "z", "exposure"]
    np.testing.assert_allclose(table.pvalue_holm, multipletests(table.pvalue, method="holm")[1])
    reasons = {"I(x ** 2)": "function of x", "x:z": "interaction", "I(g % 3)": "only 3 values"}
    reasons |= {"C(failures)[T.2]": "factor", "bs(w, 4)[0]": "basis"}
    for name, why in reasons.items():
        assert why in result.skipped[name] and any(
            name.split("[")[0] in note for note in result.notes
        )
    opened = pickle.loads(pickle.dumps(result))
    assert str(opened.summary()) == str(result.summary())
    assert [ax.get_xlabel() for ax in opened.plot().axes] == ["x", "z", "exposure"]
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["table"][0]["regressor"] == "x"


def test_names_stay_text():
    columns = DATA[["x", "z"]].set_axis(["<b>$a_", "z"], axis=1)
    result = npt.linearity(sm.OLS(DATA["size"], sm.add_constant(columns)).fit())
    assert "<b>" not in result.summary().as_html() and "$a_" not in result.summary().as_latex()
    result.plot().canvas.draw()


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize(
    "fit, message",
    [
        (lambda: smf.quantreg("z ~ x", DATA).fit(), "does not support QuantReg"),
        (lambda: smf.gee("z ~ x", "g", DATA).fit_regularized(0.01), "GEE is penalised"),
        (lambda: smf.ols("z ~ x", DATA).fit_regularized(alpha=1e-3, refit=True), "penalised"),
        (lambda: sm.MixedLM(*DATA[["z", "x", "g"]].to_numpy().T).fit_regularized(), "penalised"),
        (
            lambda: smf.mixedlm(
                "z ~ x", DATA, groups=np.ones(200), vc_formula={"g": "0 + C(g)", "w": "0 + C(w)"}
            ).fit(),
            "crossed effects",
        ),
        (
            lambda: smf.ols("z ~ x", DATA).fit(
                cov_type="hac-groupsum", cov_kwds={"time": DATA.g.to_numpy(), "maxlags": 2}
            ),
            "'hac-groupsum' is not supported",
        ),
        (lambda: smf.ols("z ~ x", DATA).fit_regularized(alpha=0.1), "unpenalised"),
        (lambda: smf.ols("z ~ x", DATA), r"Call its fit\(\)"),
        (
            lambda: smf.ols("z ~ x", DATA).fit(cov_type="cluster", cov_kwds={"groups": DATA.w}),
            "3 clusters",
        ),
        (lambda: DATA, "does not support DataFrame"),
        (lambda: smf.ols("z ~ flag", DATA).fit(), "no continuous regressor"),
    ],
)
def test_refusals(fit, message):
    with pytest.raises(npt.InputError, match=message):
        npt.linearity(fit())


def test_a_binomials_weights_are_read_as_they_were_meant():
    X, family = sm.add_constant(DATA[["x", "z"]]), sm.families.Binomial()
    trials = DATA["count"] + DATA.failures

    def pvalues(y, cov_type="nonrobust", **weights):
        return npt.linearity(sm.GLM(y, X, family, **weights).fit(cov_type=cov_type)).table.pvalue

    expected = pvalues(DATA[["count", "failures"]])
    for kind in ("freq_weights", "var_weights"):
        np.testing.assert_allclose(
            pvalues(DATA["count"] / trials, **{kind: trials}), expected, rtol=1e-5
        )


def test_what_is_not_a_bend_in_x():
    rng = np.random.default_rng(0)
    z, noise = rng.integers(0, 3, 300), rng.normal(size=300)
    x = z + 0.4 * rng.normal(size=300)
    three_values = npt.linearity(
        sm.OLS(x + 2 * (z == 1) + noise, sm.add_constant(np.c_[x, z])).fit()
    )
    no_constant = npt.linearity(sm.OLS(5 + x + noise, x).fit())
    assert three_values["x1"].pvalue > 0.05 and no_constant["x1"].pvalue > 0.05
    assert "no constant" in no_constant.notes[0]


@pytest.mark.parametrize("names", [["a", "a"], ["chr1:123", "b"]])
def test_odd_names_lose_no_regressor(names):
    X = sm.add_constant(DATA[["x", "z"]])
    expected = npt.linearity(sm.OLS(DATA["size"], X).fit()).table.pvalue
    found = npt.linearity(sm.OLS(DATA["size"], X.set_axis(["const", *names], axis=1)).fit())
    np.testing.assert_allclose(found.table.pvalue, expected)
