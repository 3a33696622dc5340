"""Size and power for binary, count and gamma responses, beside the peers.

Each departure is scaled to one noncentrality at the null's weights. The tests that are run replace
their rows of results/families.csv, and the summary is printed from the whole file.
"""

import argparse
import subprocess
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from error_designs import DEPARTURES, generator, unit
from joblib import Parallel, delayed
from real_errors import knot_columns, stored
from scipy import stats
from scipy.optimize import brentq
from scipy.special import expit

import nptest_r as npt

HERE = Path(__file__).parent
NONCENTRALITY, LARGEST_DEPARTURE = 3.8, 4.0


@dataclass(frozen=True)
class Law:
    """`draw` and `variance` take the means. Peers are told whether to estimate a dispersion."""

    family: str
    draw: Callable
    variance: Callable
    dispersed: bool = True
    trials: int = 1


def negative_binomial(alpha):
    return Law(
        "poisson",
        lambda rng, mean: rng.negative_binomial(1 / alpha, 1 / (1 + alpha * mean)),
        lambda mean: mean + alpha * mean**2,
    )


BINARY = Law("binomial", lambda rng, p: rng.binomial(1, p), lambda p: p * (1 - p), False)
BETA_BINOMIAL = Law(
    "binomial",
    lambda rng, p: rng.binomial(20, rng.beta(6 * p, 6 * (1 - p))) / 20,
    lambda p: p * (1 - p) * (1 + 19 / 7) / 20,
    trials=20,
)
POISSON = Law("poisson", lambda rng, mean: rng.poisson(mean), lambda mean: mean, False)
THREEFOLD = Law(
    "poisson", lambda rng, mean: rng.negative_binomial(mean / 2, 1 / 3), lambda m: 3 * m
)
ZEROS = Law(
    "poisson",
    lambda rng, mean: rng.poisson(mean / 0.7) * (rng.random(mean.shape) < 0.7),
    lambda mean: mean + mean**2 * 3 / 7,
)
GAMMA = Law("gamma", lambda rng, mean: rng.gamma(2, mean / 2), lambda mean: mean**2 / 2)
XS = {
    "uniform": lambda rng, n: rng.uniform(0.1, 1, n),
    "normal": lambda rng, n: rng.normal(6, 1, n),
    "log-normal": lambda rng, n: rng.lognormal(size=n),
    "eight doses": lambda rng, n: 2.0 ** (np.arange(n) % 8),
}
# The law, its name, x, n, the mean response, and the slope per sd of x.
CELLS = [
    (BINARY, "binary", "uniform", 100, 0.5, 0.5),
    (BINARY, "binary", "uniform", 100, 0.05, 0.3),
    (BINARY, "binary", "log-normal", 100, 0.3, 0.4),
    (BINARY, "binary", "log-normal", 100, 0.05, 0.3),
    (BINARY, "binary", "normal", 200, 0.3, 1.5),
    (BINARY, "binary", "eight doses", 200, 0.2, 0.6),
    (BINARY, "binary", "normal", 400, 0.05, 0.5),
    (BINARY, "binary", "log-normal", 300, 0.1, -0.4),
    (BINARY, "binary", "log-normal", 1000, 0.05, 0.3),
    (BETA_BINOMIAL, "beta-binomial", "uniform", 100, 0.3, 0.5),
    (POISSON, "Poisson", "uniform", 100, 3.0, 0.4),
    (POISSON, "Poisson", "log-normal", 100, 1.0, 0.2),
    (POISSON, "Poisson", "normal", 300, 0.1, 0.4),
    (negative_binomial(1.0), "negative binomial", "uniform", 100, 5.0, 0.8),
    (negative_binomial(0.5), "negative binomial", "log-normal", 200, 3.0, 0.25),
    (THREEFOLD, "threefold variance", "normal", 150, 4.0, 0.5),
    (ZEROS, "zero-inflated", "uniform", 200, 4.0, 0.6),
    (GAMMA, "gamma", "log-normal", 100, 1.0, 0.2),
]


class Cell:
    def __init__(self, law, words, x, n, mean, slope):
        self.law, self.name = law, f"{words}, {x} {n}, mean {mean:g}"
        self.x, binomial = XS[x](generator(self.name), n), law.family == "binomial"
        self.mean, eta = expit if binomial else np.exp, slope * stats.zscore(self.x)
        self.eta = eta + brentq(lambda level: self.mean(eta + level).mean() - mean, -20, 20)
        self.trials, mu = np.full(n, float(law.trials)), self.mean(self.eta)
        self.root = (mu * (1 - mu) if binomial else mu) / np.sqrt(law.variance(mu))

    def departure(self, shape):
        line, curve = np.vander(self.x, 2), shape(unit(self.x))
        curve -= line @ np.linalg.lstsq(line * self.root[:, None], curve * self.root, rcond=None)[0]
        curve *= NONCENTRALITY / np.linalg.norm(curve * self.root)
        return curve * min(1.0, LARGEST_DEPARTURE / np.abs(curve).max())

    def draw(self, seed, count, departure=0.0):
        """[row, replicate]. The first replicates are the same whatever their number."""
        means = np.tile(self.mean(self.eta + departure), (4000, 1))
        return self.law.draw(generator(self.name + seed), means)[:count].T * 1.0


