"""Seeded data, and a check of rejection rates, shared by the tests."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal, stats

DATA = Path(__file__).parent / "data"


def curved(n=60, seed=0, bend=0.5, noise=0.5):
    rng = np.random.default_rng(seed)
    x = rng.uniform(2, 12, n)
    return x, 0.3 * x + bend * np.sin(x) + noise * rng.normal(size=n)


def table(n=80, seed=0):
    rng = np.random.default_rng(seed)
    x, y = curved(n, seed + 100)
    z, g = rng.normal(size=n), rng.choice(["a", "b", "c"], n)
    columns = {"x": x, "y": y + 0.7 * z + (g == "b"), "z": z, "g": g, "w": rng.uniform(0.5, 3, n)}
    return pd.DataFrame(columns, index=[f"r{j}" for j in range(n)])


def design(kind, n, rng):
    if kind == "tied":
        return np.arange(n) % max(5, n // 8) * 1.0
    if kind == "outlier":
        return np.append(rng.random(n - 1), 1e4)
    return rng.lognormal(size=n) if kind == "skewed" else rng.random(n)


def assert_size(pvalues, alpha=0.05):
    """Fails one time in 10,000 if the size is alpha, and 98 times in 100 or more if it is twice that."""
    pvalues = np.asarray(pvalues)
    assert ((pvalues > 0) & (pvalues <= 1)).all()
    low, high = stats.binom.interval(1 - 1e-4, pvalues.size, alpha)
    assert stats.binom.cdf(high, pvalues.size, 2 * alpha) < 0.02, "too few replicates to tell"
    assert low <= np.sum(pvalues <= alpha) <= high, np.mean(pvalues <= alpha)


def ar1(rng, shape, *coefficients):
    """An autoregression down the first axis, past its start."""
    shape = np.atleast_1d(shape)
    noise = rng.normal(size=(shape[0] + 200, *shape[1:]))
    return signal.lfilter([1], [1, *-np.array(coefficients)], noise, axis=0)[200:]


def subjects(rng, count, slopes=0.3):
    """Five visits each, from a start of their own, with random intercepts and slopes."""
    g = np.repeat(np.arange(count), 5)
    x = rng.uniform(0, 10, count)[g] + np.tile(np.arange(5), count)
    y = rng.normal(size=count)[g] + slopes * (x - 7) * rng.normal(size=count)[g]
    return pd.DataFrame({"g": g, "x": x, "y": y + x + rng.normal(size=g.size)})


def counts(n=200, seed=0):
    """An event, an overdispersed count and a positive size, each with a bend in x."""
    rng = np.random.default_rng(seed)
    x, z, exposure = rng.random(n), rng.normal(size=n), rng.uniform(1, 3, n)
    eta = np.sin(6 * x) + 0.3 * z
    data = {
        "x": x,
        "z": z,
        "exposure": exposure,
        "w": rng.integers(1, 4, n),
        "g": np.arange(n) % 25,
    }
    data["event"] = rng.binomial(1, stats.logistic.cdf(1.5 * eta))
    data["count"] = rng.poisson(exposure * np.exp(1 + eta / 2) * rng.gamma(3, 1 / 3, n))
    return pd.DataFrame(data).assign(size=rng.gamma(4, np.exp(1 + eta / 3) / 4))
