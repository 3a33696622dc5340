"""Estimating serial correlation: the posterior of ρ, beside a curve that is a random effect."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import toeplitz
from scipy.special import comb, logsumexp, softmax

from ..._limits import batches
from ..._types import Array
from ..response.correlation import Serial, Times
from .fit import Fit
from .leading import DIRECTIONS, Leading, Rewhitened

# Over ±4.5 sd the nodes lie 0.6 sd apart, where the midpoint rule is very accurate.
_NODES, _NEGLIGIBLE = 15, 10.0
# At uneven times a little measurement noise makes close pairs differ, and ρ would come out far too
# low. These are its variances, in units of 1 − ρ.
_NUGGETS = (0.0, 0.1, 0.5, 2.0)
# AIC misses weak later lags, which add up in the long-run variance. Five imitate an ARMA(1, 1).
_FEWEST_LAGS, _MOST_LAGS, _ROWS_PER_LAG = 3, 5, 10
# The log likelihood by which a strong curve must beat the correlation that could imitate it.
OVERWHELMING = 10.0
_MOST_DIRECTIONS, _DIRECTION_VALUES = 192, 1_000_000


@dataclass(frozen=True)
class Nodes:
    """Values of ρ, their decompositions, and the log of one or several posteriors at each."""

    correlations: Array  # [node, lag]
    nuggets: Array
    spectra: Rewhitened
    log_posteriors: Array  # [node, posterior]
    peak: float  # the highest log likelihood


def directions_for(fit: Fit) -> int:
    """More than usual if a curve of many cycles would otherwise pass for correlation."""
    most = np.clip(_DIRECTION_VALUES // fit.design.n, DIRECTIONS, _MOST_DIRECTIONS)
    return int(np.clip(1.5 * fit.edf, DIRECTIONS, most))


def _burg(residuals: Array, place: Array) -> Array:
    """Autocorrelations at lags 1 to p by Burg's recursion, with p chosen by AIC."""
    forward = backward = residuals
    phi, correlations, variance, scores = np.zeros(0), np.zeros(0), 1.0, []
    for lag in range(1, max(1, min(_MOST_LAGS, residuals.size // _ROWS_PER_LAG, place.max())) + 1):
        forward, backward = forward * (place >= lag), np.roll(backward, 1) * (place >= lag)
        partial = 2 * (forward @ backward) / (forward @ forward + backward @ backward)
        partial = np.clip(partial, -0.99999, 0.99999)
        forward, backward = forward - partial * backward, backward - partial * forward
        correlations = np.append(correlations, partial * variance + phi @ correlations[::-1])
        phi, variance = np.append(phi - partial * phi[::-1], partial), variance * (1 - partial**2)
        scores.append(np.sum(place >= lag) * np.log1p(-(partial**2)) + 2)
    return correlations[: max(int(np.argmin(np.cumsum(scores))) + 1, _FEWEST_LAGS)]


class SerialErrors:
    """The autoregressions that may have made `residuals`, as a family in the lag-one correlation.

    With `many_lags`, the variogram's shape is estimated once. A smooth curve adds nearly the same
    constant to each short-lag autocovariance, which the variogram ignores. ρ carries that constant,
    and with it the long-run variance that a test needs.
    """

    def __init__(self, leading: Leading, residuals: Array, times: Times, many_lags: bool) -> None:
        self._leading, self._residuals, self._times = leading, residuals, times
        self._variogram, self._lowest = np.ones(1), -1.0
        self._by_lags: dict[int, tuple[Array, Array, Array]] = {}
        if not many_lags:
            return
        # Removing a curve first digs a hole in the spectrum, which spare lags would fit.
        plain = leading.residuals(residuals, leading.fixed)
        if self._shape_by(plain) < 0.3 or not leading.eigenvalues.size:
            return
        # But a curve far above the noise would set the variogram itself.
        to_beat = self._posterior()[0].peak + OVERWHELMING
        self._shape_by(residuals - SerialErrors(leading, residuals, times, False)._curve())
        if self._posterior()[0].peak < to_beat:
            self._shape_by(plain)

    def _shape_by(self, residuals: Array) -> float:
        """Set the variogram, and return the lag-one correlation."""
        found = _burg(residuals[self._times.order], self._times.place)
        self._variogram = (1 - found) / (1 - found[0])
        # Below this ρ the correlations are not positive definite.
        constant = 1 / np.linalg.inv(toeplitz(np.append(1.0, found))).sum()
        self._lowest = 1 - (1 - found[0]) / (1 - constant)
        return float(found[0])

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        """For each distinct step, the Gram matrix of a row's change and of the row before it."""
        times, columns = self._times, self._leading.columns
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
        size, early = self._leading.columns.shape[1] + 1, np.flatnonzero(place < lags)

        def at(rows: Array) -> Array:
            return np.column_stack(
                [self._leading.columns[order[rows]], self._residuals[order[rows]]]
            )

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
        """`_whitened`, at even times. In differences the filter loses no digits near a unit root."""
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

    def _whitened(self, correlations: Array, nugget: float) -> tuple[Array, float]:
        """The Gram matrix, and the log determinant of the correlation."""
        times, size = self._times, self._leading.columns.shape[1] + 1
        if correlations.size > 1:
            return self._under_lags(correlations)
        if not times.on_lattice or times.distinct_steps[0].size > 50:
            serial = Serial(times, correlations, nugget)
            white = serial.whiten(np.column_stack([self._leading.columns, self._residuals]))
            return white.T @ white, serial.log_determinant
        # The filtered row is its change plus (1 − φ) times the row before: no pass over the data.
        (steps, counts), moments = self._moments
        phi = times.decay(correlations[0], steps)
        mix = np.column_stack([np.ones(phi.size), 1 - phi]) / np.sqrt(1 - phi**2)[:, None]
        blocks = moments.reshape(-1, 2, size, 2, size)
        gram = np.einsum("kab,kaibj->ij", mix[:, :, None] * mix[:, None], blocks)
        return gram, float(counts @ np.log1p(-(phi**2)))

    def nodes(self, log_likelihoods: Callable[[Rewhitened], Array]) -> Nodes:
        """They are even in arcsin ρ, so equal weights are Jeffreys's prior. Each pass narrows them."""
        low, high = (-np.pi / 2 if self._times.may_alternate else 0.0), np.pi / 2
        noises = (0.0,) if self._times.on_lattice else _NUGGETS
        while True:
            cell = (high - low) / _NODES
            angles = np.repeat(low + cell * (np.arange(_NODES) + 0.5), len(noises))
            slack = (1 - self._lowest) * (1 - np.sin(angles)) / 2  # 1 − ρ
            correlations, nuggets = 1 - np.outer(slack, self._variogram), noises * _NODES * slack
            grams, volumes = zip(*map(self._whitened, correlations, nuggets), strict=True)
            spectra = Rewhitened(self._leading, np.array(grams))
            logs = log_likelihoods(spectra) - np.array(volumes)[:, None] / 2
            live = angles[(logs > logs.max(axis=0) - _NEGLIGIBLE).any(axis=1)]
            if live[-1] - live[0] > 0.45 * (high - low) or cell < 1e-4:
                posteriors = logs - logsumexp(logs, axis=0)
                return Nodes(correlations, nuggets, spectra, posteriors, logs.max())
            low, high = max(low, live[0] - cell), min(high, live[-1] + cell)

    def _posterior(self) -> tuple[Nodes, Array, Array]:
        """For a fit: the nodes, the shrinkages of smoothers of every df, and [node, df] shares."""
        leading = self._leading
        finest = min(0.9 * leading.eigenvalues.size, 0.6 * (leading.n - leading.fixed))
        dfs = np.geomspace(0.3, max(finest, 0.3), 24)
        nodes = self.nodes(
            lambda each: logsumexp(each.log_likelihood(each.shrinkage(dfs)), 1, keepdims=True)
        )
        # Near ρ = 1 the likelihood is flat, since the level is then lost in the noise.
        taper = 1.5 * np.log1p(-(nodes.correlations[:, :1] ** 2))
        shrinkage = nodes.spectra.shrinkage(dfs)
        within = softmax(nodes.spectra.log_likelihood(shrinkage), axis=1)
        return nodes, shrinkage, softmax(nodes.log_posteriors + taper) * within

    def _coefficients(self, nodes: Nodes, shrinkage: Array) -> tuple[Array, Array]:
        """[node, df, column]: each smoother's gains, and its coefficients."""
        gains = np.pad(shrinkage, ((0, 0), (0, 0), (self._leading.fixed, 0)), constant_values=1.0)
        return gains, (gains * nodes.spectra.u[:, None]) @ nodes.spectra.turn.swapaxes(1, 2)

    def _curve(self) -> Array:
        nodes, shrinkage, shares = self._posterior()
        each = self._coefficients(nodes, shrinkage)[1]
        return self._leading.columns @ np.tensordot(shares, each)

    def estimate(self) -> tuple[Array, float]:
        """The posterior means of the correlations and the nugget."""
        nodes, _, shares = self._posterior()
        return shares.sum(axis=1) @ nodes.correlations, float(shares.sum(axis=1) @ nodes.nuggets)

    def squared_error(self, coefficients: Array) -> Array:
        """The posterior mean of the outer product of their error, over both ρ and the smoothing."""
        (nodes, shrinkage, shares), fixed = self._posterior(), self._leading.fixed
        spectra, turn = nodes.spectra, nodes.spectra.turn
        gains, errors = self._coefficients(nodes, shrinkage)
        errors = ((errors - coefficients) * np.sqrt(shares)[..., None]).reshape(
            -1, coefficients.size
        )
        variances = (spectra.total[:, None] - spectra.explained(shrinkage)) / (
            self._leading.n - fixed
        )
        spread = turn * ((shares * variances)[:, None] @ gains) @ turn.swapaxes(1, 2)
        return errors.T @ errors + spread.sum(axis=0)


def with_uncertain_rho(fit: Fit, times: Times, many_lags: bool) -> Fit:
    """The fit with errors that allow for a rougher curve under less correlation, and the reverse."""
    design, spectrum, p = fit.design, fit.spectrum, fit.spectrum.p
    s = spectrum.shrinkage(fit.lam)[: directions_for(fit)]
    gains, whiten = np.sqrt(np.append(np.ones(p), s)), design.covariance.independent.whiten
    curve, linear = (root[:, : gains.size] / gains for root in fit.roots())
    columns = whiten(fit.decomposed.basis.evaluate(design.x, curve) + design.centred @ linear)
    coefficients, back = np.append(np.zeros(p), s * fit.rotated.z[: s.size, 0]), np.eye(gains.size)
    y = whiten((fit.y - fit.fitted)[:, None])[:, 0] + columns @ coefficients
    columns[:, :p], triangle = np.linalg.qr(columns[:, :p])
    back[:p, :p] = np.linalg.inv(triangle)
    errors = SerialErrors(
        Leading(columns, p, p, spectrum.eigenvalues[: s.size]), y, times, many_lags
    )
    sizes, axes = np.linalg.eigh(errors.squared_error(coefficients) / (fit.rss / fit.df_resid))
    return replace(fit, widening=back @ axes * np.sqrt(np.maximum(sizes, 0.0)) / gains[:, None])
