"""Fits with a family: against statsmodels, a dense formula and real gss; and what is refused."""

import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from live import r_value, require
from samples import counts
from scipy.special import expit

import nptest_r as npt
from nptest_r._cli import main

Spline, families, links = npt.SmoothingSpline, sm.families, sm.families.links
DATA = counts()
GLMS = {
    "logit": ("event", families.Binomial()),
    "probit": ("event", families.Binomial(links.Probit())),
    "cloglog": ("event", families.Binomial(links.CLogLog())),
    "loglog": ("event", families.Binomial(links.LogLog())),
    "cauchy": ("event", families.Binomial(links.Cauchy())),
    "poisson": ("count", families.Poisson()),
    "root": ("count", families.Poisson(links.Sqrt())),
    "negative binomial": ("count", families.NegativeBinomial(alpha=0.5)),
    "gamma": ("size", families.Gamma(links.Log())),
    "inverse Gaussian": ("size", families.InverseGaussian(links.Log())),
    "tweedie": ("count", families.Tweedie(var_power=1.5)),
    "log Gaussian": ("size", families.Gaussian(links.Log())),
    "Gaussian": ("size", families.Gaussian()),
}


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")
@pytest.mark.parametrize("name", GLMS)
def test_a_stiff_fit_is_the_glm(name):
    (y, family), offset = GLMS[name], 0.2 * np.log(DATA.exposure)
    X = sm.add_constant(DATA[["x", "z"]])
    glm = sm.GLM(DATA[y], X, family, offset, var_weights=DATA.w).fit(tol=1e-13)
    options = {
        "covariates": DATA[["z"]],
        "weights": DATA.w,
        "offset": offset,
        "variance": "assumed",
    }
    fit = Spline(DATA[y], DATA.x, family=family, **options).fit(lam=1e7)
    np.testing.assert_allclose(fit.fittedvalues, glm.fittedvalues, rtol=1e-5)
    assert fit.params["z"] == pytest.approx(glm.params["z"], rel=1e-4)
    assert fit.bse["z"] == pytest.approx(glm.bse["z"], rel=1e-4)
    assert fit.deviance == pytest.approx(glm.deviance, rel=1e-6)
    assert fit.null_deviance == pytest.approx(glm.null_deviance, rel=1e-5)
    ours = fit.get_prediction(DATA.x[:5], DATA[["z"]][:5], offset=offset[:5])
    theirs = glm.get_prediction(X[:5], offset=offset[:5])
    np.testing.assert_allclose(ours.se_mean, theirs.se_mean, rtol=1e-4)
    np.testing.assert_allclose(ours.conf_int(), theirs.conf_int(), rtol=5e-3)


def test_the_negative_binomials_alpha_is_statsmodels():
    fit = Spline.from_formula("count ~ x", DATA, family="negative-binomial").fit(lam=1e7)
    expected = sm.NegativeBinomial(DATA["count"], sm.add_constant(DATA.x)).fit(
        disp=0, method="newton"
    )
    assert fit.to_dict()["alpha"] == pytest.approx(expected.params["alpha"], rel=1e-5)
    np.testing.assert_allclose(fit.fittedvalues, expected.predict(), rtol=1e-5)


def test_the_fit_minimises_the_deviance_over_n_plus_the_penalty():
    """At the minimum the scores are nλ times Green and Silverman's penalty matrix times η."""
    x, y = np.linspace(0, 1, 40), DATA.event[:40].to_numpy()
    eta = Spline(y, x, family="binomial").fit(lam=1e-4).predict(which="linear")
    second, gap = np.diff(np.eye(40), 2, axis=0) * 39, 1 / 39
    band = gap * (2 / 3 * np.eye(38) + (np.eye(38, k=1) + np.eye(38, k=-1)) / 6)
    roughness = second.T @ np.linalg.solve(band, second @ eta)
    np.testing.assert_allclose(y - expit(eta), 40 * 1e-4 * roughness, atol=1e-6)


