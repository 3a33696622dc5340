"""Designs with unequal variance, serial correlation or repeated measures.

Real x comes from the data sets of statsmodels. Everything else is drawn from a seed made of the name.
"""

from dataclasses import dataclass, field, replace
from zlib import crc32

import numpy as np
from scipy.linalg import toeplitz
from scipy.signal import lfilter
from scipy.stats import rankdata
from statsmodels import datasets
from statsmodels.nonparametric.smoothers_lowess import lowess

# Each has mean 0 and variance 1.
LAWS = {
    "normal": lambda rng, size: rng.standard_normal(size),
    "t5": lambda rng, size: rng.standard_t(5, size) * np.sqrt(3 / 5),
    "skewed": lambda rng, size: (rng.gamma(2.0, size=size) - 2) / np.sqrt(2),
}
# Of x mapped from its range to [0, 1].
DEPARTURES = {
    "quadratic": lambda u: (u - 0.5) ** 2,
    "log": lambda u: np.log(u + 0.05),
    "sin 2πx": lambda u: np.sin(2 * np.pi * u),
    "sin 4πx": lambda u: np.sin(4 * np.pi * u),
    "bump": lambda u: np.exp(-0.5 * ((u - 0.35) / 0.07) ** 2),
    "step": lambda u: 1.0 * (u > 0.3),
}


@dataclass(frozen=True)
class Design:
    """`declared` is what the user tells the model. `matrix` is the true covariance over sd·sd'."""

    name: str
    x: np.ndarray
    sd: np.ndarray
    law: str = "normal"
    covariates: np.ndarray | None = None
    mean: np.ndarray | float = 0.0
    matrix: np.ndarray | None = None
    declared: dict = field(default_factory=dict)

    def draw(self, rng, count, law=None):
        """[row, replicate]: responses for which the line is true."""
        noise = LAWS[law or self.law](rng, (self.x.size, count))
        noise = noise if self.matrix is None else np.linalg.cholesky(self.matrix) @ noise
        return (self.mean + self.sd * noise.T).T

    @property
    def truth(self):
        """The options of a test that is told the covariance."""
        spread = np.ones(self.x.size) if self.matrix is None else np.sqrt(np.diag(self.matrix))
        correlation = None if self.matrix is None else self.matrix / np.outer(spread, spread)
        return {
            "weights": (self.sd * spread) ** -2,
            "correlation": correlation,
            "variance": "assumed",
        }


def generator(name):
    return np.random.default_rng(crc32(name.encode()))


def unit(x):
    return (x - x.min()) / np.ptp(x)


def rank(x):
    return (rankdata(x) - 0.5) / x.size


def real(dataset, x, y=None, *, sd=None, law="normal", rows=1000):
    """The x of a data set, with sd(x) or else a kernel mean of y's squared lowess residuals."""
    name = f"{dataset} {x}" + (", own sd" if y else ", imposed sd")
    data = getattr(datasets, dataset).load_pandas().data[[x, y] if y else [x]].dropna()
    x, *y = data.to_numpy(float)[generator(name).permutation(len(data))[:rows]].T
    if not y:
        return Design(name, x, sd(x), law)
    squares = (y[0] - lowess(y[0], x, frac=0.5, it=0, return_sorted=False)) ** 2
    kernel = np.exp(-0.5 * (np.subtract.outer(rank(x), rank(x)) / (0.3 * x.size**-0.2)) ** 2)
    return Design(name, x, np.sqrt(kernel @ squares / kernel.sum(axis=1)), law)


def drawn(name, n, points, sd, law="normal"):
    x = points(generator(name), n)
    return Design(name, x, sd(x), law)


def by_factor(name, n, share, ratio, law="normal"):
    """`share` of the rows, mostly at large x, have `ratio` times the sd."""
    rng = generator(name)
    x = rng.random(n)
    level = rank(x + 0.3 * rng.standard_normal(n)) > 1 - share
    return Design(name, x, np.where(level, ratio, 1.0), law, level[:, None] * 1.0, 2.0 * level)


