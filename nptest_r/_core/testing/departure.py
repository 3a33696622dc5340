"""How much a curve departs from the null and where, from its smoothest directions beyond the null."""

from dataclasses import dataclass
from functools import cached_property
from math import sqrt

import numpy as np

from ..._errors import InputError
from ..._types import Array
from ..fit.posterior import averaged_over_smoothing
from ..linalg.search import lam_for_df
from ..linalg.tube import arc_length, band_multiplier
from .departure_rows import Rows
from .effect import size_limits

_HEAVY_DIRECTIONS = 16


@dataclass(frozen=True)
class Band:
    shrinkage: Array
    multiplier: float


def _beyond(columns: Array, combinations: Array, done: Array) -> Array:
    along = (columns @ done).T
    for _ in range(2 * bool(done.size)):
        combinations = combinations - done @ (along @ (columns @ combinations))
    return combinations


def _right_singular(matrix: Array) -> tuple[Array, Array]:
    """Values and vectors. Under the test's own weights the columns are orthogonal already."""
    gram = matrix.T @ matrix
    sizes = np.sqrt(gram.diagonal())
    crossing = np.count_nonzero(np.abs(gram) >= 1e-8 * sizes * sizes[:, None]) > sizes.size
    if crossing or (sizes[1:] > sizes[:-1]).any():
        return np.linalg.svd(matrix, full_matrices=False)[1:]
    return sizes, np.eye(sizes.size)


def _orthonormal(columns: Array, which: slice, done: Array, *, scaled: bool) -> tuple[Array, Array]:
    """Combinations for what these columns add to the directions `done`, and its singular values."""
    chosen = np.eye(columns.shape[1])[:, which]
    if not chosen.size:
        return chosen, np.zeros(0)
    norms = np.maximum(np.linalg.norm(columns[:, which], axis=0), 1e-300)
    chosen = _beyond(columns, chosen / (norms.max(initial=0.0) if scaled else norms), done)
    sizes, axes = _right_singular(columns @ chosen)
    kept = sizes > (1e-10 if scaled else 1e-8)
    return chosen @ axes[kept].T / sizes[kept], sizes[kept]