@pytest.mark.parametrize("y, family", [("event", "binomial"), ("count", "poisson")])
def test_the_fit_is_that_of_gss_at_its_lambda(y, family):
    require("gss")
    data = DATA.assign(y=DATA[y])
    theirs = r_value(
        "fit <- gss::gssanova(y ~ x, family, data=data.frame(x, y), id.basis=1:200, "
        "type=list(x=list('cubic', c(0, 1)))); "
        "list(eta=fit$eta, lam=10^(fit$nlambda - fit$theta) / 200)",
        x=data.x.to_numpy(), y=data.y.to_numpy(float), family=family,
    )  # fmt: skip
    fit = Spline(data.y, data.x, family=family, domain=(0, 1)).fit(lam=theirs["lam"][0])
    assert fit.edf > 3
    np.testing.assert_allclose(fit.predict(which="linear"), theirs["eta"], atol=1e-4)


def test_every_form_of_a_binomial_response_gives_one_answer():
    data = DATA.assign(x=DATA.x.round(1), flag=DATA.event == 1)
    data["label"] = np.where(data.flag, "yes", "no")
    table = data.groupby("x", as_index=False).event.agg(s="sum", n="size").eval("f = n - s")
    options = {"family": "binomial", "variance": "assumed"}
    models = [Spline.from_formula(f"{y} ~ x", data, **options) for y in ("event", "flag", "label")]
    models.append(Spline.from_formula("cbind(s, f) ~ x", table, **options))
    models.append(Spline(table[["s", "f"]], table.x, **options))
    models.append(Spline(table.s / table.n, table.x, weights=table.n, **options))
    curves = [model.fit(df=4).predict(np.array([0.2, 0.7])) for model in models]
    np.testing.assert_allclose(curves, [curves[0]] * 6, rtol=1e-5)
    pvalues = [model.test().pvalue for model in models]
    assert pvalues == pytest.approx([pvalues[0]] * 3 + [pvalues[3]] * 3)


def test_the_criterion_does_not_chase_overdispersion():
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 200)
    ys = rng.negative_binomial(1, 1 / (1 + np.exp(2 + x)), (9, 200))
    edfs = [
        np.median([Spline(y, x, family="poisson", variance=variance).fit().edf for y in ys])
        for variance in ("auto", "assumed")
    ]
    assert edfs[0] < 3 and edfs[1] > 10
    assumed = Spline(ys[0], x, family="poisson", variance="assumed")
    assert "Overdispersion" in str(assumed.fit(df=3).summary())
    assert "Overdispersion" in " ".join(assumed.test().notes)


def test_offsets_are_needed_and_used_for_new_rows():
    fit = Spline.from_formula("count ~ x + offset(log(exposure))", DATA, family="poisson").fit()
    means = fit.predict(pd.DataFrame({"x": [0.5, 0.5], "exposure": [1, 3]}))
    assert means[1] == pytest.approx(3 * means[0])
    assert fit.predict([0.5], offset=[0.0], which="linear")[0] == pytest.approx(np.log(means[0]))
    with pytest.raises(npt.InputError, match="offset"):
        fit.predict([0.5])
    ends = fit.predict([0.4999, 0.5001], offset=[0, 0], which="linear")
    slope = fit.predict([0.5], derivative=1, which="linear")[0]
    assert slope == pytest.approx(np.diff(ends)[0] / 0.0002, rel=1e-4)


@pytest.mark.parametrize(
    "y, options, message",
    [
        (DATA.x > 0.5, {"family": "binomial"}, "separated"),
        (0 * DATA.x, {"family": "binomial"}, r"constant \(0\)"),
        (0 * DATA.x, {"family": "poisson"}, r"constant \(0\)"),
        (DATA["count"], {"family": "binomial"}, "must be 0 or 1"),
        (DATA.z, {"family": "poisson"}, "at least zero"),
        (DATA["count"], {"family": "gamma"}, "positive"),
        (DATA.g.map("g{}".format), {"family": "binomial"}, "two labels"),
        (DATA.event, {"family": "logistic"}, "'binomial'"),
        (DATA.event, {"family": "binomial", "sigma": 1}, "sigma="),
        (DATA.event, {"family": "binomial", "offset": np.ones(3)}, "3 rows"),
        (DATA.event, {"family": "binomial", "covariates": DATA.event * (1 + DATA.x)}, "separated"),
    ],
)
@pytest.mark.parametrize("action", ["fit", "test"])
def test_refusals(y, options, message, action):
    with pytest.raises(npt.InputError, match=message):
        getattr(Spline(y, DATA.x, **options), action)()


