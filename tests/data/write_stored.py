"""Write a fixture of stored results: ``python tests/data/write_stored.py stored_v2.pickle``.

The file goes beside this script, and is never overwritten. It holds a dict from a name to
(the object's pickle, {question: answer}). A question is an expression about the object ``it``, and
its answer is what the release that wrote the file gave, in built-in types.

Run it at the lower bounds of pyproject.toml, with R, gss and rpy2: numpy and pandas open the pickles
of their older versions, but not those of newer ones.
"""

import argparse
import pickle
import re
import sys
import warnings
from importlib.metadata import version
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy import stats
from scipy.linalg import toeplitz
from statsmodels.genmod import families

import nptest_r as npt

HERE = Path(__file__).resolve().parent
Spline, Ridge = npt.SmoothingSpline, npt.KernelRidge

NEW_X = "np.array([0.21, 0.5, 0.77])"
NEW_POINTS = "np.array([[0.21, 0.6], [0.5, 0.3], [0.77, 0.45]])"
NEW_ROWS = (
    "pd.DataFrame({'x': [0.21, 0.5, 0.77], 'u': [0.6, 0.3, 0.45], 'z': [-1.0, 0.2, 0.9], "
    "'g': ['c', 'a', 'b'], 'dose': ['mid', 'high', 'low'], 'flag': [True, False, True], "
    "'k': [3, 1, 2], 'w': [1.0, 2.0, 0.5], 'offset': [0.1, 0.0, -0.2]}, index=['p', 'q', 'r'])"
)


def table(n=30, seed=0):
    rng = np.random.default_rng(seed)
    x, u = rng.permutation(np.linspace(0.02, 0.98, n)), rng.random(n)
    z, g = rng.normal(size=n), rng.permutation(np.resize(["a", "b", "c"], n))
    levels, eta = ["low", "mid", "high"], np.sin(6 * x) + u * x
    columns = {
        "x": x,
        "u": u,
        "z": z,
        "g": g,
        "dose": pd.Categorical(rng.choice(levels, n), levels, ordered=True),
        "flag": rng.random(n) < 0.5,
        "k": rng.integers(1, 4, n),
        "w": rng.uniform(0.5, 3, n),
        "y": eta + 0.3 * z + 0.4 * (g == "b") + 0.3 * rng.normal(size=n),
        "count": rng.poisson(np.exp(1.5 + eta)),
        "wins": rng.binomial(8, 1 / (1 + np.exp(-eta))),
    }
    frame = pd.DataFrame(columns)
    return frame.assign(losses=8 - frame.wins, won=(frame.wins > 4) * 1, o=0.2 * frame.z)


def attributes(names):
    return [f"it.{name}" for name in names.split()]


def ends(names):
    """The first and last values of long vectors."""
    return [f"it.{name}[{rows}]" for name in names.split() for rows in (":6", "-6:")]


def about_model(model, new):
    knob = "h=0.15" if isinstance(model, Spline) else "lam=0.001"
    return [
        "isinstance(it, npt.SmoothingSpline), isinstance(it, npt.KernelRidge)",
        *attributes("nobs endog_names exog_names" + " m domain" * isinstance(model, Spline)),
        "it.endog[:6], it.exog[:2]",
        f"it.fit({knob}).predict({new})",
        f"it.test('constant', {knob}, n_resamples=99).statistic",
    ]


def about_fit(fit, new):
    questions = [
        "isinstance(it, npt.SmoothFit)",
        *attributes("h lam edf df_resid scale ssr score rule nobs converged rsquared rsquared_adj"),
        *attributes("params bse tvalues pvalues conf_int() cov_params() to_dict() model.nobs"),
        *ends("fittedvalues resid"),
        f"it.predict({new})",
    ]
    # A precomputed kernel has standard errors only at the data.
    at = "" if fit.model.exog.shape == (fit.nobs, fit.nobs) else new
    questions.append(f"it.get_prediction({at}).summary_frame()[:3]")
    if isinstance(fit.model, Spline) and fit.model.m > 1:
        questions.append(f"it.get_prediction({new}, derivative=1).summary_frame()")
    return questions


