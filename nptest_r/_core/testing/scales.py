"""The ladder of scales at which the adaptive test looks."""

import numpy as np

from ..._types import Array
from ..linalg.search import lam_for_df

# Penalised degrees of freedom of the rungs that follow h_FS. benchmarks/ladder.py compares others.
LADDER_DF = (4.0, 10.0, 24.0)
_RUNG_SPACING = 1.5
_FINEST_OVER_FIRST = 2.0
# A rung that fits nearly every residual direction has none left to compare them with.
FINEST_SHARE = 0.6


def ladder(eigenvalues: Array, first: float, most_df: float) -> Array:
    """λ at each rung: `first`, then finer scales as far as the design has room for them."""
    df = float(np.sum(eigenvalues / (eigenvalues + first)))
    finer = finer_dfs(df, eigenvalues.size, most_df)
    return np.array([first, *(lam_for_df(eigenvalues, target) for target in finer)])


def finer_dfs(df: float, rank: int, most_df: float) -> list[float]:
    """The degrees of freedom of the rungs after a first that has `df`."""
    finest, finer = min(most_df, 0.9 * rank), []
    targets = [*LADDER_DF[:-1], max(LADDER_DF[-1], _FINEST_OVER_FIRST * df)]
    for target in (min(each, finest) for each in targets):
        if target >= _RUNG_SPACING * df:
            finer.append(target)
            df = target
    return finer
