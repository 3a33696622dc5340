"""npt.gss against the records of the real package."""

import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from oracle import bernoulli, kernel
from records import FOLDER, assert_close, call_of, cases
from samples import table

import nptest_r as npt
from nptest_r._core.fit.criteria import Criterion
from nptest_r._mirrors.kernel_weights import GaussianScore
from nptest_r.gss import gssanova, ssanova
from nptest_r.gss._count_scores import CountTarget
from nptest_r.gss._read import read_model
from nptest_r.gss._terms import Margin

CASES = cases("gss_ssanova", "gss_gssanova")
# gss drops small eigenvalues from its standard errors, which moves these cases by up to this much.
SE_GAPS = {"cubic_subset": 1.3e-2, "cubic_subset_m": 1.8e-2, "per": 1.3e-3} | {
    f"cubic_{name}": 2.3e-3
    for name in ("default", "alpha1", "m", "u", "u_alpha1", "unit_alpha1", "unit_m")
}
_fits = {}


def fit_of(case):
    key = case["input"], case["call"]
    if key not in _fits:
        name, formula, keywords = call_of(case)
        _fits[key] = getattr(npt.gss, name)(formula, **keywords)
    return _fits[key]


def at_recorded_lambda(case):
    return replace(fit_of(case), nlambda=case["nlambda"], theta=np.array(case["theta"], float))


@pytest.mark.parametrize("case", [c for c in cases("kernels") if c.values[0]["package"] == "gss"])
def test_kernels(case):
    kind = case["id"].removeprefix("gss_")
    margin = Margin("x", "x", 0, kind, (-1, 2), ("a", "b", "c") if kind == "nominal" else ())
    s, t = (margin.encode(pd.Series(case[name])) for name in "st")
    assert_close(margin.kernel(s[:, None], t, True), case["value"], 1e-9)


@pytest.mark.parametrize("case", CASES)
def test_at_the_recorded_lambda(case):
    fit, told = at_recorded_lambda(case), case["summary"]
    assert fit.term_labels == case["term_labels"]
    assert_close(list(fit.domain.values()), list(case["domain"].values()), 1e-12)
    assert_close(fit.lam, case["lambda"], 1e-9)
    assert_close(fit.fittedvalues, case["fitted"], 1e-6)
    assert_close(fit.d, case["d"], 1e-6)
    assert_close(fit.varht, case["varht"], 1e-6)
    assert_close(fit.score, case["score"], 1e-4 if fit.method == "m" else 1e-6)
    se_tolerance = 1e-6 if "ssanova0" in case["call"] else SE_GAPS.get(case["id"], 2.5e-4)
    for record in case["predict"]:
        predicted = fit.predict(case["newdata"], se_fit=True, include=record["include"])
        assert_close(predicted["fit"], record["fit"], 1e-6)
        assert_close(predicted["se_fit"], record["se"], se_tolerance)
    if "c" in case:
        assert_close(fit.c, case["c"], 1e-4)
    renamed = {"r_squared": "rsquared", "dev_null": "null_deviance"}
    for name in {"sigma", "r_squared", "rss", "penalty", "deviance", "dev_null"} & told.keys():
        assert_close(getattr(fit, renamed.get(name, name)), told[name], 1e-6)
    diagnostics = fit.diagnostics()
    assert list(diagnostics.index) == told["cosine_columns"]
    for name, column in diagnostics.items():
        assert_close(column.dropna(), told[name], 1e-6)


