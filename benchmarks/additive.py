"""Sums of curves: agreement with mgcv's REML fits, and the size and power of one curve's test.

python benchmarks/additive.py agreement     # needs R with mgcv, MASS and survival
python benchmarks/additive.py size --replicates 1000
"""

import argparse
import io
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.signal import lfilter
from scipy.special import expit, ndtr

import nptest_r as npt

HERE = Path(__file__).parent
# The data, the family, the response, the curves and the covariates.
DATA_SETS = [
    ("datasets::airquality", "gamma", "Ozone", "Solar.R,Wind,Temp", ""),
    ("datasets::trees", "gamma", "Volume", "Girth,Height", ""),
    ("datasets::mtcars", "gaussian", "mpg", "hp,wt", "am"),
    ("datasets::rock", "gaussian", "perm", "area,peri,shape", ""),
    ("datasets::swiss", "gaussian", "Fertility", "Agriculture,Education,Catholic", ""),
    ("datasets::LifeCycleSavings", "gaussian", "sr", "pop15,dpi,ddpi", ""),
    ("datasets::quakes", "poisson", "stations", "mag,depth", ""),
    ("MASS::Boston", "gaussian", "medv", "lstat,rm,dis,ptratio", "chas"),
    ("MASS::Pima.te", "binomial", "type", "age,bmi,glu,ped", "npreg"),
    ("MASS::birthwt", "binomial", "low", "age,lwt", "smoke,ht"),
    ("MASS::Cars93", "gaussian", "MPG.city", "Weight,Horsepower,Length", ""),
    ("survival::pbc", "gaussian", "albumin", "bili,age,protime", "sex"),
]


def agreement():
    for source, family, response, curves, covariates in DATA_SETS:
        command = ["Rscript", HERE / "additive.R", source, family, response, curves, covariates]
        d = pd.read_csv(io.StringIO(subprocess.check_output(command, text=True)))
        terms = [f"s(`{x}`)" for x in curves.split(",")] + list(filter(None, covariates.split(",")))
        formula = f"`{response}` ~ {' + '.join(terms)}"
        # mgcv takes a count's dispersion as one.
        fit = npt.SmoothingSpline.from_formula(formula, d, family=family, variance="assumed").fit()
        ours = fit.get_prediction(**({} if family == "gaussian" else {"which": "linear"}))
        row = {"data": source, "family": family, "rows": len(d), "edf": fit.edf}
        for k in (10, 40):
            gaps = (ours.predicted_mean - d[f"eta{k}"]) / d[f"se{k}"]
            row[f"rms_k{k}"] = np.sqrt(np.mean(gaps**2))
        yield row | {"se_ratio_k40": np.median(ours.se_mean / d.se40)}


# Rows, the correlation of x with its neighbour, and the kind of data.
DESIGNS = {
    "Gaussian": (200, 0.8, "gaussian"),
    "Gaussian, 50 rows": (50, 0.8, "gaussian"),
    "Gaussian, correlation 0.97": (500, 0.97, "gaussian"),
    "Skewed x, rising sd": (200, 0.8, "skewed"),
    "A step in the neighbour": (300, 0.9, "step"),
    "Binary": (400, 0.8, "binomial"),
    "Binary, 10% events": (600, 0.8, "rare"),
    "Overdispersed counts": (200, 0.8, "poisson"),
    "30 subjects": (240, 0.8, "groups"),
    "Binary, 60 subjects": (480, 0.8, "binary groups"),
    "AR(1)": (200, 0.8, "series"),
}


def sample(rng, n, correlation, kind, bend):
    """The neighbour w has a wave of six times the noise's sd, or of 1.5 on a link's scale."""
    first, second = rng.normal(size=(2, n))
    latent = correlation * first + (1 - correlation**2) ** 0.5 * second
    u, v, noise = ndtr(first), ndtr(latent), rng.normal(size=n)
    d = pd.DataFrame(
        {"x": u, "w": v, "z": rng.random(n), "t": np.arange(n), "g": np.arange(n) // 8}
    )
    own = u + bend * np.cos(2 * np.pi * u) / n**0.5
    wave = 2.0 * (v > 0.4) if kind == "step" else np.sin(3 * np.pi * v)
    subjects = rng.normal(size=n)[d.g] * ("groups" in kind)
    if kind == "skewed":
        d["x"], d["w"], noise = np.exp(first), np.exp(latent), noise * (0.4 + 1.2 * u)
        own += d.x / 4 - u
    if kind == "series":
        noise = lfilter([1], [1, -0.6], noise)
    if kind in ("binomial", "rare", "binary groups"):
        eta = 1.5 * wave + 2.5 * own - 1.6 - 2.2 * (kind == "rare") + subjects
        return d.assign(y=rng.random(n) < expit(eta))
    if kind == "poisson":
        return d.assign(y=rng.poisson(rng.gamma(3, np.exp(1.5 * wave + own) / 3)))
    return d.assign(y=6 * wave + own + subjects + noise)


def pvalue(seed, design, bend):
    n, correlation, kind = DESIGNS[design]
    d = sample(np.random.default_rng([seed, n, len(design)]), n, correlation, kind, bend)
    options = {"groups": "g"} if "groups" in kind else {}
    options |= {"correlation": "ar1", "time": "t"} if kind == "series" else {}
    family = "binomial" if d.y.dtype == bool else "poisson" if kind == "poisson" else "gaussian"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", npt.AccuracyWarning)
        model = npt.SmoothingSpline.from_formula(
            "y ~ s(x) + s(w) + s(z)", d, family=family, **options
        )
        return model.test("linear", term="x", n_resamples=999).pvalue


def size(replicates, jobs, only):
    for design in (name for name in DESIGNS if only in name):
        null, bent = (
            np.array(Parallel(jobs)(delayed(pvalue)(seed, design, bend) for seed in range(count)))
            for bend, count in ((0, replicates), (7, replicates // 5))
        )
        sizes = {"size": np.mean(null <= 0.05), "size_at_0.005": np.mean(null <= 0.005)}
        yield {"design": design, "draws": replicates, **sizes, "power": np.mean(bent <= 0.05)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=("agreement", "size"))
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument(
        "--only", default="", help="the designs whose name holds this; nothing is saved"
    )
    options, rows = parser.parse_args(), []
    is_size = options.study == "size"
    for row in size(options.replicates, options.jobs, options.only) if is_size else agreement():
        rows.append(row)
        print(
            *(f"{v:.3g}" if isinstance(v, float) else v for v in row.values()), sep="\t", flush=True
        )
    if not options.only:
        path = HERE / "results" / f"additive_{options.study}.csv"
        pd.DataFrame(rows).to_csv(path, index=False, float_format="%.4g")


if __name__ == "__main__":
    main()
