"""What each tuned rule buys: size and power with the rule and without it, on the same responses.

A rule is turned off by setting its constants in `nptest_r._core.constants` to neutral values. The
designs are of the kinds that each rule was meant for, and none was used to tune it. The designs that
are run replace their rows of results/ablation.csv, and the summary is printed from the whole file.
"""

import argparse
import re
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from error_designs import generator, rank, unit
from scipy.linalg import toeplitz
from scipy.special import expit
from statsmodels.tsa.arima_process import arma_acf

import nptest_r as npt
from nptest_r._core import constants

RESULTS = Path(__file__).parent / "results" / "ablation.csv"
LEVEL, STRICT_LEVEL = 0.05, 0.001
COMMON = {"n_resamples": 999}

# The neutral values that turn each rule off.
RULES = {
    "few rows": {"FEW_ROWS": 0.0},
    "far rows": {"FAR_ROWS": 0.0},
    "check's price": {"CHECK_PRICE": (1.0, 0.0)},
    "fit's price": {"FIT_PRICE": (1.0, 0.0)},
    "separate checks": {"SEPARATE_CHECKS": False},
    "ends column": {"ENDS_SD": 0.0},
    "kurtosis prior": {"KURTOSIS_SCALES_PRIOR": False},
    "level rounds": {"LEVEL_ROUNDS": 0},
    "curve's residuals": {"NULL_SHARE": 1.0},
    "null share of many": {"NULL_SHARE_OF_MANY": 0.5},
    "lost df": {"MIN_DF_SHARE": 1.0},
    "least df share": {"MIN_DF_SHARE": 0.001},
    "Satterthwaite": {"SATTERTHWAITE": False},
    "rough odds": {"ROUGH_ODDS": 1e-300},
    "lone rung": {"LONE_RUNG_DF": 0.0},
    "unshrunk columns": {"UNSHRUNK_COLUMN_DF": 0.0},
    "serial share": {"SERIAL_SHARE": 0.6},
    "nuggets": {"NUGGETS": (0.0,)},
    "three lags": {"MIN_LAGS": 1},
    "variogram again": {"REESTIMATE_VARIOGRAM_ABOVE": 2.0},
    "taper": {"RHO_TAPER": 0.0},
    "blur": {"BLUR": 0.0},
    "sharper for one x": {"SHARPER_FOR_ONE_X": False},
    "binomial spread": {"MIN_BINOMIAL_SPREAD": 1.0},
    "first confirmation": {"CONFIRMATIONS": {0.005: 1.0}},
    "second confirmation": {"CONFIRMATIONS": {0.1: 0.2}},
    "bias correction": {"FEW_COEFFICIENTS": np.inf},
    "variance factor": {"MIN_VARIANCE_FACTOR": 1.0},
    "cautious overdispersion": {"PLAUSIBLE_DEVIANCE": 0.0},
    "held scale": {"MIN_COUNT_SCALE": -1.0},
    "second check": {"SECOND_CHECK_BELOW": 0.0},
}
SANDWICH = ["curve's residuals", "lost df", "least df share"]
FAR_ROWS = ["far rows", "check's price", "fit's price"]
BINARY = ["binomial spread", "first confirmation", "second confirmation"]
COUNTS = ["cautious overdispersion", "held scale", "second check", "first confirmation"]

# Departures, of x mapped to [0, 1].
SHAPES = [
    lambda u: np.maximum(u - 0.55, 0),
    lambda u: u / (u + 0.15),
    lambda u: np.cos(3 * np.pi * u),
    lambda u: np.exp(-0.5 * ((u - 0.6) / 0.12) ** 2),
]