def by_mean(name, n, count, power, law="normal"):
    """The sd is a power of the mean, which the first of `count` covariates drives."""
    rng = generator(name)
    x, covariates = rng.random(n), rng.standard_normal((n, count))
    covariates[:, 0] = np.exp(0.6 * covariates[:, 0] + x)
    mean = 1 + x + 3 * covariates[:, 0]
    return Design(name, x, 0.8 * (mean / np.median(mean)) ** power, law, covariates, mean)


def uniform(rng, n):
    return rng.random(n)


def normal(rng, n):
    return rng.standard_normal(n)


def lognormal(spread):
    return lambda rng, n: np.exp(spread * rng.standard_normal(n))


def far(*points):
    return lambda rng, n: np.append(rng.random(n - len(points)), points)


def tied(*levels):
    return lambda rng, n: np.resize(np.array(levels, float), n)


def rising(ratio):
    return lambda x: 1 + (ratio - 1) * unit(x)


def falling(ratio):
    return lambda x: ratio ** -unit(x)


def humped(ratio, centre=0.5, width=0.15):
    return lambda x: 1 + (ratio - 1) * np.exp(-0.5 * ((rank(x) - centre) / width) ** 2)


def power(exponent):
    return lambda x: x**exponent


def unequal_variance():
    return [
        drawn("uniform 30, rising", 30, uniform, rising(4)),
        drawn("normal 30, falling", 30, normal, falling(4), "t5"),
        drawn("two far points, rising", 35, far(2.5, 4), rising(4)),
        drawn("log-normal 40, sd root x", 40, lognormal(1), power(0.5), "skewed"),
        drawn("one far point, rising", 45, far(3), rising(3)),
        drawn("uniform 50, humped", 50, uniform, humped(4), "t5"),
        drawn("uniform 60, falling", 60, uniform, falling(5), "skewed"),
        drawn("five levels, rising", 60, tied(0, 1, 2, 4, 8), rising(3)),
        drawn("log-normal 60, sd x^0.7", 60, lognormal(0.8), power(0.7)),
        drawn("far on both sides", 70, far(-2, -1, 2.5), lambda x: 1 + abs(x - 0.5)),
        drawn("normal 80, both ends", 80, normal, lambda x: np.sqrt(1 + x**2)),
        drawn("ten levels, humped", 80, tied(*range(10)), humped(3, 0.3), "skewed"),
        drawn("log-normal 100, sd x", 100, lognormal(1), power(1)),
        drawn("log-normal 100, falling", 100, lognormal(0.7), power(-0.5), "t5"),
        drawn("uniform 100, mild", 100, uniform, rising(1.7)),
        drawn("three far points, rising", 150, far(2, 3, 5), rising(5), "t5"),
        drawn("uniform 200, humped", 200, uniform, humped(3)),
        drawn("uniform 300, jump", 300, uniform, lambda x: 1 + 2.0 * (x > 0.8), "skewed"),
        drawn("log-normal 600, sd root x", 600, lognormal(1), power(0.5), "t5"),
        drawn("log-normal 1000, sd x", 1000, lognormal(1.2), power(1), "skewed"),
        by_factor("group of 24 at thrice the sd", 60, 0.4, 3, "t5"),
        by_factor("group of 15 at twice the sd", 100, 0.15, 2),
        by_mean("sd follows the mean", 120, 2, 1),
        real("scotland", "UNEMPF", "YES"),
        real("statecrime", "poverty", "murder"),
        real("statecrime", "urban", "violent", law="t5"),
        real("strikes", "iprod", "duration", law="skewed"),
        real("ccard", "INCOME", "AVGEXP", law="skewed"),
        real("macrodata", "tbilrate", "infl"),
        real("grunfeld", "value", "invest"),
        real("engel", "income", "foodexp"),
        real("engel", "income", sd=power(1), law="skewed"),
        real("cancer", "population", "cancer"),
        real("star98", "LOWINC", "NABOVE", law="t5"),
    ]


