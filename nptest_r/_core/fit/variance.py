"""A check of constant variance, and an estimate of how the variance changes.

Log variance is a ridge regression, fitted by restricted likelihood. The mean curve is a random effect
in the same model, so that a real departure is not taken for noise. Arrays have the response as their
first axis, so that a batch shares each step.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtrc, softmax

from ..._types import Array
from ...storage import Stored
from .. import constants
from .eigenbasis import ReweightedSpectrum, TruncatedEigenbasis
from .variance_columns import level_columns, mean_column, variable_columns, weight_columns

# The curve's λs over the top eigenvalue, from no curve to all of it.
_CURVE_LAMS = np.exp(np.linspace(4, -20, 25))[:, None]
_ABSOLUTE_VARIANCE = 4 * (np.pi / 2 - 1)  # of 2|e| / E|e| for normal e


def curve_size(eigenbasis: TruncatedEigenbasis) -> int:
    """Return how many eigenvectors the mean curve gets: enough for a strong curve, if the rows allow."""
    df_resid = eigenbasis.n - eigenbasis.free
    max_columns = int(constants.CURVE_MAX_SHARE * df_resid) - (eigenbasis.fixed - eigenbasis.free)
    return min(
        max(constants.CURVE_MIN_DIRECTIONS, df_resid // constants.CURVE_DF_PER_DIRECTION),
        constants.DIRECTIONS,
        eigenbasis.eigenvalues.shape[-1],
        max(max_columns, 0),
    )


def curve_price(eigenbasis: TruncatedEigenbasis, base: float, per_share: float) -> float:
    """Return the multiplier of the curve's complexity penalty, which grows if one row lies far out."""
    return base + per_share * eigenbasis.largest_share


def curve_gains(
    eigenbasis: TruncatedEigenbasis, eigenvalues: Array, u: Array, total: Array, price: float
) -> Array:
    """Return the share of each coordinate of `u` that the random curve fits, as [response, column].

    It is the shrinkage, averaged over the posterior of λ. `total` is the null's residual sum of squares.
    """
    count, fixed = eigenvalues.shape[1], eigenbasis.fixed
    gains = np.zeros(u.shape)
    gains[:, :fixed], eigenvalues = 1.0, eigenvalues[:, None]
    shrinkage = eigenvalues / (eigenvalues + eigenvalues[..., :1] * _CURVE_LAMS)
    rss = total - np.sum(u[:, eigenbasis.free : fixed] ** 2, axis=1)
    rss = rss[:, None] - (shrinkage @ u[:, fixed : fixed + count, None] ** 2)[..., 0]
    deviance = (eigenbasis.n - fixed) * np.log(np.maximum(rss, 1e-14 * total[:, None]))
    posterior = softmax((price * np.log1p(-shrinkage).sum(axis=2) - deviance) / 2, axis=1)
    gains[:, fixed : fixed + count] = (posterior[:, None] @ shrinkage)[:, 0]
    return gains


def beside_curve(
    spectra: ReweightedSpectrum, y: Array, weights: Array, price: float
) -> tuple[Array, Array]:
    """Return each row's squared residual from the random curve, and one minus its leverage."""
    eigenbasis = spectra.eigenbasis
    e = spectra.eigenvalues[:, : curve_size(eigenbasis)]
    gains = curve_gains(eigenbasis, e, spectra.u, spectra.total, price)
    fitted = eigenbasis.combined((spectra.turn @ (gains * spectra.u)[..., None])[..., 0])
    used = eigenbasis.fixed + e.shape[1]
    leverage = weights * eigenbasis.diagonals(spectra.turn[..., :used], gains[:, None, :used])[:, 0]
    return (y - fitted) ** 2, np.maximum(1 - eigenbasis.absorbed_leverage - leverage, 1e-9)


@dataclass(frozen=True, eq=False)
class VarianceFunction(Stored, kind="variance function"):
    """A fitted variance function, whose log is a sum of interpolated tables.

    There is a table for each variable and, if `follows_mean`, a last one for the fitted mean.
    """

    knots: tuple[Array, ...]
    values: tuple[Array, ...]
    follows_mean: bool
    scale: float = 1.0

    def __call__(self, variables: Array, mean: Array | None) -> Array:
        """Return the variance at these rows. Beyond the data each table keeps its last value."""
        own = variables.T[: len(self.knots) - self.follows_mean]
        columns: list[Any] = [*own, *[mean] * self.follows_mean]
        tables = zip(columns, self.knots, self.values, strict=True)
        logs = sum((np.interp(*table) for table in tables), np.zeros(len(variables)))
        return self.scale * np.exp(
            np.clip(logs, -constants.MAX_LOG_VARIANCE, constants.MAX_LOG_VARIANCE)
        )


