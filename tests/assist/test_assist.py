"""npt.assist against the records of the real package."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from records import assert_close, call_of, cases
from samples import assert_size, table

import nptest_r as npt
from nptest_r.assist import ssr

SSR = cases("assist_ssr")


def fit_of(case, **changes):
    _, formula, keywords = call_of(case)
    return ssr(formula, **keywords | changes)


def at_recorded_lambda(case):
    if "theta" not in case:
        return fit_of(case, limnla=case["nlaht"])
    return replace(fit_of(case), nlaht=case["nlaht"], theta=np.array(case["theta"]))


@pytest.mark.parametrize(
    "case", [c for c in cases("kernels") if c.values[0]["package"] == "assist"]
)
def test_kernels(case):
    kernel = getattr(npt.assist, case["call"].split("(")[0].replace(".", "_"))
    value = kernel(case["s"]) if case["id"] == "tp_2d" else kernel(case["s"], case["t"])
    if case["id"] == "periodic_order3":
        with pytest.raises(npt.InputError, match="'order' is not supported"):
            ssr("y ~ 1", "periodic(x, order=3)", table())
    else:
        assert_close(value * (36 if case["id"] == "septic2" else 1), case["value"], 1e-9)


@pytest.mark.parametrize("case", SSR)
def test_at_the_recorded_lambda(case):
    fit = at_recorded_lambda(case)
    for name in ("sigma", "score", "c", "d", "hat_diag"):
        assert_close(getattr(fit, name), case[name], 1e-6)
    assert_close(fit.lam, case["lambda"], 1e-9)
    assert_close(fit.fittedvalues, case["fitted"], 1e-6)
    assert_close(fit.df, np.sum(case["hat_diag"]), 1e-6)
    if "df" not in case.get("do_not_mirror", ()):
        assert_close(fit.df, case["df"], 1e-4)
    for record in case.get("predict", ()):
        predicted = fit.predict(case["newdata"], terms=record["terms"])
        assert_close(predicted["fit"], record["fit"], 1e-6)
        assert_close(predicted["pstd"], record["pstd"], 1e-6)


@pytest.mark.parametrize("case", SSR)
def test_own_search(case):
    fit = fit_of(case)
    # Both golden sections end within 1e-7, but the score is flat to rounding over a wider span.
    assert fit.nlaht == pytest.approx(case["nlaht"], abs=1e-5)
    assert fit.theta == pytest.approx(case.get("theta", 0), abs=1e-5)


def test_the_global_search_leaves_the_saddle_where_r_stops():
    (case,) = (c.values[0] for c in SSR if c.id == "additive_v")
    assert fit_of(case, search="global").score / case["score"] == pytest.approx(0.997, abs=1e-3)


@pytest.mark.parametrize(
    "case",
    [
        c
        for c in SSR
        if "anova" in c.values[0] and "anova" not in c.values[0].get("do_not_mirror", ())
    ],
)
def test_anova(case):
    found = at_recorded_lambda(case).anova().table
    for name in {"lmp", "gcv", "gml"} & set(case["anova"]):
        record, row = case["anova"][name], found.loc[name.upper()]
        assert row.statistic == pytest.approx(record["value"], rel=1e-8)
        error = np.sqrt(row.pvalue_r * (1 - row.pvalue_r) / case["anova"]["simu_size"])
        assert row.pvalue_r == pytest.approx(record["p"], abs=4 * error + 1e-4)
        if name == "gml":
            assert row.pvalue_r_approx == pytest.approx(record["p_approx"], rel=1e-5, abs=0)


def test_calibrated_pvalues_hold_their_size_with_weights_and_rs_gcv_test_does_not():
    rng = np.random.default_rng(0)
    x, variances, tables = rng.random(40), rng.uniform(0.1, 4, 40), []
    for _ in range(1000):
        data = {"x": x, "y": x + np.sqrt(variances) * rng.normal(size=40)}
        tables.append(ssr("y ~ x", "cubic(x)", data, weights=variances).anova(99, rng=rng).table)
    tables = pd.concat(tables)
    for name in ("LMP", "GCV", "GML"):
        assert_size(tables.pvalue[name])
    assert np.mean(tables.pvalue_r["GCV"] <= 0.05) > 0.075


def test_the_papers_tests_are_one_call_away():
    d = table()
    fit = ssr("y ~ x + z + g", "cubic(x)", d, scale=True, weights=1 / d.w)
    model = npt.SmoothingSpline.from_formula("y ~ s(x) + z + g", d, weights="w")
    assert fit.test().pvalue == pytest.approx(model.test().pvalue, rel=1e-6, abs=0)
    assert fit.test(np.sqrt, h="fs").pvalue == pytest.approx(
        model.test(np.sqrt, h="fs").pvalue, rel=1e-6, abs=0
    )
    np.testing.assert_allclose(fit.fittedvalues, model.fit().fittedvalues, atol=1e-5)
    assert "constant" in ssr("y ~ 1", "cubic(x)", d, scale=True).test().null_hypothesis


def test_summary_plot_and_pickle():
    d = table()
    fit = ssr("y ~ x + w", ["cubic(x)", "cubic(w)"], d, scale=True, subset="z > -1")
    copy = pickle.loads(pickle.dumps(fit))
    assert copy.fittedvalues.index.equals(d.index[d.z > -1])
    assert str(copy.summary()) == str(fit.summary()) and "cubic(w)" in str(fit.summary())
    assert len(copy.plot().axes) == 2
    parts = fit.predict(terms=[[1, 1, 0, 1, 0], [0, 0, 1, 0, 1]])
    np.testing.assert_allclose(parts["fit"].sum(axis=1), fit.fittedvalues, atol=1e-7)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"control": {"maxit": 3}}, "'control'"),
        ({"lamda": 1}, "'lamda'"),
        ({"rk": "lspline(x)"}, "'lspline' is not supported"),
        ({"scale": False}, "scale=True"),
        ({"spar": "u"}, "varht"),
        ({"subset": "x > 4"}, "boolean mask"),
        ({"varht": 1.0}, "spar='u'"),
        ({"limnla": (3, -3)}, "limnla"),
        ({"weights": np.eye(79)}, "80 by 80"),
        ({"weights": np.zeros(80)}, "variances"),
        ({"formula": "y ~ x + I(2*x)"}, "collinear"),
        ({"data": table().assign(y=lambda d: 2 * d.x)}, "no noise"),
        ({"data": table().assign(y=lambda d: d.y.where(d.z > 0))}, "missing"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(npt.InputError, match=message):
        ssr(**{"formula": "y ~ x", "rk": "cubic(x)", "data": table(), "scale": True, **arguments})


def test_calibrated_pvalues_have_power():
    found = ssr("y ~ x", "cubic(x)", table().assign(y=lambda d: d.y + 2 * np.sin(d.x)), scale=True)
    assert (found.anova(999).table.pvalue[["GCV", "GML"]] < 0.02).all()