ABOUT_TEST = [
    "isinstance(it, npt.TestResult)",
    *attributes("statistic pvalue critical_value reject alpha h lam nobs sigma method rule"),
    *attributes("calibration pvalue_kind n_resamples norm scales"),
    "{key: value for key, value in it.to_dict().items() if 'hypothesis' not in key}",
    "bool(it.null_hypothesis and it.alternative_hypothesis), isinstance(it.notes, list)",
]


def models():
    """Each model, with new rows as the arguments of predict."""
    from sklearn.metrics.pairwise import rbf_kernel

    d, big = table(), table(520, 1)
    y, x, points = d.y.to_numpy(), d.x.to_numpy(), d[["x", "u"]].to_numpy()
    yield "arrays", Spline(y, x), NEW_X
    for m in (1, 3, 4):
        yield f"order {m}", Spline(y, x, m=m, domain=(0, 1), sigma=0.4), NEW_X
    yield "ties", Spline(y, x.round(1)), NEW_X
    yield "periodic", Spline(y, x, periodic=True, domain=(0, 1)), "[0.2, 0.9, 1.7]"
    weights = d.w.where(d.index % 7 > 0, 0.0)
    yield "zero weights", Spline(d.y, d.x, weights=weights, domain=(0, 1)), NEW_X
    yield "array covariates", Spline(y, x, covariates=d.z.to_numpy()), f"{NEW_X}, [-1, 0.2, 0.9]"
    yield "table covariates", Spline(d.y, d.x, covariates=d[["z", "k", "flag"]]), NEW_ROWS
    gaps = d.assign(y=d.y.where(d.index != 2), z=d.z.where(d.index != 27))
    yield "dropped from arrays", Spline(gaps.y.to_numpy(), x, missing="drop"), NEW_X
    yield "dropped by a formula", Spline.from_formula("y ~ s(x) + z", gaps, weights="w"), NEW_ROWS
    for name, formula in {
        "factors": "y ~ s(x) + g + dose + flag + C(k)",
        "expressions": "exp(y) ~ s(log(x)) + I(z^2) + center(u) + z:g + I(dose > 'low')",
        "polynomial covariate": "y ~ s(x) + poly(z, 2) + factor(k)",
    }.items():
        yield name, Spline.from_formula(formula, d), NEW_ROWS
    for name, index in {
        "text": pd.Index([f"row {j}" for j in d.index], name="id"),
        "date": pd.date_range("2020-01-01", periods=len(d), name="day"),
        "two-level": pd.MultiIndex.from_arrays([d.g, d.index], names=["group", "row"]),
    }.items():
        yield f"{name} index", Spline.from_formula("y ~ s(x) + z", gaps.set_axis(index)), NEW_ROWS

    spans = pd.to_timedelta((x * 4000).round(), unit="h")
    new_spans, start = "pd.to_timedelta([900, 2000, 3100], unit='h')", "'2021-01-15 06:00'"
    # Given a zone's name, pandas 2 would store a pytz object, and pandas 3 comes without pytz.
    for name, zone in {"dates": None, "zoned dates": "Europe/Paris"}.items():
        dates = pd.Series(
            pd.Timestamp(start[1:-1], tz=zone and ZoneInfo(zone)) + spans, name="when"
        )
        yield name, Spline(d.y, dates), f"pd.Timestamp({start}, tz={zone!r}) + {new_spans}"
    yield "durations", Spline(d.y, pd.Series(spans, name="elapsed")), new_spans
    dated = d.assign(when=pd.Timestamp(start[1:-1]) + spans)
    new_dated = f"{NEW_ROWS}.assign(when=pd.Timestamp({start}) + {new_spans})"
    yield "dates in a formula", Spline.from_formula("y ~ s(when) + g", dated), new_dated

    for name, law in {"logistic": "logistic", "hypsecant": "hypsecant"}.items():
        yield f"{name} errors", Spline(y, x, errors=law, weights=d.w.to_numpy()), NEW_X
    yield "Gumbel errors", Spline(y, x, errors=stats.gumbel_r, sigma=0.5), NEW_X

    yield "reduced basis", Spline(big.y, big.x), NEW_X
    yield (
        "reduced, with covariates",
        Spline.from_formula("y ~ s(x) + z", big, weights="w"),
        NEW_ROWS,
    )
    yield "reduced and periodic", Spline(big.y, big.x, m=3, periodic=True, domain=(0, 1)), NEW_X

    for name, options in {
        "gaussian": {},
        "matern": {"nu": 2.5, "length_scale": [0.4, 0.9]},
        "polynomial": {"degree": 4},
        "sobolev": {"m": 2},
    }.items():
        yield f"{name} kernel", Ridge(y, points, kernel=name, **options), NEW_POINTS
    yield "kernel function", Ridge(y, points, kernel=rbf_kernel), NEW_POINTS
    yield "kernel with logistic errors", Ridge(y, x, gamma=5.0, errors="logistic"), NEW_X
    even = np.linspace(0, 1, len(d))
    matrix = np.exp(-np.abs(np.subtract.outer(even, even)))
    new_matrix = f"np.exp(-np.abs(np.subtract.outer({NEW_X}, np.linspace(0, 1, {len(d)}))))"
    yield "precomputed kernel", Ridge(y[x.argsort()], matrix, kernel="precomputed"), new_matrix
    low_rank = Ridge.from_formula("y ~ s(x, u) + g", table(90, 2), kernel="matern", rank=25)
    yield "low rank", low_rank, NEW_ROWS


