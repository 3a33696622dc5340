"""P-values that allow for several tests."""

import numpy as np

from ..._types import Array


def holm(pvalues: Array) -> Array:
    """Holm's adjusted p-values. A NaN is no test, and stays NaN."""
    order, adjusted = np.argsort(pvalues), np.empty(pvalues.size)
    remaining = np.sum(~np.isnan(pvalues)) - np.arange(pvalues.size)
    adjusted[order] = np.minimum(np.maximum.accumulate(pvalues[order] * remaining), 1.0)
    return adjusted
