"""npt.gss against real gss, on the data sets that it ships."""

import numpy as np
import pytest
from live import r_object, r_value, require
from records import FOLDER, assert_close
from samples import table
from test_search import overdispersed

import nptest_r as npt
from nptest_r.gss._terms import Margin
from nptest_r.r._session import call_apart

CALLS = {
    "nox": ("ssanova", "log10(nox) ~ comp * equi", "", {}),
    "ozone": (
        "ssanova",
        "log10(upo3) ~ sbtp + ibht + dgpg + day",
        "method='m', type=list(day=list('per', c(0, 366)))",
        {"method": "m", "type": {"day": ("per", (0, 366))}},
    ),
    "LakeAcidity": (
        "ssanova0",
        "ph ~ log(cal) + lat",
        "partial=~lon, weights=cal",
        {"partial": "~lon", "weights": "cal"},
    ),
    "wesdr": ("gssanova", "ret ~ dur + bmi + gly", "family='binomial'", {"family": "binomial"}),
    "bacteriuria": ("gssanova", "infect ~ trt * time", "family='binomial'", {"family": "binomial"}),
}


@pytest.fixture(autouse=True)
def needs_gss():
    require("gss")


def agree(function, formula, in_r, options, d, tmp_path):
    path = tmp_path / "fit.rds"
    code = (
        f"set.seed(1); fit <- gss::{function}({formula}, data=d, {in_r}); saveRDS(fit, path); fit"
    )
    converted = npt.r.from_r(r_object(code.replace(", )", ")"), path=str(path)))
    theirs = r_value("predict(fit, cbind(fit$mf, d), se.fit=TRUE)")
    for fit in (converted, npt.r.from_r(path)):
        predicted = fit.predict(d, se_fit=True)
        assert_close(predicted["fit"], theirs["fit"], 1e-5)
        assert_close(predicted["se_fit"], theirs["se.fit"], 5e-2)
    assert converted.score == pytest.approx(r_value("fit$score")[0], rel=1e-4)

    basis = {} if function == "ssanova0" else {"id_basis": converted.id_basis}
    own = getattr(npt.gss, function)(formula, d, **options, **basis)
    assert (np.abs(own.fittedvalues.to_numpy() - theirs["fit"]) < 0.1 * theirs["se.fit"]).all()
    report = npt.r.cross_check(own)
    assert report.passed and report.fits_differ is False, str(report.summary())
    assert report.plot().axes


@pytest.mark.parametrize("name", CALLS)
def test_real_data(name, tmp_path):
    d = r_value(
        "data(list=name, package='gss'); d <- get(name); d <- d[!sapply(d, is.matrix)]", name=name
    )
    agree(*CALLS[name], d, tmp_path)


@pytest.mark.parametrize(
    "call",
    [
        (
            "gssanova",
            "k ~ x + g",
            "family='poisson', offset=offset",
            {"family": "poisson", "offset": "offset"},
        ),
        (
            "gssanova",
            "cbind(k, j) ~ x",
            "family='binomial', weights=w, offset=offset",
            {"family": "binomial", "weights": "w", "offset": "offset"},
        ),
        (
            "ssanova",
            "y ~ b * x * z",
            "weights=w, offset=offset",
            {"weights": "w", "offset": "offset"},
        ),
        (
            "ssanova",
            "y ~ x + g:z + b:g",
            "type=list(x='linear'), method='u', varht=2",
            {"type": {"x": "linear"}, "method": "u", "varht": 2},
        ),
    ],
)
def test_options_that_have_no_record(call, tmp_path):
    rng = np.random.default_rng(0)
    x, z, offset, w = rng.random((4, 200))
    columns = {"x": x, "z": z, "offset": offset, "w": w + 0.5, "j": rng.poisson(3, 200) + 1}
    columns |= {
        "k": rng.poisson(np.exp(np.sin(6 * x) + offset)),
        "y": np.sin(6 * x) * z + rng.normal(0, 0.3, 200),
    }
    d = r_value("d <- data.frame(columns, g=gl(4, 1, 200), b=gl(2, 3, 200))", columns=columns)
    agree(*call, d, tmp_path)


def test_unsupported_fits_are_refused():
    r_object("data(LakeAcidity, package='gss'); d <- LakeAcidity")
    slopes = (
        "list(z=cbind(d$lat - mean(d$lat)), init=0, sigma=list(fun=function(z, e) matrix(10^-z)))"
    )
    for arguments, message in [
        ("ph ~ cal, type=list(cal=list('trig', c(0, 100)))", "kernel of cal"),
        (f"ph ~ cal, random={slopes}", "random effects"),
    ]:
        with pytest.raises(npt.InputError, match=message):
            npt.r.from_r(r_object(f"library(gss); ssanova({arguments}, data=d)"))


