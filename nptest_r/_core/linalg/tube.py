"""Simultaneous bands by Hotelling's tube formula, which bounds the chance of leaving one."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import stdtr, stdtrit

from ..._types import Array


def arc_length(rows: Array, gains: Array | None = None) -> float:
    """Of the path that the rows' directions trace on the sphere. A two-sided band ignores their signs.

    With `gains`, the total over the paths whose columns are scaled by each of its rows.
    """
    squares = np.ones((rows.shape[1], 1)) if gains is None else gains.T**2
    norms = np.sqrt(rows**2 @ squares)
    if not (seen := norms.any(axis=1)).all():
        rows, norms = rows[seen], norms[seen]
    cosines = np.abs((rows[1:] * rows[:-1]) @ squares) / np.maximum(norms[1:] * norms[:-1], 1e-308)
    return float(np.arccos(np.minimum(cosines, 1.0)).sum())


def band_multiplier(alpha: float, df: float, length: float, paths: int, points: float) -> float:
    """What |t| exceeds with chance at most alpha anywhere on these paths; Bonferroni's if that is less."""
    df = min(df, 1e12)

    def excess(c: float) -> float:
        return (
            2 * paths * stdtr(df, -c)
            + length / np.pi * np.exp(-df / 2 * np.log1p(c**2 / df))
            - alpha
        )

    high = -stdtrit(df, alpha / (2 * min(points, 1e9)))
    return float(brentq(excess, 0.0, high) if np.isfinite(length) and excess(high) < 0 else high)


def simultaneous_multiplier(paths: list[Array], alpha: float, df: float) -> float:
    """How many standard errors hold the truth on all these paths at once.

    A path has a row for each x, in order: the estimate, and then a root of the estimates' covariance.
    """
    length = sum(arc_length(values[:, 1:]) for values in paths)
    return band_multiplier(alpha, df, length, len(paths), max(sum(map(len, paths)), 1))


def with_limits(values: Array, multiplier: float) -> Array:
    """For each row of such a path: the estimate, and the limits so many standard errors from it."""
    return values[:, :1] + multiplier * np.outer(np.linalg.norm(values[:, 1:], axis=1), [0, -1, 1])
