"""Compare size and power with the tests of linearity that people use now.

Every test sees the same data. Writes results/power.csv and docs/images/power.png; with --redraw it
only draws and prints from the saved table.
"""

import argparse
import os
import shutil
import subprocess
import tempfile
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from departures import DESIGNS, PUBLISHED, SIZES, design, scaled
from joblib import Parallel, delayed
from matplotlib import pyplot
from statsmodels.stats.diagnostic import linear_rainbow, linear_reset

import nptest_r as npt

HERE = Path(__file__).parent
RESULTS = HERE / "results" / "power.csv"
OURS = {
    "nptest_r variance='assumed'": {"variance": "assumed"},
    "nptest_r h='fs'": {"h": "fs"},
}
R_PEERS = ["mgcv", "mgcv k=25", "exactRLRT"]


def gcv_ratio(x, Y, largest_share):
    """The best GCV score over that of the line, with λ chosen again in each of 19,999 null draws."""
    n, system = len(x), npt.theory.Eigensystem(2, x)
    rho, vectors = system.rho(n)[2:], system.functions(x, n)[:, 2:]
    left = 1 - 1 / (1 + np.geomspace(1e-14, 1e3, 150)[:, None] * rho)
    left = left[left.sum(axis=1) >= (1 - largest_share) * (n - 2)]

    def statistic(z):
        return (left**2 @ z**2 / left.sum(axis=1, keepdims=True) ** 2).min(axis=0) / np.sum(
            z**2, axis=0
        )

    draws = np.sort(statistic(np.random.default_rng(0).normal(size=(n - 2, 19_999))))
    return (1 + np.searchsorted(draws, statistic(vectors.T @ Y))) / 20_000


def r_peers(x, Y):
    if shutil.which("Rscript") is None:
        return pd.DataFrame(np.nan, range(Y.shape[1]), R_PEERS)
    with tempfile.TemporaryDirectory() as folder:
        data, output = Path(folder) / "data", Path(folder) / "pvalues.csv"
        np.vstack([x, Y.T]).tofile(data)
        command = ["Rscript", HERE / "power_peers.R", data, str(len(x)), output]
        subprocess.run(command, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}, check=True)
        return pd.read_csv(output)


def peers(x, Y):
    lines = [sm.OLS(y, sm.add_constant(x)).fit() for y in Y.T]
    resets = [linear_reset(line, test_type="exog", use_f=True).pvalue for line in lines]
    found = {"GCV ratio": gcv_ratio(x, Y, 1.0), "GCV ratio, df capped": gcv_ratio(x, Y, 0.6)}
    found |= {"linear_reset": resets, "linear_rainbow": [linear_rainbow(line)[1] for line in lines]}
    return pd.DataFrame(found, dtype=float).join(r_peers(x, Y))


def cell(kind, n, replicates, with_peers):
    x = design(kind, n)
    # The null gets three times the replicates, as small errors in size matter most.
    names = np.repeat(["none"] * 3 + list(PUBLISHED), replicates)
    means = {"none": 0 * x} | {name: scaled(shape, x) for name, shape in PUBLISHED.items()}
    noise = np.random.default_rng([n, DESIGNS.index(kind), 1]).normal(size=(n, names.size))
    Y = 1 + 2 * x[:, None] + np.column_stack([means[name] for name in names]) + noise
    pvalues = pd.DataFrame(
        {name: npt.screen(Y, x, progress=False, **options).pvalue for name, options in OURS.items()}
    )
    pvalues = pvalues.join(peers(x, Y)) if with_peers else pvalues
    rates = (pvalues <= 0.05).where(pvalues.notna()).astype(float).groupby(names, sort=False).mean()
    return rates.reset_index(names="departure").assign(design=kind, nobs=n)


def report(table):
    table = table.set_index(["design", "nobs", "departure"])
    by_departure = table.groupby("departure", sort=False).mean().T
    power, sizes = table.drop(index="none", level="departure"), table.xs("none", level="departure")
    summary = by_departure.assign(
        mean=power.mean(), worst_cell=power.min(), largest_size=sizes.max()
    )
    print(summary.to_string(float_format="%.3f", na_rep="not run"))

    figure, axes = pyplot.subplots(
        2, 3, figsize=(12, 6.5), sharex=True, sharey=True, layout="constrained"
    )
    for ax, (kind, n) in zip(axes.ravel(), product(DESIGNS, SIZES), strict=True):
        for name, rates in table.xs((kind, n), level=["design", "nobs"]).dropna(axis=1).items():
            bold = (
                {"color": "black", "linewidth": 2.2, "zorder": 3}
                if "assumed" in name
                else {"linewidth": 1}
            )
            ax.plot(
                rates.drop("none"),
                marker=".",
                label=f"{name} (size {sizes[name].mean():.3f})",
                **bold,
            )
        ax.set_title(f"{kind}, n = {n}")
        ax.tick_params(axis="x", rotation=45)
    figure.supylabel("power at level 0.05")
    figure.legend(
        *axes[0, 0].get_legend_handles_labels(), loc="outside right center", fontsize="small"
    )
    figure.savefig(HERE.parent / "docs" / "images" / "power.png", dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=400)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--redraw", action="store_true")
    parser.add_argument("--keep-peers", action="store_true", help="take their saved figures")
    options = parser.parse_args()
    if not options.redraw:
        own = partial(cell, replicates=options.replicates, with_peers=not options.keep_peers)
        cells = (delayed(own)(kind, n) for n, kind in product(SIZES, DESIGNS))
        table = pd.concat(Parallel(options.jobs)(cells))
        if options.keep_peers:
            table = table.merge(pd.read_csv(RESULTS).drop(columns=list(OURS), errors="ignore"))
        table.round(4).to_csv(RESULTS, index=False)
    report(pd.read_csv(RESULTS))
