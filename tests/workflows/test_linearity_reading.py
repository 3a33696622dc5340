"""npt.linearity tests the model that statsmodels fitted, however that model was written."""

import numpy as np
import pandas as pd
import pytest
import statsmodels
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import counts
from scipy.special import expit
from statsmodels.genmod.families import Binomial

import nptest_r as npt

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
DATA = counts()
CLUSTERS = {"cov_type": "cluster", "cov_kwds": {"groups": DATA.g}}
DOSES = pd.DataFrame({"x": range(6), "s": [8, 23, 52, 59, 64, 47]}).eval("f = 100 - s")


def pvalues(fit, **options):
    return npt.linearity(fit, n_resamples=999, **options).table.pvalue


@pytest.mark.parametrize(
    "build, argument",
    [
        (lambda **k: smf.logit("event ~ x", DATA, **k), "freq_weights"),
        (lambda **k: smf.logit("event ~ x", DATA, **k), "exposure"),
        (lambda **k: smf.probit("event ~ x", DATA, **k), "var_weights"),
        (lambda **k: smf.poisson("count ~ x", DATA, **k), "freq_weights"),
        (lambda **k: smf.negativebinomial("count ~ x", DATA, **k), "weights"),
        (lambda **k: smf.ols("size ~ x", DATA, **k), "offset"),
        (lambda **k: smf.ols("size ~ x", DATA, **k), "weights"),
        (lambda **k: smf.wls("size ~ x", DATA, **k), "freq_weights"),
        (lambda **k: smf.glm("size ~ x", DATA, **k), "weights"),
        (lambda **k: smf.gee("size ~ x", "g", DATA, **k), "freq_weights"),
    ],
)
def test_an_argument_that_the_class_ignores_is_ignored_and_named(build, argument):
    plain, given = build().fit(), build(**{argument: DATA.w}).fit()
    np.testing.assert_allclose(given.params, plain.params)  # statsmodels does ignore it
    found, expected = npt.linearity(given), npt.linearity(plain)
    pd.testing.assert_frame_equal(found.table, expected.table)
    assert f"ignores {argument}" in found.notes[0]
    assert not any("ignores" in note for note in expected.notes)


def two_cycles(n=500):
    rng = np.random.default_rng(0)
    x = rng.uniform(1, 100, n)
    y = 0.6 * np.sin(4 * np.pi * x / 100) + rng.normal(size=n)
    return pd.DataFrame({"x": x, "y": y, "z": rng.normal(size=n)})


@pytest.mark.parametrize(
    "other", ["np.log(x)", "I(1 / x)", "I((x - 50)**2)", "np.maximum(x - 90, 0)", "np.sqrt(x)"]
)
def test_terms_of_one_variable_are_one_regressor(other):
    data = two_cycles()
    expected = npt.SmoothingSpline.from_formula(f"y ~ s(x) + {other}", data).test().pvalue
    assert expected < 1e-8
    for formula in (f"y ~ x + {other}", f"y ~ {other} + x"):
        fit = smf.ols(formula, data).fit()
        found = npt.linearity(fit)
        assert found.table.pvalue.to_dict() == {"x": pytest.approx(expected, rel=1e-4)}
        assert all(found[name] is found["x"] for name in fit.params.index[1:])
        (from_arrays,) = pvalues(sm.OLS(data.y.to_numpy(), fit.model.exog).fit())
        assert from_arrays < 1e-8


def test_a_curve_in_one_harmonic_does_not_hide_the_others_bend():
    data = two_cycles().eval("y = y + 0.8 * cos(2 * x)")
    assert pvalues(smf.ols("y ~ np.sin(x) + np.cos(x)", data).fit()).max() < 1e-8


def test_close_sparse_and_shared_variables_stay_apart():
    rng, data = np.random.default_rng(1), two_cycles()
    data["close"] = data.x + rng.normal(size=500)
    data["sparse"] = rng.random(500) * (rng.random(500) < 0.05)
    data[["a", "b"]] = rng.normal(size=(25, 2))[np.arange(500) % 25]
    found = pvalues(smf.ols("y ~ x + close + sparse + a + b", data).fit())
    assert list(found.index) == ["x", "close", "sparse", "a", "b"]


