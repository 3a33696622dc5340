"""How often each note on the residuals appears, when its condition is false and when it is true.

python benchmarks/notes.py --replicates 200
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.signal import lfilter

import nptest_r as npt

N = 200
NOTES = {
    "serial": "Serial correlation",
    "heavy tails": "Heavy tails:",
    "unequal": "Unequal variance",
    "cancels": "cancels the weights",
    "overdispersed": "Overdispersion:",
    "rough GCV": "GCV chose",
}
# Each gives the noise and any options. The name says which conditions are true.
CASES = {
    "normal": lambda r, x: (r.normal(size=N), {}),
    "log-normal(0, 1.5): heavy": lambda r, x: (r.lognormal(0, 1.5, N), {}),
    "t(3): heavy": lambda r, x: (r.standard_t(3, N), {}),
    "sd rising fivefold: unequal": lambda r, x: (r.normal(size=N) * 5**x, {}),
    "AR(1) of 0.4: serial": lambda r, x: (lfilter([1], [1, -0.4], r.normal(size=N)), {}),
    "true weights": lambda r, x: (
        r.normal(size=N) / (w := r.lognormal(size=N)) ** 0.5,
        {"weights": w},
    ),
    "idle weights: cancels": lambda r, x: (r.normal(size=N), {"weights": r.lognormal(size=N)}),
    "Poisson": lambda r, x: (None, {"family": "poisson", "variance": "assumed"}),
    "overdispersed": lambda r, x: (
        r.gamma(3, 1 / 3, N),
        {"family": "poisson", "variance": "assumed"},
    ),
}


def shown(case, seed):
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([seed, 24])
    x = np.sort(rng.random(N))
    (noise, options), curve = CASES[case](rng, x), np.sin(6 * x)
    if "family" in options:
        y = rng.poisson(np.exp(1 + curve) * (1 if noise is None else noise))
    else:
        y = curve + noise
    model = npt.SmoothingSpline(y, x, **options)
    notes = {"test": model.test(n_resamples=99).notes, "fit": model.fit().to_dict()["notes"]}
    return {
        (name, call): any(words in note for note in own)
        for name, words in NOTES.items()
        for call, own in notes.items()
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=200)
    seeds, run = range(parser.parse_args().replicates), Parallel(-1)
    rates = {
        case: pd.DataFrame(run(delayed(shown)(case, s) for s in seeds)).mean() for case in CASES
    }
    print(pd.DataFrame(rates).T.round(2).to_string())
