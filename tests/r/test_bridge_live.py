"""The bridge against real R."""

import json
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest
from joblib import Parallel, delayed
from live import r_object, r_value, require
from records import FOLDER, assert_close
from samples import curved, table

import nptest_r as npt
from nptest_r._core.fit.criteria import Criterion
from nptest_r._core.terms.piecewise import PiecewiseSpace
from nptest_r.r import _session


@pytest.fixture(params=["gss", "assist"])
def package(request):
    require(request.param)
    return request.param


@pytest.fixture
def model():
    return npt.SmoothingSpline.from_formula("y ~ s(x) + z + g", table(), weights="w")


@pytest.mark.parametrize("criterion", ["gcv", "gml"])
@pytest.mark.parametrize(
    "options", [{}, {"m": 1}, {"m": 3}, {"m": 4}, {"periodic": True}, {"domain": (0, 20)}]
)
def test_cross_check_passes(package, options, criterion):
    d = table().assign(x=lambda d: d.x.round(1))
    d.loc["r2", "z"], d.loc["r4", "w"] = np.nan, 0
    model = npt.SmoothingSpline.from_formula("y ~ s(x) + z", d, weights="w", **options)
    if package == "gss" and model.m > 2:
        with pytest.raises(npt.InputError, match="package='assist'"):
            npt.r.cross_check(model, package)
    else:
        report = npt.r.cross_check(model, package, criterion=criterion)
        assert report.passed, report.summary()


@pytest.mark.parametrize("n, periodic", [(700, False), (48, True)])
def test_cross_check_with_a_reduced_basis_or_repeated_eigenvalues(package, n, periodic):
    x = np.arange(n) / n
    y = np.sin(2 * np.pi * x) + np.random.default_rng(0).normal(size=n)
    report = npt.r.cross_check(npt.SmoothingSpline(y, x, periodic=periodic, domain=(0, 1)), package)
    assert report.passed, report.summary()
    assert len(report.plot().axes) == 2
    assert json.loads(json.dumps(report.to_dict(), allow_nan=False))["passed"]


def test_cross_check_fails_when_the_penalty_is_wrong(package, monkeypatch):
    right = PiecewiseSpace.values_at_knots
    monkeypatch.setattr(PiecewiseSpace, "values_at_knots", lambda self: 1.001 * right(self))
    report = npt.r.cross_check(npt.SmoothingSpline(*curved()[::-1]), package)
    assert not report.passed and "FAILED" in str(report.summary())
    assert not report.table.passed[["eigenvalues", "fitted values", "PLRT"]].any()


def test_cross_check_fails_when_the_search_is_wrong(package, model, monkeypatch):
    right = Criterion.minimise
    monkeypatch.setattr(Criterion, "minimise", lambda *arguments: 1.5 * right(*arguments))
    report = npt.r.cross_check(model, package)
    assert list(report.table.index[~report.table.passed]) == ["h", "chosen fit"]


def test_cross_check_fails_when_r_chooses_another_fit(package):
    for seed in range(60):
        rng = np.random.default_rng(seed)
        x = rng.random(60)
        y = np.sin(2 * np.pi * x) + 0.3 * np.sin(18 * np.pi * x) + 0.4 * rng.normal(size=60)
        report = npt.r.cross_check(npt.SmoothingSpline(y, x), package)
        assert report.passed != report.fits_differ, report.summary()
        if report.fits_differ:
            assert "The fits differ" in str(report.summary()).splitlines()[2]
            return
    pytest.fail("R found the global optimum every time")


def test_r_can_drive_native_tests(package, model):
    assert npt.r.bandwidth(model, package, "gml") == pytest.approx(model.fit("gml").h, rel=1e-4)
    for null in ("linear", "~ log(x)", np.sqrt):
        driven = npt.r.test(model, null, package)
        assert driven.pvalue == pytest.approx(model.test(null).pvalue, rel=1e-5, abs=0)
        theirs = npt.r.plrt(model, null, package)
        ours = model.test(null, method="plrt", h=theirs.h, calibration="asymptotic")
        assert theirs.statistic == pytest.approx(ours.statistic, rel=1e-6)
        assert theirs.pvalue == pytest.approx(ours.pvalue, rel=1e-5, abs=0)
    assert package in str(driven.summary()) and driven.plot().axes


SSR_CALLS = [
    (
        "ssr(y ~ x + g, rk=cubic(x), data=d, scale=TRUE, weights=1/d$w, spar='m')",
        {
            "formula": "y ~ x + g",
            "rk": "cubic(x)",
            "scale": True,
            "weights": 1 / table().w,
            "spar": "m",
        },
    ),
    (
        "ssr(y ~ x + I(x^2), rk=quintic(x), data=d, scale=TRUE, subset=z > 0)",
        {"formula": "y ~ x + I(x^2)", "rk": "quintic(x)", "scale": True, "subset": "z > 0"},
    ),
    (
        "ssr(y ~ 1, rk=periodic(x/10), data=d, spar='u', varht=0.8)",
        {"formula": "y ~ 1", "rk": "periodic(x/10)", "spar": "u", "varht": 0.8},
    ),
    (
        "ssr(y ~ x, rk=cubic2(x), data=d, limnla=0.5)",
        {"formula": "y ~ x", "rk": "cubic2(x)", "limnla": 0.5},
    ),
    ("ssr(y ~ x + z, rk=list(cubic(x), cubic(z)), data=d, scale=TRUE)", None),
    ("ssr(y ~ x + I(x^2) + I(x^3), rk=septic2(x), data=d, scale=TRUE)", None),
]