@pytest.mark.parametrize("engine", ["patsy", "formulaic"])
@pytest.mark.parametrize("name", ["dose (mg): am", "f(a)[1]", "g[T.b]", "z:x"])
def test_a_terms_role_does_not_come_from_its_name(name, engine, monkeypatch):
    if hasattr(statsmodels.formula, "options"):
        monkeypatch.setattr(statsmodels.formula.options, "formula_engine", engine)
    data = two_cycles().assign(g=np.arange(500) % 5, u=np.arange(500) % 11)
    formula = "y ~ {} + z + C(g, Poly) + z:u"
    expected = pvalues(smf.ols(formula.format("x"), data).fit())
    found = pvalues(smf.ols(formula.format(f'Q("{name}")'), data.rename(columns={"x": name})).fit())
    assert list(expected.index) == ["x", "z"] and expected["x"] < 1e-8
    np.testing.assert_allclose(found, expected)
    arrays = pvalues(sm.OLS(data.y, sm.add_constant(data[["x"]].set_axis([name], axis=1))).fit())
    assert arrays[name] < 1e-8


@pytest.mark.parametrize(
    "build, fitting",
    [
        (lambda f, **k: smf.glm(f"size ~ {f}", DATA, **k), CLUSTERS),
        (lambda f, **k: smf.poisson(f"count ~ {f}", DATA, exposure=DATA.exposure, **k), CLUSTERS),
        (lambda f, **k: smf.logit(f"event ~ {f}", DATA, **k), {}),
    ],
)
def test_a_constraint_is_an_offset_and_keeps_the_covariance(build, fitting):
    found = npt.linearity(build("x + z").fit_constrained("z = 0.5", **fitting))
    expected = npt.linearity(build("x", offset=0.5 * DATA.z).fit(**fitting))
    pd.testing.assert_frame_equal(found.table, expected.table)
    assert (found["x"].calibration == "groups") == bool(fitting)
    assert "constrained" in found.skipped["z"]


def test_a_constraint_between_coefficients_leaves_their_sum_in_the_model():
    fit = smf.glm("size ~ x + z + exposure", DATA).fit_constrained("z - exposure = 1")
    model = npt.SmoothingSpline.from_formula(
        "size ~ s(x) + I(z + exposure)", DATA, offset="z", variance="assumed"
    )
    found = npt.linearity(fit, variance="assumed")["x"]
    assert found.pvalue == pytest.approx(model.test().pvalue, rel=1e-6)


def test_a_gees_constraint_is_counted_once():
    constraint, shift = (np.array([[0.0, 0.0, 1.0]]), np.array([0.5])), DATA.exposure.to_numpy()
    fit = smf.gee("size ~ x + z", "g", DATA, offset=shift.copy(), constraint=constraint).fit()
    plain = smf.gee("size ~ x", "g", DATA, offset=shift + 0.5 * DATA.z).fit()
    pd.testing.assert_series_equal(pvalues(fit), pvalues(plain))


@pytest.mark.parametrize("cov_type", ["cluster-jk", "cluster-crv3"])
def test_jackknife_covariances_keep_their_groups(cov_type):
    model = smf.ols("size ~ x", DATA)
    try:
        fit = model.fit(cov_type=cov_type, cov_kwds={"groups": DATA.g})
    except ValueError:
        pytest.skip("this statsmodels has no jackknife")
    pd.testing.assert_series_equal(pvalues(fit), pvalues(model.fit(**CLUSTERS)))


def test_a_row_for_each_dose_keeps_the_fits_own_variance():
    model = smf.glm("s + f ~ x", DOSES, family=Binomial())
    found, assumed = npt.linearity(model.fit()), pvalues(model.fit(), variance="assumed")["x"]
    assert 1e-12 < found["x"].pvalue == found["x"].pvalue_assumed == assumed < 1e-8
    assert any("cannot be told from a bend" in note for note in found.notes)
    quasi = npt.linearity(model.fit(scale="X2"))["x"]
    assert quasi.pvalue > 0.05 and quasi.pvalue_assumed == assumed
    assert any("variance='assumed'" in note for note in quasi.notes)


def test_replicates_show_their_overdispersion():
    rng, x, rejected = np.random.default_rng(0), np.arange(18) % 6, []
    for _ in range(20):
        s = rng.binomial(100, expit(x / 3 - 1 + 0.7 * rng.normal(size=18)))
        result = npt.linearity(sm.GLM(np.c_[s, 100 - s], sm.add_constant(x), Binomial()).fit())[
            "x1"
        ]
        rejected.append((result.reject, result.pvalue_assumed < 0.05))
    allowed, assumed = np.sum(rejected, axis=0)
    assert allowed <= 3 and assumed >= 15


