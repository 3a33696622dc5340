"""The rungs and the ladder's law, for many spectra at once. Arrays have the case first."""

from collections.abc import Iterator

import numpy as np

from ..._checks import generator
from ..._limits import batches
from ..._types import Array
from ..linalg.search import shrinkage, vertex
from ..theory.bandwidth import finite_sample_lam, leading_separation
from . import draws
from .ranks import smallest_cdf
from .settings import Settings

_GRID_STEP, _ZOOMS, _ZOOM = 0.7, 3, np.linspace(-1, 1, 17)


def alike(*keys: Array) -> Iterator[Array]:
    """The numbers of the cases that agree in every key, a group at a time."""
    if keys[0].size:
        order = np.lexsort(keys)
        yield from np.split(
            order, np.flatnonzero(np.diff(np.array(keys)[:, order]).any(axis=0)) + 1
        )


def finite_sample_lams(
    eigenvalues: Array, unpenalised: int, n: int, exponents: tuple[float, float], radius: float
) -> Array:
    """`finite_sample_lam`. It takes the same steps, which decide the seventh digit."""

    def separation(lams: Array) -> Array:
        squares = np.empty(lams.shape)
        for part in batches(len(lams), lams.shape[1] * eigenvalues.shape[1], 50_000):
            s = shrinkage(eigenvalues[part], lams[part])
            squares[part] = np.einsum("ijk,ijk->ij", s, s)
        return leading_separation(lams, unpenalised + squares, n, exponents, radius)

    each = np.arange(len(eigenvalues))
    high = 2 * np.log(separation(np.zeros((each.size, 1))) / radius)
    low = np.log(1e-4) + np.minimum(np.log(eigenvalues[:, -1:]), high)
    steps = np.ceil((high - low) / _GRID_STEP)
    reach, places = (high - low) / steps, np.arange(steps.max() + 1)
    grid = low + reach * places
    scores = np.where(places <= steps, separation(np.exp(grid)), np.inf)
    best = scores.argmin(axis=1)
    padded = np.pad(scores, ((0, 0), (1, 1)), constant_values=np.inf)
    valleys = (scores < padded[:, :-2]) & (scores <= padded[:, 2:])
    valleys &= scores <= 1.01 * scores.min(axis=1, keepdims=True)
    centre = grid[each, best]
    for _ in range(_ZOOMS):
        near = centre[:, None] + reach * _ZOOM
        values = separation(np.exp(near))
        centre, reach = near[each, values.argmin(axis=1)], near[:, 1:2] - near[:, :1]
    lams = np.exp(near[:, 0] + reach[:, 0] * vertex(np.arange(_ZOOM.size), values.T))
    for j in np.flatnonzero((valleys.sum(axis=1) > 1) | (best < 2) | (best > steps[:, 0] - 2)):
        lams[j] = finite_sample_lam(eigenvalues[j], unpenalised, n, exponents, radius)
    return lams


def ladder_pvalues(
    smallest: Array, weights: Array, dof: int, studentised: bool, settings: Settings
) -> Array:
    """Each case's smallest p-value under its own law. `weights` is [case, rung, coordinate]."""
    if weights.shape[1] == 1:
        return smallest
    weights, pvalues = weights.swapaxes(1, 2), np.full(smallest.size, np.nan)
    known = np.isfinite(smallest + weights.sum(axis=(1, 2)))
    size, visible = weights.shape[1], draws.visible(weights)
    spare, starts = (dof - size) * studentised, np.cumsum(draws.pool_widths(size, size))
    for group in alike(np.searchsorted(starts[:-1], visible, side="right")):
        widths = draws.pool_widths(visible[group[0]], size)
        squares = draws.chi_squares(widths, spare, settings.n_resamples, generator(settings.rng))
        totals, guide = squares.sum(axis=0), None
        for j, pooled in zip(group, draws.pooled(weights[group], widths, spare), strict=True):
            values = pooled @ squares
            if studentised:
                values /= totals
            guide = np.sort(values, axis=1) if guide is None else guide
            if known[j]:
                pvalues[j] = smallest_cdf(values, smallest[j], guide)
    return pvalues