def test_standard_errors_in_a_subset_basis_match_the_dense_formula():
    d, new = table(60), np.linspace(3, 11, 9)
    fit = ssanova("y ~ x", d, weights="w", id_basis=range(0, 60, 5))
    low, high = fit.domain["x"]
    u, at = ((x - low) / (high - low) for x in (d.x.to_numpy(), new))

    def rows(points):
        return np.column_stack([points**0, bernoulli(1, points), kernel(points, u[::5], 2)])

    penalty = np.pad(60 * fit.lam.iloc[0] * kernel(u[::5], u[::5], 2), (2, 0))
    inverse = np.linalg.inv(rows(u).T @ (d.w.to_numpy()[:, None] * rows(u)) + penalty)
    predicted = fit.predict({"x": new}, se_fit=True)
    assert_close(predicted["fit"], rows(at) @ inverse @ rows(u).T @ (d.w * d.y).to_numpy(), 1e-7)
    variance = fit.varht * np.diag(rows(at) @ inverse @ rows(at).T)
    assert_close(predicted["se_fit"], np.sqrt(variance), 1e-6)


@pytest.mark.parametrize("case", CASES)
def test_own_search(case):
    """gss's optimisers stop at steps of 3e-4 in log₁₀ λ, on a score whose rounding moves it further."""
    fit, exact = fit_of(case), "ssanova0" in case["call"]
    assert_close(fit.fittedvalues, case["fitted"], 1e-6 if exact else 1e-3)
    assert fit.nlambda == pytest.approx(case["nlambda"], abs=1e-5 if exact else 1e-2)
    # A kernel that is all but absent leaves the score flat, so its weight is compared as a share.
    shares = [10**theta / np.sum(10**theta) for theta in (fit.theta, np.array(case["theta"]))]
    assert shares[0] == pytest.approx(shares[1], abs=1e-3)
    assert fit.theta.max() == pytest.approx(max(case["theta"]), abs=1e-2)


# Here R's own ratio and check each span 0.03 to 0.05 as the rows are reordered; see test_gss_live.py.
ROUNDING_IN_R = dict.fromkeys([("tensor", "x1", "x2"), ("factor_interaction", "x", "g")], 5e-2)


@pytest.mark.parametrize("case", [c for c in CASES if "project" in c.values[0]])
def test_project(case):
    """With all rows the system is nearly singular, and R's solution of it has fewer digits."""
    fit, usual = at_recorded_lambda(case), 2e-4 if case["id_basis"] == "all" else 2e-6
    for record in case["project"]:
        found = fit.project(record["include"])
        tolerance = ROUNDING_IN_R.get((case["id"], *record["include"]), usual)
        assert found.ratio == pytest.approx(record["ratio"], abs=tolerance)
        assert found.kl / found.ratio == pytest.approx(record["kl"] / record["ratio"], rel=1e-5)
        assert found.check == pytest.approx(record["check"], abs=tolerance)


def test_project_keeps_the_weights_under_skip_iter():
    (case,) = (c.values[0] for c in CASES if c.id == "tensor_skip_iter")
    assert fit_of(case).project(["x1", "x2"]).ratio == pytest.approx(0.03919, abs=1e-5)


@pytest.mark.parametrize("basis", ["all", range(0, 150, 6)])
@pytest.mark.parametrize("kind", ["gcv", "gml", "ubr", "binomial", "poisson"])
def test_gradients_match_differences(kind, basis):
    d = pd.read_csv(FOLDER / "counts.csv").assign(w=lambda d: 1 + d.x)
    options = {"id_basis": basis, "weights": "w", "offset": "x2^2"}
    if kind in ("binomial", "poisson"):
        model = read_model("yb ~ x * x2", d, kind, **options)
        target = CountTarget(model.design, model.likelihood, 1.4)

        def score(u, gradient):
            return [target.total * part for part in target.score(u, 1.4, gradient)]
    else:
        model = read_model("yp ~ x * x2", d, "gaussian", **options)
        score = GaussianScore(model.design, model.response, Criterion(kind, 150, 4, 2.0, 1.4))
    term = model.design.term
    u = np.array([2.0, 1.0, 0.5, -1.0, 3.0]) - np.log(
        term.by_kernel(np.sum(term.stacked**2, axis=0))
    )
    differences = [
        (score(u + step, False)[0] - score(u - step, False)[0]) / 2e-4 for step in 1e-4 * np.eye(5)
    ]
    np.testing.assert_allclose(score(u, True)[1], differences, rtol=1e-4, atol=1e-5)


