"""The regressors of log variance, scaled so that each coefficient has a N(0, 1) prior.

None changes with the units or the direction of its variable.
"""

import numpy as np

from ..._types import Array

# Prior sd of each kind of coefficient. With two trends, sd ∝ x for a log-normal x is within 2 sd.
_TREND, _ENDS, _WAVE, _COVARIATE = 1.0, 0.3, 0.3, 0.5
# Cosines of the rank. They follow a hump a tenth of the rows wide, and shrink with frequency.
_WAVES, _WAVE_DECAY = 12, 0.75
# Of the slope on log(weight). Weights that say nothing about the variance need a slope of one.
_WEIGHT_SLOPE = 0.7
_LEVEL = 1.5  # of each compared group's own log variance
# Limits (max − median) / (median − min), which ties can make infinite.
_LONGEST_TAIL = 100.0
_MOST_CURVES, MOST_COVARIATES = 6, 60


def _standardised(values: Array) -> Array:
    """Along the last axis. What is constant becomes zero."""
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
    least = 1 / (1 + _LONGEST_TAIL)
    bend = (1 / np.clip(np.median(unit, axis=-1, keepdims=True), least, 1 - least) - 1) ** 2 - 1
    bend = np.where(np.abs(bend) < 1e-9, 1e-9, bend)
    return _standardised(np.log1p(bend * unit) / bend)


def _curve_columns(x: Array, waves: int) -> Array:
    tamed, k = np.arcsinh(_standardised(x)), np.arange(1, waves + 1)
    trends = _TREND * _straightened(x), _TREND * _standardised(tamed)
    cosines = np.cos(np.pi * k * (midranks(x)[:, None] - 0.5) / x.size)
    cosines /= np.maximum(k / 2, 1) ** _WAVE_DECAY
    smooth = np.stack([*trends, _ENDS * _standardised(np.hypot(1, tamed))], axis=-1)
    return np.concatenate([smooth, _WAVE * cosines], axis=-1)


def variable_columns(predictors: Array, covariates: Array) -> list[Array]:
    """For each predictor and then each covariate, its columns. Many variables get few each."""
    curves = predictors.shape[-1] if predictors.shape[-1] <= _MOST_CURVES else 0
    variables = np.moveaxis(np.concatenate([predictors, covariates], axis=-1), -1, 0)
    others = variables[curves:][:MOST_COVARIATES]
    blocks = [_curve_columns(x, _WAVES // curves) / curves**0.5 for x in variables[:curves]]
    scale = _COVARIATE / max(len(others), 1) ** 0.5
    return blocks + [scale * np.arcsinh(_standardised(z))[..., None] for z in others]


def weight_columns(logs: Array) -> Array:
    """Survey weights and group sizes are seldom the inverse variances that they are taken for."""
    bend = _standardised(np.hypot(1, logs - np.median(logs, axis=-1, keepdims=True)))
    bend *= np.minimum(logs.std(axis=-1, keepdims=True), 1.0)
    return np.stack([_WEIGHT_SLOPE * logs, _ENDS * bend], axis=-1)


def level_columns(codes: Array) -> Array:
    return _LEVEL * (codes[:, None] == np.unique(codes))


def mean_column(means: Array) -> Array:
    """[response, row], from each response's fitted mean."""
    return _COVARIATE * _straightened(means)
