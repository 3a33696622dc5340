"""The size √(μ'Mμ) of a vector μ that is observed with noise, and its confidence limits."""

from collections.abc import Callable
from math import sqrt

import numpy as np
from scipy.optimize import brentq
from scipy.special import chndtr, ndtr, stdtrit

from ..._types import Array
from ..linalg.symmetric import gram_root

# A lower limit from a few smooth directions is sharper for a smooth departure. They share the level.
_FEW_DIRECTIONS = (2, 8)
_NORMAL_BEYOND = 1e6


def _law(
    metric: Array, noise: Array, df: float, second_moments: Array
) -> Callable[[float, float], float]:
    """P(u'Mu ≤ q) given the size, by the noncentral χ² with the same mean and variance.

    `second_moments` is a guess at μμ', of which only the direction matters.
    """
    product = metric @ noise
    mean = float(product.trace())
    spread = float(np.vdot(product, product.T)) + mean**2 / df
    along = float(np.vdot(product @ metric, second_moments) / np.vdot(metric, second_moments))

    def cdf(q: float, size: float) -> float:
        scale = (spread + 2 * along * size**2) / (mean + 2 * size**2)
        if size**2 / scale > _NORMAL_BEYOND:
            return ndtr((q - mean - size**2) / sqrt(2 * spread + 4 * along * size**2))
        return chndtr(q / scale, mean / scale, size**2 / scale)

    return cdf


def _size_at(cdf: Callable[[float, float], float], q: float, level: float, least: float) -> float:
    if cdf(q, least) <= level:
        return least
    high = 2 * sqrt(q)
    while cdf(q, high) > level:
        high *= 2
    return brentq(lambda size: cdf(q, size) - level, least, high, xtol=1e-9 * high)


def _least_metrics(metric: Array, counts: list[int]) -> list[Array]:
    """For each count, the least that μ'Mμ can be, given that many of the first coordinates."""
    if (root := gram_root(metric[::-1, ::-1], least=1e-6)) is not None:
        corners = (root[::-1, ::-1][:k, :k] for k in counts)
        return [corner.T @ corner for corner in corners]
    return [
        metric[:k, :k]
        - metric[:k, k:] @ np.linalg.pinv(metric[k:, k:], hermitian=True) @ metric[k:, :k]
        for k in counts
    ]


def size_limits(
    u: Array, metric: Array, noise: Array, df: float, second_moments: Array, alpha: float
) -> tuple[float, float]:
    """`noise` is the covariance of u, estimated with `df` degrees of freedom."""
    df, counts = min(df, 1e12), [*(k for k in _FEW_DIRECTIONS if k < u.size), u.size]
    level, low = 1 - max(ndtr(stdtrit(df, alpha / 2 / len(counts))), 1e-12), 0.0
    for k, own in zip(counts, _least_metrics(metric, counts), strict=True):
        cdf, q = _law(own, noise[:k, :k], df, second_moments[:k, :k]), float(u[:k] @ own @ u[:k])
        low = _size_at(cdf, q, level, low) if q > 0 else low
    # Residuals that are small by chance must not prove that the departure is tiny.
    q = max(q, float(np.vdot(metric, noise)))
    high = _size_at(cdf, q, max(ndtr(stdtrit(df, alpha / 2)), 1e-12), 0.0)
    return min(low, high), high