def smoother_entries():
    alone = ("arrays", "factors", "zoned dates", "gaussian kernel", "precomputed kernel")
    tested = (*alone, "periodic", "zero weights", "logistic errors", "reduced basis", "low rank")
    for name, model, new in models():
        fit = model.fit("gml")
        yield f"fit: {name}", fit, about_fit(fit, new)
        if name in alone:
            yield f"model: {name}", model, about_model(model, new)
        if name in tested:
            yield f"test: {name}", model.test("constant", n_resamples=199), ABOUT_TEST

    d = table()
    model = Spline.from_formula("y ~ s(x) + z", d.set_axis([f"r{j}" for j in d.index]), sigma=0.4)
    rules = {rule: {"h": rule} for rule in ("gcv", "ubr", "fs")}
    for name, options in (rules | {"lam": {"lam": 1e-4}, "df": {"df": 6}}).items():
        fit = model.fit(**options)
        yield f"fit: by {name}", fit, about_fit(fit, NEW_ROWS)
    model = Spline(d.y.to_numpy(), d.x.to_numpy(), sigma=0.5)
    for name, (null, options) in {
        "default": ("linear", {}),
        "formula null": ("~ x + np.log(x)", {"h": "fs", "norm": "uniform"}),
        "function null": (lambda x: np.sin(6 * x), {"h": 0.2, "method": "first-order"}),
        "array null": (np.sin(6 * d.x.to_numpy()), {"calibration": "wild", "n_resamples": 99}),
        "number null": (0.0, {"h": "fs", "calibration": "bound"}),
        "asymptotic": ("quadratic", {"h": "gcv", "method": "plrt", "calibration": "asymptotic"}),
        "permutation": ("cubic", {"h": "gml", "calibration": "permutation", "n_resamples": 99}),
    }.items():
        yield f"test: {name}", model.test(null, **options), [*ABOUT_TEST, "it.model.nobs"]

    about = attributes("predicted_mean se_mean se_obs df row_labels conf_int() summary_frame(0.1)")
    about.append("isinstance(it, npt.Prediction)")
    new = d[:4].set_axis(list("pqrs"))
    yield "prediction", Spline.from_formula("y ~ s(x) + z", d).fit().get_prediction(new), about
    yield "prediction: derivative", model.fit().get_prediction([0.2, 0.6], derivative=1), about
    # A summary is its text, so here the stored words are the value.
    about = attributes("as_text() as_html() as_latex() as_csv()")
    about = [f"[word in {question} for word in ('0.4', 'z')]" for question in about]
    about += ["str(it) == it.as_text()", "[[cell.data for cell in row] for row in it.tables[-1]]"]
    yield "summary: fit", fit.summary(), about
    yield "summary: test", fit.model.test().summary(), about


