"""Repeated measures: a working covariance within groups, and sandwich standard errors."""

from dataclasses import replace

import numpy as np

from ..._types import Array
from .. import constants
from ..response.correlation import Groups, RandomEffects, Serial, Times
from .eigenbasis import TruncatedEigenbasis
from .fit import Fit

_SERIES_TERMS = 14


def _random_effects(groups: Groups, effects: Array, fixed: Array, y: Array) -> tuple[Array, float]:
    """Fit the random effects' covariance by EM. Return its root over σ, and the restricted likelihood."""
    both, df_resid = np.column_stack([fixed, y]), max(y.size - fixed.shape[1], 1)
    own, cross = np.split(
        groups.products(effects, np.hstack([effects, both])), [effects.shape[1]], 2
    )
    cross = np.ascontiguousarray(cross)
    gram, flat = both.T @ both, cross.reshape(-1, both.shape[1])
    covariance, contrast = np.linalg.inv(effects.T @ effects / y.size), np.ones(len(gram))
    for step in range(constants.EM_STEPS + 1):
        inflation = np.eye(len(covariance)) + covariance @ own
        conditional_covariances = np.linalg.solve(inflation, covariance[None])
        predicted = (conditional_covariances @ cross).reshape(flat.shape)
        white = gram - flat.T @ predicted
        contrast[:-1] = -np.linalg.solve(white[:-1, :-1], white[:-1, -1])
        variance = max(white[-1] @ contrast, 1e-8 * gram[-1, -1]) / df_resid
        if step < constants.EM_STEPS:
            modes = (predicted @ contrast).reshape(groups.count, -1)
            covariance = (
                modes.T @ modes / variance + np.einsum("ijk->jk", conditional_covariances)
            ) / groups.count
    log_determinant = np.linalg.slogdet(inflation)[1].sum() + np.linalg.slogdet(white[:-1, :-1])[1]
    sizes, axes = np.linalg.eigh(covariance)
    return axes * np.sqrt(np.maximum(sizes, 0.0)), -(
        log_determinant + df_resid * np.log(variance)
    ) / 2


def working_covariance(
    groups: Groups, times: Times | None, effects: Array, fixed: Array, y: Array
) -> tuple[float, Array]:
    """Return ρ within groups, zero without `times`, and a root of the random effects' covariance."""
    stacked, found = np.column_stack([effects, fixed, y]), []
    for rho in (0.0,) if times is None else constants.WORKING_RHOS:
        serial = Serial(times, np.array([rho])) if times and rho else None
        white = serial.whiten(stacked) if serial else stacked
        parts = white[:, : effects.shape[1]], white[:, effects.shape[1] : -1], white[:, -1]
        root, score = _random_effects(groups, *parts)
        found.append((score - (serial.log_determinant / 2 if serial else 0.0), rho, root))
    return max(found, key=lambda each: each[0])[1:]


def group_scores(groups: Groups, directions: Array, fitted: Array, residuals: Array) -> Array:
    """Return each group's score along each of the `directions`, as [group, direction].

    A group's residuals are first multiplied by (I − H)^(−1/2), where H is its block of the hat matrix
    `fitted` @ `fitted`'. This is the CR2 correction of Bell and McCaffrey.
    """
    restored = term = residuals[:, None]
    to_groups = groups.apart(fitted)
    # The binomial series of (I − H)^(−1/2) spares a decomposition for each group, if it converges soon.
    for k in range(1, _SERIES_TERMS):
        term = (1 - 0.5 / k) * (to_groups.T @ (to_groups @ term))
        restored = restored + term
        if np.abs(term).max() <= 1e-9 * np.abs(residuals).max():
            break
    else:
        restored = RandomEffects(groups, fitted, -1.0).whiten(residuals[:, None])
    return groups.scores(restored, directions)


def with_sandwich(fit: Fit, groups: Groups) -> Fit:
    """Return the fit, with its variance raised in each direction where the sandwich is larger.

    A survey's sandwich replaces the model's variance, which has no standing there.
    """
    spectrum, p = fit.spectrum, fit.spectrum.p
    s = np.append(np.ones(p), spectrum.shrinkage(fit.lam))
    eigenbasis = TruncatedEigenbasis.of(
        spectrum, None, min(int(np.sum(s[p:] > 1e-3)), 4 * constants.DIRECTIONS)
    )
    gains = np.sqrt(s[: eigenbasis.columns.shape[1]])
    directions = eigenbasis.columns * gains
    residuals = fit.design.covariance.whiten((fit.y - fit.fitted)[:, None])[:, 0]
    if variance := fit.design.covariance.design_variance:
        scores, least = groups.scores(residuals[:, None], directions), 0.0
    else:
        heavy = min(int(np.sum(gains > 0.1)), p + constants.LEVERAGE_DIRECTIONS)
        scores, least = group_scores(groups, directions, directions[:, :heavy], residuals), 1.0
    noise = scores.T @ scores / (variance or fit.rss / fit.df_resid)
    sizes, axes = np.linalg.eigh(noise + np.diag(1 - gains**2))
    return replace(fit, widening=axes * np.sqrt(np.maximum(sizes, least)))


def design_variance(units: Groups, eigenbasis: TruncatedEigenbasis, y: Array) -> float:
    """The mean design-based variance of the whitened y along the penalised directions.

    Over σ² it is their mean design effect, which Lumley and Scott (2015) put in a survey's AIC.
    """
    columns = eigenbasis.columns
    residuals = eigenbasis.residuals(y, columns.shape[1])
    scores = group_scores(units, columns[:, eigenbasis.fixed :], columns, residuals)
    return max(float(np.sum(scores**2)) / scores.shape[1], 1e-14 * float(y @ y) / y.size)
