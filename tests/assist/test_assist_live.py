"""The models of assist's manual, on their own data sets, and each further feature through the bridge."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from live import r_object, r_value, require
from ssr_extras import KNOWN, D, fitted

import nptest_r as npt
from nptest_r.assist import ssr


@pytest.fixture(autouse=True)
def assist():
    require("assist")
    r_object("suppressMessages({library(assist); library(nlme)})")


@cache
def dataset(name, package):
    code = "e <- new.env(); data(list = name, package = package, envir = e); as.list(e[[name]])"
    return pd.DataFrame(r_value(code, name=name, package=package))


def both(formula, rk, d, spar, scale=False):
    """The native fit, which agrees with R's. That is left in R's workspace as `fit`."""
    call = f"ssr({formula}, rk = {rk}, data = d, spar = '{spar}', scale = {str(scale).upper()})"
    theirs = r_value(
        f"d <- data.frame(d); fit <- {call}; list(fit = c(fit$fit), pstd = c(predict(fit)$pstd))",
        d=d,
    )
    fit = ssr(formula, rk, d, spar=spar, scale=scale)
    assert_agrees(fit.predict(), theirs)
    return fit


def assert_agrees(ours, theirs):
    assert np.max(np.abs(ours.fit - theirs["fit"]) / ours.pstd) < 0.1
    np.testing.assert_allclose(ours.pstd, theirs["pstd"], rtol=1e-3)


@pytest.mark.parametrize("spar", ["v", "m"])
def test_a_crash_helmet(spar):
    fit = both("accel ~ times", "cubic(times)", dataset("mcycle", "MASS"), spar, scale=True)
    np.testing.assert_allclose(fit.hat().to_numpy().ravel(), r_value("c(hat.ssr(fit))"), atol=1e-6)


def test_lakes_on_two_thin_plates():
    both("ph ~ t1 + x1 + x2", "list(tp(t1), tp(list(x1, x2)))", dataset("acid", "assist"), "m")


def test_anova_of_calcium():
    row = both("ph ~ t1 + x1 + x2", "tp(t1)", dataset("acid", "assist"), "m").anova(99).table
    theirs = r_value("set.seed(1); lapply(anova(fit, 2000)[c('lmp.test', 'gml.test')], unlist)")
    for name, sign, values in zip(("LMP", "GML"), (1, -1), theirs.values(), strict=True):
        assert row.statistic[name] == pytest.approx(values[0], rel=1e-5)
        simulated = np.mean(sign * values[1:] > sign * values[0])
        assert row.pvalue_r[name] == pytest.approx(simulated, abs=4 * np.sqrt(0.25 / 2000))


def test_main_effects_of_pseudo_kernels():
    d = dataset("acid", "assist")
    fit = both("ph ~ t1 + x1 + x2", "list(tp.pseudo(t1), tp.pseudo(list(x1, x2)))", d, "m")
    across = {name: np.linspace(d[name].min(), d[name].max(), 20) for name in ("t1", "x1", "x2")}
    line = pd.DataFrame({"t1": across["t1"], "x1": 0.0, "x2": 0.0})
    plane = pd.DataFrame(
        {"t1": 0.0, "x1": np.tile(across["x1"], 20), "x2": across["x2"].repeat(20)}
    )
    for new, terms in ((line, [0, 1, 0, 0, 1, 0]), (plane, [0, 0, 1, 1, 0, 1])):
        code = "c(predict(fit, data.frame(new), terms = terms, pstd = FALSE)$fit)"
        theirs = r_value(code, new=new, terms=np.array(terms, float))
        np.testing.assert_allclose(fit.predict(new, terms, pstd=False).fit, theirs, atol=1e-4)
    theirs = r_value("c(predict(fit, data.frame(new), c(0, 1, 0, 0, 1, 0))$pstd)", new=line)
    # Ours is the band of tp, whose kernel is all but absent here: a hundredth of the widest band.
    with pytest.warns(npt.AccuracyWarning, match="no posterior variance"):
        np.testing.assert_allclose(fit.predict(line, [0, 1, 0, 0, 1, 0]).pstd, theirs, atol=1e-3)


def test_rs_tp_cannot_predict_some_of_its_own_rows():
    """It projects the kernel on the new points. tp.pseudo is the same fit, and can."""
    ours, some = (
        both("z ~ x + a", "tp(list(x, a))", D, "v").predict(D[:20]),
        "c(predict(fit, d[1:20, ])$fit)",
    )
    assert np.abs(r_value(some) - r_value("c(fit$fit)")[:20]).max() > 0.5
    both("z ~ x + a", "tp.pseudo(list(x, a))", D, "v")
    np.testing.assert_allclose(ours.fit, r_value(some), atol=1e-5)


@pytest.mark.parametrize(
    "name",
    ["ar1_gaps", "arma", "symmetry", "known", "binomial_two", "poisson", "tp_matrix", "product"],
)
def test_cross_check(name):
    report = npt.r.cross_check(fitted(name))
    assert report.passed and report.fits_differ is False, report.summary()


def test_cross_check_of_a_moving_average_within_groups():
    fit = ssr("y ~ x", "cubic(x)", D, correlation="corARMA(form=~1|id, q=1)", spar="m")
    assert npt.r.cross_check(fit).passed


@pytest.mark.parametrize(
    "call",
    [
        "ssr(series ~ x, cubic(x), d, correlation = corAR1(form = ~t), spar = 'm')",
        "ssr(series ~ x, cubic(x), d, correlation = corARMA(p = 1, q = 1), spar = 'm')",
        "ssr(y ~ x + g, cubic(x), d, correlation = corCompSymm(form = ~1 | id), spar = 'm')",
        "ssr(series ~ x, cubic(x), d, weights = known)",
        "ssr(cbind(hits, size - hits) ~ x, cubic(x), d, family = 'binomial', spar = 'm')",
        "ssr(count ~ x, cubic(x), d, family = 'poisson')",
        "ssr(z ~ x + a, tp(list(x, a)), d)",
        "ssr(y ~ x, list(cubic(x), shrink1(g), rk.prod(cubic(x), shrink1(g))), d)",
    ],
)
def test_from_r(call):
    code = f"d <- data.frame(d, stringsAsFactors = TRUE); fit <- {call}"
    fit = npt.r.from_r(r_object(code, d=D, known=KNOWN))
    np.testing.assert_allclose(fit.fittedvalues, r_value("c(fit$fit)"), rtol=1e-4, atol=1e-6)
    np.testing.assert_allclose(fit.lam, r_value("c(fit$lambda)"), rtol=1e-8)
