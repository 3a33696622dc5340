"""Simultaneous bands by Hotelling's tube formula, which bounds the chance of leaving one."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import stdtr, stdtrit

from ..._types import Array


def arc_length(rows: Array) -> float:
    """Of the path that the rows' directions trace on the sphere. A two-sided band ignores their signs."""
    norms = np.linalg.norm(rows, axis=1)
    units = rows[norms > 0] / norms[norms > 0, None]
    return float(np.arccos(np.minimum(np.abs(np.sum(units[1:] * units[:-1], axis=1)), 1.0)).sum())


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
