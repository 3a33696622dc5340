"""Kernel ridge regression as a term (section 4.2)."""

from math import sqrt

import numpy as np

from ..._errors import InputError
from ..._types import Array
from .kernel import Kernel, KernelSum, require_kernels_fit

_CANDIDATES = 5000


def _greedy_centres(kernel: Kernel, x: Array, rank: int) -> tuple[Array, bool]:
    """Rows picked by pivoted Cholesky, and whether they span the kernel to rounding error.

    The candidates are spread over the sorted rows, so the order of the data does not matter.
    """
    spread = np.linspace(0, len(x) - 1, min(len(x), max(_CANDIDATES, 2 * rank))).astype(np.intp)
    candidates = x[np.lexsort(x.T[::-1])[spread]]
    left = kernel.diagonal(candidates).copy()
    negligible, chosen = 1e-13 * left.max(), []
    factor = np.zeros((rank, len(candidates)))
    for step in range(rank):
        pivot = int(left.argmax())
        if left[pivot] <= negligible:
            break
        column = kernel.matrix(candidates, candidates[[pivot]])[:, 0]
        factor[step] = (column - factor[:step, pivot] @ factor[:step]) / sqrt(left[pivot])
        left -= factor[step] ** 2
        chosen.append(pivot)
    if not chosen:
        raise InputError("The kernel is zero or negative on its diagonal. Check its definition.")
    return candidates[chosen], bool(left.max() <= negligible)


def ridge_term(kernel: Kernel, x: Array, rank: int) -> KernelSum:
    way_out = "Pass a smaller rank=, with a kernel given as a function."
    require_kernels_fit(len(x), min(rank, len(x)), 1, way_out)
    centres, complete = (None, True) if rank >= len(x) else _greedy_centres(kernel, x, rank)
    return KernelSum([kernel], x, centres, whole=True, complete=complete)
