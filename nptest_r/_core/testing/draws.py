"""Null samples: Gaussian, from an error law, permuted or with random signs."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from ..._limits import RESAMPLED_VALUES, batches, require_within
from ..._types import Array
from ..linalg.spectrum import sum_of_squares
from ..response.error_laws import ErrorLaw
from .null import NullProjection, Sample

_REMEMBERED_DRAWS = 20_000  # six sets of so many take about 12 MB


def count_of(sample: Sample) -> int:
    return sample.rest.size or sample.vectors.shape[1]


def gaussian(
    projection: NullProjection, sigma: float, count: int, rng: np.random.Generator
) -> Iterator[Sample]:
    """Draw Gaussian null samples directly in the eigenbasis.

    With σ unknown they share the observed residual norm, which is sufficient for it.
    """
    spare, scale = projection.df_resid - projection.size, projection.sigma or 1.0
    for batch in batches(count, max(projection.size, 256)):
        size = batch.stop - batch.start
        rest = rng.chisquare(spare, size) if spare else np.zeros(size)
        u = scale * rng.standard_normal((projection.size, size))
        yield replace(projection.standardise(u, scale**2 * rest), sigma=np.array([sigma]))


def from_law(
    projection: NullProjection, law: ErrorLaw, count: int, rng: np.random.Generator
) -> Iterator[Sample]:
    """Draw errors from the `law`. The samples hold only their `vectors`, and no coordinates."""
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
    """Resample the null residuals over `divisor`. `draw` gets them repeated, a row for each draw."""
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
    """Permute the null residuals, as Freedman and Lane do."""
    return _resampled(projection, sample, 1.0, count, lambda rows: rng.permuted(rows, axis=1))


def flipped(
    projection: NullProjection, sample: Sample, count: int, rng: np.random.Generator
) -> Iterator[Sample]:
    """Give the null residuals random signs, which is the wild bootstrap.

    They are leave-one-out residuals. With smaller ones, a skewed x makes the test reject too often.
    """

    def flip(rows: Array) -> Array:
        return rows * (2 * rng.integers(0, 2, rows.shape, dtype=np.int8) - 1)

    leverage = np.sum(projection.free_basis**2, axis=1, keepdims=True)
    return _resampled(projection, sample, np.maximum(1 - leverage, 1e-6), count, flip)


def require_resampling_within_limit(n: int, count: int) -> None:
    way_out = f"Use n_resamples={RESAMPLED_VALUES // n} or fewer, or a Gaussian calibration."
    require_within(n * count, RESAMPLED_VALUES, "Rows times n_resamples", way_out)


def ladder_values(
    weights: Array, df_resid: int, studentised: bool, count: int, rng: np.random.Generator
) -> Array:
    """Draw the rungs' statistics Σ weights·u² jointly under the Gaussian null, as [rung, draw].

    `weights` is [coordinate, rung]. Only the draws' ranks are used, so neighbouring coordinates,
    whose weights nearly agree at every rung, are pooled into one χ² draw.
    """
    edges = _pool_edges(weights[:, -1])
    dfs = np.diff(edges)
    means = np.add.reduceat(weights, edges[:-1]) / dfs[:, None]
    pooled = (means / means.max(axis=0)).T
    if studentised and df_resid > len(weights):
        # The coordinates that no rung weights still count in the estimate of σ.
        dfs = np.append(dfs, df_resid - len(weights))
        pooled = np.column_stack([pooled, np.zeros(len(pooled))])
    squares = _chi_squares(dfs.tolist(), count, rng)
    values = pooled.astype(np.float32, order="C") @ squares
    return values / squares.sum(axis=0) if studentised else values


def _pool_edges(finest: Array) -> list[int]:
    """Cut the coordinates into pools that widen by a quarter. Those of little weight form the last."""
    counted = np.sum(finest > 1e-3 * finest[0])
    edges = [0]
    while (edge := edges[-1] + max(1, edges[-1] // 4)) < min(counted + 1, finest.size):
        edges.append(edge)
    return [*edges, finest.size]


def _chi_squares(dfs: list[int], count: int, rng: np.random.Generator) -> Array:
    """Draw a row for each df. From 3 df, Wilson and Hilferty's cube is close enough for ranks."""
    kinds, state = tuple(min(df, 3) for df in dfs), rng.bit_generator.state
    if state["bit_generator"] == "PCG64" and count <= _REMEMBERED_DRAWS:
        place = state["state"]["state"], state["state"]["inc"]
        raw, rng.bit_generator.state = _remembered(
            kinds, count, *place, state["has_uint32"], state["uinteger"]
        )
    else:
        raw = _raw_draws(kinds, count, rng)
    squares = raw.copy()
    for row, df in zip(squares, dfs, strict=True):
        if df > 2:
            row *= (2 / (9 * df)) ** 0.5
            row += 1 - 2 / (9 * df)
            root = np.maximum(row, 0)
            np.multiply(root, df, out=row)
            row *= root
            row *= root
    return squares


def _raw_draws(kinds: tuple[int, ...], count: int, rng: np.random.Generator) -> Array:
    """Draw a row for each of `kinds`: χ²(1) for 1, χ²(2) for 2, and otherwise standard normal."""
    raw = rng.standard_normal((len(kinds), count), dtype=np.float32)
    for row, kind in zip(raw, kinds, strict=True):
        if kind == 1:
            row *= row
        elif kind == 2:
            row[:] = 2 * rng.standard_exponential(count, dtype=np.float32)
    return raw


@lru_cache(maxsize=6)
def _remembered(
    kinds: tuple[int, ...], count: int, state: int, inc: int, has_uint32: int, uinteger: int
) -> tuple[Array, Any]:
    """Return `_raw_draws` from this state of the generator, and its state after them.

    Tests mostly start from one seed, and fresh draws would triple the cost of combining the rungs.
    """
    bits = np.random.PCG64(0)
    bits.state = {
        "bit_generator": "PCG64",
        "state": {"state": state, "inc": inc},
        "has_uint32": has_uint32,
        "uinteger": uinteger,
    }
    return _raw_draws(kinds, count, np.random.Generator(bits)), bits.state
