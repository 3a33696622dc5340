"""The test under serial correlation: the p-value for known ρ, averaged over ρ's posterior."""

from functools import partial
from math import sqrt

import numpy as np

from ..._types import Array
from .. import constants
from ..fit.leading import Leading, Rewhitened
from ..fit.serial import SerialErrors
from ..linalg.saddlepoint import approximate_log_tails
from .draws import ladder_values
from .evidence import Evidence


def _log_likelihoods(spectra: Rewhitened, dfs: Array) -> Array:
    """For each rung, that of ρ beside a random curve that is either smooth or twice as rough.

    With fewer df, ρ absorbs the departure. With more, the curve absorbs the noise and ρ is too low.
    These were tuned for a size just under 0.07 at n = 100. A lone rung gets one df less, since no
    cautious neighbour offsets it. Unshrunk columns absorb noise too, and count for a half each.
    """
    leading, most = (
        spectra.leading,
        constants.FINEST_SHARE * (spectra.leading.n - spectra.leading.fixed),
    )
    base, slope = constants.SERIAL_CURVE_DF
    smooth = (
        base
        - constants.LONE_RUNG_DF * (dfs.size == 1)
        + slope * np.sqrt(dfs)
        - constants.UNSHRUNK_COLUMN_DF * (leading.fixed - leading.free)
    )
    curves = np.minimum(np.outer([1, 2], np.maximum(smooth, constants.SERIAL_CURVE_MIN_DF)), most)
    logs = spectra.log_likelihood(spectra.shrinkage(np.append(curves, 0.0)))
    mixed = np.logaddexp(logs[:, : dfs.size], logs[:, dfs.size : -1] + np.log(constants.ROUGH_ODDS))
    if leading.eigenvalues.size:
        # A departure far above the noise needs many more df, or it would pass for ρ near one.
        strong = np.minimum(
            np.array(constants.STRONG_CURVE_SHARES) * leading.eigenvalues.size, most
        )
        best = spectra.log_likelihood(spectra.shrinkage(strong)).max(axis=1, keepdims=True)
        mixed = np.logaddexp(mixed, best - constants.OVERWHELMING)
    # The last is the null's. It stretches the nodes to where a tiny p-value gets its mass.
    return np.hstack([mixed, logs[:, -1:]])


def serial_evidence(errors: SerialErrors, leading: Leading, dfs: Array) -> Evidence:
    nodes = errors.nodes(partial(_log_likelihoods, dfs=dfs))
    spectra, logs, dof = nodes.spectra, nodes.log_posteriors, leading.n - leading.free
    shrinkage, mode = spectra.shrinkage(dfs), logs[:, 0].argmax()
    weights, values = spectra.leading.tested(shrinkage), dof * spectra.explained(shrinkage)
    values /= spectra.total[:, None]

    def log_sf(rung: int, value: Array) -> Array:
        """At other nodes the statistic moves in proportion."""
        shares = value * values[:, [rung]] / values[mode, rung] / dof
        df = np.append(np.ones(weights.shape[2]), dof - weights.shape[2])
        tails = approximate_log_tails(np.pad(weights[:, rung], ((0, 0), (0, 1))) - shares, df)
        return np.minimum(np.logaddexp.reduce(logs[:, rung] + tails, keepdims=True), 0.0)

    shares, rhos = np.exp(logs[:, 0]), nodes.correlations[:, 0] / (1 + nodes.nuggets)
    rho = float(shares @ rhos)
    found = {
        "rho": rho,
        "rho_sd": sqrt(shares @ (rhos - rho) ** 2),
        "lags": nodes.correlations.shape[1],
    }
    return Evidence(
        values[mode, :, None],
        np.sqrt(spectra.total[[mode]] / dof),
        log_sf,
        partial(ladder_values, weights[mode].T, dof, True),
        found,
    )
