"""Covariates that resemble a smooth function of x.

Smoothing leaves some of the curve in the residuals, and such a covariate takes it up. Its bias can
match its standard error, which a fit with twice the degrees of freedom mends.
"""

from dataclasses import replace

import numpy as np

from ..._types import Array
from ..linalg.search import lam_for_df
from .fit import Fit
from .linear import LinearPart

_FEWEST_DF = 8.0
# The F ratio of a covariate on the smoother. Below this the bias is a small share of the error.
_RESEMBLANCE = 4.0


def _rougher(fit: Fit) -> tuple[Fit, float]:
    """The fit with about twice the degrees of freedom, and its penalised ones."""
    e, df_resid = fit.spectrum.eigenvalues, fit.design.n - fit.design.p
    own = fit.edf - fit.design.p
    df = min(max(2 * own + 2 * fit.design.order, _FEWEST_DF), 0.99 * e.size, (own + df_resid) / 2)
    return replace(fit, lam=min(lam_for_df(e, df), fit.lam)), df


def covering_errors(fit: Fit, variance: float) -> tuple[Array, Array]:
    """Which covariates resemble a curve, and what the bias adds to their estimates' variances."""
    (rough, df), df_resid = _rougher(fit), fit.design.n - fit.design.p
    parts = [LinearPart(each) for each in (fit, rough, replace(fit, lam=np.inf))]
    before, spread, unsmoothed = (part.variances for part in parts)
    if not fit.design.order:
        # Kernel ridge penalises the constant too, which every covariate would seem to resemble.
        columns = np.column_stack([np.ones(fit.design.n), fit.design.covariates])
        unsmoothed = np.sum(np.linalg.pinv(fit.design.covariance.whiten(columns))[1:] ** 2, axis=1)
    bias = parts[0].values - parts[1].values
    resembles = (spread / unsmoothed - 1) * (df_resid - df) > _RESEMBLANCE * df
    varies = np.ptp(fit.design.covariates, axis=0) > 0  # kernel ridge's constant is the curve's
    resembles[: varies.size] &= varies
    return resembles, variance * (spread - before) + bias**2
