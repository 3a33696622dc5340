"""Check that a change to the internals leaves every number as it was.

    python benchmarks/same_numbers.py record before.json     # at the old commit
    python benchmarks/same_numbers.py compare before.json    # at the new one

Each case is seeded and uses only the public API. It must agree to 1e-9 if its smoothing parameters
are fixed, and to 1e-5 if a search picks them. An array is compared relative to its largest value.
"""

import argparse
import contextlib
import io
import itertools
import json
import re
import runpy
import sys
import tempfile
import warnings
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from scipy import stats

import nptest_r as npt

FIXED, SEARCHED = 1e-9, 1e-5
DRAWS = {"n_resamples": 99}
Spline, Ridge = npt.SmoothingSpline, npt.KernelRidge


def table(n=40, seed=0):
    rng = np.random.default_rng(seed)
    x, u = rng.permutation((np.arange(n) + rng.uniform(0.1, 0.9, n)) / n), rng.random(n)
    z, g = rng.normal(size=n), rng.permutation(np.resize(["a", "b", "c"], n))
    eta = np.sin(6 * x) + np.cos(5 * u) * (0.3 + x)
    columns = {"x": x, "u": u, "z": z, "g": g, "w": rng.uniform(0.5, 3, n), "o": 0.2 * z}
    columns["y"] = x + 3 * np.sin(6 * x) / np.sqrt(n) + 0.4 * rng.normal(size=n)
    columns["v"] = eta + 0.3 * z + (g == "b") * np.cos(5 * x) + 0.3 * rng.normal(size=n)
    columns["count"] = rng.poisson(np.exp(1.5 + eta))
    columns["wins"] = rng.binomial(8, 1 / (1 + np.exp(-eta)))
    return pd.DataFrame(columns).assign(losses=lambda d: 8 - d.wins, won=lambda d: d.wins // 5)


SMALL, MEDIUM, LARGE = table(), table(90, 1), table(700, 2)
NEW = pd.DataFrame(
    {"x": [0.21, 0.5, 0.77], "u": [0.6, 0.3, 0.45], "z": [-1, 0.2, 0.9], "g": ["c", "a", "b"]}
).assign(offset=0.1)


def near_truth(x):
    return x + 0.3 * np.sin(6 * x)


def tolerance_at(rule):
    return SEARCHED if isinstance(rule, str) else FIXED


def pick(result, names):
    return {name: getattr(result, name) for name in names.split()}


def of_test(result):
    return pick(result, "statistic pvalue critical_value reject h lam sigma nobs scales")


def run_test(model, *arguments, **options):
    return of_test(model.test(*arguments, **DRAWS | options))


def run_fit(model, new, *arguments, **options):
    fit = model.fit(*arguments, **options)
    values = pick(fit, "h lam edf df_resid scale ssr score nobs converged rsquared rsquared_adj")
    values |= pick(fit, "fittedvalues resid params bse tvalues pvalues")
    values |= {"conf_int": fit.conf_int(), "cov_params": fit.cov_params()}
    precomputed = model.exog.shape == (fit.nobs, fit.nobs)  # then errors exist only at the data
    values["bands"] = fit.get_prediction(None if precomputed else new).summary_frame()
    values["predict"] = fit.predict(new)
    if isinstance(model, Spline) and model.m > 1:
        values["slope"] = fit.get_prediction(new, derivative=1).summary_frame()
    return values


def every_option():
    """The tests' options, crossed. Combinations that are refused are recorded as such."""
    nulls = {name: name for name in ("constant", "linear", "quadratic", "cubic")}
    nulls |= {"formula": "~ x + np.exp(2 * x)", "function": near_truth, "number": 0.5}
    nulls["array"] = near_truth(SMALL.x.to_numpy())
    calibrations = ("auto", "exact", "monte-carlo", "permutation", "wild", "asymptotic", "bound")
    for sigma in (None, 0.4):
        model = Spline(SMALL.y, SMALL.x, sigma=sigma)
        for method, h, calibration, norm, null in itertools.product(
            ("second-order", "first-order", "plrt"),
            ("adaptive", "fs", "gcv", "gml", 0.15),
            calibrations,
            ("empirical", "uniform"),
            nulls,
        ):
            options = {"method": method, "h": h, "calibration": calibration, "norm": norm}
            name = f"test/{method}/h={h}/{calibration}/{norm}/{null}/sigma={sigma}"
            yield name, tolerance_at(h), partial(run_test, model, nulls[null], **options)
    levels = {"alpha": 0.01, "beta": 0.2, "radius": 30.0, "rng": 7, "n_resamples": 999}
    for h in ("adaptive", "fs", 0.15):
        yield f"test/levels/h={h}", tolerance_at(h), partial(run_test, model, h=h, **levels)


def spline_models():
    for size, d in {"small": SMALL, "large": LARGE}.items():
        for m in (1, 2, 3, 4):
            yield f"{size}/m={m}", Spline(d.y, d.x, m=m), NEW
            yield f"{size}/m={m}/periodic", Spline(d.y, d.x, m=m, periodic=True, domain=(0, 1)), NEW
        weights = d.w.where(d.index % 9 > 0, 0.0)
        yield f"{size}/sigma", Spline(d.y, d.x, sigma=0.4, domain=(-0.5, 1.2)), NEW
        yield f"{size}/weights", Spline(d.y, d.x, weights=weights, sigma=0.5), NEW
        yield f"{size}/covariates", Spline(d.y, d.x, covariates=d[["z", "u"]]), NEW
        yield f"{size}/ties", Spline(d.y, d.x.round(1), weights=d.w), NEW
        gaps = d.assign(y=d.y.where(d.index % 11 > 0))
        formula = "y ~ s(sqrt(x)) + poly(u, 2) + z:g"
        yield f"{size}/formula", Spline.from_formula(formula, gaps, weights="w"), NEW

    def dates(x):
        return pd.Timestamp("2020-01-01") + pd.to_timedelta((9000 * x).round(), unit="h")

    yield "dates", Spline(SMALL.y, dates(SMALL.x)), dates(NEW.x)
    d = table(20_000, 3)
    yield "very large", Spline(d.y, d.x), NEW


def splines():
    for name, model, new in spline_models():
        fit, test = partial(run_fit, model, new), partial(run_test, model)
        yield f"spline/{name}/fit/h", FIXED, partial(fit, 0.1)
        yield f"spline/{name}/fit/lam", FIXED, partial(fit, lam=1e-6)
        yield f"spline/{name}/fit/df", SEARCHED, partial(fit, df=10)
        for rule in ("gcv", "gml", "fs", *["ubr"] * name.endswith(("sigma", "weights"))):
            yield f"spline/{name}/fit/{rule}", SEARCHED, partial(fit, rule)
        null = "constant" if "periodic" in name else "linear"
        for h in ("adaptive", "fs", "gcv", 0.1):
            yield f"spline/{name}/test/h={h}", tolerance_at(h), partial(test, null, h=h)
        for label, options in {
            "uniform": {"norm": "uniform"},
            "wild": {"calibration": "wild"},
            "permutation": {"calibration": "permutation"},
            "plrt": {"method": "plrt", "calibration": "asymptotic"},
        }.items():
            yield f"spline/{name}/test/{label}", FIXED, partial(test, null, h=0.1, **options)
        yield f"spline/{name}/test/simple", FIXED, partial(test, 0.5, h=0.1, method="first-order")


def error_laws():
    laws = {"logistic": "logistic", "hypsecant": "hypsecant", "gumbel": stats.gumbel_r}
    laws["log density"] = lambda e: -(e**2) / 2 - e**4 / 10
    for (name, law), sigma in itertools.product(laws.items(), (None, 0.5)):
        options = {"errors": law, "sigma": sigma, "weights": "w" if sigma else None}
        model = Spline.from_formula("y ~ s(x) + z", SMALL, **options)
        name = f"errors/{name}/sigma={sigma}"
        for h in ("gcv", "gml", 0.1):
            yield f"{name}/fit/h={h}", tolerance_at(h), partial(run_fit, model, NEW, h)
        for h in ("adaptive", "fs", 0.15):
            yield f"{name}/test/h={h}", tolerance_at(h), partial(run_test, model, h=h)
        for method in ("second-order", "first-order", "plrt"):
            test = partial(run_test, model, near_truth, h=0.15, method=method)
            yield f"{name}/test/{method}", FIXED, test
    model = Spline(LARGE.y, LARGE.x, errors="logistic")
    yield "errors/large/fit", FIXED, partial(run_fit, model, NEW, 0.1)
    yield "errors/large/test", FIXED, partial(run_test, model, h=0.15)


def ridges():
    def laplacian(a, b):
        return np.exp(-np.abs(np.asarray(a)[:, None] - np.asarray(b)).sum(axis=2))

    kernels = {
        "gaussian": {},
        "gaussian, gamma": {"gamma": 3.0, "sigma": 0.5},
        "matern": {"kernel": "matern", "weights": "w"},
        "matern, nu=0.5": {"kernel": "matern", "nu": 0.5, "length_scale": [0.5, 2.0]},
        "matern, nu=2.2": {"kernel": "matern", "nu": 2.2},
        "polynomial": {"kernel": "polynomial", "degree": 4},
        "polynomial, gamma": {"kernel": "polynomial", "gamma": 2.0, "coef0": 0.5},
        "sobolev": {"kernel": "sobolev"},
        "sobolev, m=1": {"kernel": "sobolev", "m": 1},
        "function": {"kernel": laplacian},
        "logistic errors": {"errors": "logistic"},
    }
    models = {
        name: (Ridge.from_formula("v ~ s(x, u) + z", SMALL, **options), NEW)
        for name, options in kernels.items()
    }
    models["low rank"] = Ridge.from_formula("v ~ x + u", LARGE, kernel="matern", rank=40), NEW
    points, new = SMALL[["x", "u"]], NEW[["x", "u"]]
    precomputed = Ridge(SMALL.v, laplacian(points, points), kernel="precomputed")
    models["precomputed"] = precomputed, laplacian(new, points)
    for name, (model, new) in models.items():
        null = "constant" if name == "precomputed" else "linear"
        for lam in ("gcv", "gml", "ubr", "fs", 1e-3):
            yield f"ridge/{name}/fit/{lam}", tolerance_at(lam), partial(run_fit, model, new, lam)
        yield f"ridge/{name}/fit/df", SEARCHED, partial(run_fit, model, new, df=6)
        for lam in ("adaptive", "fs", "gcv", 1e-3):
            test = partial(run_test, model, null, lam=lam)
            yield f"ridge/{name}/test/{lam}", tolerance_at(lam), test
        for method in ("second-order", "first-order", "plrt"):
            test = partial(run_test, model, 0.3, lam=1e-3, method=method)
            yield f"ridge/{name}/test/{method}", FIXED, test


def screens():
    x = SMALL.x.to_numpy()
    Y = np.random.default_rng(4).normal(size=(x.size, 24)) + np.outer(np.sin(6 * x), range(24)) / 12
    Y[3, 2] = Y[3, 5] = Y[10:14, 20] = np.nan
    Y[:, 7] = 1.0
    screen = partial(npt.screen, Y, x, progress=False, **DRAWS)
    for h, calibration in itertools.product(
        ("adaptive", "fs", "gcv", 0.15), ("auto", "permutation", "wild")
    ):
        run = partial(screen, h=h, calibration=calibration)
        yield f"screen/h={h}/{calibration}", tolerance_at(h), run
    options = {"covariates": SMALL.z.to_numpy(), "weights": SMALL.w.to_numpy(), "m": 3, "h": 0.2}
    yield "screen/options", FIXED, partial(screen, "constant", fdr="by", chunk_size=5, **options)
    yield "screen/logistic", FIXED, partial(screen, h=0.2, errors="logistic")


def simulations():
    means = {"line": lambda x: x, "bend": lambda x: 5 * x**2}
    study = partial(npt.simulate.study, means, replicates=60, progress=False)
    fixed = {"exact": {"h": 0.2}, "wild": {"h": 0.2, "calibration": "wild", **DRAWS}}
    fixed["own"] = lambda x, y: stats.pearsonr(x, y)[1]
    yield "study/fixed", FIXED, partial(study, fixed, 30)
    laws = {"design": stats.beta(2, 3), "noise": stats.t(5), "rng": 3}
    yield "study/laws", FIXED, partial(study, {"exact": {"h": 0.2}}, [20, 30], **laws)
    searched = {"default": DRAWS, "fs": {"h": "fs"}, "gcv": {"h": "gcv", **DRAWS}}
    yield "study/searched", SEARCHED, partial(study, searched, design=SMALL.x.to_numpy())
    tables = partial(npt.simulate.paper_tables, [50], replicates=10, progress=False)
    yield "paper_tables", SEARCHED, tables


def powers():
    designs = {"uniform": None, "pilot": SMALL.x, "law": stats.beta(2, 3)}
    for (name, design), h, known in itertools.product(
        designs.items(), ("adaptive", "fs", "gcv", 0.2), (False, True)
    ):
        options = {"sigma": 0.2, "known_sigma": known, "h": h, "n_simulations": 400}
        plan = npt.power.SplinePower(np.square, design, **options)
        yield f"power/{name}/h={h}/known={known}", tolerance_at(h), partial(plan.power, 1.0, 40)
    options = {"null": "constant", "h": 0.1, "m": 3, "periodic": True}
    plan = npt.power.SplinePower(lambda x: np.sin(2 * np.pi * x), **options)
    yield "power/periodic", FIXED, partial(plan.power, 0.5, 600, 0.001)
    solve = npt.power.SplinePower(np.square, sigma=0.2, h="fs").solve_power
    yield "power/solve nobs", SEARCHED, partial(solve, 1.0, power=0.9)
    yield "power/solve effect", SEARCHED, partial(solve, nobs=50, power=0.9)
    yield "power/solve alpha", SEARCHED, partial(solve, 1.0, 50, None, 0.9)


def of_bounds(bounds):
    values = pick(bounds, "n h m c_K rho_K trace zeta_K c0") | {"A": bounds.A()}
    for names, arguments in {
        "condition smallest_n delta gamma deviation_probability first_order_cutoff remainders "
        "cutoff diagonal_deviation off_diagonal_deviation projection_deviation condition_H": (5,),
        "first_order_separation separation": (5, 3),
        "inner_product_deviation general_delta": (5, 0.7, 1.3),
        "general_gamma plrt_remainder": (5, 0.7, 1.3, 0.9),
        "general_probabilities": (5, 1.3),
    }.items():
        values |= {name: getattr(bounds, name)(*arguments) for name in names.split()}
    return values | {"composite": [bounds.cutoff(5, True), bounds.separation(5, 3, True)]}


def of_eigensystem(system):
    values = {"rho": dict(enumerate(system.rho(8))), "separation": system.separation(200, 0.1)}
    values["functions"] = np.abs(system.functions(NEW.x, 6))  # their signs are arbitrary
    values["full"] = system.separation(10**6, 0.1, composite=True, full=True, c0=0.5)
    return values | of_bounds(system.bounds(10**6, 0.1))


def of_bandwidths(system):
    return {
        "h_star": system.h_star(200),
        "h_star, not as printed": system.h_star(200, printed=False),
        "h_double_star": system.h_double_star(200, composite=True),
        "h_fs": system.h_fs(200),
        "effective_sample_size": system.effective_sample_size(0.3),
    }


def theories():
    theory = npt.theory
    designs = {"uniform": None, "small": SMALL.x, "large": LARGE.x}
    for (name, x), m, periodic in itertools.product(designs.items(), (1, 2, 3, 4), (False, True)):
        system = theory.Eigensystem(m, x, periodic=periodic, domain=None if x is None else (0, 1))
        label = f"theory/{name}/m={m}/periodic={periodic}"
        yield f"{label}/constants", FIXED, partial(of_eigensystem, system)
        if m == 2 or name == "small":
            yield f"{label}/bandwidths", SEARCHED, partial(of_bandwidths, system)
    for test in ("first-order", "simple", "composite"):
        yield f"theory/exponents/{test}", FIXED, partial(theory.exponents, 0.01, 0.2, test)
    values = 1 / np.arange(1, 200) ** 3
    yield "theory/ridge_separation", FIXED, partial(theory.ridge_separation, values, 200, 1e-3)
    yield "theory/ridge_lambda", SEARCHED, partial(theory.ridge_lambda, values, 200, zeta=2.0)


def run_ssr(formula, rk, **options):
    fit = npt.assist.ssr(formula, rk, MEDIUM, **options)
    values = pick(fit, "lam df sigma score fittedvalues resid d c hat_diag")
    last = [0] * (len(fit.term_names) - 1) + [1]
    values |= {"predict": fit.predict(NEW), "component": fit.predict(NEW, terms=last)}
    if isinstance(rk, str):
        values |= {"anova": fit.anova(99).table, "test": run_test(fit, h=0.15)}
    return values


def assists():
    spans = {"linear": "1", "cubic": "x", "quintic": "x + I(x^2)", "septic": "x + I(x^2) + I(x^3)"}
    spans |= {f"{name}2": span for name, span in spans.items()} | {"periodic": "1"}
    for name, span in spans.items():
        yield f"kernel/{name}", FIXED, partial(getattr(npt.assist, name), NEW.x, NEW.u)
        run = partial(run_ssr, f"v ~ {span}", f"{name}(x)")
        yield f"ssr/{name}/fixed", FIXED, partial(run, limnla=-4)
        yield f"ssr/{name}/gcv", SEARCHED, run
    for name in ("tp", "tp_pseudo"):
        yield f"kernel/{name}", FIXED, partial(getattr(npt.assist, name), SMALL[["x", "u"]][:6])
    run = partial(run_ssr, "v ~ x + z + g", "cubic(x)", weights="w", subset="u > 0.1", scale=True)
    yield "ssr/weights/fixed", FIXED, partial(run, limnla=-3)
    for spar, options in {"v": {}, "m": {}, "u": {"varht": 0.3}}.items():
        yield f"ssr/weights/{spar}", SEARCHED, partial(run, spar=spar, **options)
        both = partial(run_ssr, "v ~ x + u", ["cubic(x)", "cubic(u)"], spar=spar, **options)
        yield f"ssr/two kernels/{spar}", SEARCHED, both


def run_anova(function, formula, data=MEDIUM, **options):
    fit = function(formula, data, **options)
    values = pick(fit, "score varht edf d fittedvalues resid deviance null_deviance rss rsquared")
    values |= pick(fit, "penalty id_basis") | {
        "1 / lam": 1 / fit.lam
    }  # an unused kernel's is near 0
    values |= {"deviance residuals": fit.residuals("deviance"), "diagnostics": fit.diagnostics()}
    values["predict"] = fit.predict(NEW, se_fit=True)
    values["component"] = fit.predict(NEW, se_fit=True, include="x")
    if formula.endswith("~ x"):
        return values | ({"test": run_test(fit)} if fit.family == "gaussian" else {})
    return values | {"project": pick(fit.project("x"), "ratio kl check")}


def run_term_test(formula, term, null, **options):
    return run_test(npt.gss.ssanova(formula, MEDIUM), null, term=term, **options)


def anovas():
    gss = npt.gss
    kinds = {"x": ("per", (0, 1)), "u": "linear"}
    for function, name, formula, options in [
        (gss.ssanova, "one term", "v ~ x", {}),
        (gss.ssanova, "weights", "v ~ x", {"weights": "w", "partial": "~ z + g", "method": "m"}),
        (gss.ssanova, "additive", "v ~ x + u", {"method": "u", "varht": 0.2, "offset": "o"}),
        (gss.ssanova, "types", "v ~ x + u", {"type": kinds, "nbasis": 20, "seed": 5}),
        (gss.ssanova, "by factor", "v ~ x * g", {"subset": "u > 0.1", "alpha": 1.2}),
        (gss.ssanova, "two curves", "v ~ x * u", {"data": LARGE}),
        (gss.ssanova, "skip_iter", "v ~ x * u", {"skip_iter": True}),
        (gss.ssanova0, "one term", "v ~ x", {}),
        (gss.ssanova0, "additive", "v ~ x + u", {"weights": "w", "method": "m", "partial": "~ z"}),
        (gss.gssanova, "binary", "won ~ x", {"family": "binomial"}),
        (gss.gssanova, "binomial", "cbind(wins, losses) ~ x + u", {"family": "binomial"}),
        (gss.gssanova, "poisson", "count ~ x + u", {"family": "poisson", "offset": "o"}),
        (gss.gssanova, "partial", "count ~ x", {"family": "poisson", "partial": "~ u"}),
    ]:
        run = partial(run_anova, function, formula, **options)
        yield f"{function.__name__}/{name}", SEARCHED, run
    for calibration in ("auto", "monte-carlo", "permutation", "wild"):
        run = partial(run_term_test, calibration=calibration)
        yield f"term/absent/{calibration}", SEARCHED, partial(run, "y ~ x + u", "u", "absent")
        yield f"term/linear/{calibration}", SEARCHED, partial(run, "v ~ x + u", "u", "linear")
    yield "term/interaction", SEARCHED, partial(run_term_test, "v ~ x * g", "x:g", "absent")


def run_command(command, formula, flags):
    with tempfile.TemporaryDirectory() as folder:
        path, printed = Path(folder) / "data.csv", io.StringIO()
        SMALL.to_csv(path, index=False)
        arguments = ["nptest-r", command, str(path), formula, "--json", *flags.split()]
        with (
            mock.patch.object(sys, "argv", arguments),
            contextlib.redirect_stdout(printed),
            contextlib.suppress(SystemExit),
        ):
            runpy.run_module("nptest_r", run_name="__main__")
    return json.loads(printed.getvalue())


def commands():
    for command, formula, flags, tolerance in [
        ("test", "y ~ x", "", SEARCHED),
        ("test", "y ~ s(x) + g", "--null quadratic --h 0.2 --weights w --m 3 --alpha 0.1", FIXED),
        ("test", "y ~ x", "--null 0.5 --h 0.2 --calibration wild --n-resamples 99 --rng 2", FIXED),
        ("fit", "y ~ s(x) + z", "", SEARCHED),
        ("fit", "y ~ s(x) + z", "--lam 1e-4 --periodic --domain 0 1 --sigma 0.4", FIXED),
    ]:
        name = f"command/{command} {formula} {flags}".strip()
        yield name, tolerance, partial(run_command, command, formula, flags)


def of_r_eigensystem(model, package):
    system = npt.r.eigensystem(model, package)
    return {"rho": system.rho[:6], "functions": np.abs(system.functions[:, :6])}


def bridges():
    r, status = npt.r, npt.r.status()
    models = {"plain": Spline(SMALL.y, SMALL.x)}
    models["weights"] = Spline(SMALL.y, SMALL.x, weights=SMALL.w, covariates=SMALL.z)
    packages = [package for package in ("gss", "assist") if getattr(status, package)]
    for package, (name, model) in itertools.product(packages, models.items()):
        for label, tolerance, run in [
            ("kernel_matrix", FIXED, r.kernel_matrix),
            ("eigensystem", FIXED, of_r_eigensystem),
            ("bandwidth", SEARCHED, r.bandwidth),
            ("plrt", SEARCHED, lambda m, package: vars(r.plrt(m, package=package))),
            ("test", FIXED, lambda m, package: of_test(r.test(m, package=package, h=0.15))),
            ("cross_check", SEARCHED, lambda m, package: r.cross_check(m, package).table.passed),
        ]:
            yield f"r/{package}/{name}/{label}", tolerance, partial(run, model, package=package)
    if status.gss:
        yield "r/gss/from_r", SEARCHED, run_from_r


def run_from_r():
    from rpy2 import rinterface

    columns = ", ".join(f"{name} = c({str(SMALL[name].tolist())[1:-1]})" for name in "vxu")
    code = f"gss::ssanova(v ~ x + u, data = data.frame({columns}), id.basis = 1:20)"
    fit = npt.r.from_r(rinterface.evalr(code))
    return pick(fit, "edf fittedvalues") | {"predict": fit.predict(NEW, se_fit=True)}


GROUPS = (every_option, splines, error_laws, ridges, screens, simulations, powers, theories)
GROUPS += (assists, anovas, commands, bridges)


def flattened(value, path=""):
    """Pairs of a name and a list of floats. Words are left out."""
    if isinstance(value, list) and value and isinstance(value[0], Mapping):
        value = pd.DataFrame(value)
    if isinstance(value, Mapping | pd.DataFrame):
        for key, item in value.items():
            yield from flattened(item, f"{path}.{key}" if path else str(key))
    elif np.asarray(value).dtype.kind in "biuf":
        yield path or "value", np.ravel(value).astype(float).tolist()


def results(pattern):
    for group in GROUPS:
        for name, tolerance, run in group():
            if re.search(pattern, name):
                try:
                    yield name, tolerance, dict(flattened(run()))
                except npt.InputError as error:
                    yield name, tolerance, f"refused: {error}"
                except Exception as error:  # one broken case should not hide the others
                    yield name, tolerance, f"failed: {error!r}"


def difference(found, expected):
    if found is None or len(found) != len(expected):
        return np.inf
    found, expected = np.array(found), np.array(expected)
    finite = np.isfinite(expected)
    if not np.array_equal(found[~finite], expected[~finite], equal_nan=True):
        return np.inf
    found, expected = found[finite], expected[finite]
    gap = np.abs(found - expected).max(initial=0) / (np.abs(expected).max(initial=0) or 1.0)
    return np.inf if np.isnan(gap) else gap


def worst(found, expected):
    """The largest relative difference in a case, and where it is. New values are allowed."""
    if isinstance(found, str):
        both_refused = found.startswith("refused") and isinstance(expected, str)
        return (0.0, "refused") if both_refused else (np.inf, found)
    if isinstance(expected, str):
        return np.inf, f"was {expected}"
    return max((difference(found.get(key), values), key) for key, values in expected.items())


def record(path, pattern):
    cases = {name: values for name, _, values in results(pattern)}
    stopped = {name: text for name, text in cases.items() if isinstance(text, str)}
    failed = [f"{name}: {text}" for name, text in stopped.items() if text.startswith("failed")]
    if failed:
        sys.exit("\n".join(failed))
    path.write_text(json.dumps(cases))
    print(f"{len(cases) - len(stopped)} cases recorded, and {len(stopped)} refusals.")


def compare(path, pattern, verbose):
    recorded = {k: v for k, v in json.loads(path.read_text()).items() if re.search(pattern, k)}
    rows = []
    for name, tolerance, found in results(pattern):
        if name in recorded:
            rows.append((name, tolerance, *worst(found, recorded.pop(name))))
        else:
            print(f"not recorded: {name}")
    rows += [(name, 0.0, np.inf, "not run") for name in recorded]
    if not rows:
        sys.exit("No case matches.")
    cases = pd.DataFrame(rows, columns=["case", "tolerance", "difference", "where"])
    cases["failed"] = cases.difference > cases.tolerance
    for row in cases[cases.failed | verbose].itertuples():
        print(f"{'FAIL' if row.failed else 'ok':4} {row.difference:7.1e}  {row.case}: {row.where}")
    groups = cases.groupby([cases.case.str.split("/").str[0], "tolerance"], sort=False)
    totals = groups.agg(n=("case", "size"), failed=("failed", "sum"), worst=("difference", "max"))
    print(totals.reset_index().to_string(index=False, float_format="{:.1e}".format))
    print(f"{cases.failed.sum()} of {len(cases)} cases differ.")
    sys.exit(int(cases.failed.any()))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("action", choices=("record", "compare"))
    parser.add_argument("file", type=Path)
    parser.add_argument("--only", default="", metavar="REGEX", help="the cases whose name matches")
    parser.add_argument("--verbose", action="store_true", help="also list each case that agrees")
    options = parser.parse_args()
    warnings.simplefilter("ignore", npt.AccuracyWarning)
    if options.action == "record":
        record(options.file, options.only)
    else:
        compare(options.file, options.only, options.verbose)


if __name__ == "__main__":
    main()
