"""The ladder: the degrees of smoothness, or rungs, at which the adaptive test looks."""

import numpy as np

from ..._types import Array
from .. import constants
from ..linalg.search import lam_for_df


def ladder(eigenvalues: Array, first: float, most_df: float) -> Array:
    """Return λ at each rung: `first`, then smaller values that have up to `most_df` df."""
    df = float(np.sum(eigenvalues / (eigenvalues + first)))
    finer = finer_dfs(df, eigenvalues.size, most_df)
    return np.array([first, *(lam_for_df(eigenvalues, target) for target in finer)])


def finer_dfs(df: float, rank: int, most_df: float) -> list[float]:
    """Return the degrees of freedom of the rungs that follow a first rung of `df`."""
    finest, finer = min(most_df, constants.MAX_SHARE_OF_RANK * rank), []
    targets = [
        *constants.LADDER_DF[:-1],
        max(constants.LADDER_DF[-1], constants.FINEST_OVER_FIRST * df),
    ]
    for target in (min(each, finest) for each in targets):
        if target >= constants.RUNG_SPACING * df:
            finer.append(target)
            df = target
    return finer
