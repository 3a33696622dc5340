"""Coverage of the effect size and of the bands, and the size and power of compare_curves."""

import argparse
import warnings

import numpy as np
import pandas as pd
from error_designs import generator
from joblib import Parallel, delayed
from scipy.signal import lfilter
from scipy.special import expit

import nptest_r as npt

SHAPES = {
    "none": lambda u: 0 * u,
    "slight": lambda u: 0.25 * np.sin(2 * np.pi * u),
    "wave": lambda u: np.sin(2 * np.pi * u),
    "bump": lambda u: 2 * np.exp(-0.5 * ((u - 0.35) / 0.07) ** 2),
}
SETTINGS = ("even", "small", "skewed", "series", "subjects", "events", "counts")


def sample(setting, rng):
    """x on [0, 1], a function from the mean to a response, and the model's options."""
    n = {"small": 30, "events": 300}.get(setting, 150)
    x, noise, options = rng.random(n), rng.normal(size=n), {}
    if setting == "skewed":
        x = rng.lognormal(0, 0.7, n)
        x /= x.max()
        noise *= 0.3 + 2 * x
    if setting == "series":
        x, options = np.linspace(0, 1, n), {"correlation": "ar1"}
        noise = lfilter([0.75**0.5], [1, -0.5], rng.normal(size=n + 50))[50:]
    if setting == "subjects":
        options = {"groups": np.arange(n) // 5}
        effects = rng.normal(size=(2, n // 5))[:, options["groups"]]
        noise = 0.7 * (noise + effects[0] + effects[1] * x)
    if setting == "events":
        return x, lambda eta: rng.binomial(1, expit(eta - 0.5)), {"family": "binomial"}
    if setting == "counts":
        return x, lambda eta: rng.poisson(np.exp(eta) * rng.gamma(2, 1, n)), {"family": "poisson"}
    return x, lambda mean: mean + noise, options


def coverage(setting, replicates):
    warnings.simplefilter("ignore")
    rng, rows = generator(setting), []
    for shape in [*SHAPES, "none"] * replicates:
        x, respond, options = sample(setting, rng)
        truth = x + SHAPES[shape](x)
        model = npt.SmoothingSpline(respond(truth), x, **options)
        result, size = (
            model.test(n_resamples=999),
            np.std(truth - np.polyval(np.polyfit(x, truth, 1), x)),
        )
        (low, high), band = result.effect_size_interval, result.departure()
        row = {"covers": low - 1e-9 <= size <= high}
        row["leaves zero"] = ((band.lower > 0) | (band.upper < 0)).any()
        if setting == "even":
            limits = model.fit("gml").get_prediction().conf_int(simultaneous=True)
            row["fit's band covers"] = np.all((limits[:, 0] <= truth) & (truth <= limits[:, 1]))
        rows.append(row | {"setting": setting, "shape": shape})
    return rows


def compared(kind, rng):
    """A table in which the groups share a curve, and the options."""
    sizes = {"small noisy group": [100, 10], "four groups": [40, 30, 20, 15], "events": [150, 150]}
    g = np.repeat(np.arange(len(sizes.get(kind, "ab"))), sizes.get(kind, 60))
    x, noise, options = rng.random(g.size), rng.normal(size=g.size), {}
    if kind == "different x":
        x = rng.beta(2 + 2 * g, 4 - 2 * g)
    if kind in ("small noisy group", "four groups"):
        noise *= np.where(g == g.max(), 3, 1)
    if kind.endswith("subjects"):
        subject = np.arange(150) // 5
        g, x = 1 * (subject >= (15 if kind == "subjects" else 24)), rng.random(150)
        effects, options = rng.normal(size=(2, 30))[:, subject], {"groups": subject}
        noise = 0.6 * (rng.normal(size=150) + effects[0] + effects[1] * x)
        noise *= 1 + g * (kind != "subjects")
    eta = (5 if kind == "different x" else 1) * np.sin(2 * np.pi * x)
    if kind in ("events", "counts"):
        options = {"family": "binomial" if kind == "events" else "poisson"}

    def response(shift):
        if kind == "counts":
            return rng.poisson(np.exp(eta + shift) * rng.gamma(2, 1, g.size))
        return rng.binomial(1, expit(eta + shift)) if kind == "events" else eta + shift + noise

    return pd.DataFrame({"x": x, "g": g}), response, options


KINDS = ("balanced", "different x", "small noisy group", "four groups", "subjects")
KINDS += ("few noisy subjects", "events", "counts")


def comparisons(kind, replicates):
    """Under "parallel" the groups' levels differ. For power, the last group's curve is tilted."""
    warnings.simplefilter("ignore")
    rng, rows = generator(kind), []
    for case in ["equal", "parallel"] * replicates + ["power"] * (replicates // 5):
        data, response, options = compared(kind, rng)
        last = (data.g == data.g.max()).to_numpy()
        shift = {
            "equal": 0,
            "parallel": 0.7 * last,
            "power": 2.0 * last * (data.x.to_numpy() - 0.3),
        }
        null = "parallel" if case == "parallel" else "equal"
        data["y"] = response(shift[case])
        result = npt.compare_curves("y ~ x", data, "g", null, n_resamples=999, **options)
        rows.append({"kind": kind, "case": case, "reject": result.reject})
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=500)
    parser.add_argument("--settings", nargs="*", choices=SETTINGS, default=SETTINGS)
    parser.add_argument("--kinds", nargs="*", choices=KINDS, default=KINDS)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    for study, cells, keys in (
        (coverage, options.settings, ["setting", "shape"]),
        (comparisons, options.kinds, ["kind", "case"]),
    ):
        run = Parallel(options.jobs, return_as="generator")
        for rows in run(delayed(study)(cell, options.replicates) for cell in cells):
            table = pd.DataFrame(rows).groupby(keys, sort=False).mean().unstack(sort=False)
            print(table.round(3).to_string(), flush=True)
