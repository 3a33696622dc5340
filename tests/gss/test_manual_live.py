"""The models of gss's manual, on its own data sets, and each further feature through the bridge."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from extras import CALLS, D
from live import r_object, r_value, require
from scipy.special import expit

import nptest_r as npt
from nptest_r._input.columns import as_frame


@pytest.fixture(autouse=True)
def gss():
    require("gss")
    r_object("suppressMessages(library(gss))")


@cache
def dataset(name):
    if name == "made":
        rng = np.random.default_rng(0)
        x, shocks = rng.random(100), rng.normal(size=101)
        d = pd.DataFrame({"x": x, "y": 5 + 3 * np.sin(2 * np.pi * x) + shocks[1:]})
        wins = rng.binomial(3, expit(2 * np.sin(7 * x)))
        return d.assign(moving=d.y - shocks[:-1] / 2, wins=wins, trials=3.0)
    code = "e <- new.env(); data(list = name, envir = e); lapply(e[[name]], function(v) %s)"
    return as_frame(
        r_value(code % "if (is.factor(v)) v else if (is.matrix(v)) unclass(v) else c(v)", name=name)
    )


def as_r_data(d):
    return {name: np.stack(c) if isinstance(c.iloc[0], np.ndarray) else c for name, c in d.items()}


def both(function, formula, d, in_r="", **options):
    """The native fit on the basis rows of R's, which is left in R's workspace as `fit`."""
    call = f"{function}(as.formula(text), data = d{in_r})"
    rows = r_value(
        f"d <- do.call(data.frame, lapply(d, function(v) if (is.matrix(v)) I(v) else v)); {RANKED}"
        f"set.seed(1); fit <- {call}; fit$id.basis",
        d=as_r_data(d),
        text=formula,
        ranked=[name for name, column in d.items() if getattr(column.dtype, "ordered", False)]
        or None,
    )
    basis = {} if rows is None else {"id_basis": rows - 1}
    return getattr(npt.gss, function)(formula, data=d, **options, **basis)


RANKED = "d[ranked] <- lapply(d[ranked], as.ordered); "


def assert_agrees(ours, theirs):
    """Within a tenth of a standard error. Those differ by gss's dropped eigenvalues: under 5%."""
    assert np.max(np.abs(ours.fit - theirs["fit"]) / theirs["se.fit"]) < 0.1
    np.testing.assert_allclose(ours.se_fit, theirs["se.fit"], rtol=0.05)


def assert_agrees_at_the_data(fit):
    assert_agrees(fit.predict(se=True), r_value("lapply(predict(fit, fit$mf, se = TRUE), c)"))


@pytest.mark.parametrize("function, method", [("ssanova", "v"), ("ssanova0", "m")])
def test_one_curve_and_its_grid(function, method):
    d = dataset("made")
    fit = both(function, "y ~ x", d, f", method = '{method}'", method=method)
    assert_agrees_at_the_data(fit)
    new = pd.DataFrame({"x": np.linspace(d.x.min(), d.x.max(), 50)})
    assert_agrees(
        fit.predict(new, se=True), r_value("lapply(predict(fit, new, se = TRUE), c)", new=new)
    )


@pytest.mark.parametrize("function", ["ssanova", "ssanova0"])
@pytest.mark.parametrize("dtype", [float, "category", pd.CategoricalDtype(ordered=True)])
def test_engine_exhaust(function, dtype):
    assert_agrees_at_the_data(
        both(function, "log10(nox) ~ comp * equi", dataset("nox").astype({"comp": dtype}))
    )


@pytest.mark.parametrize(
    "response, in_r, cov",
    [
        ("y", "'known', diag(100)", ("known", np.eye(100))),
        ("y", "'arma', c(1, 0)", ("arma", (1, 0))),
        ("moving", "'arma', c(0, 1)", ("arma", (0, 1))),
    ],
)
def test_correlated_errors(response, in_r, cov):
    fit = both("ssanova9", f"{response} ~ x", dataset("made"), f", cov = list({in_r})", cov=cov)
    assert_agrees_at_the_data(fit)


@pytest.mark.parametrize(
    "response, weights", [("cbind(wins, 3 - wins)", None), ("wins / 3", "trials")]
)
def test_logistic(response, weights):
    in_r = ", family = 'binomial'" + (", weights = trials" if weights else "")
    fit = both(
        "gssanova", f"{response} ~ x", dataset("made"), in_r, family="binomial", weights=weights
    )
    assert_agrees_at_the_data(fit)


def test_infections_with_an_effect_for_each_patient():
    in_r = ", family = 'binomial', random = ~1 | id, id.basis = which(d$id %in% c(3, 38))"
    fit = both(
        "gssanova",
        "infect ~ trt + time",
        dataset("bacteriuria"),
        in_r,
        family="binomial",
        random="~1|id",
    )
    assert_agrees_at_the_data(fit)
    np.testing.assert_allclose(fit.b, r_value("fit$b"), atol=0.01 * fit.b.std())
    new = pd.DataFrame({"time": np.arange(2.0, 17), "trt": pd.Categorical([1] * 15)})
    assert_agrees(
        fit.predict(new, se=True), r_value("lapply(predict(fit, new, se = TRUE), c)", new=new)
    )