def ours(cell, Y):
    weights = cell.trials if cell.law.trials > 1 else None
    return npt.screen(Y, cell.x, family=cell.law.family, weights=weights, progress=False).pvalue


def likelihood_ratios(cell, Y, added):
    """With a dispersion, the F test on Pearson's estimate of it."""
    families = {"binomial": sm.families.Binomial(), "poisson": sm.families.Poisson()}
    family = families.get(cell.law.family, sm.families.Gamma(sm.families.links.Log()))
    line, df = np.vander(unit(cell.x), 2), added.shape[1]
    for y in Y.T:
        try:
            null, full = (
                sm.GLM(y, X, family, var_weights=cell.trials).fit(maxiter=25)
                for X in (line, np.hstack([line, added]))
            )
        except ValueError:
            yield np.nan
            continue
        gain, scale = null.deviance - full.deviance, full.pearson_chi2 / full.df_resid
        quasi = stats.f.sf(gain / df / scale, df, full.df_resid)
        yield quasi if cell.law.dispersed else stats.chi2.sf(gain, df)


def mgcv(cell, Y):
    family = "quasi" * (cell.law.dispersed and cell.law is not GAMMA) + cell.law.family
    family = "nb" if family == "quasipoisson" else family
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / name for name in ("design", "responses", "found")]
        pd.DataFrame({"x": unit(cell.x), "trials": cell.trials}).to_csv(paths[0], index=False)
        pd.DataFrame(Y).to_csv(paths[1], index=False)
        subprocess.run(["Rscript", HERE / "error_peers.R", family, *paths], check=True)
        return pd.read_csv(paths[2]).p


# Each test, and its replicates under the null and for each departure.
TESTS = {
    "nptest_r": (ours, 4000, 100),
    "spline": (lambda c, Y: list(likelihood_ratios(c, Y, knot_columns(unit(c.x)))), 500, 50),
    "box_tidwell": (
        lambda c, Y: list(likelihood_ratios(c, Y, (c.x * np.log(c.x))[:, None])),
        500,
        50,
    ),
    "mgcv": (mgcv, 200, 20),
}


def rows_of(number, tests):
    """A replicate that a test refuses, such as one with no event, counts as not rejected."""
    warnings.simplefilter("ignore")
    cell, rows = Cell(*CELLS[number]), []
    for name in tests:
        test, nulls, each = TESTS[name]
        parts = [cell.draw(shape, each, cell.departure(f)) for shape, f in DEPARTURES.items()]
        pvalues = np.asarray(test(cell, np.hstack([cell.draw("", nulls), *parts])), float)
        null, powers = pvalues[:nulls], np.mean(pvalues[nulls:].reshape(-1, each) <= 0.05, axis=1)
        row = {"design": cell.name, "test": name, "replicates": nulls}
        row |= {"refused": np.isnan(null).mean(), "size": np.mean(null <= 0.05)}
        row |= {"size_001": np.mean(null <= 0.001), "power": powers.mean()}
        rows.append(row | dict(zip(DEPARTURES, powers, strict=True)))
    return rows


def false_discoveries(run):
    """Among 3,000 sparse count columns that depend on their library size alone."""
    rng = generator(f"sparse {run}")
    x, sizes = rng.exponential(size=300), rng.lognormal(0, 0.5, 300)
    means = np.outer(sizes, np.geomspace(0.01, 0.5, 3000))
    counts = rng.poisson(means * (rng.gamma(1.0, size=means.shape) if run % 2 else 1))
    found = npt.screen(
        counts, x, "constant", family="poisson", offset=np.log(sizes), progress=False
    )
    return int(found.reject.sum())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tests", nargs="*", choices=TESTS, default=list(TESTS))
    parser.add_argument("--screens", type=int, default=20, help="runs on sparse null columns")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    run = Parallel(options.jobs)
    found = run(delayed(rows_of)(number, options.tests) for number in range(len(CELLS)))
    table = stored("families.csv", [row for rows in found for row in rows], ["test", "design"])
    figures = {"size": ["mean", "min", "max"], "size_001": ["mean", "max"], "power": "mean"}
    print(table.groupby("test").agg(figures).round(4).to_string())
    print(table[table.test == "nptest_r"].iloc[:, :7].round(4).to_string(index=False))
    print("False discoveries:", run(map(delayed(false_discoveries), range(options.screens))))
