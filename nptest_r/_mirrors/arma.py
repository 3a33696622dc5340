"""ARMA errors at even times, whitened in O(n) (Ansley 1979)."""

import numpy as np
from scipy import linalg

from .._core.response.correlation import Correlation
from .._types import Array

_NEAREST_UNIT_ROOT = 1 - 1e-9


def coefficients_of(partials: Array) -> Array:
    """The stationary autoregression with these partial autocorrelations (Durbin and Levinson)."""
    coefficients = np.zeros(0)
    for partial in np.clip(partials, -_NEAREST_UNIT_ROOT, _NEAREST_UNIT_ROOT):
        coefficients = np.append(coefficients - partial * coefficients[::-1], partial)
    return coefficients


def autocovariances(partials: Array, ma: Array, lags: Array) -> Array:
    """The autocovariances of an ARMA process whose innovations have variance one.

    Those of the autoregression follow from Yule and Walker; the moving average then mixes them.
    """
    from scipy.signal import lfilter, lfiltic  # slow to import

    rho, q = np.ones(1), ma.size
    for order in range(1, partials.size + 1):
        rho = np.append(rho, coefficients_of(partials[:order]) @ rho[::-1])
    later = np.zeros(lags.max() + q + 1)
    if partials.size:
        left = np.append(1.0, -coefficients_of(partials))
        later = lfilter([1.0], left, later, zi=lfiltic([1.0], left, rho[::-1]))[0]
    right, shifted = np.append(1.0, ma), lags[:, None] + np.arange(-q, q + 1)
    mixed = np.append(rho, later)[np.abs(shifted)] @ np.correlate(right, right, "full")
    return mixed / np.prod(1 - np.minimum(np.abs(partials), _NEAREST_UNIT_ROOT) ** 2)


class Arma(Correlation):
    """One series of errors with eₜ − Σ ar·eₜ₋ⱼ = aₜ + Σ ma·aₜ₋ⱼ, where a has variance one.

    The autoregression is given by its partial autocorrelations.
    """

    def __init__(self, partials: Array, ma: Array, rows: int) -> None:
        p, width = partials.size, max(partials.size - 1, ma.size) + 1
        self._ar = coefficients_of(partials)
        left, right = np.append(1.0, -self._ar), np.append(1.0, ma)
        gamma, lags = autocovariances(partials, ma, np.arange(width + p)), np.arange(width)
        # Past the first p rows the filter leaves a moving average, so the covariance is banded.
        # That of two rows depends on their lag, and on how many of the two are filtered.
        by_count = np.array(
            [
                gamma[:width],
                gamma[np.abs(lags[:, None] - np.arange(p + 1))] @ left,
                np.pad(np.correlate(right, right, "full")[ma.size :], (0, width - right.size)),
            ]
        )
        earlier = np.arange(rows)
        filtered = 1 * (earlier >= p) + (earlier + lags[:, None] >= p)
        bands = by_count[filtered, lags[:, None]]
        self._root = linalg.cholesky_banded(bands, lower=True)
        self.log_determinant = 2 * float(np.log(self._root[0]).sum())

    def _solve(self, columns: Array, transposed: str) -> Array:
        return (
            linalg.lapack.dtbtrs(self._root, columns, "L", transposed)[0]
            if columns.size
            else columns
        )

    def whiten(self, columns: Array) -> Array:
        filtered, p = columns.copy(), self._ar.size
        for lag, coefficient in enumerate(self._ar, 1):
            filtered[p:] -= coefficient * columns[p - lag : -lag]
        return self._solve(filtered, "N")

    def transposed(self, columns: Array) -> Array:
        solved = self._solve(columns, "T")
        filtered, p = solved.copy(), self._ar.size
        for lag, coefficient in enumerate(self._ar, 1):
            filtered[p - lag : -lag] -= coefficient * solved[p:]
        return filtered
