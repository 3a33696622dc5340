"""Null samples: Gaussian, from an error law, permuted or with random signs."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..._limits import RESAMPLED_VALUES, batches, require_within
from ..._types import Array
from ..linalg.spectrum import sum_of_squares
from ..response.error_laws import ErrorLaw
from .null import NullProjection, Sample


def gaussian(
    projection: NullProjection, sigma: float, count: int, rng: np.random.Generator
) -> Iterator[Sample]:
    """Made in the eigenbasis. With σ unknown they share the residual norm, which is sufficient."""
    spare, scale = projection.dof - projection.size, projection.sigma or 1.0
    for batch in batches(count, max(projection.size, 256)):
        size = batch.stop - batch.start
        rest = rng.chisquare(spare, size) if spare else np.zeros(size)
        u = scale * rng.standard_normal((projection.size, size))
        yield replace(projection.standardise(u, scale**2 * rest), sigma=np.array([sigma]))


def from_law(
    projection: NullProjection, law: ErrorLaw, count: int, rng: np.random.Generator
) -> Iterator[Sample]:
    """Only their `vectors`."""
    n, nothing = projection.spectrum.n, np.zeros(0)
    back = np.argsort(projection.row_order(np.zeros(n)))
    for batch in batches(count, n, 50_000):
        noise = law.sample(rng, (batch.stop - batch.start, n)).T[back]
        yield Sample(nothing, nothing, nothing, (projection.sigma or 1.0) * noise)


def _resampled(
    projection: NullProjection,
    sample: Sample,
    divisor: Any,
    count: int,
    draw: Callable[[Array], Array],
) -> Iterator[Sample]:
    """`draw` gets the null residuals over `divisor`, repeated in a row for each draw."""
    order = projection.row_order(sample.vectors[:, 0])
    residuals = (projection.without_null_fit(sample.vectors) / divisor)[order, 0]
    back, observed = np.argsort(order), sum_of_squares(sample.u) + sample.rest
    for batch in batches(count, max(order.size, 256)):
        drawn = draw(np.broadcast_to(residuals, (batch.stop - batch.start, order.size)))
        u, rest = projection.coordinates(drawn.T[back])
        # Refitting the null shrinks a draw, so even with σ known it takes the observed norm.
        growth = observed / np.maximum(sum_of_squares(u) + rest, 1e-300)
        yield Sample(u * np.sqrt(growth), rest * growth, sample.sigma)


def permuted(
    projection: NullProjection, sample: Sample, count: int, rng: np.random.Generator
) -> Iterator[Sample]:
    """Freedman and Lane's permutations."""
    return _resampled(projection, sample, 1.0, count, lambda rows: rng.permuted(rows, axis=1))


def flipped(
    projection: NullProjection, sample: Sample, count: int, rng: np.random.Generator
) -> Iterator[Sample]:
    """The wild bootstrap, of leave-one-out residuals: with less, skewed x gives too high a size."""

    def flip(rows: Array) -> Array:
        return rows * (2 * rng.integers(0, 2, rows.shape, dtype=np.int8) - 1)

    leverage = np.sum(projection.free_basis**2, axis=1, keepdims=True)
    return _resampled(projection, sample, np.maximum(1 - leverage, 1e-6), count, flip)


def require_resampling_within_limit(n: int, count: int) -> None:
    way_out = f"Use n_resamples={RESAMPLED_VALUES // n} or fewer, or a Gaussian calibration."
    require_within(n * count, RESAMPLED_VALUES, "Rows times n_resamples", way_out)


def ladder_values(
    weights: Array, dof: int, studentised: bool, count: int, rng: np.random.Generator
) -> Array:
    """[rung, draw]: joint Gaussian null values of Σ weights·u².

    Only their ranks are used, so neighbouring coordinates, whose weights nearly agree at every
    rung, are pooled into one χ² draw.
    """
    visible = int(np.sum(weights[:, -1] > 1e-3 * weights[0, -1]))
    starts = [0]
    while (start := starts[-1] + max(1, starts[-1] // 4)) < min(visible + 1, weights.shape[0]):
        starts.append(start)
    widths = np.diff(starts, append=weights.shape[0])
    pooled = np.add.reduceat(weights, starts, axis=0) / widths[:, None]
    spare = dof - len(weights)
    if studentised and spare:
        widths, pooled = np.append(widths, spare), np.pad(pooled, ((0, 1), (0, 0)))
    squares = rng.standard_normal((widths.size, count), dtype=np.float32)
    for row, width in zip(squares, widths.tolist(), strict=True):
        _to_chi_square(row, width, rng)
    values = (pooled / pooled.max(axis=0)).T.astype(np.float32) @ squares
    return values / squares.sum(axis=0) if studentised else values


def _to_chi_square(normals: Array, df: int, rng: np.random.Generator) -> None:
    """In place. From df = 3, by Wilson and Hilferty's cube, which is close enough for ranks."""
    if df == 1:
        normals *= normals
    elif df == 2:
        normals[:] = 2 * rng.standard_exponential(normals.size, dtype=np.float32)
    else:
        root = np.maximum(1 - 2 / (9 * df) + (2 / (9 * df)) ** 0.5 * normals, 0)
        normals[:] = df * root * root * root
