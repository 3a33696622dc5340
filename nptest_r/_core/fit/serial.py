"""Estimating serial correlation: the posterior of ρ, beside a curve that is a random effect."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import toeplitz
from scipy.special import logsumexp, softmax

from ..._progress import rounds, tracked
from ..._types import Array
from .. import constants
from ..linalg.symmetric import TALL
from ..response.correlation import Times
from .fit import Fit
from .leading import Leading, Rewhitened
from .serial_grams import SerialGrams

# Over ±4.5 sd the nodes lie 0.6 sd apart, where the midpoint rule is very accurate.
_NODES, _NEGLIGIBLE = 15, 10.0
_DIRECTION_VALUES = 1_000_000


@dataclass(frozen=True)
class Nodes:
    """Values of ρ, their decompositions, and the log of one or several posteriors at each."""

    correlations: Array  # [node, lag]
    nuggets: Array
    spectra: Rewhitened
    log_posteriors: Array  # [node, posterior]
    peak: float  # the highest log likelihood


@dataclass(frozen=True)
class _Grid:
    """A range of arcsin ρ, and the nuggets to try."""

    low: float
    high: float
    noises: tuple[float, ...]

    def widened(self, whole: "_Grid") -> "_Grid":
        margin, places = (self.high - self.low) / 8, np.searchsorted(whole.noises, self.noises)
        noises = whole.noises[max(places[0] - 1, 0) : places[-1] + 2]
        return _Grid(max(self.low - margin, whole.low), min(self.high + margin, whole.high), noises)

    def is_inside(self, tried: "_Grid", whole: "_Grid") -> bool:
        """Whether it stops short of each end of `tried` that `whole` passes."""
        ends = (
            (each.low, each.high, each.noises[0], each.noises[-1]) for each in (self, tried, whole)
        )
        return all(own != end or end == last for own, end, last in zip(*ends, strict=True))


def _with_and_without_curve(spectra: Rewhitened) -> Array:
    return spectra.log_likelihood(spectra.shrinkage(np.array([0.0, 1.0])))


def directions_for(fit: Fit) -> int:
    """More than usual if a curve of many cycles would otherwise pass for correlation."""
    most = np.clip(
        _DIRECTION_VALUES // fit.design.n, constants.DIRECTIONS, constants.SERIAL_MAX_DIRECTIONS
    )
    return int(np.clip(constants.SERIAL_DIRECTIONS_PER_DF * fit.edf, constants.DIRECTIONS, most))


def _burg(residuals: Array, place: Array) -> Array:
    """Autocorrelations at lags 1 to p by Burg's recursion, with p chosen by AIC."""
    forward = backward = residuals
    phi, correlations, variance, scores = np.zeros(0), np.zeros(0), 1.0, []
    for lag in range(
        1,
        max(1, min(constants.MAX_LAGS, residuals.size // constants.ROWS_PER_LAG, place.max())) + 1,
    ):
        forward, backward = forward * (place >= lag), np.roll(backward, 1) * (place >= lag)
        partial = 2 * (forward @ backward) / (forward @ forward + backward @ backward)
        partial = np.clip(partial, -0.99999, 0.99999)
        forward, backward = forward - partial * backward, backward - partial * forward
        correlations = np.append(correlations, partial * variance + phi @ correlations[::-1])
        phi, variance = np.append(phi - partial * phi[::-1], partial), variance * (1 - partial**2)
        scores.append(np.sum(place >= lag) * np.log1p(-(partial**2)) + 2)
    return correlations[: max(int(np.argmin(np.cumsum(scores))) + 1, constants.MIN_LAGS)]


class SerialErrors:
    """The autoregressions that may have made `residuals`, as a family in the lag-one correlation.

    With `many_lags`, the variogram's shape is estimated once. A smooth curve adds nearly the same
    constant to each short-lag autocovariance, which the variogram ignores. ρ carries that constant,
    and with it the long-run variance that a test needs.
    """

    def __init__(self, leading: Leading, residuals: Array, times: Times, many_lags: bool) -> None:
        self._leading, self._residuals, self._times = leading, residuals, times
        self._variogram, self._lowest = np.ones(1), -1.0
        self._grams = SerialGrams(leading.columns, residuals, times)
        if not many_lags:
            return
        # Removing a curve first digs a hole in the spectrum, which spare lags would fit.
        plain = leading.residuals(residuals, leading.fixed)
        if (
            self._shape_by(plain) < constants.REESTIMATE_VARIOGRAM_ABOVE
            or not leading.eigenvalues.size
        ):
            return
        # But a curve far above the noise would set the variogram itself.
        to_beat = self._posterior()[0].peak + constants.OVERWHELMING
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

    def nodes(self, log_likelihoods: Callable[[Rewhitened], Array]) -> Nodes:
        """They are even in arcsin ρ, so equal weights are Jeffreys's prior."""
        times, leading = self._times, self._leading
        whole = _Grid(
            -np.pi / 2 * times.may_alternate,
            np.pi / 2,
            (0.0,) if times.on_lattice else constants.NUGGETS,
        )
        if leading.n > TALL and leading.eigenvalues.size and self._grams.needs_passes:
            start = self._sketch()._narrowed(whole, _with_and_without_curve)[1].widened(whole)
            nodes, reached = self._narrowed(start, log_likelihoods)
            if reached.is_inside(start, whole):
                return nodes
        return self._narrowed(whole, log_likelihoods)[0]

    def _sketch(self) -> "SerialErrors":
        """With the fitted curve as its one direction, to find the posteriors' place cheaply."""
        leading, fixed = self._leading, self._leading.fixed
        along = leading.along(self._residuals)[fixed:]
        curve = leading.columns[:, fixed:] @ np.linalg.qr(along[:, None])[0]
        columns = np.column_stack([leading.columns[:, :fixed], curve])
        return SerialErrors(
            replace(leading, columns=columns, eigenvalues=np.ones(1)),
            self._residuals,
            self._times,
            False,
        )

    def _narrowed(
        self, grid: _Grid, log_likelihoods: Callable[[Rewhitened], Array]
    ) -> tuple[Nodes, _Grid]:
        """The nodes of a grid that resolves the posteriors, and the part where those are not negligible."""
        with rounds(0.3) as begin:
            while True:
                begin()
                cell = (grid.high - grid.low) / _NODES
                angles = np.repeat(grid.low + cell * (np.arange(_NODES) + 0.5), len(grid.noises))
                noises = np.tile(grid.noises, _NODES)
                nodes = self._nodes_at(angles, noises, log_likelihoods)
                logs = nodes.log_posteriors
                live = (logs > logs.max(axis=0) - _NEGLIGIBLE).any(axis=1)
                first, last = angles[live][[0, -1]]
                narrower = replace(
                    grid, low=max(grid.low, first - cell), high=min(grid.high, last + cell)
                )
                if last - first > 0.45 * (grid.high - grid.low) or cell < 1e-4:
                    return nodes, replace(narrower, noises=tuple(np.unique(noises[live])))
                grid = narrower

    def _nodes_at(
        self, angles: Array, noises: Array, log_likelihoods: Callable[[Rewhitened], Array]
    ) -> Nodes:
        slack = (1 - self._lowest) * (1 - np.sin(angles)) / 2  # 1 − ρ
        correlations, nuggets = 1 - np.outer(slack, self._variogram), noises * slack
        each = tracked(
            lambda j: self._grams.under(correlations[j], nuggets[j]), range(slack.size), slack.size
        )
        grams, volumes = map(np.array, zip(*each, strict=True))
        spectra = Rewhitened(self._leading, grams)
        logs = log_likelihoods(spectra) - volumes[:, None] / 2
        return Nodes(correlations, nuggets, spectra, logs - logsumexp(logs, axis=0), logs.max())

    def _posterior(self) -> tuple[Nodes, Array, Array]:
        """For a fit: the nodes, the shrinkages of smoothers of every df, and [node, df] shares."""
        leading = self._leading
        finest = min(
            constants.MAX_SHARE_OF_RANK * leading.eigenvalues.size,
            constants.FINEST_SHARE * (leading.n - leading.fixed),
        )
        dfs = np.geomspace(
            constants.SERIAL_FIT_MIN_DF, max(finest, constants.SERIAL_FIT_MIN_DF), 24
        )
        nodes = self.nodes(
            lambda each: logsumexp(each.log_likelihood(each.shrinkage(dfs)), 1, keepdims=True)
        )
        # Near ρ = 1 the likelihood is flat, since the level is then lost in the noise.
        taper = constants.RHO_TAPER * np.log1p(-(nodes.correlations[:, :1] ** 2))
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