class Departure:
    """Directions are kept as combinations of the columns of the `rows`."""

    def __init__(self, rows: Rows, dfs: Array, most: int) -> None:
        self._rows, noise, ends, triangle = rows, rows.noise, rows.ends, rows.absorbed()
        self._null, self.others = slice(ends[1]), slice(ends[1], ends[2])
        columns, response, none = triangle[:, :-1], triangle[:, -1], np.zeros((ends[-1], 0))
        n = rows.y.size - (noise.levels.lost if noise.levels else 0)
        self._free = free = _orthonormal(columns, slice(ends[2]), none, scaled=False)[0]
        unshrunk = _orthonormal(columns, slice(ends[2], ends[3]), free, scaled=False)[0]
        fixed = np.hstack([free, unshrunk])
        bends, sizes = _orthonormal(columns, slice(ends[3], None), fixed, scaled=True)
        # Half the residuals are left to measure the noise.
        count = min(most, (n - fixed.shape[1]) // (1 if noise.sigma else 2))
        self._directions = np.hstack([unshrunk, bends[:, :count]])
        self._eigenvalues, self._unshrunk = sizes[:count] ** 2, unshrunk.shape[1]
        self._null_fit = free @ (response @ columns @ free)
        response = response - columns @ self._null_fit
        self._u = response @ columns @ self._directions
        spare = n - free.shape[1] - self._u.size
        if not self._u.size or spare < 1 and not noise.sigma:
            raise InputError("There are too few rows to estimate the departure from the null.")
        left = response - columns @ self._directions @ self._u
        self._variance = (
            noise.sigma**2
            if noise.sigma
            else max(left @ left / spare, 1e-28 * (response @ response))
        )
        self.df = np.inf if noise.sigma else max(spare * noise.df_share, min(spare, 4))
        if noise.groups is not None:
            self.df = min(self.df, noise.groups.df)
        self._curves = self._curves_in(rows.whitened[:, :-1])
        dfs = np.unique(np.clip(dfs, 1e-9, 0.95 * max(self._eigenvalues.size, 1)))
        lams = [lam_for_df(self._eigenvalues, df) if self._eigenvalues.size else 1.0 for df in dfs]
        # The scales, that of least estimated risk first.
        self._scales = sorted(map(self._shrinkage, lams), key=self._risk)

    def _curves_in(self, columns: Array) -> Array:
        """Each direction's curve, less its nearest null curve in the metric of these columns."""
        curves = self._directions.copy()
        curves[self.others] = 0.0
        null = _orthonormal(columns, self._null, curves[:, :0], scaled=False)[0]
        return _beyond(columns, curves, null)

    def _shrinkage(self, lam: float) -> Array:
        return np.append(np.ones(self._unshrunk), self._eigenvalues / (self._eigenvalues + lam))

    def _risk(self, s: Array) -> float:
        """Mallows's Cp. A higher price would flatten real peaks to well outside their band."""
        return float((1 - s) ** 2 @ self._u**2 + 2 * self._variance * s.sum())

    @cached_property
    def _covariances(self) -> list[Array]:
        """Of u: by the model, and by the sandwich if there is one."""
        model, noise, s = self._variance * np.eye(self._u.size), self._rows.noise, self._scales[0]
        if not noise.sandwich and noise.groups is None:
            return [model]
        heavy = self._free.shape[1] + min(int(np.sum(s > 0.01)), _HEAVY_DIRECTIONS)
        smoother = np.hstack([self._free, self._directions * np.sqrt(s)])
        return [model, self._rows.sandwich(self._directions, smoother, heavy, self.coefficients(s))]

    def coefficients(self, shrinkage: Array | None = None) -> Array:
        """Of all the columns, in the fit at this scale; by default the best."""
        shrinkage = self._scales[0] if shrinkage is None else shrinkage
        return self._null_fit + self._directions @ (shrinkage * self._u)

    def _at(self, curves: Array, scales: Array) -> tuple[Array, Array]:
        """[point, scale]: the estimate and its standard error."""
        variances = curves**2 @ (self._variance * scales.T**2)
        for sandwich in self._covariances[1:]:
            for own, s in zip(variances.T, scales, strict=True):
                robust = np.einsum("ij,ij->i", curves @ (s[:, None] * sandwich * s), curves)
                np.maximum(own, robust, out=own)
        return curves @ (scales * self._u).T, np.sqrt(variances)

    def band(self, paths: list[Array], alpha: float, *, reject: bool) -> Band:
        """Simultaneous over these paths of columns and over the scales, so any scale may be shown.

        That is the best one that leaves zero. If the test does not `reject`, it is widened to hold zero.
        """
        gains, length, largest = np.array(self._scales), 0.0, np.zeros(len(self._scales))
        for curves in (path @ self._curves for path in paths):
            estimate, error = self._at(curves, gains)
            length += arc_length(curves, gains)
            largest = np.maximum(
                largest, (np.abs(estimate) / (error + 1e-300)).max(axis=0, initial=0)
            )
        scales, points = len(self._scales), max(sum(map(len, paths)), 1)
        multiplier = band_multiplier(alpha, self.df, length, scales * len(paths), scales * points)
        if not reject:
            return Band(self._scales[0], max(multiplier, (1 + 1e-9) * largest[0]))
        return Band(self._scales[int(np.argmax(largest > multiplier))], multiplier)

    def limits(self, columns: Array, band: Band) -> Array:
        """[point, 3]: the estimate and its lower and upper limits."""
        estimate, error = self._at(columns @ self._curves, band.shrinkage[None])
        return estimate + band.multiplier * error * [0, -1, 1]

    @cached_property
    def gml_shrinkage(self) -> Array:
        """That of the direction's coefficients at the λ of greatest marginal likelihood."""
        e, z = self._eigenvalues, self._u[self._unshrunk :] / sqrt(self._variance)
        lams = e.max(initial=1e-300) * 10 ** np.linspace(4, -24, 113)[:, None]
        options = np.hstack([np.ones((lams.size, self._unshrunk)), e / (e + lams)])
        bent = 1 - np.minimum(options[:, self._unshrunk :], 1 - 1e-16)
        return options[np.argmin(bent @ z**2 - np.log(bent).sum(axis=1))]

    @cached_property
    def posterior(self) -> Array:
        """The departure's coefficients at that λ: the estimate, then a root of its covariance."""
        s, bends, sd = self.gml_shrinkage, slice(self._unshrunk, None), sqrt(self._variance)
        noise = np.sqrt(np.outer(s, s)) * self._covariances[-1] / self._variance
        sizes, axes = np.linalg.eigh(noise + np.diag(1 - s))
        curves = self._curves * np.sqrt(s) * sd
        parts = [self._curves @ (s * self._u), curves @ (axes * np.sqrt(np.maximum(sizes, 1.0)))]
        if self._eigenvalues.size:
            odds = s[bends] / np.maximum(1 - s[bends], 1e-16)
            parts.append(curves[:, bends] @ averaged_over_smoothing(odds, self._u[bends] / sd))
        return np.column_stack(parts)

    def size(self, alpha: float, *, reject: bool) -> tuple[float, float, float]:
        """The root mean square over the rows, and its limits. The estimate is the posterior's."""
        u, columns = self._u, self._rows.unweighted()[:, :-1]
        curves = columns @ self._curves_in(columns) * sqrt(self._variance / self._rows.y.size)
        unit = np.linalg.norm(curves[:, 0])
        metric, u = (curves / unit).T @ (curves / unit), u / sqrt(self._variance)
        s = self.gml_shrinkage
        moments = np.outer(s * u, s * u) + np.diag(s * (np.arange(s.size) >= self._unshrunk))
        noises = (each / self._variance for each in self._covariances)
        lows, highs = zip(
            *(size_limits(u, metric, noise, self.df, moments, alpha) for noise in noises),
            strict=True,
        )
        low, high = min(lows) * reject, max(highs)
        estimate = min(max(sqrt(np.sum(metric * moments)), low), high)
        return float(unit * estimate), float(unit * low), float(unit * high)
