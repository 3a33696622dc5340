"""Checks of the assumptions behind the exact law: one variance, light tails, independence."""

from dataclasses import dataclass, replace

import numpy as np

from ..._types import Array
from ..fit.errors import Errors
from ..linalg.spectrum import Spectrum

_FEWEST_RESIDUALS = 15
_MOST_DIRECTIONS = 40
# Above this many rows chance cannot reach the thresholds, so nothing is simulated.
_SIMULATED_ROWS = 5000
_DRAWS = 400
# Departures smaller than these do a test little harm: ratio of sds, excess kurtosis, correlation.
_THRESHOLDS = np.array([1.5, 1.0, 0.1])


@dataclass(frozen=True)
class Findings:
    """Each is None unless it is both large and beyond chance."""

    sd_ratio: float | None = None
    excess_kurtosis: float | None = None
    autocorrelation: float | None = None


def examine(spectrum: Spectrum, response: Array, errors: Errors) -> Findings:
    """Far points and small samples escape the residuals' own measures, but not the variance's check."""
    x = errors.predictors[:, 0] if errors.predictors.size else np.zeros(spectrum.n)
    findings = _from_residuals(spectrum, response, np.argsort(x, kind="stable"))
    if findings.sd_ratio is None and not errors.known.correlations:
        ratio = errors.changing_sd(spectrum, response)
        return replace(findings, sd_ratio=ratio if ratio and ratio > _THRESHOLDS[0] else None)
    return findings


def _from_residuals(spectrum: Spectrum, response: Array, order: Array) -> Findings:
    """Examine what is left of the response after a generous regression on the eigenvectors.

    A fit chosen by GCV would not do: it absorbs correlated errors.
    """
    n = spectrum.n
    directions = min((n - spectrum.p) // 4, _MOST_DIRECTIONS)
    if n - spectrum.p - directions < _FEWEST_RESIDUALS:
        return Findings()

    def measures(vectors: Array) -> Array:
        fixed, z = spectrum.project(vectors)
        z[directions:] = 0.0
        return _measures(vectors - spectrum.expand(fixed, z), order)

    observed = measures(response)[:, 0]
    limit = np.append(_THRESHOLDS, _THRESHOLDS[-1])
    if n <= _SIMULATED_ROWS:
        noise = np.random.default_rng(0).standard_normal((n, _DRAWS))[np.argsort(order)]
        chance = measures(noise)
        # Fitting makes neighbouring residuals correlate negatively; measure from there.
        baseline = chance.mean(axis=1) * [0, 0, 1, 1]
        observed = observed - baseline
        limit = np.maximum(limit, np.quantile(chance, 0.995, axis=1) - baseline)
    found = np.where(observed > limit, observed, 0.0)
    return Findings(*(float(value) or None for value in (found[0], found[1], found[2:].max())))


def _measures(residuals: Array, order: Array) -> Array:
    """Spread across thirds of x, kurtosis within them, and lag-1 correlation by x and by row."""
    thirds = np.array_split(residuals[order], 3)
    tiny = 1e-300
    spread = np.array([np.abs(third).mean(axis=0) for third in thirds]) + tiny
    scaled = np.vstack([third / size for third, size in zip(thirds, spread, strict=True)])
    squares = scaled**2
    kurtosis = np.mean(squares**2, axis=0) / (squares.mean(axis=0) ** 2 + tiny) - 3
    # Rescaled and clipped, so that unequal variance or an outlier cannot pass for correlation.
    by_x = np.clip(scaled, -2.0, 2.0)
    total = np.sum(by_x**2, axis=0) + tiny
    lagged = [np.sum(r[1:] * r[:-1], axis=0) / total for r in (by_x, by_x[np.argsort(order)])]
    return np.array([spread.max(axis=0) / spread.min(axis=0), kurtosis, *lagged])
