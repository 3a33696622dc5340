"""Global minimisation over λ of functions that are cheap on a whole grid."""

from collections.abc import Callable
from math import ceil, exp, log

import numpy as np

from ..._types import Array

# In log λ. A shrinkage factor takes four decades to go from 1 to 0, so no valley is this narrow.
_GRID_STEP = 0.25


def log_grid(low: float, high: float, step: float = _GRID_STEP) -> Array:
    return np.linspace(log(low), log(high), max(ceil((log(high) - log(low)) / step), 2) + 1)


def vertex(grid: Array, scores: Array) -> Array:
    """The minimiser of each column of scores, by a parabola through its three lowest points."""
    best = scores.argmin(axis=0)
    inner, column = np.clip(best, 1, grid.size - 2), np.arange(best.size)
    left, middle, right = (scores[inner + shift, column] for shift in (-1, 0, 1))
    with np.errstate(invalid="ignore", divide="ignore"):
        shift = 0.5 * (left - right) / (left - 2 * middle + right)
    shift = np.where((best == inner) & np.isfinite(shift), shift, 0.0)
    return grid[best] + shift * (grid[1] - grid[0])


def global_minimum(
    score: Callable[[Array], Array], low: float, high: float, step: float = _GRID_STEP
) -> float:
    """The λ in [low, high] with the smallest score: a grid, then a zoom on its best valleys."""
    if low == high:
        return low
    grid = log_grid(low, high, step)
    scores = score(np.exp(grid))
    padded = np.concatenate([[np.inf], scores, [np.inf]])
    valleys = np.flatnonzero((scores < padded[:-2]) & (scores <= padded[2:]))
    valleys = valleys[scores[valleys] <= scores.min() + 0.01 * abs(scores.min())]
    found = []
    for index in valleys[np.argsort(scores[valleys])][:3]:
        centre, reach = grid[index], grid[1] - grid[0]
        for _ in range(3):
            near = np.linspace(max(centre - reach, grid[0]), min(centre + reach, grid[-1]), 17)
            values = score(np.exp(near))
            centre, reach = near[values.argmin()], near[1] - near[0]
        # At an end of the range the score is flat to rounding; do not wander off it.
        at_end = index in (0, grid.size - 1) and values.min() >= scores[index] * (1 - 1e-12)
        found.append((values.min(), grid[index] if at_end else vertex(near, values[:, None])[0]))
    return exp(min(found)[1]) if found else high


def lam_for_df(eigenvalues: Array, df: float) -> float:
    """Return the λ at which Σ s = df, for 0 < df < the number of eigenvalues."""
    return float(lams_for_dfs(eigenvalues[None], np.array([df]))[0, 0])


def shrinkage(eigenvalues: Array, lams: Array) -> Array:
    """Return s = e / (e + λ) for several spectra and each one's λs, as [spectrum, λ, direction]."""
    sums = eigenvalues[:, None] + lams[..., None]
    return np.divide(eigenvalues[:, None], sums, out=sums)


def lams_for_dfs(eigenvalues: Array, dfs: Array) -> Array:
    """Solve Σ s = df for several spectra by Newton's method in log λ. Return [spectrum, df]."""
    dfs = np.broadcast_to(dfs, (len(eigenvalues), dfs.shape[-1]))
    lams = np.take_along_axis(eigenvalues, dfs.astype(int), axis=1) / np.minimum(dfs, 1.0)
    for _ in range(100):
        s = shrinkage(eigenvalues, lams)
        total = s.sum(axis=2)
        step = np.clip((total - dfs) / (total - np.einsum("ijk,ijk->ij", s, s) + 1e-300), -2, 2)
        lams = lams * np.exp(step)
        if not (np.abs(step) >= 1e-7).any():
            break
    return lams


def shrinkage_for_dfs(eigenvalues: Array, dfs: Array) -> Array:
    """Return s as [spectrum, df, direction], with each df kept within what the rank allows."""
    if not eigenvalues.size:
        return np.zeros((len(eigenvalues), dfs.shape[-1], 0))
    dfs = np.clip(dfs, 1e-9, (1 - 1e-6) * eigenvalues.shape[1])
    return shrinkage(eigenvalues, lams_for_dfs(eigenvalues, dfs))
