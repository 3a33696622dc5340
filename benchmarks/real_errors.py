"""Size and power under unequal variance, serial correlation and repeated measures, beside the peers.

Each departure is scaled so that a test told the covariance has power near 0.78. The tests that are
run replace their rows of results/real_errors.csv, and the summary is printed from the whole file.
"""

import argparse
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from error_designs import DEPARTURES, STUDIES, generator, unit
from joblib import Parallel, delayed
from statsmodels.stats.diagnostic import linear_reset

import nptest_r as npt

HERE = Path(__file__).parent
POWER = 0.78


def screened(design, Y, **options):
    return npt.screen(Y, design.x, covariates=design.covariates, progress=False, **options).pvalue


def amplitudes(design):
    """Each departure at the size where the test told the covariance reaches POWER, if it does."""
    sizes, count, found = np.geomspace(2.5, 20, 12), 200, {}
    noise = np.repeat(design.draw(generator("scale"), count, "normal"), sizes.size, axis=1)
    root = np.eye(design.x.size) if design.matrix is None else np.linalg.cholesky(design.matrix)
    shapes = np.column_stack([shape(unit(design.x)) for shape in DEPARTURES.values()])
    white = np.linalg.solve(root, np.hstack([shapes, line(design)]) / design.sd[:, None])
    white, null = np.hsplit(white, [len(DEPARTURES)])
    norms = np.linalg.norm(white - null @ np.linalg.lstsq(null, white, rcond=None)[0], axis=0)
    shapes = shapes / np.maximum(norms, 1e-6)
    Y = np.hstack([noise + np.outer(shape, np.tile(sizes, count)) for shape in shapes.T])
    rejected = screened(design, Y, **design.truth).to_numpy() <= 0.05
    powers = np.maximum.accumulate(rejected.reshape(-1, count, sizes.size).mean(axis=1), axis=1)
    for name, shape, power in zip(DEPARTURES, shapes.T, powers, strict=True):
        if power[-1] > POWER:
            found[name] = shape * np.interp(POWER, power, sizes)
    return found


def line(design):
    others = [] if design.covariates is None else [design.covariates]
    return np.column_stack([np.ones(design.x.size), unit(design.x), *others])


def knot_columns(u):
    """What a natural cubic spline with Harrell's four knots adds to a line."""
    knots = np.quantile(u, [0.05, 0.35, 0.65, 0.95])
    if np.unique(knots).size < 4:
        knots = np.quantile(np.unique(u), [0.05, 0.35, 0.65, 0.95])
    cubes = np.maximum(u[:, None] - knots, 0) ** 3
    divided = (cubes[:, :3] - cubes[:, 3:]) / (knots[3] - knots[:3])
    return divided[:, :2] - divided[:, 2:]


def regression_spline(design, Y):
    """With robust errors."""
    X = np.hstack([knot_columns(unit(design.x)), line(design)])
    errors = {"cov_type": "HC3"}
    if "groups" in design.declared:
        errors = {"cov_type": "cluster", "cov_kwds": {"groups": design.declared["groups"]}}
    elif design.declared:
        errors = {"cov_type": "HAC", "cov_kwds": {"maxlags": round(len(X) ** 0.5)}}
    return [
        sm.OLS(y, X).fit(**errors, use_t=True).f_test(np.eye(2, X.shape[1])).pvalue for y in Y.T
    ]


def reset(design, Y):
    """A rising line is added, since the test takes powers of the fitted values."""
    X = line(design)
    fits = (sm.OLS(y + 20 * np.median(design.sd) * X[:, 1], X).fit() for y in Y.T)
    return [linear_reset(fit, use_f=True, cov_type="HC3").pvalue for fit in fits]


def mgcv(design, Y, kind):
    table = pd.DataFrame(line(design)[:, 2:]).add_prefix("z").assign(x=unit(design.x))
    table = table.assign(
        time=design.declared.get("time", 0), group=design.declared.get("groups", 0)
    )
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / name for name in ("design", "responses", "found")]
        table.to_csv(paths[0], index=False)
        pd.DataFrame(Y).to_csv(paths[1], index=False)
        subprocess.run(["Rscript", HERE / "error_peers.R", kind, *paths], check=True)
        return pd.read_csv(paths[2]).p