@dataclass(frozen=True)
class Design:
    """`draw` takes a generator and a departure, and `test` maps [row, response] to p-values.

    Power is the mean over the `departures`, which together get half as many draws as the null.
    """

    name: str
    draw: Callable
    test: Callable
    departures: list[np.ndarray]
    rules: list[str]
    draws: int

    def responses(self, scale):
        """The null's responses and the departures', each as [row, response]."""
        rng, draws = generator(self.name + " responses"), int(scale * self.draws)
        null = [self.draw(rng, 0.0) for _ in range(draws)]
        curves = self.departures * (draws // (2 * len(self.departures)))
        return np.transpose(null), np.transpose([self.draw(rng, curve) for curve in curves])


def scaled(curves, null_columns, covariance, noncentrality=3.8):
    """Each curve less its null fit, at the given distance for a test that is told the covariance."""
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    curves = np.transpose(curves)
    curves = curves - null_columns @ np.linalg.lstsq(whiten @ null_columns, whiten @ curves)[0]
    return list((noncentrality * curves / np.linalg.norm(whiten @ curves, axis=0)).T)


def bends(x, covariance):
    return scaled([shape(unit(x)) for shape in SHAPES], np.vander(x, 2), covariance)


def screened(x, **options):
    return lambda Y: npt.screen(Y, x, progress=False, **COMMON, **options).pvalue.to_numpy()


def normal(rng, n):
    return rng.standard_normal(n)


def heavy(rng, n):
    return rng.standard_t(4, n) / np.sqrt(2)


def gaussian(name, x, covariance, rules, draws, *, noise=normal, departures=None, **options):
    root = np.linalg.cholesky(covariance)
    return Design(
        name,
        lambda rng, curve: curve + root @ noise(rng, x.size),
        screened(x, **options),
        departures or bends(x, covariance),
        rules,
        draws,
    )


def unequal_variance():
    rng = generator("ablation: unequal variance")

    def design(name, x, sd, rules, **options):
        return gaussian(f"variance: {name}", x, np.diag(sd**2), rules, 3000, **options)

    x = rng.uniform(size=12)
    yield design("12 rows, sd rising fivefold", x, 5**x, ["few rows", *SANDWICH])
    x = rng.gamma(2, size=18)
    yield design("18 gamma x, sd root x", x, np.sqrt(x), ["few rows", "far rows", *SANDWICH])
    x = np.append(rng.normal(size=26), [5.0, 7.5])
    yield design("two far points in 28, sd rising", x, 1 + 3 * unit(x), FAR_ROWS + SANDWICH)
    yield design("two far points in 28, one sd", x, np.ones(x.size), FAR_ROWS)
    x = rng.pareto(2.5, size=55) + 0.3
    yield design("55 Pareto x, sd x^0.6", x, x**0.6, [*FAR_ROWS, "least df share"])
    x = rng.standard_t(5, size=70)
    yield design("70 t x, both ends noisy", x, np.hypot(0.8, x), ["ends column", "check's price"])
    x = rng.weibull(1.2, size=90)
    yield design(
        "90 Weibull x, sd falling, t4 errors", x, 1 / (0.5 + x), ["kurtosis prior"], noise=heavy
    )
    x, rules = rng.uniform(size=60), ["separate checks"]
    for count, ratio in ((8, 2.5), (15, 1.8)):
        noisy = rank(x + 0.15 * rng.normal(size=60)) > 1 - count / 60
        sd = np.where(noisy, ratio, 1.0)
        yield design(f"a noisy level of {count} in 60", x, sd, rules, covariates=1.0 * noisy)
    for spread in (0.5, 0.9):
        weights = rng.lognormal(0, spread, size=60)
        yield design(f"idle weights, log sd {spread}", x, np.ones(60), rules, weights=weights)
    for n, count in ((14, 2), (24, 5)):
        x, z = rng.uniform(size=n), rng.normal(size=(n, count))
        name, sd = f"{n} rows, {count} covariates", np.exp(1.5 * x + 0.5 * z[:, 0])
        yield design(name, x, sd, ["lost df", "least df share"], covariates=z)


def absorbed_factor():
    rng, n = generator("ablation: absorbed factor"), 5200
    x, levels = rng.gamma(1.5, size=n), pd.DataFrame({"level": pd.Categorical(np.arange(n) // 2)})
    sd = (0.1 + x) ** 1.0
    curves = [shape(unit(x)) for shape in SHAPES]
    curves = [curve - np.polyval(np.polyfit(x, curve, 1, w=1 / sd), x) for curve in curves]
    yield Design(
        "variance: 2,600 absorbed pairs, sd x",
        lambda rng, curve: curve + sd * normal(rng, n),
        screened(x, covariates=levels),
        [4.5 * curve / np.linalg.norm(curve / sd) for curve in curves],
        ["level rounds"],
        64,
    )


def comparison(name, x, by, covariance, rules, draws, **options):
    """The last group's curve departs from the others'."""
    root, last = np.linalg.cholesky(covariance), by == by.max()

    def test(Y):
        tables = (pd.DataFrame({"x": x, "by": by, "y": y}) for y in Y.T)
        found = (npt.compare_curves("y ~ s(x)", each, "by", **COMMON, **options) for each in tables)
        return np.array([result.pvalue for result in found])

    return Design(
        name,
        lambda rng, curve: np.sin(3 * x) + curve + root @ normal(rng, x.size),
        test,
        scaled([last * 1.0, last * (x - 0.5)], np.vander(x, 4), covariance),
        rules,
        draws,
    )


def compared_groups():
    rng = generator("ablation: compared groups")
    for sizes, ratio in (((45, 7), 3.0), ((25, 25, 25, 8), 3.0)):
        by = np.repeat(np.arange(len(sizes)), sizes)
        covariance = np.diag(np.where(by == by.max(), ratio**2, 1.0))
        rules = ["Satterthwaite", *["null share of many"] * (len(sizes) > 2)]
        name = f"variance: {len(sizes)} curves, the last noisy with {sizes[-1]} rows"
        yield comparison(name, rng.uniform(size=by.size), by, covariance, rules, 400)


def series():
    def design(name, times, matrix, rules, correlation="ar1", draws=500, **options):
        name = f"series: {name}"
        return gaussian(name, times, matrix, rules, draws, correlation=correlation, **options)

    def ar1(times, rho):
        return rho ** np.abs(times[:, None] - times)

    short, longer = np.arange(40.0), np.arange(80.0)
    yield design("40 rows, rho 0.5", short, ar1(short, 0.5), ["rough odds", "serial share"])
    matrix = ar1(longer, 0.35)
    yield design("80 rows, rho 0.35", longer, matrix, ["rough odds"])
    yield design("80 rows, rho 0.35, one rung", longer, matrix, ["lone rung"], h="fs")
    matrix = ar1(short, 0.6)
    yield design("40 rows, rho 0.6, one rung", short, matrix, ["lone rung"], h="fs")
    yield design(
        "40 rows, rho 0.6, constant null", short, matrix, ["unshrunk columns"], null="constant"
    )
    waves = [np.sin(cycles * 2 * np.pi * unit(longer)) for cycles in (0.5, 0.75, 1.0, 1.25)]
    strong = scaled(waves, np.vander(longer, 2), ar1(longer, 0.35), noncentrality=200.0)
    rules = ["variogram again", "taper"]
    yield design("strong curves, ar", longer, ar1(longer, 0.35), rules, "ar", 80, departures=strong)
    matrix = toeplitz(arma_acf([1, -0.7], [1, -0.35], longer.size))
    yield design("80 rows, ARMA(1, 1)", longer, matrix, ["three lags"], "ar", 250)
    times = np.cumsum(generator("ablation: times").gamma(0.8, 1.25, size=60))
    matrix = 0.8 * ar1(times, 0.7) + 0.2 * np.eye(60)
    yield design("60 uneven times, measurement noise", times, matrix, ["nuggets"], draws=150)


def groups():
    rng = generator("ablation: groups")
    for count, sizes in ((14, (4, 4)), (24, (1, 9))):
        codes = np.repeat(np.arange(count), rng.integers(*sizes, size=count, endpoint=True))
        covariance = np.eye(codes.size) + 0.3 * (codes[:, None] == codes)
        x, name = rng.gamma(3, size=count)[codes], f"groups: {count} with one x each"
        yield gaussian(name, x, covariance, ["sharper for one x"], 1200, groups=codes)
    for few, ratio in ((3, 1.0), (6, 1.0), (7, 3.0)):
        codes = np.repeat(np.arange(16 + few), 4)
        by, x = 1 * (codes >= 16), rng.uniform(size=codes.size)
        covariance = np.eye(codes.size) + (codes[:, None] == codes)
        covariance *= np.outer(ratio**by, ratio**by)
        name = f"groups: 16 subjects compared with {few}" + " noisy ones" * (ratio > 1)
        yield comparison(name, x, by, covariance, ["blur"], 400, groups=codes)


def counts():
    rng = generator("ablation: counts")

    def departures(x, information):
        return [np.clip(curve, -4, 4) for curve in bends(x, np.diag(1 / information))]

    def binary(name, x, eta, rules=BINARY, draws=2000, **options):
        return Design(
            f"counts: binary, {name}",
            lambda rng, curve: 1.0 * rng.binomial(1, expit(eta + curve)),
            screened(x, family="binomial", **options),
            departures(x, expit(eta) * expit(-eta)),
            rules,
            draws,
        )

    def overdispersed(name, x, mean, extra, rules=COUNTS):
        """Negative binomial, with a variance of mean + extra × mean²."""
        return Design(
            f"counts: {name}",
            lambda rng, curve: rng.poisson(
                mean * np.exp(curve) * rng.gamma(1 / extra, extra, x.size)
            ),
            screened(x, family="poisson"),
            departures(x, mean / (1 + extra * mean)),
            rules,
            400,
        )

    x = rng.gamma(1.0, size=40)
    yield binary("40 skewed x, even odds", x, 0.2 * (x - 1))
    x = rng.pareto(3, size=120)
    yield binary("120 Pareto x, even odds", x, 0 * x)
    x = rng.gamma(1.5, size=150)
    yield binary("150 skewed x, rare events", x, -3.2 + 0.25 * x)
    x = rng.uniform(size=200)
    yield binary("200 even x, rare events", x, -3.5 + x)
    x, levels = rng.normal(size=240), np.arange(240) // 6
    eta, factor = 1.2 * x - 0.8 + 0.5 * rng.normal(size=40)[levels], np.eye(40)[levels][:, 1:]
    rules = ["bias correction", "variance factor"]
    yield binary("40 levels of 6", x, eta, rules, 600, covariates=factor)
    x = rng.gamma(1.2, size=60)
    yield overdispersed("60 skewed x, negative binomial", x, np.exp(0.8 + 0.45 * x), 0.6)
    yield overdispersed("60 skewed x, nearly Poisson", x, np.exp(-0.5 + 0.5 * x), 0.01)
    x = rng.uniform(size=120)
    yield overdispersed("120 even x, sparse", x, np.exp(-2 + 2.5 * x), 1.0)
    yield overdispersed("120 even x, dispersion in x", x, np.full(120, 6.0), 0.03 + 1.5 * x**4)


STUDIES = [unequal_variance, absorbed_factor, compared_groups, series, groups, counts]


def paired(name, with_rule, without_rule):
    """Two rates of rejection, and the standard error of their difference."""
    change = without_rule.astype(float) - with_rule
    error = change.std(ddof=1) / np.sqrt(change.size)
    return {name: with_rule.mean(), f"{name}_off": without_rule.mean(), f"{name}_se": error}


def rows_of(design, rules, scale):
    """A response that the test refuses counts as not rejected."""
    responses = design.responses(scale)
    null, departed = map(design.test, responses)
    for rule in rules:
        with patch.multiple(constants, **RULES[rule]):
            null_off, departed_off = map(design.test, responses)
        yield (
            {"rule": rule, "design": design.name, "draws": null.size}
            | paired("size", null <= LEVEL, null_off <= LEVEL)
            | paired("strict", null <= STRICT_LEVEL, null_off <= STRICT_LEVEL)
            | paired("power", departed <= LEVEL, departed_off <= LEVEL)
        )


def summary(table):
    """For each rule, the most that it buys in any design. Size is bought only above the level."""
    gains = {
        "size": table["size_off"] - np.maximum(table["size"], LEVEL),
        "strict": table["strict_off"] - np.maximum(table["strict"], STRICT_LEVEL),
        "power": table["power"] - table["power_off"],
    }
    columns = {}
    for name, gain in gains.items():
        best = gain.groupby(table["rule"], sort=False).idxmax()
        columns[name] = best.map(gain).clip(lower=0)
        columns[f"{name}_se"] = best.map(table[f"{name}_se"])
    return pd.DataFrame(columns)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--designs", default="", help="a regular expression for their names")
    parser.add_argument("--rules", nargs="*", choices=RULES, default=list(RULES))
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the number of draws")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    table = pd.read_csv(RESULTS) if RESULTS.exists() else pd.DataFrame()
    for design in (design for study in STUDIES for design in study()):
        rules = [rule for rule in design.rules if rule in options.rules]
        if rules and re.search(options.designs, design.name):
            start = time.process_time()
            table = pd.concat([table, pd.DataFrame(rows_of(design, rules, options.scale))])
            table = table.drop_duplicates(["rule", "design"], keep="last").reset_index(drop=True)
            table.round(5).to_csv(RESULTS, index=False)
            print(f"{design.name}: {time.process_time() - start:.1f} s", flush=True)
    print(summary(table).round(4).to_string())