def assist_entries():
    d = table()
    about = [
        "isinstance(it, npt.assist.SsrFit)",
        *attributes("nlaht theta spar nobs lam df sigma score d term_names"),
        *ends("fittedvalues resid c hat_diag"),
        f"it.predict({NEW_ROWS})",
        f"it.predict({NEW_ROWS}, terms=[0] * (len(it.term_names) - 1) + [1])",
    ]
    several = ["cubic(x)", "linear2(u)"]
    for name, (formula, rk, options) in {
        "one kernel": ("y ~ x", "cubic(x)", {}),
        "weights and a factor": ("y ~ x + g", "cubic(x)", {"weights": "w", "spar": "m"}),
        "periodic": ("y ~ 1", "periodic(x)", {"spar": "u", "varht": 0.2}),
        "given lambda": ("y ~ x + I(x^2)", "quintic(x)", {"limnla": -4, "subset": "z > -1"}),
        "several kernels": ("y ~ x + z", several, {"scale": True, "spar": "m"}),
    }.items():
        fit = npt.assist.ssr(formula, rk, d, **options)
        more = [] if rk is several else ["it.test(h=0.2).statistic", "it.anova(99).table.statistic"]
        yield f"ssr: {name}", fit, about + more
        if name in ("one kernel", "given lambda"):
            kind = "isinstance(it, npt.assist.SsrAnova)"
            yield f"ssr anova: {name}", fit.anova(199), [kind, *attributes("table simu_size")]
            yield f"ssr test: {name}", fit.test(), ABOUT_TEST
    for name in npt.assist.__all__:
        if name.islower() and name != "ssr":
            yield f"kernel: {name}", getattr(npt.assist, name), ["it([0.1, 0.3, 0.45, 0.8])"]


def gss_entries():
    d, gss = table(60, 3), npt.gss
    gaps = d.assign(y=d.y.where(d.index != 2)).set_axis([f"r{j}" for j in d.index])
    about = [
        "isinstance(it, npt.gss.SsanovaFit)",
        *attributes("nlambda theta method alpha family nobs term_labels domain id_basis lam score"),
        *attributes("varht sigma edf d deviance null_deviance rss rsquared penalty diagnostics()"),
        *ends("fittedvalues resid residuals('deviance')"),
        "it.c",
        f"it.predict({NEW_ROWS}, se_fit=True)",
        f"it.predict({NEW_ROWS}, se_fit=True, include='x')",
    ]
    kinds = {"x": ("per", (0, 1)), "u": "linear", "k": "nominal"}
    few = {"nbasis": 12}
    fits = {
        "ssanova: one term": gss.ssanova("y ~ x", gaps, weights="w", **few),
        "ssanova: additive": gss.ssanova("y ~ x + u", d, partial="~ z + g", method="m", **few),
        "ssanova: two curves": gss.ssanova("y ~ x * u", d, skip_iter=True, **few),
        "ssanova: curve by factor": gss.ssanova("y ~ x * g", d, offset="o", **few),
        "ssanova: types": gss.ssanova("y ~ x + u + k", d, type=kinds, method="u", varht=0.2, **few),
        "ssanova0": gss.ssanova0("y ~ x + g", d[:30], weights="w", partial="~ z"),
        "gssanova: binary": gss.gssanova("won ~ x", d, family="binomial", partial="~ z", **few),
        "gssanova: binomial": gss.gssanova(
            "cbind(wins, losses) ~ x + g", d, family="binomial", weights="w", **few
        ),
        "gssanova: Poisson": gss.gssanova(
            "count ~ x * g", d, family="poisson", offset="o", skip_iter=True, **few
        ),
    }
    for name, fit in fits.items():
        yield name, fit, about
    additive, by_factor = fits["ssanova: additive"], fits["ssanova: curve by factor"]
    yield "ssanova test", fits["ssanova: one term"].test(), ABOUT_TEST
    yield "term test: linear", additive.test("linear", term="x"), [*ABOUT_TEST, "it.term"]
    wild = by_factor.test(term="x:g", calibration="wild", n_resamples=99)
    yield "term test: interaction", wild, [*ABOUT_TEST, "it.term"]
    about = ["isinstance(it, npt.gss.Projection)", *attributes("ratio kl check")]
    yield "projection", by_factor.project(["x", "g"]), about


