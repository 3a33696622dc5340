"""The Gram matrix of some columns and a response, whitened by each of many autoregressions."""

from functools import cached_property

import numpy as np
from scipy.linalg import toeplitz
from scipy.special import comb

from ..._limits import batches
from ..._types import Array
from ..response.correlation import Serial, Times


class SerialGrams:
    def __init__(self, columns: Array, residuals: Array, times: Times) -> None:
        self._columns, self._residuals, self._times = columns, residuals, times
        self._by_lags: dict[int, tuple[Array, Array, Array]] = {}

    @property
    def needs_passes(self) -> bool:
        """Whether each ρ takes a pass over the rows."""
        return not self._times.on_lattice or self._times.distinct_steps[0].size > 50

    @cached_property
    def _ordered(self) -> Array:
        order, columns = self._times.order, self._columns
        ordered = np.empty((order.size, columns.shape[1] + 1), order="F")
        for rows in batches(order.size, ordered.shape[1], 50_000):
            ordered[rows, :-1], ordered[rows, -1] = (
                columns[order[rows]],
                self._residuals[order[rows]],
            )
        return ordered

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        """For each distinct step, the Gram matrix of a row's change and of the row before it."""
        times, columns = self._times, self._columns
        steps, kinds = np.unique(times.steps, return_inverse=True)
        moments = np.zeros((steps.size, *(2 * columns.shape[1] + 2,) * 2))
        for rows in batches(kinds.size, moments.shape[1]):
            at = times.order[np.arange(rows.start - 1, rows.stop)]
            block = np.column_stack([columns[at], self._residuals[at]])
            block = np.hstack([np.diff(block, axis=0), block[:-1]])
            for kind in np.unique(kinds[rows]):
                part = block[kinds[rows] == kind]
                moments[kind] += part.T @ part
        return np.stack([steps, np.bincount(kinds)]), moments

    def _differences(self, lags: int) -> tuple[Array, Array, Array]:
        """Of the rows with that many before them: the Gram matrices of their differences of each order.

        Also the other rows, as [series, place, column], and which of those exist.
        """
        order, place = self._times.order, self._times.place
        size, early = self._columns.shape[1] + 1, np.flatnonzero(place < lags)

        def at(rows: Array) -> Array:
            return np.column_stack([self._columns[order[rows]], self._residuals[order[rows]]])

        grams = np.zeros(((lags + 1) * size,) * 2)
        for rows in batches(place.size, len(grams)):
            block = at(np.arange(rows.start - lags, rows.stop))
            block = np.hstack([np.diff(block, k, axis=0)[lags - k :] for k in range(lags + 1)])
            block *= (place[rows] >= lags)[:, None]
            grams += block.T @ block
        series = np.cumsum(place[early] == 0) - 1
        starts, present = np.zeros((series[-1] + 1, lags, size)), np.zeros((series[-1] + 1, lags))
        starts[series, place[early]], present[series, place[early]] = at(early), 1.0
        return grams.reshape(lags + 1, size, lags + 1, size), starts, present

    def _under_lags(self, correlations: Array) -> tuple[Array, float]:
        """`under`, at even times. In differences the filter loses no digits near a unit root."""
        lags, matrix = correlations.size, toeplitz(np.append(1.0, correlations[:-1]))
        if lags not in self._by_lags:
            self._by_lags[lags] = self._differences(lags)
        (grams, starts, present), root = self._by_lags[lags], np.linalg.cholesky(matrix)
        phi, powers = np.linalg.solve(matrix, correlations), np.arange(lags + 1)
        variance = 1 - phi @ correlations
        mix = (-1.0) ** powers * (np.append(1.0, -phi) @ comb(powers[:, None], powers))
        white = (np.linalg.inv(root) @ starts * present[..., None]).reshape(-1, starts.shape[2])
        gram = mix @ np.tensordot(mix, grams, 1) / variance + white.T @ white
        later = self._residuals.size - present.sum()
        return gram, float(
            later * np.log(variance) + 2 * present.sum(axis=0) @ np.log(np.diag(root))
        )

    def under(self, correlations: Array, nugget: float) -> tuple[Array, float]:
        """The Gram matrix, and the log determinant of the correlation."""
        times, size = self._times, self._columns.shape[1] + 1
        if correlations.size > 1:
            return self._under_lags(correlations)
        if self.needs_passes:
            serial = Serial(times, correlations, nugget)
            return serial.gram(self._ordered), serial.log_determinant
        # The filtered row is its change plus (1 − φ) times the row before: no pass over the data.
        (steps, counts), moments = self._moments
        phi = times.decay(correlations[0], steps)
        mix = np.column_stack([np.ones(phi.size), 1 - phi]) / np.sqrt(1 - phi**2)[:, None]
        blocks = moments.reshape(-1, 2, size, 2, size)
        gram = np.einsum("kab,kaibj->ij", mix[:, :, None] * mix[:, None], blocks)
        return gram, float(counts @ np.log1p(-(phi**2)))