def one_variance():
    """The same x, with Gaussian errors of one variance."""
    return [
        replace(d, sd=np.full(d.x.size, np.median(d.sd)), law="normal") for d in unequal_variance()
    ]


def ar1(n, rho, kind=""):
    name = f"AR(1) {rho}, n = {n}" + (kind and f", {kind}")
    rng, time = generator(name), np.arange(n) * 1.0
    if kind == "gaps":
        time = np.sort(rng.choice(n * 10 // 7, n, replace=False)) * 1.0
    if kind == "uneven times":
        time = np.cumsum(rng.exponential(size=n))
    x = np.cumsum(rng.standard_normal(n)) if kind == "x a random walk" else time
    sd = 4 ** unit(time) if kind == "sd rising" else np.ones(n)
    matrix = float(rho) ** np.abs(time[:, None] - time)
    law = kind if kind in LAWS else "normal"
    return Design(name, x, sd, law, matrix=matrix, declared={"correlation": "ar1", "time": time})


def arma(name, n, ar, ma=()):
    response = lfilter([1, *ma], [1, *-np.array(ar)], np.eye(1, 4000)[0])
    lags = np.array([response[lag:] @ response[: response.size - lag] for lag in range(n)])
    time = np.arange(n) * 1.0
    declared = {"correlation": "ar", "time": time}
    return Design(name, time, np.ones(n), matrix=toeplitz(lags / lags[0]), declared=declared)


def serial():
    return [
        *(ar1(100, rho) for rho in (0, 0.2, 0.4, 0.6, 0.8)),
        ar1(30, 0.4),
        ar1(50, 0.85),
        ar1(300, 0.6),
        *(
            ar1(100, 0.6, kind)
            for kind in ("gaps", "uneven times", "x a random walk", "sd rising", "t5")
        ),
        arma("AR(2), n = 200", 200, (0.4, 0.3)),
        arma("ARMA(1, 1), n = 200", 200, (0.8,), (-0.4,)),
    ]


def clustered(count, layout, effects, law="normal"):
    """Five rows a group on average. Each random effect is as large as the noise."""
    name = f"{count} groups, {layout}, {effects}"
    rng, sizes = generator(name), np.full(count, 5)
    if layout == "unbalanced":
        sizes = np.ceil(5 * np.exp(1.1 * rng.standard_normal(count))).astype(int)
    groups = np.repeat(np.arange(count), sizes)
    visit = np.concatenate([np.arange(size) * 1.0 for size in sizes])
    x = {
        "same visits": visit,
        "own ranges": rng.uniform(0, 10, count)[groups] + visit,
        "one x each": rng.uniform(size=count)[groups],
        "unbalanced": rng.uniform(size=groups.size),
        "log-normal x": rng.lognormal(size=groups.size),
    }[layout]
    z, same = (x - x.mean()) / x.std(), groups[:, None] == groups
    shared = 1 + np.outer(z, z) * (effects in ("slopes", "curvature"))
    shared += np.outer(z**2 - 1, z**2 - 1) * (effects == "curvature") / 2
    own = 0.7 ** np.abs(visit[:, None] - visit) if effects == "AR(1)" else np.eye(x.size)
    sd = 4 ** rank(x) if effects == "sd rising" else np.ones(x.size)
    return Design(name, x, sd, law, matrix=same * (own + shared), declared={"groups": groups})


def repeated_measures():
    layouts = ("same visits", "own ranges", "unbalanced", "log-normal x")
    return [
        *(
            clustered(20, layout, effects)
            for layout in layouts
            for effects in ("intercepts", "slopes")
        ),
        *(clustered(20, "own ranges", effects) for effects in ("curvature", "AR(1)", "sd rising")),
        clustered(20, "one x each", "intercepts", "skewed"),
        clustered(30, "one x each", "intercepts"),
        clustered(10, "own ranges", "slopes"),
        clustered(60, "own ranges", "slopes", "t5"),
    ]


STUDIES = {
    "unequal": unequal_variance,
    "equal": one_variance,
    "serial": serial,
    "groups": repeated_measures,
}
