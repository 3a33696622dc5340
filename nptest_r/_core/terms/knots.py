"""Where to put knots when there are too many distinct x to use them all."""

from collections.abc import Callable

import numpy as np

from ..._limits import SPLINE_BASIS, batches
from ..._types import Array
from ..linalg.ordering import Ranking, places_among

_LANDMARKS = 2 * SPLINE_BASIS
_FEWEST_BUCKETS = 8 * _LANDMARKS  # with fewer, the landmarks are in most of them


def landmarks(ordered: Array) -> tuple[Array, Array]:
    """A few thousand of the sorted values, with their ranks: all of them if they are few.

    They are spread by rank, by value and towards both ends, so no gap or tail is missed.
    """
    is_new = np.empty(ordered.size, dtype=bool)
    is_new[0] = True
    np.not_equal(ordered[1:], ordered[:-1], out=is_new[1:])
    if np.count_nonzero(is_new) <= _LANDMARKS:
        ranks = np.flatnonzero(is_new)
        return ordered[ranks], ranks
    values, ranks = _spread_over(ordered, _fixed_ranks(ordered.size))
    if values.size <= SPLINE_BASIS + 1:
        # Heavy ties hid most of the distinct values.
        values, _ = landmarks(ordered[is_new])
        return values, np.searchsorted(ordered, values)
    return values, ranks


def _fixed_ranks(n: int) -> Array:
    tail = np.geomspace(1, n - 1, 512).astype(np.intp)
    return np.concatenate([np.linspace(0, n - 1, _LANDMARKS).astype(np.intp), tail, n - 1 - tail])


def _spread_over(ordered: Array, places: Array) -> tuple[Array, Array]:
    """The values at these places and on both sides of an even grid, and the first place of each."""
    by_value = np.searchsorted(ordered, np.linspace(ordered[0], ordered[-1], _LANDMARKS)[1:-1])
    places = np.sort(np.concatenate([places, by_value, by_value - 1]))
    values, first = np.unique(ordered[places], return_index=True)
    return values, places[first]


def centred_landmarks(
    ranking: Ranking, centred: Callable[[Array, float], Array]
) -> tuple[float, Array, Array]:
    """The median, and the `landmarks` of the values `centred` on it."""
    x, used = ranking.x, ranking.used
    if used.size > _FEWEST_BUCKETS:
        wanted, grid = _fixed_ranks(x.size), np.linspace(x.min(), x.max(), _LANDMARKS)
        near = np.searchsorted(used, ranking.bucket_of(grid)) + np.array([[-1], [0], [1]])
        holding = ranking.holding(np.append(wanted, x.size // 2))
        rows, ranks = ranking.sorted_in(np.append(holding, used.take(near, mode="clip")))
        median = float(x[rows[np.searchsorted(ranks, x.size // 2)]])
        values, places = _spread_over(centred(x[rows], median), np.searchsorted(ranks, wanted))
        if values.size > SPLINE_BASIS + 1:
            return median, values, ranks[places]
    ordered = np.sort(x)
    median = float(ordered[x.size // 2])
    return median, *landmarks(centred(ordered, median))


def place_knots(values: Array, ranks: Array, cells: int, m: int) -> Array:
    """Knots among `values`, with the density π(x)^(1/2m) at which a spline resolves detail."""
    power = 1 / (2 * m)
    share = np.diff(values) ** (1 - power) * np.diff(ranks) ** power
    # A gap with no data inside needs one cell at the most, however wide it is.
    largest = np.sort(share)[::-1]
    caps = np.cumsum(largest[::-1])[::-1][:cells] / (cells - np.arange(cells))
    cap = caps[np.argmax(largest[:cells] <= caps)]
    position = np.append(0.0, np.cumsum(np.minimum(share, cap))) / cap
    # The odd offset keeps an evenly spaced design from sitting on a rounding boundary.
    nearest = np.rint(np.interp(np.arange(1, cells) + 0.00137, position, np.arange(values.size)))
    wide = np.flatnonzero(share >= cap)
    chosen = np.concatenate([[0, values.size - 1], nearest.astype(np.intp), wide, wide + 1])
    return values[np.unique(chosen)]


def assign_cells(t: Array, knots: Array) -> tuple[Array, Array]:
    """Each t's cell, and its place there in [-1, 1]. Overwrites `t`."""
    middles, stretch = (knots[1:] + knots[:-1]) / 2, 2 / np.diff(knots)
    cells = np.empty(t.size, dtype=np.uint16)
    for rows in batches(t.size, 1, 65_536):
        cells[rows] = cell = places_among(knots[1:-1], part := t[rows])
        part -= middles.take(cell)
        part *= stretch.take(cell)
    return cells, t