def test_weighted_counts():
    """Through cross_check alone: gss can crash on these, and there it has a process of its own."""
    rng = np.random.default_rng(0)
    x = rng.random(200)
    data = {"x": x, "y": rng.poisson(np.exp(np.sin(6 * x)))}
    report = npt.r.cross_check(npt.gss.gssanova("y ~ x", data, family="poisson", weights=x + 0.5))
    assert report.passed, str(report.summary())


def test_fits_that_differ_fail_the_check_and_head_its_report():
    fit = npt.gss.gssanova(
        "y ~ x", overdispersed(), family="poisson", id_basis="all", search="global"
    )
    report = npt.r.cross_check(fit)
    assert report.table.native["best score"] < report.table.r["best score"]
    assert report.fits_differ and report.to_dict()["fits_differ"] is True and not report.passed
    assert str(report.summary()).splitlines()[2].startswith("The fits differ")


def test_alpha_rises_at_small_lambda_as_in_gss():
    """So little noise puts the best λ in the last decade of the range."""
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 150)
    wave, z = np.sin(14 * x), rng.random(150)
    d = {"x": x, "z": z, "y": 100 * (wave + z**2) + 0.3 * rng.normal(size=150)}
    d["k"] = rng.poisson(np.exp(10 + wave))
    for fit in (
        npt.gss.ssanova("y ~ x", d, partial="~ z + I(z^2)", id_basis="all"),
        npt.gss.ssanova("y ~ x + z", d, id_basis=range(0, 150, 2)),
        npt.gss.gssanova("k ~ x", d, family="poisson", id_basis=range(0, 150, 2)),
    ):
        report = npt.r.cross_check(fit)
        assert report.passed, str(report.summary())


@pytest.mark.parametrize(
    "file, formula, include",
    [("twod.csv", "y ~ x1 * x2", ["x1", "x2"]), ("covariate.csv", "y2 ~ x * g", ["x", "g"])],
)
def test_rounding_decides_rs_projection_on_all_rows_only_once_it_descends(file, formula, include):
    fitting = f"gss::ssanova({formula}, data=rows, id.basis=seq_len(nrow(d)))"
    ratios = r_value(
        f"""d <- read.csv(path, stringsAsFactors=TRUE); set.seed(1)
        sapply(1:5, function(...) {{
          rows <- d[sample(nrow(d)), ]; fit <<- {fitting}
          suppressWarnings(gss::project(fit, include)$ratio)
        }})""",
        path=str(FOLDER / file),
        include=include,
    )
    assert ratios.max() > 2 * ratios.min()
    held = npt.r.from_r(r_object("fit$skip.iter <- TRUE; fit")).project(include)
    assert held.ratio == pytest.approx(r_value("gss::project(fit, include)$ratio")[0], abs=2e-4)


@pytest.mark.parametrize("call", ["ssanova(y ~ x * z", "gssanova(k ~ x * z, 'poisson'"])
def test_project_with_weights(call):
    rng = np.random.default_rng(0)
    x, z, w = rng.random((3, 150))
    mean = np.sin(5 * x) * (1 + z) + np.cos(6 * z)
    columns = {
        "x": x,
        "z": z,
        "w": np.exp(4 * x - 2) + w,
        "y": rng.normal(mean, 0.3),
        "k": rng.poisson(np.exp(mean)),
    }
    code = f"d <- data.frame(columns); fit <- gss::{call}, data=d, weights=w, id.basis=1:60)"
    fit = npt.r.from_r(r_object(code, columns=columns))
    for include in (["x"], ["x", "z"]):
        # gssanova's projection stops its Newton steps at a change of 1e-5, so its own answer moves by
        # 2e-5 when its start moves by 1e-8. The median over such starts is steadier.
        nudged = "f <- fit; f$theta <- f$theta + nudge; gss::project(f, include)$ratio"
        nudges = 0.0, 1e-9, 1e-8, 1e-7, 1e-6
        theirs = np.median([r_value(nudged, include=include, nudge=each) for each in nudges])
        assert fit.project(include).ratio == pytest.approx(theirs, abs=2e-5)


def test_a_crash_in_r_does_not_end_python():
    with pytest.raises(npt.r.RError, match="crashed"):
        call_apart("quit", needs="gss", save="no", status=139)


def test_a_wrong_mirror_fails_its_cross_check(monkeypatch):
    right = Margin.kernel
    monkeypatch.setattr(Margin, "kernel", lambda *arguments: 1.1 * right(*arguments))
    assert not npt.r.cross_check(npt.gss.ssanova("y ~ x + z", table())).passed
