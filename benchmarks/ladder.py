"""Compare choices of the ladder's rungs, on the published departures and on a second set."""

from functools import partial
from itertools import product

import pandas as pd
from departures import DESIGNS, OTHERS, PUBLISHED, SIZES, design, scaled

from nptest_r._core import constants
from nptest_r.power import SplinePower

CANDIDATES = [(3, 8, 24), (4, 10, 24), (5, 10, 20), (6, 14, 32), (2, 5, 12), (8, 24), (6, 20)]


def powers(h):
    return pd.DataFrame(
        {
            name: SplinePower(
                partial(scaled, shape), design(kind, n), h=h, n_simulations=4000
            ).power()
            for name, shape in (PUBLISHED | OTHERS).items()
        }
        for kind, n in product(DESIGNS, SIZES)
    )


if __name__ == "__main__":
    paper, rows = powers("fs"), {}
    for rungs in CANDIDATES:
        constants.LADDER_DF = rungs
        table = powers("adaptive")
        rows[str(rungs)] = {
            "mean, published": table[list(PUBLISHED)].mean(axis=None),
            "mean, others": table[list(OTHERS)].mean(axis=None),
            "worst departure": table[list(PUBLISHED)].mean().min(),
            "largest loss on a quadratic": (paper - table).quadratic.max(),
        }
    print(pd.DataFrame(rows).T.round(3).to_string())
