"""Tails of many quadratic forms at once, for laws that are approximate anyway."""

import numpy as np
from scipy.special import log_ndtr

from ..._types import Array


def approximate_log_tails(weights: Array, df: Array) -> Array:
    """log P(Σ weights·χ²(df) > 0) along the last axis, by Barndorff-Nielsen's r*.

    Its relative error is below 8% down to 0.001, and below 17% however far out.
    """
    weights = np.where(df > 0, weights, 0.0)
    top, bottom = weights.max(axis=-1, keepdims=True), weights.min(axis=-1, keepdims=True)
    mixed = (top > 0) & (bottom < 0)
    a = np.where(mixed, weights / np.where(mixed, top, 1.0), 0.0)
    low, high = 0.5 / np.minimum(a.min(axis=-1), -1e-100), np.full(a.shape[:-1], 0.5)
    s = np.zeros(high.shape)
    twice, sides = 2 * a, np.array([df * (a > 0), df * (a < 0)])
    for _ in range(200):
        ratio = a / (1 - twice * s[..., None])
        terms = sides * ratio
        (up, down), (rise, fall) = terms.sum(axis=-1), 2 * (terms * ratio).sum(axis=-1)
        slope, curvature = up + down, rise + fall + 1e-300
        moving = slope**2 > 1e-18 * curvature * np.maximum(s**2 * curvature, 1.0)
        moving &= high - low > 1e-15 * np.abs(s)
        if not moving.any():
            break
        low, high = np.where(slope < 0, s, low), np.where(slope > 0, s, high)
        # Newton's step for 1/up + 1/down, which unlike the slope is nearly straight up to the poles.
        with np.errstate(all="ignore"):
            step = s + slope * up * down / (rise * down**2 + fall * up**2)
        s = np.where(moving, np.where((low < step) & (step < high), step, (low + high) / 2), s)
    w = np.sign(s) * np.sqrt(np.maximum(np.sum(df * np.log1p(-2 * a * s[..., None]), axis=-1), 0))
    with np.errstate(all="ignore"):
        # At the mean the correction is 0/0, and its limit is a sixth of the skewness.
        skew = 8 * np.sum(df * ratio**3, axis=-1) / curvature**1.5
        r = w + np.where(np.abs(w) < 1e-3, skew / 6, np.log(s * np.sqrt(curvature) / w) / w)
    return np.where(mixed[..., 0], log_ndtr(-r), np.where(bottom[..., 0] < 0, -np.inf, 0.0))
