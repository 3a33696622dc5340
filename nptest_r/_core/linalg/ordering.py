"""A stable argsort that costs little more than a sort."""

import numpy as np

from ..._types import Array
from .symmetric import TALL


def stable_order(x: Array) -> tuple[Array, bool]:
    """The order of the rows, and whether any are tied."""
    if x.size <= TALL or not 1e-200 < (span := x.max() - x.min()) < 1e200:
        order = np.argsort(x, kind="stable")
        return order, bool((np.diff(x[order]) == 0).any())
    # Each key is a rounded x, followed by the row's number.
    bits = x.size.bit_length()
    keys = ((x - x.min()) * (2.0 ** (62 - bits) / span)).astype(np.int64)
    keys <<= bits
    keys |= np.arange(x.size)
    keys.sort()
    order = keys & (2**bits - 1)
    keys >>= bits
    alike = keys[1:] == keys[:-1]
    places = np.flatnonzero(np.append(alike, False) | np.append(False, alike))
    values = x[order[places]]
    among = np.argsort(values, kind="stable")
    order[places] = order[places[among]]
    return order, bool((np.diff(values[among]) == 0).any())
