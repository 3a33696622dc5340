"""The default test's size beside a factor that is absorbed, with small levels and unequal noise."""

import argparse

import numpy as np
import pandas as pd

import nptest_r as npt

ROWS = 6000


def pvalue(rng, rows_each, noise):
    g = np.arange(ROWS) // rows_each
    effects, shifts = rng.normal(size=(2, g[-1] + 1))[:, g]
    x = np.exp(0.4 * shifts + 0.6 * rng.normal(size=ROWS))
    sd = {"even": 1.0, "rising in x": x, "by level": np.exp(shifts / 2)}[noise]
    d = pd.DataFrame({"x": x, "g": g, "y": x + effects + sd * rng.normal(size=ROWS)})
    return npt.SmoothingSpline.from_formula("y ~ s(x) + C(g)", d).test().pvalue


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=400)
    count = parser.parse_args().replicates
    for rows_each in (2, 40):
        for noise in ("even", "rising in x", "by level"):
            rng = np.random.default_rng(rows_each)
            size = np.mean([pvalue(rng, rows_each, noise) <= 0.05 for _ in range(count)])
            print(f"{rows_each} rows a level, sd {noise}: {size:.3f}", flush=True)


if __name__ == "__main__":
    main()