@pytest.mark.parametrize("family", ["poisson", "negative-binomial"])
@pytest.mark.parametrize("options", [{}, {"variance": "estimated"}, {"groups": "g"}])
def test_pvalue_assumed_is_that_of_the_assumed_variance(family, options):
    def result(**options):
        return npt.SmoothingSpline.from_formula("count ~ x", DATA, family=family, **options).test()

    assert result(**options).pvalue_assumed == pytest.approx(result(variance="assumed").pvalue)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 10**6),
    terms=st.permutations(["x", "I(x**2)", "z", "x:z", "C(g)"]),
    order=st.permutations(range(7)),
    name=st.sampled_from(["a b", "z:x", "C(x)[T.1]", "log(x)"]),
)
def test_one_model_written_in_many_ways(seed, terms, order, name):
    rng = np.random.default_rng(seed)
    cells = pd.DataFrame({"x": rng.integers(1, 12, 60), "z": rng.integers(-4, 5, 60)})
    cells = cells.assign(g=np.arange(60) % 3, u=rng.normal(size=60), trials=8)
    cells["s"] = rng.binomial(8, expit(0.6 * np.sin(cells.x) + 0.05 * cells.z**2 + 0.3 * cells.u))
    rows = cells.loc[cells.index.repeat(8)].reset_index(drop=True)
    rows["y"] = 1 * (rows.index % 8 < rows.s)
    right, usual = " + ".join(terms), "x + I(x**2) + z + x:z + C(g)"

    def glm(formula, data, **options):
        return smf.glm(formula, data, family=Binomial(), offset=0.3 * data.u, **options).fit()

    reference = glm(f"y ~ {usual}", rows)
    expected = pvalues(reference)
    counted = rows.value_counts().rename("copies").reset_index()
    matrix = reference.model.exog[:, order]
    same = {
        "term order": glm(f"y ~ {right}", rows),
        "names": glm(f"y ~ {right}".replace("x", f"Q('{name}')"), rows.rename(columns={"x": name})),
        "arrays": sm.GLM(rows.y.to_numpy(), matrix, Binomial(), offset=0.3 * rows.u).fit(),
        "class": smf.logit(f"y ~ {right}", rows, offset=0.3 * rows.u).fit(disp=0),
        "constraint": smf.glm(f"y ~ u + {right}", rows, family=Binomial()).fit_constrained(
            "u = 0.3"
        ),
        "frequencies": glm(f"y ~ {right}", counted, freq_weights=counted.copies),
    }
    for way, fit in same.items():
        np.testing.assert_allclose(np.sort(pvalues(fit)), np.sort(expected), 1e-4, err_msg=way)
    aggregated = npt.linearity(glm(f"s + I(trials - s) ~ {right}", cells))
    assert set(aggregated.results) == {"x", "z"}
    assert any("a row for each trial would give other" in note for note in aggregated.notes)


@pytest.mark.parametrize("has_offset", [False, True])
def test_a_gees_fit_constrained_is_an_offset(has_offset):
    d = DATA.assign(wave=np.sin(9 * DATA.x) + 0.2 * DATA.z, shift=DATA.z * has_offset)
    d["y"] = d.x + 2 * d.wave + d["shift"] + np.random.default_rng(0).normal(size=len(d))
    given = {"offset": d["shift"]} if has_offset else {}
    constrained = smf.gee("y ~ x + wave", "g", d, **given).fit_constrained("wave = 2")
    expected = pvalues(smf.gee("y ~ x", "g", d, offset=d["shift"] + 2 * d.wave).fit())
    assert pvalues(constrained)["x"] == pytest.approx(expected["x"], rel=1e-6)
    assert "constrained column" in " ".join(npt.linearity(constrained, n_resamples=99).notes)


def test_a_regressor_that_cycles_or_trends_with_time_gets_its_own_test():
    rng, d = np.random.default_rng(0), pd.DataFrame({"day": np.arange(730)})
    d["light"], d["stock"] = 4 * np.sin(d.day / 4.7), np.cumsum(rng.exponential(size=730))
    d["y"] = 0.04 * d.light**2 + rng.normal(size=730)
    found = pvalues(smf.ols("y ~ day + light + stock", d).fit())
    assert list(found.index) == ["day", "light", "stock"]
    assert list(found < 1e-3) == [False, True, False]


def test_a_fixed_dispersion_is_honoured():
    def doses(scale, share):
        model = smf.glm("I(s / 100) ~ x", DOSES, family=Binomial(), var_weights=[100 * share] * 6)
        return pvalues(model.fit(scale=scale))["x"]

    assert doses(2.0, 1) == pytest.approx(doses(1.0, 0.5), rel=1e-6, abs=0)
    assert doses(1.0, 1) < 1e-8 < doses(2.0, 1) < 1e-4


def test_counts_given_as_var_weights_beside_robust_errors_are_refused():
    rows = DOSES.melt("x").assign(y=lambda d: 1 * (d.variable == "s"))
    fit = smf.glm("y ~ x", rows, family=Binomial(), var_weights=rows.value).fit(cov_type="HC0")
    with pytest.raises(npt.InputError, match="freq_weights"):
        npt.linearity(fit)
