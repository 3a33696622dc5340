"""The test under estimated weights. A sandwich makes up for what the weights miss."""

from functools import partial

import numpy as np

from ..._limits import batches
from ..._types import Array
from .. import constants
from ..fit.leading import Leading, Rewhitened
from ..fit.variance import beside_curve, curve_price
from ..linalg.saddlepoint import approximate_log_tails
from .evidence import Evidence, joint_of


def _log_tails(s: Array, odds: Array, spread: Array, lost: Array, most: Array, dof: int) -> Array:
    """log P(Σ (s − t) χ² > 0). Each χ²(d) becomes χ²(fd)/f: the same mean, and more spread."""
    weights = np.hstack([s, s[:, :1] * 0]) - (odds / (1 + odds))[:, None]
    df, below = np.append(np.ones(s.shape[1]), dof - s.shape[1]), np.minimum(weights, 0.0)
    kept = np.maximum(
        1 - lost * (below**2 @ df) / ((below @ df) ** 2 + 1e-300), constants.MIN_DF_SHARE
    )
    factor = np.where(weights < 0, np.minimum(kept, most / dof)[:, None], 1.0) / (
        1 + spread[:, None]
    )
    return approximate_log_tails(weights / factor, df * factor)


def _sandwich(
    spectra: Rewhitened, y: Array, weights: Array, s: Array, levels: Array | None
) -> tuple[Array, Array, Array]:
    """[response, rung]: by what factors the statistic's mean and variance exceed the weights' word.

    The third is Satterthwaite's df, if the `levels` have variances of their own.
    """
    leading, turn, free = spectra.leading, spectra.turn, spectra.leading.free
    squares, room = beside_curve(spectra, y, weights, curve_price(leading, *constants.FIT_PRICE))
    # Each row's expected squared error given the data, over its estimated variance.
    squares *= weights
    own = squares * (room.sum(axis=1) / (squares.sum(axis=1) + 1e-300))[:, None] + 1 - room
    if leading.levels and leading.levels.are_small:
        # In a small level the weights' own word would fill much of it, and hide what they miss.
        absorbed = leading.levels.leverage
        own = np.where(absorbed < 0.99, (own - absorbed) / np.maximum(1 - absorbed, 0.01), own)
    null = y - leading.combined((turn[..., :free] @ spectra.u[:, :free, None])[..., 0])
    room = 1 - weights * leading.diagonals(turn[..., :free], np.ones((len(y), 1, free)))[:, 0]
    room = np.maximum(room - leading.absorbed_leverage, 1e-9)
    null = weights * null**2 / room * ((leading.n - free) / spectra.total)[:, None]
    share = (
        constants.NULL_SHARE_OF_MANY
        if levels is not None and levels.max() > 1
        else constants.NULL_SHARE
    )
    relative = (share * null + (1 - share) * own)[..., None]
    tested = leading.diagonals(turn[..., free:], s)
    tested *= weights[:, None]  # the diagonal of S − H
    rest = room[:, None] - tested
    np.maximum(rest, 1e-12, out=rest)
    inflation = (tested @ relative)[..., 0] / tested.sum(axis=2)
    inflation /= (rest @ relative)[..., 0] / rest.sum(axis=2)

    # Sums over pairs of different rows, for which a product of squared residuals is unbiased.
    middle = leading.grams(weights * own)
    middle = turn[..., free:].swapaxes(1, 2) @ middle @ turn[..., free:]
    squared = tested**2
    diagonal, weighted = squared.sum(axis=2), (squared @ own[..., None] ** 2)[..., 0]
    pairs = np.maximum((tested @ own[..., None])[..., 0] ** 2 - weighted, 1e-300)
    observed = (np.sum(s @ middle**2 * s, axis=2) - weighted) / pairs
    spread = (observed * (s.sum(axis=2) ** 2 - diagonal) + diagonal) / np.sum(s**2, axis=2) - 1
    most = np.full(inflation.shape, np.inf)
    if levels is not None and constants.SATTERTHWAITE:
        members = levels[:, None] == np.unique(levels)
        most = tested.sum(axis=2) ** 2 / np.sum((tested @ members) ** 2 / (rest @ members), axis=2)
    return inflation, np.maximum(spread, 0.0), most


def weighted_evidence(
    leading: Leading, y: Array, weights: Array, lost: Array, dfs: Array, levels: Array | None
) -> Evidence:
    """`y` and `weights` are [response, row]. Estimating those took `lost` degrees of freedom."""
    weights, dof = weights / weights.mean(axis=1, keepdims=True), leading.n - leading.free
    parts = []
    for each in batches(len(y), leading.n * leading.columns.shape[-1]):
        spectra = Rewhitened(leading, leading.weighted_grams(weights[each], y[each]))
        shrinkage = spectra.shrinkage(dfs)
        s, values = (
            spectra.leading.tested(shrinkage),
            dof * spectra.explained(shrinkage) / spectra.total[:, None],
        )
        parts.append(
            (s, values, spectra.total, *_sandwich(spectra, y[each], weights[each], s, levels))
        )
    s, values, total, inflation, spread, most = map(np.concatenate, zip(*parts, strict=True))

    def log_sf(rung: int, values: Array) -> Array:
        odds = values / np.maximum(dof - values, 1e-14 * dof) / inflation[:, rung]
        return _log_tails(s[:, rung], odds, spread[:, rung], lost, most[:, rung], dof)

    joint = partial(joint_of, leading, dfs, True)
    return Evidence(values.T, np.sqrt(total / dof), log_sf, joint, {})
