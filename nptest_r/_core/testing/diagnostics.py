"""Checks of the assumptions behind the exact law: one variance, light tails, independence."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._types import Array
from ..fit.covariance_spec import CovarianceSpec
from ..fit.eigenbasis import TruncatedEigenbasis
from ..linalg.spectrum import Spectrum, sum_of_squares

_FEWEST_RESIDUALS = 15
DIRECTIONS = 40
# Above this many rows chance cannot reach the thresholds, so nothing is simulated.
_SIMULATED_ROWS = 5000
_DRAWS, _FIRST_DRAWS = 400, 24
# A long table is examined in so many runs, of so many neighbouring rows each.
_RUNS, _RUN = 200, 100
_HUBER_ROUNDS, _HUBER_REACH = 12, 4.0  # in median absolute residuals
# Departures smaller than these do a test little harm: ratio of sds, excess kurtosis, correlation.
_THRESHOLDS = np.array([1.5, 1.0, 0.1])


@dataclass(frozen=True)
class ResidualDiagnostics:
    """The departures that the residuals show. Each is None unless it is large and beyond chance."""

    sd_ratio: float | None = None
    excess_kurtosis: float | None = None
    autocorrelation: float | None = None


def examine(
    spectrum: Spectrum, response: Array, errors: CovarianceSpec, *, variance: bool = True
) -> ResidualDiagnostics:
    """Look in the residuals for unequal variance, heavy tails and serial correlation.

    With `variance`, the variance function's score test runs too. It catches the far points and small
    samples that escape the residuals' own measures.
    """
    findings = _from_residuals(spectrum, response, errors)
    if variance and findings.sd_ratio is None and not errors.known.correlations:
        ratio = errors.changing_sd(spectrum, response)
        return replace(findings, sd_ratio=ratio if ratio and ratio > _THRESHOLDS[0] else None)
    return findings


def _from_residuals(
    spectrum: Spectrum, response: Array, errors: CovarianceSpec
) -> ResidualDiagnostics:
    """Examine what is left of the response after a generous regression on the eigenvectors.

    A fit chosen by GCV would not do: it absorbs correlated errors.
    """
    n = spectrum.n
    count = min((n - spectrum.free) // 4, DIRECTIONS, spectrum.eigenvalues.size)
    if n - spectrum.free - min((n - spectrum.free) // 4, DIRECTIONS) < _FEWEST_RESIDUALS:
        return ResidualDiagnostics()
    limit = np.append(_THRESHOLDS, _THRESHOLDS[-1])
    if n > _SIMULATED_ROWS:
        observed = _of_runs(spectrum, response, errors, count)
    else:
        order = np.argsort(errors.ranking.x, kind="stable")
        eigenbasis, back = TruncatedEigenbasis.of(spectrum, None, count), np.argsort(order)

        def measures(vectors: Array) -> Array:
            by_x = eigenbasis.residuals(vectors, spectrum.p + count)[order]
            return _measures(by_x, lambda scaled, _: scaled[back])

        def chance(draws: int) -> tuple[Array, Array]:
            """Fitting makes neighbouring residuals correlate negatively; measure from there."""
            values = measures(np.random.default_rng(0).standard_normal((n, draws))[back])
            return values, values.mean(axis=1) * [0, 0, 1, 1]

        observed, (few, baseline) = measures(response)[:, 0], chance(_FIRST_DRAWS)
        robust = measures(_without_outliers(eigenbasis, response))[:, 0]
        observed[2:] = robust[2:]
        observed[0] = (
            observed[0] if robust[0] > limit[0] else robust[0]
        )  # or a few outliers made it
        if (observed <= np.maximum(0.8 * limit + baseline, np.sort(few)[:, -3])).all():
            return ResidualDiagnostics()
        many, baseline = chance(_DRAWS)
        observed = observed - baseline
        limit = np.maximum(limit, np.quantile(many, 0.995, axis=1) - baseline)
    found = np.where(observed > limit, observed, 0.0)
    return ResidualDiagnostics(
        *(float(value) or None for value in (found[0], found[1], found[2:].max()))
    )


def _without_outliers(eigenbasis: TruncatedEigenbasis, response: Array) -> Array:
    """Huber's pseudo-observations. A fit spreads an outlier, and its neighbours then look correlated."""
    pulled = response
    for _ in range(_HUBER_ROUNDS):
        fit = pulled - eigenbasis.residuals(pulled, eigenbasis.columns.shape[1])
        reach = _HUBER_REACH * np.median(np.abs(response - fit))
        pulled = fit + np.clip(response - fit, -reach, reach)
    return pulled


def _of_runs(spectrum: Spectrum, response: Array, errors: CovarianceSpec, count: int) -> Array:
    """Compute `_measures` for a long table, on runs of rows that are neighbours in x or in position."""
    n, x, subspace = spectrum.n, errors.ranking.x, spectrum.subspace
    places = np.arange(min(n, _RUNS * _RUN))
    if n > places.size:
        places = (np.linspace(0, n - _RUN, _RUNS).astype(int)[:, None] + np.arange(_RUN)).ravel()
    fixed, z = spectrum.project(response)
    z[count:] = 0.0
    fit, within = spectrum.unpenalised.join(fixed, spectrum.vectors @ z), subspace.within(response)
    ranked = errors.ranking.rows_at(np.append(places, [n // 3, 2 * n // 3]))
    (by_x, x_scale), (by_row, row_scale) = map(errors.informative, (ranked[:-2], places))
    left = within[by_x] - subspace.expand(fit, by_x)
    others = (within[by_row] - subspace.expand(fit, by_row)) * row_scale[:, None]
    thirds = np.searchsorted(x[ranked[-2:]], x[by_row])
    return _measures(left * x_scale[:, None], lambda _, spread: others / spread[thirds])[:, 0]


def _measures(by_x: Array, by_row: Callable[[Array, Array], Array]) -> Array:
    """Spread across thirds of x, kurtosis within them, and lag-1 correlation by x and by row.

    `by_row` gives the scaled residuals in the rows' order, from those in x's and the thirds' spreads.
    """
    thirds, tiny = np.array_split(by_x, 3), 1e-300
    spread = np.array([np.abs(third).mean(axis=0) for third in thirds]) + tiny
    scaled = np.vstack([third / size for third, size in zip(thirds, spread, strict=True)])
    squares = scaled**2
    kurtosis = np.mean(squares**2, axis=0) / (squares.mean(axis=0) ** 2 + tiny) - 3
    # Rescaled and clipped, so that unequal variance or an outlier cannot pass for correlation.
    clipped = (np.clip(each, -2.0, 2.0) for each in (scaled, by_row(scaled, spread)))
    lagged = [np.einsum("ij,ij->j", r[1:], r[:-1]) / (sum_of_squares(r) + tiny) for r in clipped]
    return np.array([spread.max(axis=0) / spread.min(axis=0), kurtosis, *lagged])
