"""The subsample of a long table from which its variance function is estimated.

The choice does not depend on the rows' order, and the response only spreads it among ties.
"""

import numpy as np

from ..._limits import VARIANCE_ROWS, batches
from ..._types import Array
from ..linalg.ordering import Ranking

_END_ROWS = 500  # all kept at each end of x, where the leverage is
_ROWS_EACH = 100  # for each unit of leverage, which is what one level of a factor has


def variance_subsample(ranking: Ranking, y: Array, others: list[Array]) -> Array:
    """Choose `VARIANCE_ROWS` rows spread over the ranked x, and add those that are unusual in the `others`.

    Each of the `others` is a matrix of further variables that the variance may follow.
    """
    rows = _spread_over(ranking, y)
    if not any(each.size for each in others):
        return rows
    return np.append(rows, np.setdiff1d(_unusual_rows(_leverages(others), ranking.x, y), rows))


def _spread_over(ranking: Ranking, y: Array) -> Array:
    """Take both ends of x, and even steps through the ranks between."""
    ordered = ranking.ordered
    # Among tied x the order follows y, so an end takes whole runs of ties or none.
    low = np.searchsorted(ordered, ordered[_END_ROWS])
    high = np.searchsorted(ordered, ordered[-_END_ROWS - 1], side="right")
    steps = np.arange(VARIANCE_ROWS - 2 * _END_ROWS) + 0.5
    middle = low + (steps * (high - low) / steps.size).astype(np.intp)
    return ranking.rows_at(np.r_[:low, middle, high : y.size], y)


def _leverages(variables: list[Array]) -> Array:
    """Return each row's leverage in a regression on these matrices, less that of the constant."""
    means = np.concatenate([each.mean(axis=0) for each in variables])[:, None]
    parts = batches(len(variables[0]), means.size, 100_000)

    def centred(rows: slice) -> Array:
        return np.concatenate([each[rows].T for each in variables]) - means

    gram = sum(block @ block.T for block in map(centred, parts))
    scales = np.sqrt(np.diag(gram))
    varies = scales > 1e-10 * np.abs(means[:, 0]) * len(variables[0]) ** 0.5
    scales = np.where(varies, scales, np.inf)
    sizes, axes = np.linalg.eigh(gram / scales / scales[:, None])
    whitener = (axes[:, sizes > 1e-10] / np.sqrt(sizes[sizes > 1e-10])).T / scales
    return np.concatenate([np.square(whitener @ centred(rows)).sum(axis=0) for rows in parts])


def _unusual_rows(leverage: Array, x: Array, y: Array) -> Array:
    """Sample systematically, by leverage, the rows of which an even spread would hold too few."""
    chances = _ROWS_EACH * leverage
    unusual = np.flatnonzero(chances > VARIANCE_ROWS / y.size)
    chances = np.minimum(chances[unusual], 1.0)
    # The odd offsets keep round numbers of rows off the boundaries.
    order = np.lexsort([y[unusual], x[unusual], np.floor(2 * np.log(chances) + 0.137)])
    drawn = np.diff(np.floor(np.cumsum(chances[order]) + 0.437), prepend=0.0) > 0
    return unusual[order[drawn]]
