"""Choose an ssr model's smoothing parameters: as assist does, or by the wide search."""

from math import log, log10

import numpy as np

from .._core.fit.additive import fit_at
from .._core.fit.criteria import Criterion
from .._core.fit.kernel_weights import gaussian_weights, unguarded
from .._core.fit.rkpack_search import rkpack_search
from .._types import Array
from ._anova import search_range
from ._model import SsrModel

_PRECISION = 1e-6  # ssr.control's `prec`


def smoothing_parameters(
    model: SsrModel, criterion: Criterion, limnla: tuple[float, float], search: str
) -> tuple[float, Array]:
    """nlaht and theta."""
    design, y, several = model.design, model.y.to_numpy(), len(model.kernels) > 1
    if search == "local":
        within = (-1.0, 1.0) if several else limnla
        return rkpack_search(design, y, unguarded(criterion), _PRECISION, within)
    if several:
        return 0.0, gaussian_weights(design, y, criterion, iterate=True) / log(10)
    start = fit_at(design, y, np.ones(1))
    lam = start.chosen_by(criterion, search_range(start, criterion, limnla)).lam
    return log10(design.n * lam), np.zeros(1)
