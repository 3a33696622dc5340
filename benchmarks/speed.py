"""Time nptest_r beside its peers, and its growth at ten times each size.

Both sides get the same data and thread count (--threads, by default 1), and make a summary where the
job says so. Every native call builds its model afresh. A peer that is not installed is "not run".
"""

import argparse
import os
import shutil
import subprocess
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.signal import lfilter
from scipy.special import expit, ndtr
from threadpoolctl import threadpool_limits

import nptest_r as npt

HERE = Path(__file__).parent
RESPONSES = 20_000
COVARIATES = [f"z{j}" for j in range(10)]


def regressors(n, count, kind):
    """Correlated regressors. The first has a wave, the second a bend, and of the rest half have a slope."""
    rng = np.random.default_rng(n)
    x = ndtr(0.5 * rng.normal(size=(n, 1)) + 0.75**0.5 * rng.normal(size=(n, count)))
    curve = np.sin(2 * np.pi * x[:, 0]) + 3 * (x[:, 1] - 0.5) ** 2 + (x[:, 2::2] - 0.5).sum(axis=1)
    y = 1.0 * (rng.random(n) < expit(curve)) if "binary" in kind else curve + rng.normal(size=n)
    return pd.DataFrame(x).add_prefix("r").assign(y=y)


def sample(n, kind="plain"):
    if "regressors" in kind:
        return regressors(n, 5 if n <= 500 else 10, kind)
    rng = np.random.default_rng(n)
    x, x2, noise = rng.random(n), rng.random(n), rng.normal(size=n)
    d, curve = pd.DataFrame({"x": x, "x2": x2}), np.sin(2 * np.pi * x)
    if kind == "surface":
        curve = curve * (0.5 + x2)
    elif kind == "unequal":
        noise *= 0.5 + x
    elif kind == "covariates":
        d[COVARIATES] = rng.normal(size=(n, 10))
        curve += d[COVARIATES].sum(axis=1) / 3
    elif kind in ("200 levels", "binary, 200 levels", "levels of 40", "subjects"):
        count = {"levels of 40": n // 40, "subjects": n // 10}.get(kind, 200)
        d["g"] = rng.permutation(n) % count
        curve += rng.normal(size=count)[d.g]
    elif kind == "two groups":
        d["g"] = np.arange(n) % 2
        curve += 0.02 * d.g * x
    elif kind == "200 levels and subjects":
        d["g"], d["subject"] = rng.permutation(n) % 200, rng.permutation(n) % 500
        curve += rng.normal(size=200)[d.g] + rng.normal(size=500)[d.subject]
    elif kind == "series":
        d["x"] = np.linspace(0, 1, n)
        curve, noise = np.sin(2 * np.pi * d.x), lfilter([1], [1, -0.5], noise)
    elif kind == "uneven series":
        d["x"] = np.cumsum(rng.exponential(size=n)) / n
        for row, kept in enumerate(0.5 ** (n * np.diff(d.x)), 1):
            noise[row] = kept * noise[row - 1] + (1 - kept**2) ** 0.5 * noise[row]
        curve = np.sin(2 * np.pi * d.x)
    return d.assign(y=1.0 * (rng.random(n) < expit(curve)) if "binary" in kind else curve + noise)


def tested(formula="y ~ x", **options):
    return lambda d: str(npt.SmoothingSpline.from_formula(formula, d, **options).test().summary())


def additive(**options):
    def call(d):
        formula = "y ~ " + " + ".join(f"s({name})" for name in d.columns.drop("y"))
        return str(npt.SmoothingSpline.from_formula(formula, d, **options).fit().summary())

    return call


def linearity_of_logit(d):
    """The time includes statsmodels' own fit."""
    return str(npt.linearity(sm.Logit(d.y, sm.add_constant(d.drop(columns="y"))).fit(disp=False)))


def compared(d):
    return str(npt.compare_curves("y ~ x", d, "g").summary())


def gml_fit(d):
    return npt.SmoothingSpline(d.y, d.x).fit("gml").fittedvalues


def screened(missing=0.0, responses=RESPONSES, **options):
    def call(d):
        if "Y" not in vars(call):
            rng = np.random.default_rng(0)
            call.Y = rng.normal(size=(len(d), responses))
            call.Y += np.outer(np.sin(2 * np.pi * d.x), np.arange(responses) % 10 == 0)
            call.Y[rng.random(call.Y.shape) < missing] = np.nan
        return npt.screen(call.Y, d.x, progress=False, **options)

    return call


def screened_by(family):
    def call(d):
        rng = np.random.default_rng(0)
        curves = np.outer(np.sin(2 * np.pi * d.x), 2 * rng.random(2000))
        is_count = family == "poisson"
        Y = rng.poisson(rng.gamma(5, np.exp(2 + curves) / 5)) if is_count else rng.normal(curves)
        return npt.screen(Y, d.x, "equal", by=d.g, family=family, progress=False)

    return call


@dataclass(frozen=True)
class Job:
    name: str
    rows: int
    call: Callable
    peer: str
    aim: float
    kind: str = "plain"


def alone(d):
    return npt.SmoothingSpline(d.y, d.x).test(h="fs")


def anova(formula):
    return lambda d: npt.gss.ssanova(formula, d).fittedvalues


FACTOR = tested("y ~ s(x) + C(g)")
JOBS = [
    Job("test and summary", 200, tested(), "gam", 1.5),
    Job("h='fs' test alone", 200, alone, "gam", 4),
    Job("test alone", 500, lambda d: npt.SmoothingSpline(d.y, d.x).test(), "ssr", np.nan),
    Job("test alone", 1000, lambda d: npt.SmoothingSpline(d.y, d.x).test(), "ssr", 20),
    *(
        Job("GML fit", n, gml_fit, f"mgcv-rust {k}", aim)
        for k, aim in ((40, 1), (10, np.nan))
        for n in (200, 1000)
    ),
    Job("test and summary", 10**6, tested(), "bam", 8),
    Job("estimated variance", 10**6, tested(variance="estimated"), "bam", 3, "unequal"),
    Job("factor of 200 levels", 10**5, FACTOR, "bam factor", 2, "200 levels"),
    Job(
        "ten covariates",
        10**6,
        tested(f"y ~ s(x) + {'+'.join(COVARIATES)}"),
        "bam covariates",
        8,
        "covariates",
    ),
    Job("logistic", 10**6, tested(family="binomial"), "bam binomial", 3, "binary"),
    Job("subjects of 10 rows", 5000, tested(groups="g"), "gamm subjects", 20, "subjects"),
    Job("AR(1)", 2000, tested(correlation="ar1"), "gamm AR(1)", 20, "series"),
    Job("screen", 100, screened(), "gam loop", 100),
    Job("screen, one variance", 100, screened(variance="assumed"), "gam loop", 1000),
    Job("screen by", 60, screened_by("gaussian"), "gam by loop 2000", 20, "two groups"),
    Job(
        "screen by, counts", 60, screened_by("poisson"), "gam by counts loop 2000", 20, "two groups"
    ),
    Job("screen, 5% missing", 100, screened(0.05, 500), "gam loop 500", 1),
    Job(
        "GCV fit",
        10**6,
        lambda d: npt.SmoothingSpline(d.y, d.x).fit().fittedvalues,
        "smooth.spline",
        25,
    ),
    Job("ssanova, one term", 10**5, anova("y ~ x"), "ssanova", 30, "surface"),
    Job("ssanova, x * x2", 5000, anova("y ~ x * x2"), "tensor", 3, "surface"),
    Job("unequal variance", 200, tested(), "gam", np.nan, "unequal"),
    Job("logistic", 200, tested(family="binomial"), "gam binomial", 1, "binary"),
    *(
        Job(name, n, call, peer, 1, kind)
        for name, call, peer, kind in (
            ("linearity of a logit", linearity_of_logit, "bam binomial sum", "binary regressors"),
            (
                "additive logistic",
                additive(family="binomial"),
                "bam binomial sum",
                "binary regressors",
            ),
            ("additive", additive(), "bam sum", "regressors"),
        )
        for n in (500, 5000, 50_000)
    ),
    Job("compare_curves", 10**6, compared, "bam by", 1, "two groups"),
    Job(
        "200 levels and groups",
        10**5,
        tested("y ~ s(x) + C(g)", groups="subject"),
        "bam factor subjects",
        1,
        "200 levels and subjects",
    ),
    Job(
        "logistic, 200 levels",
        10**5,
        tested("y ~ s(x) + C(g)", family="binomial"),
        "bam binomial factor",
        np.nan,
        "binary, 200 levels",
    ),
    Job(
        "AR(1), uneven times",
        1000,
        tested(correlation="ar1"),
        "gamm CAR(1)",
        np.nan,
        "uneven series",
    ),
]


def seconds(call, d, patience=1.0):
    """The median over as many calls as fit in `patience`, after one that is not counted."""
    call(d)
    times = []
    while len(times) < 3 and sum(times) < 5 * patience or sum(times) < patience:
        started = time.perf_counter()
        call(d)
        times.append(time.perf_counter() - started)
    return float(np.median(times))


def rust_seconds(k, d):
    if find_spec("mgcv_rust") is None:
        return np.nan
    from mgcv_rust import Gam

    def call(d):
        x = d[["x"]].to_numpy()
        return Gam(k_default=k, method="REML").fit(x, d.y.to_numpy()).predict(x)

    return seconds(call, d)


def peer_seconds(peer, d, threads):
    if peer.startswith("mgcv-rust"):
        return rust_seconds(int(peer.split()[1]), d)
    if " loop" in peer:
        one, responses = peer.split(" loop")
        return int(responses or RESPONSES) * peer_seconds(one, d, threads)  # extrapolated
    if shutil.which("Rscript") is None:
        return np.nan
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data"
        d.to_numpy(dtype=float).T.tofile(path)
        command = ["Rscript", HERE / "peers.R", peer, path, *d.columns]
        environment = os.environ | {"OPENBLAS_NUM_THREADS": str(threads)}
        printed = subprocess.check_output(command, env=environment, text=True)
    return np.nan if "not run" in printed else float(printed)


def compare(jobs, threads, turns):
    for job in jobs:
        d = sample(job.rows, job.kind)
        rounds = []
        # A shared machine's speed drifts, so the two sides take turns, and each keeps its best.
        while len(rounds) < turns and not np.sum(rounds) > 20:
            rounds.append((seconds(job.call, d), peer_seconds(job.peer, d, threads)))
        ours, theirs = np.min(rounds, axis=0).tolist()
        row = {"job": job.name, "rows": job.rows, "peer": job.peer, "seconds": ours}
        yield row | {"peer_seconds": theirs, "ratio": theirs / ours, "aim": job.aim}


def growth(jobs):
    """Each large job at its own size and at ten times that."""
    wide = Job("factor, levels of 40 rows", 200_000, FACTOR, "", np.nan, "levels of 40")
    for job in [*(job for job in jobs if job.rows >= 2000), wide]:
        for n in (job.rows, 10 * job.rows):
            d = sample(n, job.kind)
            tracemalloc.start()
            job.call(d)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            started, used = time.perf_counter(), os.times().user
            job.call(d)
            times = {
                "seconds": time.perf_counter() - started,
                "user_seconds": os.times().user - used,
            }
            yield {"job": job.name, "rows": n, **times, "peak_mb": peak / 1e6}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", choices=("peers", "growth"), default="peers")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--turns", type=int, default=3, help="more suit a noisy machine")
    parser.add_argument(
        "--only", nargs="+", default=[""], help="the jobs whose 'name rows' ends so"
    )
    options = parser.parse_args()
    jobs, rows = [job for job in JOBS if f"{job.name} {job.rows}".endswith(tuple(options.only))], []
    with threadpool_limits(options.threads):
        for row in (
            compare(jobs, options.threads, options.turns)
            if options.study == "peers"
            else growth(jobs)
        ):
            rows.append(row)
            print(
                *(f"{v:.4g}" if isinstance(v, float) else v for v in row.values()),
                sep="\t",
                flush=True,
            )
    path, table = HERE / "results" / f"speed_{options.study}.csv", pd.DataFrame(rows)
    if len(jobs) < len(JOBS):  # the other jobs keep their figures
        keys = [key for key in ("job", "rows", "peer") if key in table]
        table = pd.concat([pd.read_csv(path), table]).groupby(keys, sort=False).last().reset_index()
    table.to_csv(path, index=False, float_format="%.4g", na_rep="")


if __name__ == "__main__":
    main()
