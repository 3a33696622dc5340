"""Null samples: Gaussian, permuted or with random signs."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._limits import RESAMPLED_VALUES, batches, require_within
from .._types import Array
from .hypothesis import Hypothesis, Sample
from .statistic import Form


def gaussian_samples(
    hypothesis: Hypothesis, sigma: float, count: int, rng: np.random.Generator
) -> Iterator[Sample]:
    """With σ unknown the samples share the observed residual norm, which is sufficient for σ."""
    for batch in batches(count, max(hypothesis.size, 256)):
        sample = hypothesis.draw(batch.stop - batch.start, rng)
        yield replace(sample, sigma=np.array([sigma]))


def resampled(
    hypothesis: Hypothesis,
    response: Array,
    scheme: str,
    sigma: float,
    count: int,
    rng: np.random.Generator,
    order: Array,
) -> Iterator[Sample]:
    """Permute the null residuals (Freedman and Lane) or flip their signs (wild bootstrap).

    Random numbers go to the rows in `order`, so that shuffling the data changes nothing.
    """
    n = response.shape[0]
    require_resampling_within_limit(n, count)
    residuals = hypothesis.without_null_fit(response)
    if scheme == "wild":
        # Leave-one-out residuals: with less, the size is too high when x is skewed.
        leverage = np.sum(hypothesis.free_basis**2, axis=1, keepdims=True)
        residuals = residuals / np.maximum(1 - leverage, 1e-6)
    residuals, back = residuals[order, 0], np.argsort(order)
    for batch in batches(count, max(n, 256)):
        shape = (batch.stop - batch.start, n)
        if scheme == "wild":
            drawn = residuals * (2 * rng.integers(0, 2, shape, dtype=np.int8) - 1)
        else:
            drawn = rng.permuted(np.broadcast_to(residuals, shape), axis=1)
        sample = hypothesis.standardise(*hypothesis.coordinates(drawn.T[back]))
        yield replace(sample, sigma=np.array([sigma]))


def require_resampling_within_limit(n: int, count: int) -> None:
    require_within(
        n * count,
        RESAMPLED_VALUES,
        "Rows times n_resamples",
        f"Use n_resamples={RESAMPLED_VALUES // n} or fewer, or a Gaussian calibration.",
    )


def ladder_values(form: Form, lams: Array, count: int, rng: np.random.Generator) -> Array:
    """[rung, draw]: joint Gaussian null values of a diagonal form.

    Only their ranks are used, so neighbouring coordinates, whose weights nearly agree at every
    rung, are pooled into one χ² draw.
    """
    hypothesis = form.hypothesis
    weights = form.weights(lams)
    visible = int(np.sum(weights[:, -1] > 1e-3 * weights[0, -1]))
    starts = [0]
    while (start := starts[-1] + max(1, starts[-1] // 4)) < min(visible + 1, weights.shape[0]):
        starts.append(start)
    widths = np.diff(starts, append=weights.shape[0])
    pooled = np.add.reduceat(weights, starts, axis=0) / widths[:, None]
    spare = hypothesis.dof - hypothesis.size
    if hypothesis.sigma is None and spare:
        widths, pooled = np.append(widths, spare), np.pad(pooled, ((0, 1), (0, 0)))
    squares = rng.standard_normal((widths.size, count), dtype=np.float32)
    for row, width in zip(squares, widths.tolist(), strict=True):
        _to_chi_square(row, width, rng)
    values = (pooled / pooled.max(axis=0)).T.astype(np.float32) @ squares
    return values if hypothesis.sigma else values / squares.sum(axis=0)


def _to_chi_square(normals: Array, df: int, rng: np.random.Generator) -> None:
    """In place. From df = 3, by Wilson and Hilferty's cube, which is close enough for ranks."""
    if df == 1:
        normals *= normals
    elif df == 2:
        normals[:] = 2 * rng.standard_exponential(normals.size, dtype=np.float32)
    else:
        root = np.maximum(1 - 2 / (9 * df) + (2 / (9 * df)) ** 0.5 * normals, 0)
        normals[:] = df * root * root * root
