"""Ranks and places among very many values, several times as fast as numpy's argsort and search."""

import numpy as np

from ..._limits import batches
from ..._types import Array


class Ranking:
    """A variable `x` with its values in ascending order, from which any rank's row can be found."""

    def __init__(self, x: Array) -> None:
        self.x, self.ordered = x, np.sort(x)

    def rows_at(self, ranks: Array, ties: Array | None = None) -> Array:
        """Return `np.lexsort([ties, x])[ranks]`. Without `ties`, equal x go by row.

        Only the rows that have one of the wanted values are put in order.
        """
        wanted = self.ordered[ranks]
        values = np.unique(wanted)
        places = places_among(values, self.x).astype(np.min_scalar_type(values.size))
        rows = np.flatnonzero(np.append(np.nan, values)[places] == self.x)
        keys = [] if ties is None else [ties[rows]]
        # numpy sorts short integers in linear time, which matters if most rows are tied.
        rows = rows[np.lexsort([*keys, places[rows]])]
        among_equals = ranks - np.searchsorted(self.ordered, wanted)
        return rows[np.searchsorted(self.x[rows], wanted) + among_equals]


def places_among(knots: Array, x: Array) -> Array:
    """Return `np.searchsorted(knots, x, "right")`.

    The knots' range is cut into equal bins. An x whose bin holds no knot is placed without a search.
    """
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
    table = np.where(counts, -1, np.cumsum(counts)).astype(np.int32)
    table[[0, -1]] = -1  # these take in all that lies beyond
    places = np.empty(x.size, np.intp)
    for rows in batches(x.size, 1, 32_768):
        found = table.take(bin_of(x[rows]))
        unsure = np.flatnonzero(found < 0)
        found[unsure] = np.searchsorted(knots, x[rows][unsure], side="right")
        places[rows] = found
    return places
