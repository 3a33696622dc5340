"""Ranks and places among very many values, without a sort or a search for each."""

import numpy as np

from ..._limits import batches
from ..._types import Array

_ROWS_EACH = 3
# With fewer rows, or with this many to a bucket, buckets save nothing.
_FEWEST_ROWS, _CROWDED = 50_000, 50


class Ranking:
    """Rows fall in buckets that rise with x. Only those that hold a wanted rank are sorted."""

    def __init__(self, x: Array) -> None:
        self.x, self._count = x, x.size // _ROWS_EACH if x.size > _FEWEST_ROWS else 1
        sample = np.sort(x[:: x.size // 1000 + 1])
        low, self._middle, high = sample[sample.size * np.array([1, 5, 9]) // 10]
        self._spread = float(high / 2 - low / 2) or float(sample[-1] / 2 - sample[0] / 2) or 1.0
        self._buckets = np.empty(x.size, np.int32)
        for rows in batches(x.size, 1, 16_384):
            self._buckets[rows] = self.bucket_of(x[rows])
        self._sizes = np.bincount(self._buckets, minlength=self._count).astype(np.int32)
        self._ends = np.cumsum(self._sizes, dtype=np.int32)
        self.used = np.flatnonzero(self._sizes).astype(np.int32)

    def _squashed(self, x: Array) -> Array:
        """Into [0, 1], by steps that each keep the order even when rounded."""
        with np.errstate(over="ignore"):
            distance = x - self._middle
            return 0.5 + np.copysign(0.5 - 0.5 / (1 + np.abs(distance) / self._spread), distance)

    def bucket_of(self, x: Array) -> Array:
        return (self._squashed(x) * (self._count - 0.5)).astype(np.int32)

    def holding(self, ranks: Array) -> Array:
        return np.searchsorted(self._ends, ranks.astype(np.int32), side="right")

    def sorted_in(self, buckets: Array, ties: Array | None = None) -> tuple[Array, Array]:
        """The rows of these buckets in order, and their ranks. Ties go by `ties`, then by row."""
        wanted = np.zeros(self._count, bool)
        wanted[buckets] = True
        flags = [wanted.take(self._buckets[rows]) for rows in batches(self.x.size, 1, 32_768)]
        rows, buckets = np.flatnonzero(np.concatenate(flags)), np.flatnonzero(wanted)
        x, sizes = self.x[rows], self._sizes[buckets]
        order = np.argsort(x)
        if (np.diff(x[order]) == 0).any():
            order = np.lexsort([x] if ties is None else [ties[rows], x])
        return rows[order], np.arange(rows.size) + np.repeat(
            self._ends[buckets] - np.cumsum(sizes), sizes
        )

    def rows_at(self, ranks: Array, ties: Array | None = None) -> Array:
        if self._count > 1 and _CROWDED * self.used.size < self.x.size and self._are_pure():
            # Each bucket is one value of x, so rank by what breaks the ties, spread over its ranks.
            share = (
                np.linspace(0, 1, self.x.size) if ties is None else Ranking(ties)._squashed(ties)
            )
            place = self._ends[self._buckets] - self._sizes[self._buckets] * (1 - 0.999 * share)
            return Ranking(place)._rows_at(ranks, None)
        return self._rows_at(ranks, ties)

    def _rows_at(self, ranks: Array, ties: Array | None) -> Array:
        rows, found = self.sorted_in(self.holding(ranks), ties)
        return rows[np.searchsorted(found, ranks)]

    def _are_pure(self) -> bool:
        values = np.empty(self._count)
        values[self._buckets] = self.x
        return bool(np.array_equal(values.take(self._buckets), self.x))


def places_among(knots: Array, x: Array) -> Array:
    """np.searchsorted(knots, x, "right"). A table answers, but for bins that hold a knot."""
    if (
        x.size < 4 * knots.size + 2000
        or knots.size < 2
        or not 1e-200 < knots[-1] - knots[0] < 1e200
    ):
        return np.searchsorted(knots, x, side="right")
    bins = min(64 * knots.size, 2**18)

    def bin_of(values: Array) -> Array:
        with np.errstate(over="ignore"):
            scaled = (values - knots[0]) * ((bins - 1) / (knots[-1] - knots[0]))
        return np.clip(scaled, 0, bins - 1, out=scaled).astype(np.intp)

    counts = np.bincount(bin_of(knots), minlength=bins)
    table, places = (
        np.where(counts, -1, np.cumsum(counts)).astype(np.int32),
        np.empty(x.size, np.intp),
    )
    table[[0, -1]] = -1  # these take in all that lies beyond
    for rows in batches(x.size, 1, 32_768):
        found = table.take(bin_of(x[rows]))
        unsure = np.flatnonzero(found < 0)
        found[unsure] = np.searchsorted(knots, x[rows][unsure], side="right")
        places[rows] = found
    return places


def median(values: Array) -> float:
    """np.median of a short vector, at a fifth of its overhead."""
    ordered = np.sort(values)
    return float(ordered[(values.size - 1) // 2] / 2 + ordered[values.size // 2] / 2)
