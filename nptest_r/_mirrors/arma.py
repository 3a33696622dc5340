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


def _autocovariances(left: Array, right: Array, count: int) -> Array:
    """Of Σ left·eₜ₋ⱼ = Σ right·aₜ₋ⱼ, from its covariance with each earlier e. `count` covers both orders."""
    lags, system = np.arange(count), np.zeros((count, count))
    for j, coefficient in enumerate(left):
        system[lags, np.abs(lags - j)] += coefficient
    left, right = (np.pad(each, (0, count - each.size)) for each in (left, right))
    responses = linalg.solve_triangular(linalg.toeplitz(left), right, lower=True)
    return np.linalg.solve(system, np.correlate(right, responses, "full")[count - 1 :])


class Arma(Correlation):
    """eₜ − Σ ar·eₜ₋ⱼ = aₜ + Σ ma·aₜ₋ⱼ, where a has variance one.

    Rows are in order of time. `place` is how many rows of its own series come before each.
    """

    def __init__(self, ar: Array, ma: Array, place: Array) -> None:
        p, width = ar.size, max(ar.size - 1, ma.size) + 1
        left, right = np.append(1.0, -ar), np.append(1.0, ma)
        gamma, lags = _autocovariances(left, right, width + p), np.arange(width)
        self.variance, self._ar, self._filtered = float(gamma[0]), ar, place >= p
        # Past the first p rows the filter leaves a moving average, so the covariance is banded.
        by_count = np.array(
            [
                gamma[:width],
                gamma[np.abs(lags[:, None] - np.arange(p + 1))] @ left,
                np.pad(np.correlate(right, right, "full")[ma.size :], (0, width - right.size)),
            ]
        )
        bands = np.zeros((width, place.size))
        for lag in lags[: place.size]:
            later = place[lag:]
            count = 1 * (later >= p) + (later - lag >= p)
            bands[lag, : later.size] = by_count[count, lag] * (later >= lag)
        self._root = linalg.cholesky_banded(bands, lower=True)
        self.log_determinant = 2 * float(np.log(self._root[0]).sum())

    def _solve(self, columns: Array, transposed: str) -> Array:
        return (
            linalg.lapack.dtbtrs(self._root, columns, "L", transposed)[0]
            if columns.size
            else columns
        )

    def whiten(self, columns: Array) -> Array:
        filtered = columns.copy()
        for lag, coefficient in enumerate(self._ar, 1):
            filtered[lag:] -= (coefficient * self._filtered[lag:, None]) * columns[:-lag]
        return self._solve(filtered, "N")

    def transposed(self, columns: Array) -> Array:
        solved = self._solve(columns, "T")
        filtered = solved.copy()
        for lag, coefficient in enumerate(self._ar, 1):
            filtered[:-lag] -= (coefficient * self._filtered[lag:, None]) * solved[lag:]
        return filtered