def correlated(rng, n=100):
    x1 = rng.random(n)
    return pd.DataFrame({"x1": x1, "x2": 0.6 * x1 + 0.4 * rng.random(n)})


@pytest.mark.parametrize("null, slope", [("absent", 0), ("linear", 3)])
def test_term_test_holds_its_size_and_has_power(null, slope):
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(500):
        d = correlated(rng)
        d["y"] = 5 * np.sin(2 * np.pi * d.x1) + slope * d.x2 + rng.normal(size=100)
        result = ssanova("y ~ x1 + x2", d, skip_iter=True).test(null, term="x2", n_resamples=999)
        pvalues.append(result.pvalue)
    assert (
        0.025 < np.mean(np.array(pvalues) <= 0.05) < 0.075
    )  # benchmarks/size.py measures it closely
    d["y"] += 1.5 * np.sin(12 * d.x2)
    result = ssanova("y ~ x1 + x2", d).test(null, term="x2")
    assert result.pvalue < 1e-3 and result.pvalue_kind == "approximate"
    assert "approximate" in str(result.summary()) and result.plot().axes


def test_an_unpenalised_term_gets_an_f_test():
    d = table().assign(b=lambda d: d.w > 2)
    expected = smf.ols("y ~ g + b + z", d).fit().pvalues
    fit = ssanova("y ~ g + b", d, partial="~ z", id_basis="all")
    # By default, the levels that are compared may each have their own variance.
    assert fit.test(term="b", variance="assumed").pvalue == pytest.approx(
        expected["b[T.True]"], rel=1e-6, abs=0
    )
    assert fit.test(term="z").pvalue == pytest.approx(expected["z"], rel=1e-6, abs=0)


def test_one_variable_gives_the_papers_test():
    d = table()
    fit = ssanova("y ~ x", d, partial="~ z", weights="w")
    model = npt.SmoothingSpline.from_formula("y ~ s(x) + z", d, weights="w")
    assert fit.test(h="fs").pvalue == pytest.approx(model.test(h="fs").pvalue, rel=1e-6, abs=0)


def test_formulas_as_r_users_write_them():
    d = table().assign(y=lambda d: np.exp(d.y), k=np.arange(80) % 3)
    d.loc["r7", "z"] = np.nan
    odd = d.rename(columns={"x": "my.x"})
    fit = ssanova("log10(y) ~ log(my.x) * factor(k) + offset(z/2)", odd, subset="w > 0.7")
    rows = d[d.w > 0.7].dropna()
    plain = pd.DataFrame(
        {"y": np.log10(rows.y) - rows.z / 2, "x": np.log(rows.x), "k": rows.k.astype("category")}
    )
    expected = ssanova("y ~ x * k", plain).fittedvalues + rows.z / 2
    pd.testing.assert_series_equal(fit.fittedvalues, expected, atol=1e-5)
    predicted = fit.predict(odd[odd.w > 0.7])
    assert predicted.isna().sum() == 1
    np.testing.assert_allclose(predicted.dropna(), fit.fittedvalues, atol=1e-7)
    assert fit.predict({"k": [0, 1, 2]}, include="factor(k)").sum() == pytest.approx(0, abs=1e-9)
    assert "Dropped as missing" in str(fit.summary())


def test_units_of_the_response_do_not_matter():
    d = table(700)
    fit, other = (ssanova("y ~ x + z", rows) for rows in (d, d.assign(y=1000 * d.y + 1e9)))
    np.testing.assert_allclose((other.fittedvalues - 1e9) / 1000, fit.fittedvalues, atol=1e-4)