def planning_entries():
    theory, x = npt.theory, table().x.to_numpy()
    about = ["isinstance(it, npt.theory.Bounds)", *attributes("n h m c_K rho_K trace zeta_K c0")]
    about += attributes("A() condition(5) delta(5) cutoff(5) separation(5,3) remainders(5)")
    yield "bounds", theory.Eigensystem().bounds(10**5, 0.1), about
    used = theory.Eigensystem(2, x).bounds(10**5, 0.2, c0=0.5)
    used.cutoff(5)
    yield "bounds: after use", used, about

    about = ["isinstance(it, npt.theory.Eigensystem)", *attributes("m periodic rho(6) h_fs(200)")]
    about += [f"np.abs(it.functions({NEW_X}, 5))", "it.bounds(100, 0.2).c_K"]
    many = table(520, 1).x.to_numpy()
    for name, system in {
        "uniform": theory.Eigensystem(3),
        "uniform and periodic": theory.Eigensystem(periodic=True),
        "design": theory.Eigensystem(2, x, domain=(0, 1)),
        "periodic design": theory.Eigensystem(1, x, periodic=True, domain=(0, 1)),
        "reduced design": theory.Eigensystem(2, many),
    }.items():
        yield f"eigensystem: {name}", system, about
        # The questions have used it. The reduced design would now take several megabytes.
        if name in ("design", "periodic design"):
            yield f"eigensystem: {name}, after use", system, about

    plan = npt.power.SplinePower
    about = ["isinstance(it, npt.power.SplinePower)", "it.power(1.0, 40)"]
    yield "power: uniform", plan(np.square, sigma=0.2, h="fs"), about
    pilot = plan(np.square, x, sigma=0.2, known_sigma=True, null=np.sin, h=0.2, m=1, beta=0.1)
    yield "power: pilot design", pilot, [about[0], "it.power(0.2)", "it.solve_power(power=0.8)"]
    simulated = plan(np.square, x, sigma=0.2, n_simulations=500, rng=3)
    yield "power: simulated", simulated, [about[0], "it.power()"]


def r_entries():
    d = table()
    model, r = Spline(d.y, d.x), npt.r
    kind = "isinstance(it, npt.r.{})".format
    about = attributes("r rpy2 gss assist mends available to_dict()")
    yield "r: status", r.status(), [kind("Status"), "bool(str(it))", *about]
    about = [kind("CrossCheck"), *attributes("package table passed to_dict()")]
    yield "r: cross-check", r.cross_check(model), about
    yield "r: cross-check of a mirror", r.cross_check(npt.gss.ssanova("y ~ x", d)), about
    about = [kind("REigensystem"), "it.rho", "it.functions[:3]"]
    yield "r: eigensystem", r.eigensystem(model), about
    yield "r: PLRT", r.plrt(model), [kind("RPlrt"), *attributes("statistic pvalue h")]
    yield "r: test", r.test(model, h="fs"), ABOUT_TEST
    for name in ("InputError", "AccuracyWarning", "ExtrapolationWarning", "r.RError"):
        error = eval(f"npt.{name}")("A message.")
        yield f"exception: {name}", error, [f"type(it) is npt.{name}", "it.args"]


