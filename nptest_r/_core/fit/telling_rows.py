"""The few thousand rows of a long table from which its variance function is learnt.

The choice does not depend on the rows' order, and the response only spreads it among ties.
"""

import numpy as np

from ..._limits import batches
from ..._types import Array
from ..linalg.ordering import Ranking
from ..linalg.symmetric import TALL

# More rows than this add little to a variance function. The ends, where leverage is, are all kept.
VARIANCE_ROWS, _END_ROWS = TALL, 500
_ROWS_EACH = 100  # for each unit of leverage, which is what one level of a factor has


def spread_over(ranking: Ranking, y: Array) -> Array:
    """Both ends of the ranked variable, and even steps through the ranks between."""
    low, high, x = _END_ROWS, y.size - _END_ROWS, ranking.x
    steps = np.arange(VARIANCE_ROWS - 2 * _END_ROWS) + 0.5
    for _ in range(2):
        middle = low + (steps * (high - low) / steps.size).astype(np.intp)
        rows = ranking.rows_at(np.r_[:low, middle, high : y.size, low, high - 1], y)
        # Among tied x the order follows y, so an end takes whole runs of ties or none.
        ends = np.count_nonzero(x < x[rows[-2]]), np.count_nonzero(x <= x[rows[-1]])
        if ends == (low, high):
            break
        low, high = map(int, ends)
    return rows[:-2]


def leverages(variables: list[Array]) -> Array:
    """Of each row among these columns, beyond the constant's."""
    means = np.concatenate([each.mean(axis=0) for each in variables])[:, None]
    parts = batches(len(variables[0]), means.size, 100_000)

    def centred(rows: slice) -> Array:
        return np.concatenate([each[rows].T for each in variables]) - means

    gram = sum((block := centred(rows)) @ block.T for rows in parts)
    scales = np.sqrt(np.diag(gram))
    scales = np.where(
        scales > 1e-10 * np.abs(means[:, 0]) * len(variables[0]) ** 0.5, scales, np.inf
    )
    sizes, axes = np.linalg.eigh(gram / scales / scales[:, None])
    turn = (axes[:, sizes > 1e-10] / np.sqrt(sizes[sizes > 1e-10])).T / scales
    return np.concatenate([np.square(turn @ centred(rows)).sum(axis=0) for rows in parts])


def with_unusual(rows: Array, leverage: Array, x: Array, y: Array) -> Array:
    """Adds the rows that `rows` would hold too few of, such as a rare level's, by their leverage."""
    chances = _ROWS_EACH * leverage
    unusual = np.flatnonzero(chances > VARIANCE_ROWS / y.size)
    chances = np.minimum(chances[unusual], 1.0)
    # The odd offsets keep round numbers of rows off the boundaries.
    order = np.lexsort([y[unusual], x[unusual], np.floor(2 * np.log(chances) + 0.137)])
    drawn = np.diff(np.floor(np.cumsum(chances[order]) + 0.437), prepend=0.0) > 0
    return np.append(rows, np.setdiff1d(unusual[order[drawn]], rows))
