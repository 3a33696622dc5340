"""ssr's correlated errors, families and further kernels, against the records of assist 3.1.9."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from records import FOLDER, assert_close
from ssr_extras import CALLS, KNOWN, NEW, D, fitted

import nptest_r as npt
from nptest_r import assist
from nptest_r.assist import ssr

RECORDS = json.loads((FOLDER / "ssr_extras.json").read_text())
CASES = {case["id"]: case for case in RECORDS["cases"]}
# Both searches stop within about 1e-5 of the optimum, and the iteration for counts on a change of 1e-6.
TOLERANCE = 3e-5


def values_of(fit, wanted):
    count = len(fit.term_names)
    last, new = fit.predict(terms=np.isin(range(count), [1, count - 1])), fit.predict(NEW)
    found = {name: getattr(fit, name) for name in ("cor_est", "sigma", "d", "c", "resid", "score")}
    found |= {"lambda": fit.lam, "fitted": fit.fittedvalues, "hat_row": fit.hat().iloc[4]}
    found |= {"pstd": fit.predict().pstd, "last": last.fit, "last_pstd": last.pstd}
    found |= {"new": new.fit, "new_pstd": new.pstd}
    return {name: value for name, value in found.items() if name in wanted}


@pytest.mark.parametrize("name", sorted(CASES.keys() - {"pseudo"}))
def test_against_the_record(name):
    for field, value in values_of(fitted(name), CASES[name]).items():
        assert_close(value, CASES[name][field], TOLERANCE)


def test_a_pseudo_kernel_without_its_polynomials_has_no_variance():
    case = dict(CASES["pseudo"])
    assert not any(case.pop("last_pstd"))  # R's is negative, and is reported as zero
    with pytest.warns(npt.AccuracyWarning, match="no posterior variance"):
        found = values_of(fitted("pseudo"), case)
    for field, value in found.items():
        assert_close(value, case[field], TOLERANCE)


def test_the_score_under_correlation_is_the_restricted_likelihood():
    names = ["ar1", "ar1_gaps", "ar1_nested", "arma", "arma_fixed"]  # with the same formula
    constants = [CASES[name]["loglik"][0] + 58 / 2 * np.log(fitted(name).score) for name in names]
    assert np.ptp(constants) < 1e-6


def test_kernel_matrices():
    plane = NEW[["x", "a"]].to_numpy()
    ours = {
        "shrink0": assist.shrink0(NEW.g),
        "shrink1": assist.shrink1(NEW.g),
        "kron": assist.kron(NEW.x, NEW.a[:3]),
        "rk_prod": assist.rk_prod(assist.cubic(NEW.x), NEW.a, assist.shrink1(NEW.g)),
        "tp": assist.tp(NEW.x, order=3),
        "tp_pseudo": assist.tp_pseudo(plane, plane[:3], order=3),
    }
    for name, recorded in RECORDS["matrices"].items():
        assert_close(ours[name], recorded, 1e-9)


def test_the_hat_matrix_maps_the_whitened_response_to_the_whitened_fit():
    fit, root = fitted("known"), np.linalg.cholesky(KNOWN)
    mapped = root @ assist.hat_ssr(fit).to_numpy() @ np.linalg.solve(root, D.series)
    np.testing.assert_allclose(mapped, fit.fittedvalues, atol=1e-9)
    assert fit.hat_diag.sum() == pytest.approx(fit.df)


@pytest.mark.parametrize("name", ["tp_line", "tp_product", "product", "ar1", "poisson_two"])
def test_a_few_of_the_rows_are_predicted_as_among_all(name):
    fit = fitted(name)
    pd.testing.assert_frame_equal(fit.predict(D[5:8]), fit.predict()[5:8], atol=1e-7)


@pytest.mark.parametrize(
    "name", ["ar1_groups", "arma", "symmetry_two", "binomial", "tp_plane", "product"]
)
def test_summary_plot_and_pickle(name):
    fit = fitted(name)
    copy = pickle.loads(pickle.dumps(fit))
    pd.testing.assert_frame_equal(copy.predict(NEW), fit.predict(NEW))
    text = str(copy.summary())
    assert f"{fit.df:.3g}"[:-1] in text and (fit.cor_est is None or fit.cor_est.index[0] in text)
    assert copy.plot().axes[0].collections


@pytest.mark.parametrize(
    "name, options",
    [
        ("ar1_gaps", {"correlation": "ar1", "time": "t"}),
        ("symmetry", {"groups": "id"}),
        ("poisson", {"family": "poisson"}),
        ("binary", {"family": "binomial"}),
    ],
)
def test_the_test_allows_for_the_errors_of_the_fit(name, options):
    formula = CALLS[name][0].replace("~ x", "~ s(x)")
    direct = npt.SmoothingSpline.from_formula(formula, D, **options).test()
    assert fitted(name).test().pvalue == pytest.approx(direct.pvalue, rel=1e-6, abs=0)


def test_the_test_takes_the_trials_and_a_known_covariance():
    sd = 1 + D.a
    for name, y, options in (
        ("binomial", D.hits / D["size"], {"family": "binomial", "weights": D["size"]}),
        ("known", D.series, {"correlation": KNOWN / np.outer(sd, sd), "weights": 1 / sd**2}),
    ):
        direct = npt.SmoothingSpline(y, D.x, **options).test()
        assert fitted(name).test().pvalue == pytest.approx(direct.pvalue, rel=1e-6, abs=0)


def test_a_known_covariance_follows_the_subset():
    kept = (D.b > 0.3).to_numpy()
    fit = ssr("series ~ x", "cubic(x)", D, subset=kept, weights=KNOWN)
    assert fit.score == ssr("series ~ x", "cubic(x)", D[kept], weights=KNOWN[kept][:, kept]).score


def test_scaling_leaves_the_steps_of_time():
    d, options = D.assign(u=(D.t - D.t.min()) / np.ptp(D.t)), CALLS["ar1_gaps"][2]
    fit = ssr("series ~ t", "cubic(t)", d, scale=True, **options)
    assert fit.score == pytest.approx(ssr("series ~ u", "cubic(u)", d, **options).score, rel=1e-9)


def test_an_inner_label_is_a_new_group_in_each_outer_one():
    d = D.assign(half=D.index // 30, within=D.index // 5 % 6, whole=D.index // 5)
    nested, flat = (
        ssr("y ~ x", "cubic(x)", d, correlation=f"corCompSymm(form=~1|{groups})", spar="m")
        for groups in ("half/within", "whole")
    )
    assert nested.score == flat.score


def test_arguments_in_the_order_of_r():
    fit = ssr("hit ~ x", "cubic(x)", D, None, None, None, "binary", False, "u")
    assert fit.lam == fitted("binary").lam


@pytest.mark.parametrize(
    "options, message",
    [
        ({"correlation": "corAR1()"}, "spar='m'"),
        ({"correlation": "corExp(form=~t)", "spar": "m"}, "not mirrored"),
        ({"correlation": "corAR1(form=~x)", "spar": "m"}, "whole steps"),
        ({"correlation": "corAR1(form=~size)", "spar": "m"}, "share a value"),
        ({"correlation": "corAR1(1.5)", "spar": "m"}, "stationary"),
        ({"correlation": "corARMA()", "spar": "m"}, "needs p or q"),
        ({"correlation": "corCompSymm()", "spar": "m"}, "several groups"),
        ({"correlation": "corAR1()", "weights": "size"}, "cannot go with"),
        ({"weights": "varPower()"}, "variance functions"),
        ({"family": "poisson"}, "negative"),
        ({"family": "binomial"}, "cbind"),
        ({"family": "gamma"}, "gssanova"),
        ({"rk": "tp.pseudo(list(x, a))"}, "every polynomial"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(npt.InputError, match=message):
        ssr(**{"formula": "series ~ x", "rk": "cubic(x)", "data": D} | options)


@pytest.mark.parametrize("name", ["snm", "slm", "nnr", "snr", "lspline"])
def test_other_functions_say_what_to_use(name):
    with pytest.raises(npt.InputError, match="not mirrored"):
        getattr(assist, name)("y ~ x")


def test_dates_in_a_correlation_count_days():
    d = D.assign(day=pd.Timestamp("2020-02-20") + pd.to_timedelta(D.t, "D"))
    fit = ssr("series ~ x", "cubic(x)", d, correlation="corAR1(0.3, form=~day)", spar="m")
    pd.testing.assert_series_equal(fit.cor_est, fitted("ar1_gaps").cor_est)
