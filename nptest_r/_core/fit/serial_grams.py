"""The Gram matrix of some columns and a response, whitened by each of many autoregressions."""

import numpy as np
from scipy.linalg import toeplitz
from scipy.special import comb

from ..._limits import batches
from ..._types import Array
from ..response.correlation import Serial, Times


class SerialGrams:
    """Gram matrices of the `columns`, with the `residuals` as a last column.

    At even times an autoregressive filter is a combination of a row's differences, so one pass over
    the rows serves every autoregression with the same number of lags.
    """

    def __init__(self, columns: Array, residuals: Array, times: Times) -> None:
        self._ordered, self._times = np.column_stack([columns, residuals])[times.order], times
        self._by_lags: dict[int, tuple[Array, Array, Array]] = {}

    @property
    def needs_passes(self) -> bool:
        """Whether each ρ takes a pass over the rows, as it does unless the times are evenly spaced."""
        return not self._times.even

    def _differences(self, lags: int) -> tuple[Array, Array, Array]:
        """Sum the products of differences of each order, over the rows with `lags` rows before them.

        Also return each series' first rows, as [series, place, column], and which of those exist.
        """
        place, size = self._times.place, self._ordered.shape[1]
        grams = np.zeros(((lags + 1) * size,) * 2)
        for rows in batches(place.size, len(grams)):
            block = self._ordered[np.arange(rows.start - lags, rows.stop)]
            block = np.hstack([np.diff(block, k, axis=0)[lags - k :] for k in range(lags + 1)])
            block *= (place[rows] >= lags)[:, None]
            grams += block.T @ block
        early = np.flatnonzero(place < lags)
        series = np.cumsum(place[early] == 0) - 1
        starts, present = np.zeros((series[-1] + 1, lags, size)), np.zeros((series[-1] + 1, lags))
        starts[series, place[early]], present[series, place[early]] = self._ordered[early], 1.0
        return grams.reshape(lags + 1, size, lags + 1, size), starts, present

    def _at_even_times(self, correlations: Array) -> tuple[Array, float]:
        """Apply the filter to differences, in which it loses no digits near a unit root."""
        lags, matrix = correlations.size, toeplitz(np.append(1.0, correlations[:-1]))
        if lags not in self._by_lags:
            self._by_lags[lags] = self._differences(lags)
        (grams, starts, present), root = self._by_lags[lags], np.linalg.cholesky(matrix)
        phi, powers = np.linalg.solve(matrix, correlations), np.arange(lags + 1)
        variance = 1 - phi @ correlations
        mix = (-1.0) ** powers * (np.append(1.0, -phi) @ comb(powers[:, None], powers))
        white = (np.linalg.inv(root) @ starts * present[..., None]).reshape(-1, starts.shape[2])
        gram = mix @ np.tensordot(mix, grams, 1) / variance + white.T @ white
        later = len(self._ordered) - present.sum()
        return gram, float(
            later * np.log(variance) + 2 * present.sum(axis=0) @ np.log(np.diag(root))
        )

    def under(self, correlations: Array, nugget: float) -> tuple[Array, float]:
        """Return the Gram matrix after whitening, and the log determinant of the correlation."""
        if not self.needs_passes:
            return self._at_even_times(correlations)
        serial = Serial(self._times, correlations, nugget)
        white = serial.innovations(self._ordered)
        return white.T @ white, serial.log_determinant