def test_lakes_on_a_thin_plate():
    fit = both("ssanova", "ph ~ log(cal) * geog", dataset("LakeAcidity")[["ph", "cal", "geog"]])
    assert_agrees_at_the_data(fit)
    grid = np.stack(np.meshgrid(*[np.linspace(-0.04, 0.04, 9)] * 2), axis=-1).reshape(-1, 2)
    new = {"cal": np.ones(81), "geog": grid}
    for terms in (fit.term_labels, ["geog"], ["geog", "log(cal):geog"]):
        code = (
            "lapply(predict(fit, model.frame(~ log(cal) + geog, new), se = TRUE, inc = terms), c)"
        )
        assert_agrees(fit.predict(new, se=True, inc=terms), r_value(code, new=new, terms=terms))


@pytest.mark.parametrize(
    "name",
    [
        "random_by_arm",
        "random_poisson",
        "nbinomial",
        "gamma",
        "arma",
        "long",
        "known",
        "plate",
        "ordinal",
    ],
)
def test_cross_check(name):
    report = npt.r.cross_check(CALLS[name]())
    assert report.passed, report.summary()


@pytest.mark.parametrize(
    "call",
    [
        "ssanova(y ~ x, random = ~arm | id + 1 | site",
        "gssanova(count ~ x, 'nbinomial', random = ~1 | id",
        "gssanova(cbind(spread, size) ~ x, 'nbinomial'",
        "gssanova(share ~ x, 'binomial', weights = size",
        "gssanova(time ~ x, 'Gamma'",
        "ssanova9(series ~ x, cov = list('arma', c(1, 1))",
        "ssanova9(y ~ x, cov = list('long', d$id)",
        "ssanova9(y ~ x, cov = list('known', diag(d$w))",
        "ssanova(z ~ x + cbind(a, b)",
        "ssanova0(z ~ x, type = list(x = list('tp', 3))",
        "ssanova(z ~ x * ordered(o)",
        "ssanova(z ~ x * unused",
        "ssanova(z ~ x * flag",
        "ssanova(z ~ x + dose",
    ],
)
def test_from_r(call):
    d = D.drop(columns=["place", "half"]).astype(dict.fromkeys(["id", "arm", "site"], "category"))
    d = d.assign(o=D.o.astype(int), flag=D.a > 0.5, dose=np.resize([1.5, 2], 120))
    prepare = "d$dose <- factor(d$dose); set.seed(1)"
    fit = npt.r.from_r(r_object(f"{prepare}; fit <- {call}, data = d)", d=d))
    theirs = r_value("lapply(predict(fit, fit$mf, se = TRUE), c)")
    ours = fit.predict(d, se=True)
    # What is left is gss's early stop of Fisher scoring, and its dropped eigenvalues.
    np.testing.assert_allclose(ours.fit, theirs["fit"], atol=1e-4)
    np.testing.assert_allclose(ours.se_fit, theirs["se.fit"], rtol=0.05)
    assert str(fit.summary())


@pytest.mark.parametrize("function, more", [("ssanova", ", random = ~1 | id"), ("ssanova0", "")])
def test_from_r_with_a_partial_factor_which_r_cannot_predict(function, more):
    d = D[["y", "x", "a", "b", "site", "id"]].astype({"site": "category", "id": "category"})
    call = f"set.seed(1); fit <- {function}(y ~ x, data = d, partial = ~site + a, offset = b{more})"
    fit = npt.r.from_r(r_object(call, d=d))
    np.testing.assert_allclose(fit.d, r_value("c(fit$d)"), rtol=1e-5)


@pytest.mark.parametrize("more", ["", ", subset = a > 0.2"])
def test_from_r_keeps_the_fit_beside_its_rows(more):
    d = D[["y", "x", "a"]].assign(x=D.x.mask(D.index == 3) if not more else D.x)
    fit = npt.r.from_r(r_object(f"ssanova(y ~ x, data = d{more})", d=d))
    observed = fit.fittedvalues + fit.resid
    assert len(observed) < len(d)
    np.testing.assert_allclose(observed, d.y[observed.index])


@pytest.mark.parametrize("mesh", ["mesh = d$a, weight = 1", "mesh = d$x, weight = d$w"])
def test_from_r_refuses_a_mesh_that_would_shift_the_terms(mesh):
    call = f"ssanova(y ~ x, list(x = list('tp', list(order = 2, {mesh}))), d)"
    with pytest.raises(npt.InputError, match="the kernel of x"):
        npt.r.from_r(r_object(call, d=D[["y", "x", "a", "w"]]))


def test_rs_early_stop_is_why_a_gamma_fit_of_several_kernels_differs():
    rng = np.random.default_rng(0)
    d = pd.DataFrame(rng.random((60, 2)), columns=["a", "b"])
    d["y"] = np.exp(np.sin(5 * d.a) + d.b**2) * rng.gamma(2, 0.5, 60)
    fit, gaps = npt.gss.gssanova("y ~ a * b", "Gamma", data=d, id_basis=range(30)), []
    code = """local({
      kept <- scoring <- gss:::ngreg
      on.exit(assignInNamespace("ngreg", kept, "gss"))
      body(scoring) <- str2lang(sub("(disc[)] <) 1e-07", paste("\\\\1", limit), deparse1(body(kept), "\\n")))
      assignInNamespace("ngreg", scoring, "gss")
      c(gssanova(y ~ a * b, "Gamma", data = data.frame(d), id.basis = 1:30)$eta)
    })"""
    for limit in (1e-7, 1e-18):
        ours = fit.predict(se=True)
        gaps.append(np.max(np.abs(ours.fit - r_value(code, d=d, limit=limit)) / ours.se_fit))
    assert 0.1 < gaps[0] < 2 and gaps[1] < 0.01
    assert "short of convergence" in str(fit.summary())
