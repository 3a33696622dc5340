"""The test under estimated weights, with a sandwich correction for what the weights miss."""

from functools import partial

import numpy as np

from ..._limits import batches
from ..._types import Array
from .. import constants
from ..fit.eigenbasis import ReweightedSpectrum, TruncatedEigenbasis
from ..fit.variance import beside_curve, curve_price
from ..linalg.saddlepoint import approximate_log_tails
from .estimated_law import StatisticWithLaw, joint_of


def _log_tails(
    s: Array, odds: Array, excess_variance: Array, df_lost: Array, max_df: Array, df_resid: int
) -> Array:
    """Return log P(Σ (s − t) χ² > 0), where t = odds / (1 + odds).

    To allow for the estimated weights, each χ²(d) becomes χ²(fd)/f, which has the same mean and more
    variance.
    """
    weights = np.concatenate([s, s[..., :1] * 0], axis=-1) - (odds / (1 + odds))[..., None]
    df, below = np.append(np.ones(s.shape[-1]), df_resid - s.shape[-1]), np.minimum(weights, 0.0)
    df_share = np.maximum(
        1 - df_lost * (below**2 @ df) / ((below @ df) ** 2 + 1e-300), constants.MIN_DF_SHARE
    )
    factor = np.where(weights < 0, np.minimum(df_share, max_df / df_resid)[..., None], 1.0)
    factor /= 1 + excess_variance[..., None]
    return approximate_log_tails(weights / factor, df * factor)


def _sandwich(
    spectra: ReweightedSpectrum, y: Array, weights: Array, s: Array, levels: Array | None
) -> tuple[Array, Array, Array]:
    """Return three corrections to the law that takes the weights as known, each as [response, rung].

    They are the factor on the statistic's mean, the relative excess of its variance, and a cap on the
    denominator's df. The cap is Satterthwaite's, if compared `levels` have variances of their own.
    """
    eigenbasis, turn, free = spectra.eigenbasis, spectra.turn, spectra.eigenbasis.free
    squares, one_minus_leverage = beside_curve(
        spectra, y, weights, curve_price(eigenbasis, *constants.FIT_PRICE)
    )
    # Each row's expected squared error given the data, over its estimated variance.
    squares *= weights
    curve_squares = (
        squares * (one_minus_leverage.sum(axis=1) / (squares.sum(axis=1) + 1e-300))[:, None]
        + 1
        - one_minus_leverage
    )
    if eigenbasis.levels and eigenbasis.levels.are_small:
        # In a small level the estimated variance would dominate this, and hide its own error.
        absorbed = eigenbasis.levels.leverage
        curve_squares = np.where(
            absorbed < 0.99,
            (curve_squares - absorbed) / np.maximum(1 - absorbed, 0.01),
            curve_squares,
        )
    residuals = y - eigenbasis.combined((turn[..., :free] @ spectra.u[:, :free, None])[..., 0])
    one_minus_leverage = (
        1 - weights * eigenbasis.diagonals(turn[..., :free], np.ones((len(y), 1, free)))[:, 0]
    )
    one_minus_leverage = np.maximum(one_minus_leverage - eigenbasis.absorbed_leverage, 1e-9)
    null_squares = (
        weights
        * residuals**2
        / one_minus_leverage
        * ((eigenbasis.n - free) / spectra.total)[:, None]
    )
    share = (
        constants.NULL_SHARE_OF_MANY
        if levels is not None and levels.max() > 1
        else constants.NULL_SHARE
    )
    relative = (share * null_squares + (1 - share) * curve_squares)[..., None]
    tested = eigenbasis.diagonals(turn[..., free:], s)
    tested *= weights[:, None]  # the diagonal of S − H
    untested = one_minus_leverage[:, None] - tested
    np.maximum(untested, 1e-12, out=untested)
    inflation = (tested @ relative)[..., 0] / tested.sum(axis=2)
    inflation /= (untested @ relative)[..., 0] / untested.sum(axis=2)

    # Sums over pairs of different rows, for which a product of squared residuals is unbiased.
    meat = eigenbasis.grams(weights * curve_squares)
    meat = turn[..., free:].swapaxes(1, 2) @ meat @ turn[..., free:]
    squared = tested**2
    diagonal, weighted = squared.sum(axis=2), (squared @ curve_squares[..., None] ** 2)[..., 0]
    pairs = np.maximum((tested @ curve_squares[..., None])[..., 0] ** 2 - weighted, 1e-300)
    observed = (np.sum(s @ meat**2 * s, axis=2) - weighted) / pairs
    excess_variance = (observed * (s.sum(axis=2) ** 2 - diagonal) + diagonal) / np.sum(
        s**2, axis=2
    ) - 1
    max_df = np.full(inflation.shape, np.inf)
    if levels is not None and constants.SATTERTHWAITE:
        members = levels[:, None] == np.unique(levels)
        max_df = tested.sum(axis=2) ** 2 / np.sum(
            (tested @ members) ** 2 / (untested @ members), axis=2
        )
        # Welch's (1951) factor for the variances being estimated, which is one for two groups.
        count, shares = members.shape[1], tested @ members / tested.sum(axis=2, keepdims=True)
        spread = np.sum((1 - shares) ** 2 / np.maximum(untested @ members, 1.0), axis=2)
        inflation = inflation * (1 + 2 * (count - 2) / (count**2 - 1) * spread)
    return inflation, np.maximum(excess_variance, 0.0), max_df


def sandwich_law(
    eigenbasis: TruncatedEigenbasis,
    y: Array,
    weights: Array,
    lost: Array,
    dfs: Array,
    levels: Array | None,
) -> StatisticWithLaw:
    """Return the statistic and its null law under estimated weights.

    `y` and `weights` are [response, row]. Estimating the weights took `lost` degrees of freedom.
    """
    weights, df_resid = (
        weights / weights.mean(axis=1, keepdims=True),
        eigenbasis.n - eigenbasis.free,
    )
    parts = []
    for each in batches(len(y), eigenbasis.n * eigenbasis.columns.shape[-1]):
        spectra = ReweightedSpectrum(eigenbasis, eigenbasis.weighted_grams(weights[each], y[each]))
        shrinkage = spectra.shrinkage(dfs)
        s, values = (
            spectra.eigenbasis.tested(shrinkage),
            df_resid * spectra.explained(shrinkage) / spectra.total[:, None],
        )
        parts.append(
            (s, values, spectra.total, *_sandwich(spectra, y[each], weights[each], s, levels))
        )
    s, values, total, inflation, spread, most = map(np.concatenate, zip(*parts, strict=True))

    def log_sf(values: Array) -> Array:
        odds = values / np.maximum(df_resid - values, 1e-14 * df_resid) / inflation
        return _log_tails(s, odds, spread, lost[:, None], most, df_resid)

    joint = partial(joint_of, eigenbasis, dfs, True)
    return StatisticWithLaw(values, np.sqrt(total / df_resid), log_sf, joint, {})
