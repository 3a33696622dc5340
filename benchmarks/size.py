"""Measure the size of each test, and the power that the right error law gains."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import nptest_r as npt

study = partial(npt.simulate.study, n_jobs=-1)
LINE = {"line": lambda x: 1 + 2 * x}


def gaussian_errors():
    rules = {h: {"h": h, "n_resamples": 1999} for h in ("fs", 0.05, "gcv", "gml")} | {
        "adaptive": {"variance": "assumed"}
    }
    designs = {
        "uniform": None,
        "skewed": stats.lognorm(1),
        "tied": lambda rng, n: np.arange(n) % max(5, n // 8),
    }
    for name, design in designs.items():
        yield f"{name} design", study(LINE, rules, [10, 30, 200], design=design, replicates=20_000)


def other_errors():
    procedures = {
        name: {"calibration": name, "n_resamples": 499} for name in ("wild", "permutation")
    }
    procedures["Gaussian"] = {"variance": "assumed"}
    noises = {
        "sd varies fivefold": lambda rng, x: (1 + 4 * x) * rng.normal(size=x.size),
        "t(3) errors": stats.t(3),
    }
    for name, noise in noises.items():
        yield name, study(LINE, procedures, 100, noise=noise, replicates=6000)
    skewed = {
        "design": stats.lognorm(1),
        "noise": lambda rng, x: (1 + 4 * x / x.max()) * rng.normal(size=x.size),
    }
    yield "sd varies fivefold, skewed", study(LINE, procedures, 100, replicates=6000, **skewed)
    means = LINE | {"wave": lambda x: 0.6 * np.sin(2 * np.pi * x)}
    for name, law in {
        "logistic": stats.logistic,
        "hypsecant": stats.hypsecant,
        "Gumbel": stats.gumbel_r,
    }.items():
        procedures = {
            "own law": {"errors": law if name == "Gumbel" else name, "n_resamples": 999},
            "Gaussian": {"variance": "assumed"},
        }
        yield (
            f"{name} errors",
            study(means, procedures, 100, noise=law(scale=1 / law.std()), replicates=8000),
        )


def term_pvalue(null, nuisance, x, y):
    """x is the tested predictor. The other one correlates 0.8 with it and has a strong effect."""
    other = 0.57 * x + 0.43 * np.random.default_rng(x.view(np.uint64)).random(x.size)
    data = {"other": other, "x": x, "y": y + nuisance(other)}
    return npt.gss.ssanova("y ~ other + x", data).test(null, term="x", n_resamples=1999).pvalue


def terms():
    nuisances = {
        "5 sin 2πx": lambda x: 5 * np.sin(2 * np.pi * x),
        "3 sin 6πx": lambda x: 3 * np.sin(6 * np.pi * x),
        "10 exp 3x": lambda x: 10 * np.exp(3 * x),
    }
    for null, mean in (("absent", {"zero": lambda x: 0.0}), ("linear", LINE)):
        procedures = {name: partial(term_pvalue, null, shape) for name, shape in nuisances.items()}
        yield f"ssanova term is {null}", study(mean, procedures, 100, replicates=1000)


if __name__ == "__main__":
    parts = [
        table.assign(setting=name)
        for run in (gaussian_errors, other_errors, terms)
        for name, table in run()
    ]
    columns = ["setting", "nobs", "alternative", "procedure", "rejection_rate", "std_error"]
    table = pd.concat(parts)[columns].round(4)
    print(table.to_string(index=False))