def test_a_curve_that_separates_the_outcomes_is_reported_and_rejects():
    model = Spline((DATA.x - 0.5).abs() < 0.2, DATA.x, family="binomial")
    with pytest.warns(npt.AccuracyWarning, match="separate"):
        assert not model.fit().converged
    assert model.test().pvalue < 1e-15


def test_a_level_with_no_events_is_named_and_changes_little():
    data = DATA.assign(rare=DATA.index < 20, event=DATA.event * (DATA.index >= 20))
    result = Spline.from_formula("event ~ s(x) + rare", data, family="binomial").test()
    without = Spline.from_formula("event ~ x", data[20:], family="binomial").test()
    assert "20 rows are predicted perfectly" in " ".join(result.notes)
    assert np.log(result.pvalue) == pytest.approx(np.log(without.pvalue), rel=0.1)


def test_a_gaussian_model_of_events_names_the_family():
    for y, family in ((DATA.event, "binomial"), (DATA["count"] // 12, "poisson")):
        model = Spline(y, DATA.x)
        for result in (model.test(), model.fit("gml")):
            assert f"family='{family}'" in " ".join(result.to_dict()["notes"])


@pytest.mark.parametrize("options", [{}, {"groups": "g"}, {"weights": "w"}, {"correlation": "ar1"}])
@pytest.mark.parametrize(
    "y, family",
    [
        ("event", "binomial"),
        ("count", "poisson"),
        ("count", "negative-binomial"),
        ("size", "gamma"),
    ],
)
def test_results_pickle_draw_and_serialise(y, family, options):
    model = Spline.from_formula(f"{y} ~ s(x) + z", DATA, family=family, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("error", npt.AccuracyWarning)
        results = model.fit(), model.test()
    for each in results:
        opened = pickle.loads(pickle.dumps(each))
        assert family.split("-")[-1] in str(opened.summary()) and opened.plot().axes
        assert json.dumps(opened.to_dict(), allow_nan=False) == json.dumps(each.to_dict())


def test_the_command_takes_a_family(tmp_path, capsys):
    path, data = tmp_path / "counts.csv", DATA.assign(log_exposure=np.log(DATA.exposure))
    data.assign(label=np.where(DATA.event, "yes", "no")).to_csv(path, index=False)
    for formula, options in (
        ("label ~ x", {"family": "binomial"}),
        ("count ~ x", {"family": "poisson", "offset": "log_exposure"}),
    ):
        flags = [f"--{name}={value}" for name, value in options.items()]
        main(["test", str(path), formula, "--json", *flags])
        expected = Spline.from_formula(formula.replace("label", "event"), data, **options).test()
        assert json.loads(capsys.readouterr().out)["pvalue"] == pytest.approx(expected.pvalue)


def test_weights_and_offsets_that_may_be_mistaken():
    with pytest.warns(npt.AccuracyWarning, match="Pass its logarithm"):
        Spline(DATA["count"], DATA.x, family="poisson", offset=5 * DATA.exposure)
    counted = Spline(DATA.event, DATA.x, family="binomial", weights=DATA.w).test()
    assert f"counts of rows, {DATA.w.sum()} in all" in " ".join(counted.notes)
    small, unit = (
        Spline(DATA["count"], DATA.x, family="poisson", weights=np.full(200, w)).fit()
        for w in (1e-3, 1)
    )
    assert small.edf == pytest.approx(unit.edf, rel=1e-3)


def test_a_gaussian_offset_is_a_shift():
    fit, shifted = (
        Spline(DATA.z, DATA.x, offset=DATA.w).fit(),
        Spline(DATA.z - DATA.w, DATA.x).fit(),
    )
    limits = fit.get_prediction([0.5], offset=2).conf_int(obs=True)
    np.testing.assert_allclose(
        limits, 2 + shifted.get_prediction([0.5]).conf_int(obs=True), rtol=1e-6
    )


def test_screen_takes_labels():
    table = pd.DataFrame({"number": DATA.event, "label": np.where(DATA.event, "yes", "no")})
    number, label = npt.screen(table, DATA.x, family="binomial", progress=False).pvalue
    assert label == pytest.approx(number, abs=0)