@pytest.mark.parametrize("code, arguments", SSR_CALLS)
def test_from_r_and_ssr_agree_with_live_assist(code, arguments, tmp_path):
    require("assist")
    d, path = table().astype({"g": "category"}), tmp_path / "a 'fit\".rds"
    live = r_object(f"library(assist); fit <- {code}; saveRDS(fit, path); fit", d=d, path=str(path))
    theirs = r_value("as.vector(fit$fit)")
    for source in (live, path):
        assert_close(npt.r.from_r(source).fittedvalues, theirs, 1e-6)
    if arguments:
        fit = npt.assist.ssr(data=d, **arguments)
        assert_close(fit.fittedvalues, theirs, 1e-5)
        assert_close(fit.d, r_value("fit$coef$d"), 1e-4)
    report = npt.r.cross_check(fit if arguments else npt.r.from_r(live))
    assert report.passed, report.summary()


def test_from_r_refuses_what_it_cannot_mirror(tmp_path):
    require("gss")
    with pytest.raises(npt.InputError, match="class is lm"):
        npt.r.from_r(r_object("lm(dist ~ speed, cars)"))
    (tmp_path / "text.rds").write_text("not R")
    with pytest.raises(npt.r.RError, match="R failed"):
        npt.r.from_r(tmp_path / "text.rds")


def test_missing_values_and_odd_text_cross_both_ways():
    require("gss")
    frame = pd.DataFrame(
        {
            "count": pd.array([1, None, 2**40], dtype="Int64"),
            "level": pd.Categorical(["NA", None, "é"]),
            "stop('x')": pd.array(["NA", None, '"); q() #'], dtype="string"),
            "flag": pd.array([True, None, False], dtype="boolean"),
        }
    )
    assert r_value("as.vector(colSums(is.na(d)))", d=frame).tolist() == [1, 1, 1, 1]
    assert r_value("is.factor(d$level) && !is.numeric(d$level)")[0]
    back = r_value("d")
    pd.testing.assert_frame_equal(back.isna(), frame.isna())
    assert back.iloc[[0, 2]].to_numpy().tolist() == frame.iloc[[0, 2]].to_numpy().tolist()
    assert r_value("numeric(0)").size == 0
    assert r_value("c(3L, NA)").isna().tolist() == [False, True]


def test_threads_are_refused_and_processes_work(model):
    require("gss")
    caught = []

    def in_thread():
        with pytest.raises(npt.r.RError, match="main thread") as error:
            npt.r.bandwidth(model)
        caught.append(error)

    thread = threading.Thread(target=in_thread)
    thread.start()
    thread.join()
    assert caught
    found = Parallel(2, timeout=120)(delayed(npt.r.bandwidth)(model) for _ in range(2))
    assert found == pytest.approx([npt.r.bandwidth(model)] * 2)


def test_starting_r_leaves_the_library_path_alone():
    require("gss")
    program = (
        "import os, nptest_r; before = os.environ.get('LD_LIBRARY_PATH');"
        "assert nptest_r.r.status().gss; assert os.environ.get('LD_LIBRARY_PATH') == before"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


def test_scripts_run_under_plain_rscript():
    require("gss")
    code = (
        "source(commandArgs(TRUE)); u <- (1:50) / 50;"
        "cat(spline_fit(new_spline(u), sin(6 * u) + cos(99 * u^2))$lambda)"
    )
    script = _session.scripts_folder() / "baseline.R"
    printed = subprocess.run(["Rscript", "-e", code, script], capture_output=True, check=True)
    u = np.arange(1, 51) / 50
    fit = npt.SmoothingSpline(np.sin(6 * u) + np.cos(99 * u**2), u, domain=(0, 1)).fit(
        lam=float(printed.stdout)
    )
    assert fit.lam == pytest.approx(npt.r.bandwidth(fit.model) ** 4, rel=1e-5)


@pytest.mark.parametrize("package, name", [("gss", "gss_gssanova"), ("assist", "kernels")])
def test_the_fixture_script_reproduces_the_records(package, name, tmp_path):
    require(package)
    script, name = _session.scripts_folder() / "make_fixtures.R", f"{name}.json"
    subprocess.run(["Rscript", script, FOLDER, tmp_path, name], check=True)
    fresh, kept = (
        json.loads((folder / name).read_text())["cases"] for folder in (tmp_path, FOLDER)
    )
    for new, old in zip(fresh, kept, strict=True):
        assert new.keys() == old.keys()
        key = "value" if "value" in old else "fitted"
        assert_close(new[key], old[key], 2e-3)
