"""The test under serial correlation: the p-value for known ρ, averaged over ρ's posterior."""

from functools import partial
from math import sqrt

import numpy as np

from ..._types import Array
from .. import constants
from ..fit.eigenbasis import ReweightedSpectrum, TruncatedEigenbasis
from ..fit.serial import SerialErrors
from ..linalg.saddlepoint import approximate_log_tails
from .draws import ladder_values
from .estimated_law import StatisticWithLaw


def _log_likelihoods(spectra: ReweightedSpectrum, dfs: Array) -> Array:
    """Return the log likelihood of ρ as [node, rung], with the null's as a last column.

    Each rung's model has a random curve, whose df follow the rung's or are twice as many.
    """
    eigenbasis, max_df = (
        spectra.eigenbasis,
        constants.FINEST_SHARE * (spectra.eigenbasis.n - spectra.eigenbasis.fixed),
    )
    base, slope = constants.SERIAL_CURVE_DF
    curve_df = (
        base
        - constants.LONE_RUNG_DF * (dfs.size == 1)
        + slope * np.sqrt(dfs)
        - constants.UNSHRUNK_COLUMN_DF * (eigenbasis.fixed - eigenbasis.free)
    )
    curves = np.minimum(
        np.outer([1, 2], np.maximum(curve_df, constants.SERIAL_CURVE_MIN_DF)), max_df
    )
    logs = spectra.log_likelihood(spectra.shrinkage(np.append(curves, 0.0)))
    mixed = np.logaddexp(logs[:, : dfs.size], logs[:, dfs.size : -1] + np.log(constants.ROUGH_ODDS))
    # The null's likelihood stretches the nodes to where a tiny p-value gets its mass.
    return np.hstack([mixed, logs[:, -1:]])


def serial_law(
    errors: SerialErrors, eigenbasis: TruncatedEigenbasis, dfs: Array
) -> StatisticWithLaw:
    """Return the statistic at the most probable ρ, and its null law averaged over the posterior."""
    nodes = errors.nodes(partial(_log_likelihoods, dfs=dfs))
    spectra, logs, df_resid = nodes.spectra, nodes.log_posteriors, eigenbasis.n - eigenbasis.free
    shrinkage, mode = spectra.shrinkage(dfs), logs[:, 0].argmax()
    weights, values = spectra.eigenbasis.tested(shrinkage), df_resid * spectra.explained(shrinkage)
    values /= spectra.total[:, None]

    def log_sf(value: Array) -> Array:
        """Average the tails over the nodes, scaling the statistic at each in proportion to `value`."""
        shares = value * values / values[mode] / df_resid
        df = np.append(np.ones(weights.shape[2]), df_resid - weights.shape[2])
        padded = np.pad(weights, ((0, 0), (0, 0), (0, 1)))
        tails = approximate_log_tails(padded - shares[..., None], df)
        return np.minimum(np.logaddexp.reduce(logs[:, : dfs.size] + tails, keepdims=True), 0.0)

    shares, rhos = np.exp(logs[:, 0]), nodes.correlations[:, 0] / (1 + nodes.nuggets)
    rho = float(shares @ rhos)
    found = {
        "rho": rho,
        "rho_sd": sqrt(shares @ (rhos - rho) ** 2),
        "lags": nodes.correlations.shape[1],
    }
    return StatisticWithLaw(
        values[[mode]],
        np.sqrt(spectra.total[[mode]] / df_resid),
        log_sf,
        partial(ladder_values, weights[mode].T, df_resid, True),
        found,
    )
