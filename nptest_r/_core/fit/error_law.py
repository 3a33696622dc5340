"""Penalised maximum likelihood under a non-Gaussian error law (section 4.1).

At the solution the fit equals the Gaussian smoother of a working response, f̂ + σ·score(r/σ). So λ
is chosen, and intervals are made, by the Gaussian machinery on that response.
"""

from collections.abc import Callable
from math import sqrt

import numpy as np

from ..._types import Array
from ..linalg.spectrum import sum_of_squares
from ..response.error_laws import ErrorLaw
from . import newton
from .fit import Fit
from .newton import Directions


def smooth(law: ErrorLaw, directions: Directions, y: Array, start: Array) -> tuple[Array, Array]:
    """`maximise`, for y in units of σ. Working on the start's residuals saves digits."""
    return newton.maximise(law, directions, y - directions.expand(start), start, np.zeros(y.shape))


def _scale_of(law: ErrorLaw, residuals: Array, df_resid: float, sigma: Array) -> Array:
    """The maximum likelihood σ, with `df_resid` in place of n, from the start `sigma`."""
    for _ in range(newton.MOST_STEPS):
        standard = residuals / sigma
        score, curvature = law.derivatives(standard, 0.0)
        pull, bend = np.sum(score * standard, axis=0), np.sum(curvature * standard**2, axis=0)
        step = np.clip((pull - df_resid / law.information) / np.maximum(pull + bend, 1e-300), -1, 1)
        sigma = sigma * np.exp(step)
        if np.abs(step).max() < 1e-5:
            break
    return sigma


def null_fit(
    law: ErrorLaw, free: Array, residuals: Array, sigma: float | None
) -> tuple[Array, Array, Array]:
    """Refit least-squares `residuals` on the orthonormal `free` columns by maximum likelihood.

    Returns the new residuals in units of σ, σ, and which columns converged.
    """
    directions = Directions.dense(free, np.zeros(free.shape[1]))
    df_resid, count = len(residuals) - free.shape[1], residuals.shape[1]
    scale = np.full(count, sigma) if sigma else np.sqrt(sum_of_squares(residuals) / df_resid)
    for _ in range(newton.MOST_STEPS):
        a, converged = smooth(law, directions, residuals / scale, np.zeros((free.shape[1], count)))
        residuals, before = residuals - free @ a * scale, scale
        if sigma is None:
            scale = _scale_of(law, residuals, df_resid, scale)
        settled = np.abs(scale / before - 1) < 1e-7
        if settled.all():
            break
    return residuals / scale, scale, converged & settled


def fit_by_likelihood(
    law: ErrorLaw, sigma: float | None, fit: Fit, refit: Callable[[Array], Fit]
) -> tuple[Fit, float, float, bool]:
    """From the Gaussian `fit`, alternate between λ, σ and the fit.

    Returns the fit, σ, the residual sum of squares, and whether they settled.
    """
    y, design = fit.y, fit.design
    scale = np.array([sigma or sqrt(fit.rss / fit.df_resid)])
    for _ in range(newton.MOST_STEPS):
        directions = Directions.of(fit.spectrum, fit.lam)
        response = design.covariance.whiten((y - design.level(fit.y))[:, None])
        start = np.vstack([fit.rotated.fixed, fit.rotated.z]) / (1 + directions.penalty)
        before = scale
        if sigma is None:
            scale = _scale_of(law, response - directions.expand(start), fit.df_resid, scale)
        a, converged = smooth(law, directions, response / scale, start / scale)
        residuals = response - directions.expand(a) * scale
        score = scale * law.derivatives(residuals / scale, 0.0)[0]
        previous, fit = fit, refit(y + design.covariance.unwhiten(score - residuals)[:, 0])
        settled = abs(scale[0] / before[0] - 1) < 1e-6 and abs(fit.edf - previous.edf) < 1e-4
        if settled := settled and bool(sigma or np.abs(a - start / scale).max() < 1e-4):
            break
    return fit, float(scale[0]), float(sum_of_squares(residuals)[0]), bool(settled and converged[0])
