"""Inner products of a long table's columns, taken without a weighted copy of the table."""

import numpy as np

from ..._limits import batches
from ..._types import Array
from ..response.covariance import Covariance

_VALUES_IN_CACHE = 100_000


def whitened_gram(covariance: Covariance, *blocks: Array) -> Array:
    """X'V⁻¹X, where X has these blocks of columns side by side and V is the covariance."""
    rows, width = len(blocks[0]), sum(block.shape[1] for block in blocks)
    parts = [slice(None)] if covariance.correlations else batches(rows, width, _VALUES_IN_CACHE)
    gram = np.zeros((width, width))
    for part in parts:
        own = [block[part] for block in blocks]
        white = covariance.whiten(np.hstack(own) if own[1:] else own[0], part)
        gram += white.T @ white
    return gram