def _score_pvalues(score: Array, information: Array) -> Array:
    """Return the p-value of U'(I + 1)⁻¹U, for each response's score U and information I.

    Its null law is taken as the scaled χ² with the same mean and variance.
    """
    identity = np.eye(score.shape[1])
    posterior = np.linalg.inv(information + identity)
    statistic = np.sum(score * (posterior @ score[..., None])[..., 0], axis=1)
    mean = np.trace(identity - posterior, axis1=1, axis2=2)
    scale = mean / (np.sum((identity - posterior) ** 2, axis=(1, 2)) + 1e-300)
    return np.where(mean > 1e-9, chdtrc(mean * scale, statistic * scale), 1.0)


class VarianceModel:
    """The regression of log variance for one design, which checks and fits batches of responses.

    In its methods `y` holds the null's residuals, as [response, row], and `means` holds the fitted
    means if the variance may follow them.
    """

    def __init__(
        self,
        eigenbasis: TruncatedEigenbasis,
        predictors: Array,
        covariates: Array,
        log_weights: Array,
        levels: Array,
    ) -> None:
        """`log_weights` and the `levels` of compared groups have one column, or none."""
        self._eigenbasis = eigenbasis.first(curve_size(eigenbasis))
        self._variables = np.concatenate([log_weights, levels, predictors, covariates], axis=-1)
        first = [
            *map(weight_columns, np.moveaxis(log_weights, -1, 0)),
            *map(level_columns, levels.T),
        ]
        blocks = first + variable_columns(predictors, covariates)
        self._blocks = [block - block.mean(axis=-2, keepdims=True) for block in blocks]
        self._columns = np.concatenate(
            [np.ones((*predictors.shape[:-1], 1)), *self._blocks], axis=-1
        )
        ends = np.cumsum([0, *(block.shape[-1] for block in blocks)])
        first_covariate = min(len(first) + predictors.shape[-1], len(blocks))
        # Checked alone too, the weights and a factor are not drowned by the many columns of x.
        alone = slice(0, ends[len(first)]), slice(ends[first_covariate], ends[-1])
        self._alone = [part for part in alone if part.stop > part.start]
        self.values_each = (eigenbasis.n + ends[-1] + 1) * (ends[-1] + 1)  # to batch by

    def _design(self, means: Array | None) -> Array:
        """Return the regressors as [response or 1, row, column], with the constant first."""
        if means is None:
            return self._columns.reshape(-1, *self._columns.shape[-2:])
        shared = np.broadcast_to(self._columns, (len(means), *self._columns.shape[-2:]))
        return np.concatenate([shared, mean_column(means)[..., None]], axis=2)

    @staticmethod
    def _information(design: Array, weights: Array) -> Array:
        return design.swapaxes(1, 2) * weights[:, None] @ design

    def credible(self, y: Array, means: Array | None, caution: float) -> Array:
        """Return whether constant variance is credible for each response.

        The level of the check is raised by `caution`, and wherever the check has little power.
        """
        df_resid = self._eigenbasis.n - self._eigenbasis.free
        excess_share = np.maximum(np.ravel(self._eigenbasis.largest_share) - constants.FAR_SHARE, 0)
        for_few_rows = (constants.FEW_ROWS / df_resid) ** 3
        for_far_rows = excess_share * min(constants.FAR_ROWS / df_resid, 1.0) ** 2
        level = constants.CHECK_LEVEL + for_few_rows + for_far_rows
        return self.pvalues(y, means) > np.minimum(level + caution, 0.99)

    def pvalues(self, y: Array, means: Array | None, *, any_tails: bool = False) -> Array:
        """Return the p-values of constant variance, from a score test on the absolute residuals.

        Heavy tails also give small p-values, unless `any_tails` asks for a studentised test.
        """
        eigenbasis, design = self._eigenbasis, self._design(means)
        if design.shape[2] == 1 or eigenbasis.n - eigenbasis.fixed < 2:
            return np.ones(len(y))
        u, price = eigenbasis.along(y), curve_price(eigenbasis, *constants.CHECK_PRICE)
        gains = curve_gains(
            eigenbasis, np.atleast_2d(eigenbasis.eigenvalues), u, np.sum(y**2, axis=1), price
        )
        one_minus_leverage = np.maximum(1 - eigenbasis.combined(gains, 2), 1e-9)
        absolute = np.abs(y - eigenbasis.combined(gains * u)) * np.sqrt(one_minus_leverage)
        absolute *= one_minus_leverage.sum(axis=1, keepdims=True) / (
            absolute.sum(axis=1, keepdims=True) + 1e-300
        )
        observed = (
            4
            * np.sum((absolute - one_minus_leverage) ** 2, axis=1)
            / np.sum(one_minus_leverage**2, axis=1)
        )
        spread = np.maximum(_ABSOLUTE_VARIANCE, any_tails * observed)[:, None]
        score = (2 * (absolute - one_minus_leverage)[:, None] @ design)[:, 0, 1:] / spread
        full = self._information(design, one_minus_leverage) / spread[..., None]
        information = full[:, 1:, 1:] - full[:, 1:, :1] * full[:, :1, 1:] / full[:, :1, :1]
        pvalues = _score_pvalues(score, information)
        for part in self._alone if constants.SEPARATE_CHECKS else ():
            pvalues = np.minimum(
                pvalues, _score_pvalues(score[:, part], information[:, part, part])
            )
        return pvalues

    def fit(self, y: Array, means: Array | None) -> tuple[Array, Array, Array]:
        """Return the coefficients without the constant, each row's weight, and the effective df."""
        eigenbasis, design = self._eigenbasis, self._design(means)
        price, size = curve_price(eigenbasis, *constants.FIT_PRICE), design.shape[2]
        prior, dispersion = np.diag(np.arange(size) > 0) * 1.0, np.full((len(y), 1, 1), 2.0)
        theta, weights = np.zeros((len(y), size, 1)), np.ones(y.shape)
        y = y / np.sqrt(np.mean(y**2, axis=1, keepdims=True))
        for first in (True, *[False] * (constants.VARIANCE_ROUNDS - 1)):
            spectra = ReweightedSpectrum(eigenbasis, eigenbasis.weighted_grams(weights, y))
            squares, one_minus_leverage = beside_curve(spectra, y, weights, price)
            if first:
                theta[:, 0, 0] = np.log(
                    squares.sum(axis=1) / one_minus_leverage.sum(axis=1) + 1e-100
                )
            for _ in range(constants.VARIANCE_NEWTON_STEPS):
                ratio = squares * weights * np.exp(-theta[:, 0])
                # The mean of the observed and the expected curvature is steady far from the optimum.
                curvature = (
                    self._information(design, (one_minus_leverage + ratio) / 2) + dispersion * prior
                )
                score = (
                    design.swapaxes(1, 2) @ (ratio - one_minus_leverage)[..., None]
                    - dispersion * prior @ theta
                )
                step = np.linalg.solve(curvature, score)
                theta += step / np.maximum(
                    np.abs(design @ step).max(1, keepdims=True) / constants.VARIANCE_MAX_STEP, 1
                )
                weights = np.exp(
                    -np.clip(
                        (design[..., 1:] @ theta[:, 1:])[..., 0],
                        -constants.MAX_LOG_VARIANCE,
                        constants.MAX_LOG_VARIANCE,
                    )
                )
            # Heavy tails make squared residuals noisier, so the prior counts for more.
            ratio = squares * weights
            ratio *= one_minus_leverage.sum(axis=1, keepdims=True) / (
                ratio.sum(axis=1, keepdims=True) + 1e-300
            )
            kurtosis = np.sum(ratio**2, axis=1) / np.sum(one_minus_leverage**2, axis=1)
            dispersion = np.maximum(constants.KURTOSIS_SCALES_PRIOR * kurtosis - 1, 2.0)[
                :, None, None
            ]
        information = self._information(design, one_minus_leverage) / dispersion
        df = np.trace(np.linalg.solve(information + prior, information), axis1=1, axis2=2) - 1
        return theta[:, 1:, 0], weights, df

    def function(self, coefficients: Array, mean: Array | None) -> VarianceFunction:
        """Return the variance function that one response's `coefficients` define."""
        pairs = list(zip(self._variables.T, self._blocks, strict=False))
        pairs += [] if mean is None else [(mean, mean_column(mean[None]).T)]
        knots, values, start = [], [], 0
        for variable, block in pairs:
            levels, rows = np.unique(variable, return_index=True)
            knots.append(levels)
            values.append(block[rows] @ coefficients[start : start + block.shape[1]])
            start += block.shape[1]
        return VarianceFunction(tuple(knots), tuple(values), mean is not None)