def test_plots_summaries_and_pickles():
    d = table().assign(v=lambda d: d.z**2, count=lambda d: np.rint(d.w * 3))
    for fit in (
        ssanova("y ~ x * g + x * w", d, partial="~ v", skip_iter=True),
        gssanova("count ~ x + w", d, family="poisson"),
    ):
        copy = pickle.loads(pickle.dumps(fit))
        assert str(copy.summary(diagnostics=True)) == str(fit.summary(diagnostics=True))
        titles = [ax.get_title() for ax in copy.plot().axes if ax.get_title()]
        assert titles == fit.term_labels[1:]
        assert np.sum(fit.residuals("deviance") ** 2) == pytest.approx(fit.deviance)
        assert fit.project([]).ratio == pytest.approx(1)


def test_weighted_counts_stay_in_the_smooth_valley():
    rng = np.random.default_rng(10)
    x = rng.random(60)
    data = {"x": x, "y": rng.poisson(np.exp(np.sin(5 * x)))}
    fit = gssanova("y ~ x", data, family="poisson", weights=rng.integers(1, 4, 60))
    assert fit.edf == pytest.approx(3.07, abs=0.1)  # as gss finds


def test_separation_is_reported():
    x = np.linspace(0, 1, 40)
    with pytest.warns(npt.AccuracyWarning, match="separate"):
        gssanova("y ~ x", {"x": x, "y": x > 0.5}, family="binomial")


def test_a_hundred_thousand_rows_and_three_terms_in_under_a_gigabyte():
    rng = np.random.default_rng(0)
    d = pd.DataFrame(rng.random((100_000, 3)), columns=list("abc"))
    d["y"] = np.sin(6 * d.a) + d.b**2 + np.abs(d.c - 0.5) + rng.normal(size=len(d))
    tracemalloc.start()
    fit = ssanova("y ~ a + b + c", d)
    assert fit.sigma == pytest.approx(1, abs=0.01) and len(fit.predict(d, se_fit=True)) == len(d)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 7e8


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda d: npt.gss.ssanova0("y ~ x", d, random="~1|g"), "'random'"),
        (lambda d: ssanova("y ~ x", d, **{"id.basis": [1]}), "underscores"),
        (lambda d: npt.gss.ssanova0("y ~ x", d, nbasis=20), "'nbasis'"),
        (lambda d: ssanova("y ~ x", d, type={"x": "sphere"}), "'sphere' is not supported"),
        (lambda d: ssanova("y ~ x", d, type={"X": "linear"}), "'X'"),
        (lambda d: ssanova("y ~ x", d, type={"x": "per"}), "period"),
        (lambda d: ssanova("y ~ x", d, id_basis=range(1, 81)), "from 0"),
        (lambda d: ssanova("y ~ x", d, weights=d.w * (d.z > 0)), "subset"),
        (lambda d: ssanova("y ~ x", d, partial="~ x"), "collinear"),
        (lambda d: ssanova("y ~ x", d.assign(y=2 * d.x)), "no noise"),
        (lambda d: ssanova("y ~ x", d).predict({"x": [99]}), "outside its domain"),
        (lambda d: ssanova("y ~ x + g", d).predict({"x": [5], "g": ["q"]}), "never saw"),
        (lambda d: ssanova("y ~ x", d).predict(d, include="z"), "not a term"),
        (lambda d: ssanova("y ~ x", d, offset=d.z).predict(d), "'offset'"),
        (lambda d: ssanova("y ~ x + z", d).test(), "term="),
        (lambda d: gssanova("w ~ x", d, family="gamma"), "'Gamma'"),
        (lambda d: gssanova("w ~ x", d, family="binomial"), "cbind"),
        (lambda d: gssanova("z ~ x", d, family="poisson"), "negative"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(npt.InputError, match=message):
        call(table())


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_deviance_residuals_are_those_of_statsmodels(family):
    d = table().assign(count=lambda d: np.rint(d.y**2) % (2 if family == "binomial" else 100))
    fit = gssanova("count ~ x", d, family=family, weights="w")
    law = getattr(sm.families, family.title())()
    expected = law.resid_dev(d["count"], law.fitted(fit.fittedvalues), d.w)
    np.testing.assert_allclose(fit.residuals("deviance"), expected, rtol=1e-7)