def gamm(design, Y):
    return mgcv(design, Y, "groups" if "groups" in design.declared else "serial")


# The studies each test takes part in, and its replicates under the null and for each departure.
EVERY, UNEQUAL, DEPENDENT = tuple(STUDIES), ("unequal",), ("serial", "groups")
TESTS = {
    "nptest_r": (lambda d, Y: screened(d, Y, **d.declared), EVERY, 2000, 150),
    "told": (lambda d, Y: screened(d, Y, **d.truth), EVERY, 4000, 150),
    "assumed": (lambda d, Y: screened(d, Y, variance="assumed"), UNEQUAL + DEPENDENT, 4000, 150),
    "spline": (regression_spline, UNEQUAL + DEPENDENT, 1000, 50),
    "linear_reset": (reset, UNEQUAL, 1000, 50),
    "gam": (lambda d, Y: mgcv(d, Y, "gam"), UNEQUAL, 300, 20),
    "gamm": (gamm, DEPENDENT, 100, 6),
}


def rows_of(study, design, tests, share):
    """Every test sees the first replicates of the same data."""
    warnings.simplefilter("ignore")
    departures, rows = amplitudes(design), []
    for name in tests:
        test, studies, nulls, each = TESTS[name]
        if study in studies:
            if name == "nptest_r" and study in DEPENDENT:
                nulls, each = 1000, 40  # it tests these one at a time
            nulls = round(nulls * share)
            parts = [design.draw(generator(design.name), 4000)[:, :nulls]]
            for shape, curve in departures.items():
                parts.append(
                    design.draw(generator(design.name + shape), 150)[:, :each] + curve[:, None]
                )
            null, others = np.split(np.asarray(test(design, np.hstack(parts)), float), [nulls])
            powers = dict(
                zip(departures, np.mean(others.reshape(-1, each) <= 0.05, 1), strict=True)
            )
            row = {"study": study, "design": design.name, "n": design.x.size, "test": name}
            row |= {
                "replicates": nulls,
                "size": np.mean(null <= 0.05),
                "size_001": np.mean(null <= 0.001),
            }
            rows.append(row | {"power": np.mean(list(powers.values()))} | powers)
    return rows


def stored(name, rows, keys):
    """The file of results, with these rows in place of any that have the same keys."""
    path = HERE / "results" / name
    table = pd.DataFrame((pd.read_csv(path).to_dict("records") if path.exists() else []) + rows)
    table = table.drop_duplicates(keys, keep="last").sort_values(keys[:-1], kind="stable")
    table.to_csv(path, index=False, float_format="%.4f")
    return table


def summarise(table):
    figures = {"size": ("size", "mean"), "worst": ("size", "max"), "size_001": ("size_001", "mean")}
    figures |= {"worst_001": ("size_001", "max"), "power": ("power", "mean")}
    print(table.groupby(["study", "test"], sort=False).agg(**figures).round(4).to_string(), "\n")
    ours, told = (
        table[table.test == t].set_index(["study", "design"]) for t in ("nptest_r", "told")
    )
    print(ours[["n", "size", "size_001", "power"]].assign(told=told.power).round(4).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", nargs="*", choices=STUDIES, default=EVERY)
    parser.add_argument("--tests", nargs="*", choices=TESTS, default=list(TESTS))
    parser.add_argument("--share", type=float, default=1.0, help="of the null replicates")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    cells = [(study, design) for study in options.studies for design in STUDIES[study]()]
    tasks = (
        delayed(rows_of)(*cell, options.tests, options.share) for cell in cells if options.tests
    )
    rows = [row for rows in Parallel(options.jobs)(tasks) for row in rows]
    summarise(stored("real_errors.csv", rows, ["study", "test", "design"]))
