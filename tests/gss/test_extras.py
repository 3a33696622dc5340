"""Random effects, correlated errors, further families and terms, against gss's records and dense algebra."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from extras import CALLS, KNOWN, ON, D
from records import assert_close, cases
from scipy import linalg
from statsmodels.tsa.arima_process import arma_acovf

import nptest_r as npt
from nptest_r._mirrors.arma import Arma
from nptest_r.assist._stationary import partials_of
from nptest_r.gss import gssanova, ssanova, ssanova0, ssanova9
from nptest_r.gss._local_search import ChosenRows

RECORDS = cases("gss_extras")
PAIRS = D.assign(pair=2 * D.id + D.index % 2)  # nested in id


@cache
def own(name):
    return CALLS[name]()


def at_r(case):
    extra = np.array([*np.log(case.get("nu", [])), *case.get("zeta", [])])
    return own(case["id"])._at(ChosenRows(case["nlambda"][0], np.array(case["theta"]), extra))


def record(name):
    return next(each.values[0] for each in RECORDS if each.id == name)


@pytest.mark.parametrize("case", RECORDS)
def test_at_rs_parameters(case):
    fit = pickle.loads(pickle.dumps(at_r(case)))
    labels = [label for label in fit.term_labels if label not in ("1", "offset")]
    table, whole = fit.diagnostics()[:-3], fit.predict(D, se=True)
    last = fit.predict(D[:8], se=True, inc=labels[-1])
    found = {
        name: getattr(fit, name)
        for name in ["score", "varht", "b", "d", "rss", "penalty", "deviance", "nu"]
    }
    found |= {"fitted": fit.fittedvalues, "r_squared": fit.rsquared, "dev_null": fit.null_deviance}
    found |= {"predicted": whole.fit, "last": last.fit, "se": whole.se_fit, "last_se": last.se_fit}
    found |= {name: table[name] for name in ("pi", "kappa", "roughness")}
    if "arma" in case:
        found["arma"] = np.concatenate(list(fit.para_arma().values()))
    assert found.keys() >= case.keys() - {"id", "call", "nlambda", "theta", "zeta", "ratio"}
    for name in found.keys() & case.keys():
        # gss stops its Fisher scoring early where the link is not canonical (3e-5 is seen), and drops
        # the kernel's smallest eigenvalues from its standard errors (2e-5).
        loose = fit.family in ("nbinomial", "Gamma") or name.endswith("se")
        assert_close(found[name], case[name], 1e-4 if loose else 1e-6)
    if "ratio" in case and not case["call"].startswith("ssanova9"):
        # The projection is so lightly penalised that gss's dropped pivots show: 2e-4 is seen.
        assert_close(fit.project(inc=labels[0]).ratio, case["ratio"], 1e-3)


@pytest.mark.parametrize("case", RECORDS)
def test_the_search_reaches_rs_fit(case):
    fit = own(case["id"])
    # In standard errors. That early stop also makes gss's score rough, so its descent ends sooner.
    tolerance = 0.1 if fit.family in ("nbinomial", "Gamma") else 0.01
    assert np.max(np.abs(fit.fittedvalues - case["fitted"]) / case["se"]) < tolerance


@pytest.mark.parametrize(
    "name", ["random_by_arm", "nbinomial", "arma", "plate", "ordinal", "unused_level"]
)
def test_summary_and_plot(name):
    expected = {"random_by_arm": "Sd of id, arm = 2", "nbinomial": "falls where", "arma": "ARMA b1"}
    assert expected.get(name, "cubic x ") in str(own(name).summary(diagnostics=True))
    assert sum(ax.has_data() for ax in own(name).plot().axes) >= 2


def test_the_projection_whitens_by_a_root_of_the_covariance_where_gss_takes_its_triangle():
    case = record("long")
    fit = at_r(case)
    covariance = np.eye(120) + np.exp(fit.zeta[0]) * np.equal.outer(D.id.values, D.id.values)
    (low, high), rows = fit.domain["x"], fit.id_basis
    u = (D.x.to_numpy() - low) / (high - low)
    fixed, kernel = np.column_stack([np.ones(120), u - 0.5]), npt.assist.cubic(u, u[rows])
    kernel *= np.sqrt(np.mean(fixed**2) / np.mean(kernel**2))

    def ratio(root):
        white = linalg.solve_triangular(
            root, np.column_stack([fixed, kernel, fit.fittedvalues]), lower=True
        )
        columns, y, one = white[:, :-1], white[:, -1], white[:, 0]
        penalty = linalg.block_diag(np.zeros((2, 2)), 1e-5 * kernel[rows])
        left = y - columns @ np.linalg.solve(columns.T @ columns + penalty, columns.T @ y)
        return left @ left / np.sum((y - one * (one @ y) / (one @ one)) ** 2)

    assert ratio(np.tril(covariance)) == pytest.approx(case["ratio"][0], rel=1e-3)
    assert fit.project("x").ratio == pytest.approx(ratio(np.linalg.cholesky(covariance)), rel=1e-4)


@pytest.mark.parametrize(
    "ar, ma", [([0.7], []), ([], [0.5, -0.3]), ([0.5, -0.4, 0.2], [0.6]), ([-0.8], [0.3, 0.2])]
)
def test_arma_whitening(ar, ma):
    dense = linalg.toeplitz(arma_acovf(np.append(1, np.negative(ar)), np.append(1, ma), 17))
    arma = Arma(partials_of(np.array(ar)), np.array(ma), 17)
    white = arma.whiten(np.eye(17))
    np.testing.assert_allclose(white @ dense @ white.T, np.eye(17), atol=1e-10)
    np.testing.assert_allclose(arma.transposed(np.eye(17)), white.T, atol=1e-12)
    assert arma.log_determinant == pytest.approx(np.linalg.slogdet(dense)[1])


def test_thousands_of_subjects():
    rng, subject = np.random.default_rng(0), np.arange(12_000) // 4
    x, b = rng.random(12_000), rng.normal(size=3000)
    d = {"x": x, "id": subject, "y": np.sin(6 * x) + b[subject] + 0.5 * rng.normal(size=12_000)}
    fit = ssanova("y ~ x", d, random="~1|id", method="m")
    assert fit.sigma == pytest.approx(0.5, rel=0.03)
    assert fit.varht * 10 ** fit.zeta[0] == pytest.approx(b.var(), rel=0.05)
    assert np.corrcoef(fit.b.loc[range(3000)], b)[0, 1] > 0.96


def test_missing_subjects_and_a_subset_keep_the_effects_with_their_rows():
    holed = D.assign(id=("s" + D.id.astype(str)).mask(D.index == 7)).sample(frac=1, random_state=0)
    fit = ssanova("y ~ x", holed, random="~1|id", subset="site != 2", id_basis="all")
    kept = holed[holed.id.notna() & (holed.site != 2)].sort_index()
    expected = ssanova("y ~ x", kept, random="~1|id", id_basis="all")
    pd.testing.assert_series_equal(fit.b, expected.b, atol=1e-4)
    shift = fit.fittedvalues[kept.index] - fit.predict(kept)
    np.testing.assert_allclose(shift, fit.b[kept.id], atol=1e-9)


@pytest.mark.parametrize(
    "name, response, options",
    [
        ("random", "y", {"groups": "id"}),
        ("random_poisson", "count", {"groups": "id", "family": "poisson"}),
        ("ar1", "series", {"correlation": "ar1", "time": np.arange(120)}),
        ("known", "series", {"correlation": KNOWN / np.outer(D.w, D.w), "weights": 1 / D.w**2}),
        (
            "nbinomial_sizes",
            "spread",
            {"family": "negative-binomial", "offset": "log(size)", "weights": "w"},
        ),
    ],
)
def test_a_test_allows_for_the_fits_errors(name, response, options):
    expected = npt.SmoothingSpline.from_formula(f"{response} ~ x", D, **options).test()
    assert own(name).test().pvalue == pytest.approx(expected.pvalue, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    "fit, formula, options",
    [
        (
            lambda: ssanova("y ~ x", random="~1|pair + 1|id", weights="w", **ON | {"data": PAIRS}),
            "y ~ x",
            {"groups": "id", "weights": "w"},
        ),
        (lambda: own("ma"), "series ~ x", {"correlation": "ar", "time": np.arange(120)}),
        (
            lambda: gssanova("cbind(spread, 2) ~ x", "nbinomial", offset="b", **ON),
            "spread ~ x",
            {"family": "negative-binomial", "offset": "-b"},
        ),
    ],
)
def test_a_test_takes_the_outer_groups_a_general_series_and_the_offsets_sign(fit, formula, options):
    expected = npt.SmoothingSpline.from_formula(formula, D, **options).test()
    assert fit().test().pvalue == pytest.approx(expected.pvalue, rel=1e-5, abs=0)


def test_a_known_covariance_follows_the_rows_that_are_kept():
    kept, rows = (D.site != 2).to_numpy(), range(20)
    fit = ssanova9("series ~ x", D, cov=("known", KNOWN), subset=kept, id_basis=rows)
    expected = ssanova9("series ~ x", D[kept], cov=("known", KNOWN[kept][:, kept]), id_basis=rows)
    assert fit.score == expected.score


def test_weights_multiply_binomial_trials():
    counts = "cbind(share * size, size - share * size) ~ x"
    fit = gssanova(counts, "binomial", weights="w", **ON)
    expected = gssanova("share ~ x", "binomial", weights=D.w * D["size"], **ON)
    np.testing.assert_allclose(fit.fittedvalues, expected.fittedvalues, atol=1e-6)


def test_a_test_that_cannot_allow_for_them_is_refused():
    with pytest.raises(npt.InputError, match="crossed"):
        own("random_crossed").test()
    with pytest.raises(npt.InputError, match="crossed"):
        own("random_crossed").test(term="x")
    for name in ("random_gml", "long", "gamma"):
        with pytest.raises(npt.InputError, match="default calibration"):
            own(name).test(term="a", calibration="wild")


def test_a_fixed_null_is_refused_where_the_fit_and_the_test_have_opposite_scales():
    for null in (0.0, np.sin, own("nbinomial_sizes").fittedvalues):
        with pytest.raises(npt.InputError, match="log of the mean"):
            own("nbinomial_sizes").test(null)


def test_one_size_for_all_rows():
    fits = (gssanova(f"cbind(spread, {s}) ~ x", "nbinomial", **ON) for s in ("3", "3 + 0 * x"))
    pd.testing.assert_series_equal(*(fit.fittedvalues for fit in fits), check_names=False)


def test_subjects_may_be_those_of_the_rows_used_as_in_r():
    kept, options = D.site != 2, {"subset": "site != 2", "id_basis": range(20)}
    expected = ssanova9("y ~ x", D, cov=("long", "id"), **options).score
    for subjects in (D.id[kept], D.id[kept].to_numpy()):
        assert ssanova9("y ~ x", D, cov=("long", subjects), **options).score == expected
    for wrong, message in ((D.id[kept][::-1], "indexes"), (D.id[kept].shift(), "missing")):
        with pytest.raises(npt.InputError, match=message):
            ssanova9("y ~ x", D, cov=("long", wrong), **options)


def test_a_gamma_fit_with_random_effects_says_that_r_can_differ():
    options = {"data": D[:40], "id_basis": range(10), "family": "Gamma"}
    assert "short of convergence" in gssanova("time ~ x", random="~1|id", **options).notes[-1]
    assert "short of convergence" not in " ".join(gssanova("time ~ x", **options).notes)


def test_terms_of_a_thin_plate_or_ordinal_fit_are_tested():
    assert own("plate").test(term="place").pvalue < 1e-6
    assert ssanova("z ~ x + o + place", **ON).test(term="o").pvalue < 1e-3
    line, cubic = (ssanova("z ~ x + a", D, type=kind, id_basis="all") for kind in ("tp", "cubic"))
    results = [fit.test("linear", term="x") for fit in (line, cubic)]
    assert results[0].statistic == pytest.approx(results[1].statistic, rel=0.02)
    np.testing.assert_allclose(
        *(each.departure([0.2, 0.6]).estimate for each in results), rtol=0.05
    )


def test_a_thin_plate_fit_turns_with_its_points():
    turned = D.assign(u=1e3 * (0.6 * D.a + 0.8 * D.b) + 5e6, v=1e3 * (0.8 * D.a - 0.6 * D.b))
    fit = ssanova0("z ~ cbind(u, v)", turned, method="m")
    np.testing.assert_allclose(fit.fittedvalues, own("plate_whole").fittedvalues, atol=1e-6)
    new = {"x": D.x[:3], "place": D[["a", "b"]].to_numpy()[:3]}
    np.testing.assert_allclose(own("plate").predict(new), own("plate").fittedvalues[:3])


def test_a_cut_column_is_ordinal():
    d = D.assign(band=pd.cut(D.a, 4))
    fit = ssanova("z ~ x + band", d)
    assert "ordinal" in str(fit.summary())
    np.testing.assert_allclose(fit.predict(d[:5]), fit.fittedvalues[:5])


def test_the_wide_search_with_further_parameters_is_never_worse():
    for name, call in (
        ("y", ssanova),
        ("count", lambda *a, **k: gssanova(*a, family="nbinomial", **k)),
    ):
        local, wide = (
            call(f"{name} ~ x", random="~1|id", search=s, **ON) for s in ("local", "global")
        )
        assert wide.score <= local.score
    x = np.linspace(0, 1, 120)
    d = D.assign(x=x, y=x + 0.5 * np.sin(70 * x) + D.w / 5)
    fit = ssanova("y ~ x", d, random="~1|site", id_basis="all")
    wide = ssanova("y ~ x", d, random="~1|site", id_basis="all", search="global")
    assert "search='global'" in fit.notes[0] and wide.score < fit.score / 2


def test_rs_order_of_arguments():
    expected = own("proportions").fittedvalues
    rows = ON["id_basis"]
    for fit in (
        gssanova("share ~ x", "binomial", None, D, "size", id_basis=rows),
        gssanova("share ~ x", D, "binomial", weights="size", id_basis=rows),
        gssanova("share ~ .", "binomial", data=D[["x", "share"]], weights=D["size"], id_basis=rows),
    ):
        pd.testing.assert_series_equal(fit.fittedvalues, expected)
    linear = ssanova("y ~ x", D, type="linear").score
    assert ssanova("y ~ x", "linear", D).score == linear
    assert ssanova("y ~ x", {"x": "linear"}, data=D).score == linear
    assert ssanova("y ~ x", {"x": "linear"}, dict(D)).score == linear


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: ssanova("y ~ x"), "needs data="),
        (lambda: ssanova("y ~ x", D, random="~x|id"), "not a random slope"),
        (lambda: ssanova("y ~ x", D, random="~site|id"), "one level of site"),
        (lambda: ssanova("y ~ x", D, random="~1 + x|id"), "For slopes"),
        (lambda: ssanova("y ~ x", D, random="~1|site/id"), "label of their own"),
        (lambda: ssanova("y ~ x", D, random="~1|time"), "120 subjects in 120 rows"),
        (lambda: ssanova("y ~ cbind(a, 2 * a)", D), "on a line"),
        (lambda: ssanova("y ~ place", D, type={"place": "cubic"}), "must be 'tp'"),
        (lambda: ssanova9("y ~ x", D, cov=("arma", (0, 0))), "use ssanova"),
        (lambda: ssanova9("y ~ x", D, cov="ar1"), r"\('arma', \(p, q\)\)"),
        (lambda: ssanova9("y ~ x", D, cov=("known", np.ones((120, 120)))), "cov is not positive"),
        (lambda: ssanova9("y ~ x", D, cov=("long", "id"), weights="w"), "no argument 'weights'"),
        (lambda: gssanova("y ~ x", "Gamma", data=D), "must be positive"),
        (lambda: gssanova("count ~ x", "binomial", data=D), "proportions with their trials"),
        (lambda: gssanova("count ~ x", "nbinomial", data=D, nu=2), r"cbind\(y, size\)"),
        (lambda: gssanova("time ~ x", "weibull", data=D), "not mirrored"),
        (lambda: own("random").predict(D, std=True), "no argument 'std'"),
        (lambda: own("random").para_arma(), "ssanova9"),
        (lambda: npt.gss.ssden("~x", data=D), "ssden is not mirrored.*KDEMultivariate"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(npt.InputError, match=message):
        call()


def test_many_subjects_of_a_few_sizes_are_fitted_as_one_by_one():
    rng = np.random.default_rng(0)
    d = pd.DataFrame({"id": np.repeat(np.arange(120), np.resize([2, 3, 5], 120))})
    d["x"] = rng.random(400)
    d["y"] = np.sin(5 * d.x) + rng.normal(size=120)[d.id] + rng.normal(size=400)
    # Weights that differ a little give every subject a size of its own.
    alike, apart = (
        npt.gss.ssanova("y ~ x", d, random="~1|id", weights=w, id_basis=range(30))
        for w in (None, 1 + 1e-9 * d.x)
    )
    assert alike.score == pytest.approx(apart.score, rel=1e-7)
    np.testing.assert_allclose(alike.fittedvalues, apart.fittedvalues, atol=1e-4)
