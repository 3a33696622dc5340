"""Where to put knots when there are too many distinct x to use them all."""

import numpy as np

from ..._limits import SPLINE_BASIS, batches
from ..._types import Array
from ..linalg.ordering import places_among

_LANDMARKS = 2 * SPLINE_BASIS


def landmarks(ordered: Array) -> tuple[Array, Array]:
    """Pick a few thousand distinct sorted values, or all if they are few, and give their ranks.

    They are spread by rank, by value and towards both ends, so no gap or tail is missed.
    """
    is_new = np.empty(ordered.size, dtype=bool)
    is_new[0] = True
    np.not_equal(ordered[1:], ordered[:-1], out=is_new[1:])
    if np.count_nonzero(is_new) <= _LANDMARKS:
        ranks = np.flatnonzero(is_new)
        return ordered[ranks], ranks
    n = ordered.size
    by_rank = np.linspace(0, n - 1, _LANDMARKS).astype(np.intp)
    by_value = np.searchsorted(ordered, np.linspace(ordered[0], ordered[-1], _LANDMARKS)[1:-1])
    tail = np.geomspace(1, n - 1, 512).astype(np.intp)
    ranks = np.sort(np.concatenate([by_rank, by_value, by_value - 1, tail, n - 1 - tail]))
    values, first = np.unique(ordered[ranks], return_index=True)
    if values.size <= SPLINE_BASIS + 1:
        # Heavy ties hid most of the distinct values.
        values, _ = landmarks(ordered[is_new])
        return values, np.searchsorted(ordered, values)
    return values, ranks[first]


def place_knots(values: Array, ranks: Array, cells: int, m: int) -> Array:
    """Choose knots among `values`, with the density π(x)^(1/2m) at which a spline resolves detail."""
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
    """Return each t's cell, and its place there in [-1, 1]. Overwrites `t`."""
    middles, stretch = (knots[1:] + knots[:-1]) / 2, 2 / np.diff(knots)
    cells = np.empty(t.size, dtype=np.uint16)
    for rows in batches(t.size, 1, 65_536):
        cells[rows] = cell = places_among(knots[1:-1], part := t[rows])
        part -= middles.take(cell)
        part *= stretch.take(cell)
    return cells, t
