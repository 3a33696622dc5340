"""The regressors of log variance, scaled so that each coefficient has a N(0, 1) prior.

None changes with the units or the direction of its variable.
"""

import numpy as np

from ..._types import Array
from .. import constants


def _standardised(values: Array) -> Array:
    """Centre and scale along the last axis. What is constant becomes zero."""
    centred = values - values.mean(axis=-1, keepdims=True)
    spread = np.sqrt((centred**2).sum(axis=-1, keepdims=True) / values.shape[-1])
    return centred / np.where(spread > 1e-12 * np.abs(values).max(), spread, np.inf)


def midranks(x: Array) -> Array:
    """SciPy's rankdata, whose import would take a third of the command's start."""
    _, places, counts = np.unique(x, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - (counts - 1) / 2)[places]


def _straightened(x: Array) -> Array:
    """log|x − origin|, with the origin that puts the median midway between the extremes.

    It is near log x for a log-normal x, and near x for a symmetric one.
    """
    unit = x - x.min(axis=-1, keepdims=True)
    unit /= np.maximum(unit.max(axis=-1, keepdims=True), 1e-300)
    least = 1 / (1 + constants.LONGEST_TAIL)
    bend = (1 / np.clip(np.median(unit, axis=-1, keepdims=True), least, 1 - least) - 1) ** 2 - 1
    bend = np.where(np.abs(bend) < 1e-9, 1e-9, bend)
    return _standardised(np.log1p(bend * unit) / bend)


def _curve_columns(x: Array, waves: int) -> Array:
    tamed, k = np.arcsinh(_standardised(x)), np.arange(1, waves + 1)
    trends = constants.TREND_SD * _straightened(x), constants.TREND_SD * _standardised(tamed)
    cosines = np.cos(np.pi * k * (midranks(x)[:, None] - 0.5) / x.size)
    cosines /= np.maximum(k / 2, 1) ** constants.WAVE_DECAY
    smooth = np.stack([*trends, constants.ENDS_SD * _standardised(np.hypot(1, tamed))], axis=-1)
    return np.concatenate([smooth, constants.WAVE_SD * cosines], axis=-1)


def variable_columns(predictors: Array, covariates: Array) -> list[Array]:
    """Return a block of columns for each predictor, then one for each covariate.

    The more variables there are, the fewer columns and the less prior variance each gets.
    """
    curves = predictors.shape[-1] if predictors.shape[-1] <= constants.MAX_VARIANCE_CURVES else 0
    variables = np.moveaxis(np.concatenate([predictors, covariates], axis=-1), -1, 0)
    others = variables[curves:][: constants.MAX_VARIANCE_COVARIATES]
    blocks = [
        _curve_columns(x, constants.WAVES // curves) / curves**0.5 for x in variables[:curves]
    ]
    scale = constants.COVARIATE_SD / max(len(others), 1) ** 0.5
    return blocks + [scale * np.arcsinh(_standardised(z))[..., None] for z in others]


def weight_columns(logs: Array) -> Array:
    """Return a slope and a bend in the log of the user's weights.

    Survey weights and group sizes are seldom the inverse variances that they are taken for.
    """
    bend = _standardised(np.hypot(1, logs - np.median(logs, axis=-1, keepdims=True)))
    bend *= np.minimum(logs.std(axis=-1, keepdims=True), 1.0)
    return np.stack([constants.WEIGHT_SLOPE_SD * logs, constants.ENDS_SD * bend], axis=-1)


def level_columns(codes: Array) -> Array:
    """Return an indicator for each compared group."""
    return constants.LEVEL_SD * (codes[:, None] == np.unique(codes))


def mean_column(means: Array) -> Array:
    """Return a trend in each response's fitted mean, as [response, row]."""
    return constants.COVARIATE_SD * _straightened(means)
