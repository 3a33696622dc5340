"""A response may not explain itself, but its baseline and its past may."""

import numpy as np
import pandas as pd
import pytest

import nptest_r as npt

Spline, F = npt.SmoothingSpline, npt.SmoothingSpline.from_formula
RNG = np.random.default_rng(0)
D = pd.DataFrame(RNG.uniform(1, 2, (80, 3)), np.arange(80) // 2, ["x", "y", "z"])
D = D.assign(g=np.arange(80) // 4, hits=RNG.binomial(8, 0.4, 80), misses=RNG.integers(1, 9, 80))


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ s(x) + y",
        "y ~ y",
        "y ~ s(log(y)) + x",
        "log(y) ~ s(x) + y",
        "scale(y) ~ s(x) + poly(y, 2)",
        "y ~ s(x) + y:z",
        "y ~ s(x) + I(y * z)",
        "y ~ s(x) + (y > 1.5)",
        "y ~ s(x) + Q('y')",
        "y ~ s(x) + offset(log(y))",
        "y ~ s(x) + y.rank()",
        "y ~ s(x) + pd.qcut(y, 3)",
        "y ~ s(x) + y.rolling(3).mean()",
        "I(y-z) ~ s(I(y - z))",
        "I(y - z) ~ s(y) + z",
        "y.diff() ~ s(y.diff())",
    ],
)
def test_the_response_on_the_right_is_refused(formula):
    with pytest.raises(npt.InputError, match="The response '.*y.*' is on the right"):
        F(formula, D)


@pytest.mark.parametrize(
    "call",
    [
        lambda: F("cbind(hits, misses) ~ s(x) + misses", D, family="binomial"),
        lambda: F("I(y > 1.5) ~ s(x) + y", D, family="binomial"),
        lambda: npt.KernelRidge.from_formula("y ~ x + y", D),
        lambda: npt.compare_curves("y ~ s(x) + y", D, D.g % 2),
        lambda: npt.gss.ssanova("log(y) ~ x * y", D),
        lambda: npt.gss.ssanova("y ~ x", D, partial="~ sqrt(y)"),
        lambda: npt.gss.gssanova("cbind(hits, 3) ~ x + hits", family="nbinomial", data=D),
        lambda: npt.assist.ssr("log(y) ~ x + y", "cubic(x - 1)", D),
        lambda: npt.assist.ssr("y ~ x", "cubic(y)", D, scale=True),
    ],
)
def test_every_model_refuses_it(call):
    with pytest.raises(npt.InputError, match="is on the right"):
        call()


@pytest.mark.parametrize(
    "left, curve, covariate",
    [
        ("I(y - z)", "x", "z"),
        ("I(y / z)", "z", "x"),
        ("I(y - z)", "I((y + z) / 2)", "x"),
        ("y", "x", "y.shift(1)"),
        ("y", "x", "scale(y.shift(1))"),
        ("y", "x", "I(y.shift(1) + y.shift(-1))"),
        ("y", "x", "y.groupby(g).transform('first')"),
        ("y", "I(x - y.mean())", "z"),
        ("I(y.shift(-1) - y)", "y", "x"),
    ],
)
def test_baselines_and_lags_are_fitted_as_columns_would_be(left, curve, covariate):
    names = dict(D.items()) | {"I": lambda v: v, "scale": lambda v: v}
    y, x, z = (eval(code, names) for code in (left, curve, covariate))
    expected = Spline(y, x, covariates=z, missing="drop").fit(df=5).fittedvalues
    found = F(f"{left} ~ s({curve}) + {covariate}", D).fit(df=5).fittedvalues
    np.testing.assert_allclose(found, expected, atol=1e-8)


def test_the_number_of_trials_may_be_a_covariate():
    model = F("cbind(hits, misses) ~ s(x) + I(hits + misses)", D, family="binomial")
    assert model.exog_names == ["I(hits + misses)"]


@pytest.mark.parametrize("copy", [D.y, 32 + 1.8 * D.y, -D.y])
def test_a_copy_of_the_response_is_refused(copy):
    d = D.assign(again=copy)
    for call in (
        lambda: Spline(d.y, d.x, covariates=d[["z", "again"]]),
        lambda: F("y ~ s(x) + again", d),
        lambda: npt.KernelRidge(d.y, d[["x", "again"]]),
    ):
        with pytest.raises(npt.InputError, match="'again' is the response itself"):
            call()


def test_a_covariate_that_differs_only_in_late_rows_is_kept():
    close = np.where(np.arange(80) == 70, 1.5, D.y)
    assert Spline(D.y, D.x, covariates=close).nobs == 80


def test_an_exact_fit_is_not_met_with_advice_to_fix_the_smoothing():
    with pytest.raises(npt.InputError, match="computed from x or the covariates") as caught:
        Spline(D.y + D.z, D.x, covariates=D[["y", "z"]]).fit()
    assert "df=" not in str(caught.value)
