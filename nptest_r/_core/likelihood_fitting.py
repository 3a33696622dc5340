"""Fitting one response under a non-Gaussian error law.

At the solution the fit equals the Gaussian smoother of a working response, f̂ + σψ(r/σ)/information.
So λ is chosen, and intervals are made, by the Gaussian machinery on that response.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import sqrt

import numpy as np

from .._types import Array
from . import likelihood
from .design import Design
from .error_laws import ErrorLaw
from .fitting import Smooth
from .frames import weighted


@dataclass(frozen=True)
class LikelihoodFit:
    smooth: Smooth
    working: Array
    sigma: float
    rss: float
    converged: bool


def fit_by_likelihood(
    design: Design,
    y: Array,
    law: ErrorLaw,
    sigma: float | None,
    smooth: Smooth,
    smooth_of: Callable[[Array], Smooth],
) -> LikelihoodFit:
    """From `smooth`, alternate between λ, σ and the fit. `smooth_of` makes a Gaussian fit."""
    root_w = 1.0 if design.root_w is None else design.root_w
    scale = np.array([sigma or sqrt(smooth.rss / smooth.df_resid)])
    for _ in range(likelihood.MOST_STEPS):
        directions = likelihood.Directions.of(smooth.spectrum, smooth.lam)
        response = weighted((y - smooth.level)[:, None], design.root_w)
        start = np.vstack([smooth.rotated.fixed, smooth.rotated.z]) / (1 + directions.penalty)
        before = scale
        if sigma is None:
            residuals = response - directions.expand(start)
            scale = likelihood.scale_of(law, residuals, smooth.df_resid, scale)
        a, converged = likelihood.maximise(law, directions, response / scale, start / scale)
        residuals = (response - directions.expand(a) * scale)[:, 0]
        score = scale * law.derivatives(residuals / scale)[0] / law.information
        working = y + (score - residuals) / root_w
        previous, smooth = smooth, smooth_of(working)
        settled = abs(scale[0] / before[0] - 1) < 1e-6 and abs(smooth.edf - previous.edf) < 1e-4
        if settled and (sigma or np.abs(a - start / scale).max() < 1e-4):
            break
    else:
        settled = False
    rss = float(residuals @ residuals)
    return LikelihoodFit(smooth, working, float(scale[0]), rss, bool(settled and converged[0]))
