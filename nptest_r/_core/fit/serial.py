"""The posterior of the serial correlation ρ, in a model whose mean curve is a random effect."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import toeplitz
from scipy.special import logsumexp, softmax

from ..._progress import rounds, tracked
from ..._types import Array
from .. import constants
from ..response.correlation import Times
from .eigenbasis import ReweightedSpectrum, TruncatedEigenbasis
from .fit import Fit
from .serial_grams import SerialGrams

# Over ±4.5 sd the nodes lie 0.6 sd apart, where the midpoint rule is very accurate.
_NODES, _NEGLIGIBLE = 15, 10.0
_DIRECTION_VALUES = 1_000_000


@dataclass(frozen=True)
class Nodes:
    """A grid of ρ, with the whitened decomposition and one or several log posteriors at each node."""

    correlations: Array  # [node, lag]
    nuggets: Array
    spectra: ReweightedSpectrum
    log_posteriors: Array  # [node, posterior]
    peak: float  # the highest log likelihood


def directions_for(fit: Fit) -> int:
    """Return how many eigenvectors to keep, so that a fit's many cycles do not pass for correlation."""
    most = np.clip(
        _DIRECTION_VALUES // fit.design.n, constants.DIRECTIONS, constants.SERIAL_MAX_DIRECTIONS
    )
    return int(np.clip(constants.SERIAL_DIRECTIONS_PER_DF * fit.edf, constants.DIRECTIONS, most))


def _burg(residuals: Array, place: Array) -> Array:
    """Return the autocorrelations at lags 1 to p by Burg's recursion, with p chosen by AIC.

    `place` is each row's position within its own series.
    """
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

    def __init__(
        self, eigenbasis: TruncatedEigenbasis, residuals: Array, times: Times, many_lags: bool
    ) -> None:
        self._eigenbasis, self._residuals, self._times = eigenbasis, residuals, times
        self._variogram, self._lowest = np.ones(1), -1.0
        self._grams = SerialGrams(eigenbasis.columns, residuals, times)
        if not many_lags:
            return
        # Removing a curve first digs a hole in the spectrum, which spare lags would fit.
        plain = eigenbasis.residuals(residuals, eigenbasis.fixed)
        if (
            self._shape_by(plain) < constants.REESTIMATE_VARIOGRAM_ABOVE
            or not eigenbasis.eigenvalues.size
        ):
            return
        # But a curve far above the noise would set the variogram itself.
        to_beat = self._posterior()[0].peak + constants.OVERWHELMING
        self._shape_by(residuals - SerialErrors(eigenbasis, residuals, times, False)._curve())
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

    def nodes(self, log_likelihoods: Callable[[ReweightedSpectrum], Array]) -> Nodes:
        """Return a grid of ρ, narrowed until it resolves the posteriors under `log_likelihoods`.

        The nodes are evenly spaced in arcsin ρ, so equal weights are Jeffreys's prior.
        """
        low, high = -np.pi / 2 * self._times.may_alternate, np.pi / 2
        noises = (0.0,) if self._times.on_lattice else constants.NUGGETS
        with rounds(0.3) as begin:
            while True:
                begin()
                cell = (high - low) / _NODES
                angles = np.repeat(low + cell * (np.arange(_NODES) + 0.5), len(noises))
                nodes = self._nodes_at(angles, np.tile(noises, _NODES), log_likelihoods)
                logs = nodes.log_posteriors
                plausible = (logs > logs.max(axis=0) - _NEGLIGIBLE).any(axis=1)
                first, last = angles[plausible][[0, -1]]
                if last - first > 0.45 * (high - low) or cell < 1e-4:
                    return nodes
                low, high = max(low, first - cell), min(high, last + cell)

    def _nodes_at(
        self, angles: Array, noises: Array, log_likelihoods: Callable[[ReweightedSpectrum], Array]
    ) -> Nodes:
        one_minus_rho = (1 - self._lowest) * (1 - np.sin(angles)) / 2
        correlations, nuggets = 1 - np.outer(one_minus_rho, self._variogram), noises * one_minus_rho
        each = tracked(
            lambda j: self._grams.under(correlations[j], nuggets[j]),
            range(one_minus_rho.size),
            one_minus_rho.size,
        )
        grams, log_determinants = map(np.array, zip(*each, strict=True))
        spectra = ReweightedSpectrum(self._eigenbasis, grams)
        logs = log_likelihoods(spectra) - log_determinants[:, None] / 2
        return Nodes(correlations, nuggets, spectra, logs - logsumexp(logs, axis=0), logs.max())

    def _posterior(self) -> tuple[Nodes, Array, Array]:
        """Return a fit's joint posterior of ρ and the curve's df.

        The parts are the nodes, the shrinkage at each df, and the probabilities as [node, df].
        """
        eigenbasis = self._eigenbasis
        finest = min(
            constants.MAX_SHARE_OF_RANK * eigenbasis.eigenvalues.size,
            constants.FINEST_SHARE * (eigenbasis.n - eigenbasis.fixed),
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
        """Return each smoother's shrinkage factors and its coefficients, as [node, df, column]."""
        gains = np.pad(
            shrinkage, ((0, 0), (0, 0), (self._eigenbasis.fixed, 0)), constant_values=1.0
        )
        return gains, (gains * nodes.spectra.u[:, None]) @ nodes.spectra.turn.swapaxes(1, 2)

    def _curve(self) -> Array:
        """Return the posterior mean of the curve at the rows."""
        nodes, shrinkage, shares = self._posterior()
        each = self._coefficients(nodes, shrinkage)[1]
        return self._eigenbasis.columns @ np.tensordot(shares, each)

    def estimate(self) -> tuple[Array, float]:
        """Return the posterior means of the correlations and of the nugget."""
        nodes, _, shares = self._posterior()
        return shares.sum(axis=1) @ nodes.correlations, float(shares.sum(axis=1) @ nodes.nuggets)

    def squared_error(self, coefficients: Array) -> Array:
        """Return the mean square error matrix of `coefficients`, over the posterior of ρ and λ."""
        (nodes, shrinkage, shares), fixed = self._posterior(), self._eigenbasis.fixed
        spectra, turn = nodes.spectra, nodes.spectra.turn
        gains, errors = self._coefficients(nodes, shrinkage)
        errors = ((errors - coefficients) * np.sqrt(shares)[..., None]).reshape(
            -1, coefficients.size
        )
        variances = (spectra.total[:, None] - spectra.explained(shrinkage)) / (
            self._eigenbasis.n - fixed
        )
        spread = turn * ((shares * variances)[:, None] @ gains) @ turn.swapaxes(1, 2)
        return errors.T @ errors + spread.sum(axis=0)


def with_uncertain_rho(fit: Fit, times: Times, many_lags: bool) -> Fit:
    """Return the fit with standard errors that allow for the uncertainty of ρ and of λ.

    The data may suit a rougher curve with less correlation, or a smoother one with more.
    """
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
        TruncatedEigenbasis(columns, p, p, spectrum.eigenvalues[: s.size]), y, times, many_lags
    )
    sizes, axes = np.linalg.eigh(errors.squared_error(coefficients) / (fit.rss / fit.df_resid))
    return replace(fit, widening=back @ axes * np.sqrt(np.maximum(sizes, 0.0)) / gains[:, None])
