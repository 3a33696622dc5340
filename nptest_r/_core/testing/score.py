"""The test for binary and count responses: the paper's statistic on the null's working residuals.

That is a score test, and needs no fit of the curve. A single rare event can dominate it, though, so a
small p-value has to be confirmed by the penalised likelihood ratio, whose tail is sound.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from math import log
from typing import Any

import numpy as np
from scipy.special import chdtrc

from ..._types import Array
from .. import constants
from ..fit.eigenbasis import ReweightedSpectrum, TruncatedEigenbasis
from ..fit.glm import Responses
from ..fit.newton import Columns, LongColumns, maximise
from ..fit.variance import beside_curve, curve_size
from ..fit.variance_columns import midranks
from ..linalg.saddlepoint import approximate_log_tails
from ..linalg.symmetric import TALL
from ..linalg.tall import TallColumns
from ..response.family import Binomial, NegativeBinomial
from .estimated_law import StatisticWithLaw, joint_of
from .test import Outcome, Test

# Stands for the infinitely many rows that a known scale is worth.
_KNOWN = 1e12
# Values of (extra variance at the typical row) / (the family's own), from none upward.
_EXTRA = np.append(0.0, np.geomspace(0.1, 1000, 17))


def _rewhitened(
    eigenbasis: TruncatedEigenbasis, residuals: Array, weights: Array
) -> tuple[ReweightedSpectrum, Array]:
    """Return the decomposition under the working weights, and the residuals less absorbed effects."""
    if eigenbasis.levels:
        eigenbasis, within = eigenbasis.reabsorbed(weights[0], residuals[0])
        residuals = within[None]
    return ReweightedSpectrum(eigenbasis, eigenbasis.weighted_grams(weights, residuals)), residuals


def _decomposed(
    eigenbasis: TruncatedEigenbasis, responses: Responses, eta: Array
) -> tuple[ReweightedSpectrum, Array, Array]:
    """Return the decomposition at the linear predictor η, and the working residuals and weights."""
    residuals, weights = (part.T for part in responses.working(eta))
    return *_rewhitened(eigenbasis, residuals, weights), weights


def _unbiased(
    eigenbasis: TruncatedEigenbasis, responses: Responses, eta: Array, known_scale: bool
) -> ReweightedSpectrum:
    """With many coefficients, as of a factor, the working residuals are less their first-order bias.

    That is Cordeiro and McCullagh's. It is a curve in η, which enough small levels would show as one in x.
    """
    spectra, residuals, weights = _decomposed(eigenbasis, responses, eta)
    own, free = spectra.eigenbasis, eigenbasis.free
    # The bias moves the statistic by about the square of the coefficients' number over the information.
    count = free + (eigenbasis.levels.lost if eigenbasis.levels else 0)
    matters = count**2 > weights.sum(axis=1, keepdims=True)
    if count <= constants.FEW_COEFFICIENTS or not matters.any():
        return spectra
    variances = own.diagonals(spectra.turn[..., :free], np.ones((len(weights), 1, free)))[:, 0]
    variances = matters * (variances + own.absorbed_leverage / weights)
    variances *= 1.0 if known_scale else spectra.total[:, None] / (own.n - free)
    bend = np.where(responses.decided(eta), 0.0, responses.family.link.bend(eta)).T
    residuals = residuals + variances * bend / 2
    if known_scale and isinstance(responses.family, Binomial):
        # A fitted probability's own variance makes μ(1 − μ) too small by this share.
        kept = np.maximum(
            1 - variances * weights / np.maximum(responses.weights.T, 1),
            constants.MIN_VARIANCE_FACTOR,
        )
        residuals, weights = residuals * kept, weights / kept
    return _rewhitened(eigenbasis, residuals, weights)[0]


def overdispersed(eigenbasis: TruncatedEigenbasis, responses: Responses, eta: Array) -> Responses:
    """Return the responses under a variance of φ(1 + b·size) times the family's, each with its own b.

    The size is the mean of a count, or one less than a proportion's trials. The test estimates φ.
    """
    family, trials = responses.family, responses.weights
    binomial = isinstance(family, Binomial)
    sizes = np.broadcast_to(trials - 1 if binomial else family.link.mean(eta), eta.shape).T
    plain = (
        responses
        if binomial
        else replace(responses, family=NegativeBinomial(family.name, family.link, 0.0))
    )
    truncated = eigenbasis.first(curve_size(eigenbasis))
    spectra, residuals, weights = _decomposed(truncated, plain, eta)
    squares, one_minus_leverage = beside_curve(spectra, residuals, weights, 1.0)
    squares, typical = squares * weights, np.maximum(sizes.mean(axis=1), 1e-300)
    deviances = []
    for extra in _EXTRA:
        inflation = 1 + np.maximum(extra * sizes / typical[:, None], 0.0)
        scale = np.sum(squares / inflation, axis=1) / one_minus_leverage.sum(axis=1)
        # Counts are not underdispersed where they are small, which keeps b from running away.
        held = np.maximum(scale, min(1.0, 1 / (1 + extra) + constants.MIN_COUNT_SCALE))
        deviances.append(
            np.sum(
                one_minus_leverage * (np.log(inflation) + (np.log(held) + scale / held)[:, None]),
                axis=1,
            )
        )
    # Of the plausible values, take that which leaves least weight on the rows that carry the test.
    plausible = np.array(deviances) <= np.min(deviances, axis=0) + constants.PLAUSIBLE_DEVIANCE
    first = np.eye(truncated.columns.shape[1])[None, :, truncated.free : truncated.fixed + 1]
    carrying = truncated.diagonals(first, np.ones((1, 1, first.shape[2])))[0, 0]
    # In a balanced comparison all rows carry it alike, and rounding must not decide.
    large = sizes @ carrying > (1 - 1e-6) * typical * carrying.sum()
    b = (
        np.where(large, _EXTRA[::-1][plausible[::-1].argmax(0)], _EXTRA[plausible.argmax(0)])
        / typical
    )
    if binomial:
        return replace(responses, weights=responses.weights / (1 + b * np.maximum(trials - 1, 0)))
    return replace(responses, family=NegativeBinomial(family.name, family.link, b))


def variance_is_doubtful(
    eigenbasis: TruncatedEigenbasis, responses: Responses, eta: Array, x: Array
) -> bool:
    """Return whether one response's squared residuals still follow x or the weights (Koenker's test)."""
    truncated = eigenbasis.first(curve_size(eigenbasis))
    spectra, residuals, weights = _decomposed(
        truncated, overdispersed(eigenbasis, responses, eta), eta
    )
    squares, one_minus_leverage = beside_curve(spectra, residuals, weights, 1.0)
    sizes, place = (squares * weights / one_minus_leverage)[0], midranks(x) / x.size
    columns = np.column_stack([np.vander(place, 3), np.log(responses.weights)])
    fitted, _, rank, _ = np.linalg.lstsq(columns, sizes, rcond=1e-8)
    return bool(
        chdtrc(rank - 1, x.size * np.var(columns @ fitted) / np.var(sizes)) < constants.DOUBT_LEVEL
    )


def _likelihood_ratios(
    responses: Responses, eta: Array, directions: Any, shrinkages: Array, scores: Array
) -> Iterator[float]:
    """Twice the gain in penalised log likelihood along the directions, for one response."""
    start, null, fitted = np.zeros((shrinkages.shape[1], 1)), responses.loss(eta), eta
    for s, score in zip(shrinkages, scores, strict=True):
        seen = s > 1e-4 * s[0]
        parts = directions[:, seen], (1 / s[seen] - 1)[:, None]
        # The ratio falls short by about this gain, and log p moves by half of it.
        columns = (
            LongColumns(*parts, 1e-6 * min(score, 1e5)) if len(eta) > TALL else Columns(*parts)
        )
        # Each rung starts from the one before, whose directions are among its own.
        with np.errstate(invalid="ignore"):
            a = maximise(
                responses.family, columns, responses.y, start[seen], fitted, responses.weights
            )[0]
        start[seen], fitted = a, eta + columns.expand(a)
        yield float(2 * (null - responses.loss(fitted))[0] - np.sum(columns.penalty * a**2))


def _spread(spectra: ReweightedSpectrum, responses: Responses, eta: Array, s: Array) -> Array:
    """Return the statistic's variance over that for normal errors, as [response, rung], at most one.

    A proportion near a half has light tails, which matters if few rows carry the test.
    """
    eigenbasis, variances = spectra.eigenbasis, responses.family.variance(eta).T
    kurtosis = np.minimum(1 / np.maximum(variances, 0.1) - 6, 0.0) / np.maximum(
        responses.weights.T, 1
    )
    shares = eigenbasis.diagonals(spectra.turn[..., eigenbasis.free :], s)
    shares *= responses.working(eta)[1].T[:, None]
    shares *= shares
    change = (shares @ kurtosis[..., None])[..., 0] / (2 * np.sum(s**2, axis=2))
    return np.maximum(1 + change, constants.MIN_BINOMIAL_SPREAD)


def score_law(
    eigenbasis: TruncatedEigenbasis,
    responses: Responses,
    eta: Array,
    dfs: Array,
    *,
    known_scale: bool,
) -> StatisticWithLaw:
    """Return the score statistic and its null law, with small p-values confirmed by the likelihood.

    `eigenbasis` is unweighted, and η is each response's linear predictor under the null.
    """
    df_resid, spectra = (
        eigenbasis.n - eigenbasis.free,
        _unbiased(eigenbasis, responses, eta, known_scale),
    )
    shrinkage = spectra.shrinkage(dfs)
    s, explained = spectra.eigenbasis.tested(shrinkage), spectra.explained(shrinkage)
    scale = np.ones(len(s)) if known_scale else spectra.total / df_resid
    values, rows = explained / scale[:, None], _KNOWN if known_scale else df_resid
    df, padded = (
        np.append(np.ones(s.shape[2]), rows - s.shape[2]),
        np.pad(s, ((0, 0), (0, 0), (0, 1))),
    )
    light = known_scale and isinstance(responses.family, Binomial)
    spread = _spread(spectra, responses, eta, s) if light else np.ones(values.shape)

    def law(values: Array) -> Array:
        """Each χ²(1) becomes c·χ²(1/c): the same mean, and c times the variance."""
        weights = padded - values[..., None] / rows
        factor = np.where(weights > 0, spread[..., None], 1.0)
        return approximate_log_tails(weights * factor, df / factor)

    confirmed, small = np.ones(values.shape), law(values) < log(max(constants.CONFIRMATIONS))
    for j in np.flatnonzero(small.any(axis=1)):
        turn, rungs = spectra.turn[j][:, eigenbasis.free :], small[j]
        columns = spectra.eigenbasis.columns
        directions = columns.mixed(turn) if isinstance(columns, TallColumns) else columns @ turn
        ratios = _likelihood_ratios(
            responses.take(np.array([j])), eta[:, [j]], directions, s[j, rungs], explained[j, rungs]
        )
        confirmed[j, rungs] = np.maximum(list(ratios) / explained[j, rungs], 0.0)

    def log_sf(values: Array) -> Array:
        if (confirmed >= 1).all():
            return law(values)
        levels, shares = np.array([(1.0, 0.0), *constants.CONFIRMATIONS.items()]).T[..., None, None]
        return np.minimum(law(values * np.minimum(confirmed, 1) ** shares), np.log(levels)).max(
            axis=0
        )

    joint = partial(joint_of, eigenbasis, dfs, not known_scale)
    left = df_resid - s[0, -1].sum()
    pearson = {"pearson": (spectra.total[0] - explained[0, -1]) / left, "pearson_df": left}
    return StatisticWithLaw(values, np.sqrt(scale), log_sf, joint, pearson)


def score_outcome(
    plain: Test,
    eigenbasis: TruncatedEigenbasis,
    responses: Responses,
    null_fit: Callable[[Responses], Array],
    eta: Array,
    *,
    trusted: bool,
) -> Outcome:
    """`trusted` is whether the family's variance is. `null_fit` gives η anew under another variance."""
    family, statistic = responses.family, plain.statistic
    found = {}
    if not trusted:
        before = responses.working(eta)[1]
        responses = overdispersed(eigenbasis, responses, eta)
        inflation = np.mean(before / responses.working(eta)[1], axis=0)
        eta = null_fit(responses)
    elif isinstance(family, NegativeBinomial) and family.alpha is None:
        pairs = zip(responses.y.T, eta.T, strict=True)
        alphas = [family.estimated(y, own, responses.weights[:, 0]).alpha for y, own in pairs]
        responses = replace(responses, family=replace(family, alpha=np.array(alphas)))
        eta = null_fit(responses)
    dfs = plain.projection.df(statistic.lams)
    judged = score_law(eigenbasis, responses, eta, dfs, known_scale=trusted)
    if not trusted:
        found = {"dispersion": float(inflation[0] * judged.sigma[0] ** 2)}
    elif not responses.binary.all():
        found = judged.found
    return replace(judged.outcome(plain, statistic.lams, "score"), found=found)