def error_and_family_entries():
    d = table(60).assign(subject=np.arange(60) % 12, day=np.arange(60))
    cloglog = families.Binomial(families.links.CLogLog())
    for name, (y, options) in {
        "estimated variance": ("y", {"variance": "estimated", "weights": "w"}),
        "AR(1)": ("y", {"correlation": "ar1"}),
        "autoregression": ("y", {"correlation": "ar", "time": "day"}),
        "correlation matrix": ("y", {"correlation": toeplitz(0.5 ** np.arange(60))}),
        "groups": ("y", {"groups": "subject", "correlation": "ar1", "time": "day"}),
        "events": ("won", {"family": cloglog}),
        "trials": ("cbind(wins, losses)", {"family": "binomial", "groups": "subject"}),
        "counts": ("count", {"family": "poisson", "offset": "0.2 * z"}),
        "negative binomial": ("count", {"family": "negative-binomial"}),
        "gamma": ("exp(y)", {"family": "gamma"}),
    }.items():
        model = Spline.from_formula(f"{y} ~ s(x) + z", d, **options)
        fit, prediction = model.fit("gml"), ["it.predicted_mean", "it.conf_int()"]
        about = [*attributes("edf scale params bse fittedvalues"), f"it.predict({NEW_ROWS})"]
        yield f"fit: {name}", fit, [*about, f"it.get_prediction({NEW_ROWS}).conf_int()"]
        yield f"prediction: {name}", fit.get_prediction(d[:3]), prediction
        yield f"test: {name}", model.test(n_resamples=199), [*ABOUT_TEST, "it.pvalue_assumed"]
    for null in ("equal", "parallel"):
        result = npt.compare_curves("y ~ s(x) + z", d, "g", null, n_resamples=199)
        yield (
            f"comparison: {null}",
            result,
            [*ABOUT_TEST, f"it.departure({NEW_X})", "it.effect_size"],
        )
    check = npt.linearity(smf.poisson("count ~ x + u + g", d).fit(disp=False), n_resamples=199)
    yield (
        "linearity",
        check,
        ["isinstance(it, npt.Linearity)", "it.table", "list(it.skipped)", "it['x'].pvalue"],
    )


def require_lower_bounds():
    declared = (HERE.parents[1] / "pyproject.toml").read_text()
    for name, bound in re.findall(r'"(numpy|pandas|statsmodels)>=([\d.]+)"', declared):
        if version(name) != bound:
            sys.exit(f"Install {name}=={bound}, which could not open a pickle of {version(name)}.")


def main():
    sys.path.insert(0, str(HERE.parent))
    from plain import answer

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("name", help="such as stored_v2.pickle")
    path = HERE / parser.parse_args().name
    if path.exists():
        sys.exit(f"{path.name} exists, and a fixture is never regenerated. Choose another name.")
    require_lower_bounds()
    warnings.simplefilter("ignore", npt.AccuracyWarning)
    fixture = {}
    mirrors = assist_entries, gss_entries, r_entries
    for entries in (smoother_entries, error_and_family_entries, planning_entries, *mirrors):
        for name, it, questions in entries():
            assert name not in fixture, name
            stored = pickle.dumps(it, protocol=4)
            fixture[name] = stored, {question: answer(question, it) for question in questions}
    with path.open("xb") as file:
        pickle.dump(fixture, file, protocol=4)
    print(f"{path.name}: {len(fixture)} entries, {path.stat().st_size:,} bytes")


if __name__ == "__main__":
    main()
