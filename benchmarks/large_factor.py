"""The default test's size beside a factor of many levels: with unequal noise, and with a family."""

import argparse

import numpy as np
import pandas as pd
from scipy.special import expit

import nptest_r as npt

ROWS = 6000
NOISES = ("even", "rising in x", "by level")
# The family, the levels and the rows in each. Levels of under 20 rows get columns.
FAMILIES = [
    ("binomial", 200, 5),
    ("binomial", 100, 10),
    ("binomial", 1000, 20),
    ("poisson", 1000, 20),
]


def with_noise(rng, rows_each, noise):
    g = np.arange(ROWS) // rows_each
    effects, shifts = rng.normal(size=(2, g[-1] + 1))[:, g]
    x = np.exp(0.4 * shifts + 0.6 * rng.normal(size=ROWS))
    sd = {"even": 1.0, "rising in x": x, "by level": np.exp(shifts / 2)}[noise]
    d = pd.DataFrame({"x": x, "g": g, "y": x + effects + sd * rng.normal(size=ROWS)})
    return npt.SmoothingSpline.from_formula("y ~ s(x) + C(g)", d).test().pvalue


def with_family(rng, family, levels, rows_each):
    g = np.arange(levels * rows_each) % levels
    x = rng.uniform(-2, 2, g.size)
    eta = 1.5 * x - 1 + rng.normal(size=levels)[g]
    y = rng.random(g.size) < expit(eta) if family == "binomial" else rng.poisson(np.exp(eta / 2))
    d = pd.DataFrame({"x": x, "g": g, "y": y})
    return npt.SmoothingSpline.from_formula("y ~ s(x) + C(g)", d, family=family).test().pvalue


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", choices=("noise", "families"), default="noise")
    parser.add_argument("--replicates", type=int, default=400)
    options = parser.parse_args()
    pvalue, cells = with_family, FAMILIES
    if options.study == "noise":
        pvalue, cells = with_noise, [(rows, noise) for rows in (2, 40) for noise in NOISES]
    for cell in cells:
        rng = np.random.default_rng([each for each in cell if isinstance(each, int)])
        pvalues = np.array([pvalue(rng, *cell) for _ in range(options.replicates)])
        print(*cell, f"{np.mean(pvalues <= 0.05):.3f}", sep="\t", flush=True)


if __name__ == "__main__":
    main()
