"""Size and power with dropout, long memory and many small groups.

python benchmarks/hard_errors.py --replicates 400
"""

import argparse
import warnings

import numpy as np
from joblib import Parallel, delayed
from scipy.linalg import solve_toeplitz
from scipy.signal import lfilter
from statsmodels.datasets import sunspots
from statsmodels.tsa.stattools import acovf

import nptest_r as npt

F = npt.SmoothingSpline.from_formula


def visits(y, stays, bend):
    subject, t = np.nonzero(stays)
    curve = 0.1 * t + bend * np.cos(2 * np.pi * t / 7) / len(y) ** 0.5
    return F("y ~ t", {"y": y[stays] + curve, "t": t, "id": subject}, groups="id")


def leaving_when_high(rng, bend, count=800):
    """A random intercept and AR(0.7). The mean had all stayed is a line."""
    y = (
        rng.normal(size=(count, 1))
        + lfilter([0.51**0.5], [1, -0.7], rng.normal(size=(count, 28)))[:, 20:]
    )
    leaves = rng.random(y.shape) < 1 / (1 + np.exp(2.7 - y))
    return visits(y, np.cumsum(leaves, axis=1) - leaves == 0, 2 * bend)


def low_half_leaves(rng, bend):
    """The mean of the rows observed is a line."""
    y, leaves, early = rng.normal(size=(100, 8)), np.arange(100)[:, None] % 2 == 1, np.arange(8) < 4
    y += 0.5 * rng.normal(size=(100, 1)) + np.where(leaves, -0.3, 0.3) * early
    return visits(y, early | ~leaves, 2 * bend)


def leaving_by_chance(rng, bend):
    y = rng.normal(size=(60, 8)) + rng.normal(size=(60, 1))
    return visits(y, np.arange(8) < rng.integers(3, 13, (60, 1)), 2 * bend)


def series(rng, bend, lags, formula="y ~ t"):
    t, noise = np.arange(200), lfilter([1], lags, rng.normal(size=600))[400:]
    y = noise + 0.6 * bend * np.cos(2 * np.pi * t / 200) / np.sum(lags)
    return F(formula, {"y": y, "t": t, "month": t % 12}, correlation="ar")


def monthly(rng, bend):
    return series(rng, bend, np.convolve([1, -0.4], [1, *[0] * 11, -0.5]), "y ~ s(t) + C(month)")


def sunspot_lags():
    covariances = acovf(sunspots.load_pandas().data.SUNACTIVITY, nlag=9)
    return np.append(1, -solve_toeplitz(covariances[:-1], covariances[1:]))


def like_sunspots(rng, bend):
    return series(rng, bend, sunspot_lags())


def short_memory(rng, bend):
    return series(rng, bend, [1, -0.5])


def eight_groups(rng, bend):
    x, g = rng.random(200), np.arange(200) % 8
    y = np.sin(6 * x) + rng.normal(size=200) + 2 * bend * x * (g == 0)
    return npt.compare_curves("y ~ x", {"y": y, "x": x, "g": g}, "g", n_resamples=999)


DESIGNS = (
    leaving_when_high,
    low_half_leaves,
    leaving_by_chance,
    monthly,
    like_sunspots,
    short_memory,
    eight_groups,
)


def rejects(design, seed, bend):
    warnings.simplefilter("ignore")
    found = design(np.random.default_rng([seed, 24]), bend)
    return (found if isinstance(found, npt.TestResult) else found.test(n_resamples=999)).reject


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=400)
    count, run = parser.parse_args().replicates, Parallel(-1)
    for design in DESIGNS:
        size, power = (
            np.mean(run(delayed(rejects)(design, seed, bend) for seed in range(draws)))
            for bend, draws in ((0, count), (1, count // 4))
        )
        print(f"{design.__name__}\t{size:.3f}\t{power:.2f}", flush=True)


if __name__ == "__main__":
    main()
