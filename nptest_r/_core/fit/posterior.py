"""A fit's posterior, with the uncertainty of its smoothing parameters.

Wahba's intervals take λ as known. A fit that was smoothed to a line then has the narrow intervals of a line,
though the data allow a slight curve. So each curve's λ is given its own posterior, from the restricted
likelihood and an even prior on the curve's degrees of freedom, and the squared error is averaged over that.
"""

import numpy as np
from scipy.special import softmax

from ..._types import Array
from .fit import Fit

_LOG_STEP, _NEGLIGIBLE_SHARE = 0.3, 1e-4
# Directions beyond these hold under 1% of the variance of the curve's value.
_FEWEST_DIRECTIONS, _DIRECTIONS_PER_DF = 48, 4


def averaged_over_smoothing(odds: Array, z: Array) -> Array:
    """Return R such that RR' is the variance that not knowing λ adds to one curve's coefficients.

    The curve is a sum of eigenfunctions with independent normal coefficients. `odds` are their prior
    variances at the fitted λ over the noise's variance, and `z` their least-squares estimates over the
    noise's sd. Other values of λ are weighted by their posterior probability. Each adds the squared change
    in the estimates, and any rise in their posterior variance. A row of R is in units of that coefficient's
    posterior sd at the fitted λ.
    """
    lowest, highest = np.log(0.02 / odds[0]), np.log(2 / odds[-1])
    tried = np.exp(np.arange(lowest, highest, _LOG_STEP))[:, None] * odds
    shrinkages, fitted = tried / (1 + tried), odds / (1 + odds)
    deviances = np.sum(np.log1p(tried) + z**2 / (1 + tried), axis=1)
    shares = softmax(np.log(np.sum(shrinkages / (1 + tried), axis=1)) - deviances / 2)
    shifts = (np.sqrt(shares)[:, None] * (shrinkages - fitted) * z)[shares > _NEGLIGIBLE_SHARE]
    spread = np.sqrt(np.maximum(shares @ shrinkages - fitted, 0.0))
    return np.hstack([np.diag(spread), shifts.T]) / np.sqrt(fitted)[:, None]


def _smoothing_uncertainty(fit: Fit, variance: float, count: int) -> Array:
    """Combinations of the fit's first `count` eigenvectors, each in units of its posterior sd.

    Their outer product is what the uncertainty of every curve's λ adds to the covariance, over `variance`.
    """
    spectrum, term = fit.spectrum, fit.design.term
    s, z = spectrum.shrinkage(fit.lam)[:count], fit.rotated.z[:count, 0] / np.sqrt(variance)
    if term.curve_count == 1:
        return averaged_over_smoothing(spectrum.eigenvalues[:count] / fit.lam, z)
    parts, left = [], np.sqrt(1 / (1 + spectrum.eigenvalues[:count] / fit.lam))
    for number in range(term.curve_count):
        # Given the other curves' smoothing, this one has directions and shrinkages of its own.
        loadings = spectrum.loadings[term.features_of(number), :count]
        axes, sizes, turn = np.linalg.svd(loadings * np.sqrt(s), full_matrices=False)
        seen = sizes > 1e-7 * sizes[0]
        own = axes[:, seen].T @ loadings * left
        own_left = np.maximum(np.linalg.norm(own, axis=1), 1e-7)
        own_z, mix = turn[seen] @ (left * z) / own_left, own.T / own_left
        parts.append(mix @ averaged_over_smoothing((sizes[seen] / own_left) ** 2, own_z))
    return np.hstack(parts)


def _leading_count(fit: Fit) -> int:
    spectrum = fit.spectrum
    if fit.design.term.curve_count > 1:
        return spectrum.eigenvalues.size
    df = spectrum.shrinkage(fit.lam).sum()
    return min(spectrum.eigenvalues.size, max(_FEWEST_DIRECTIONS, int(_DIRECTIONS_PER_DF * df)))


def posterior_roots(fit: Fit, variance: float, *, is_chosen: bool, whole: bool) -> list[Array]:
    """As `Fit.roots`. If the smoothing `is_chosen` from the data, they allow for its uncertainty.

    Only a derivative or a kernel needs the `whole` roots, and not just the leading directions.
    """
    count = _leading_count(fit)
    roots = list(fit.roots(None if whole else count))
    if not is_chosen:
        return roots
    mix = _smoothing_uncertainty(fit, variance, count)
    added = (each[:, fit.spectrum.p :] @ mix for each in fit.plain_roots(count))
    return [np.hstack(pair) for pair in zip(roots, added, strict=True)]
