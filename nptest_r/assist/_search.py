"""Choose an ssr model's smoothing parameters: as assist does, or by the wide search."""

from math import log, log10

import numpy as np

from .._core.fit.criteria import Criterion
from .._core.fit.design import Design
from .._mirrors.additive import fit_at
from .._mirrors.kernel_weights import gaussian_weights, unguarded
from .._mirrors.r_arguments import criterion_for
from .._mirrors.rkpack_search import rkpack_search
from .._types import Array
from ._anova import search_range
from ._model import SsrModel
from ._performance import Smoothing, Working
from ._restricted import RestrictedScore, restricted_search

_PRECISION = 1e-6  # ssr.control's `prec` and `prec.g`
_LARGEST_FROM_ZERO = 30


def criterion_of(spar: str, varht: float | None, design: Design, pearson: float = 1.0) -> Criterion:
    """spar "u~" is UBR at the working residuals' mean square."""
    return criterion_for("spar", spar[0], design.n, design.p, pearson if spar == "u~" else varht)


def smoothing_parameters(
    model: SsrModel, spar: str, varht: float | None, limnla: tuple[float, float], *, wide: bool
) -> tuple[float, Array, tuple[float, ...]]:
    """nlaht, theta and the correlation's ζ."""
    y, several = model.y.to_numpy(), len(model.kernels) > 1

    def gaussian(working: Working, last: Smoothing | None) -> Smoothing:
        design = working.design
        criterion = criterion_of(spar, varht, design, working.pearson)
        if not wide:
            within, start = (-1.0, 1.0) if several else limnla, last and 10 ** last[1]
            return rkpack_search(design, working.y, unguarded(criterion), _PRECISION, within, start)
        if several:
            return 0.0, gaussian_weights(design, working.y, criterion, iterate=True) / log(10)
        fit = fit_at(design, working.y, np.ones(1))
        lam = fit.chosen_by(criterion, search_range(fit, criterion, limnla)).lam
        return log10(design.n * lam), np.zeros(1)

    if structure := model.correlation:
        score = RestrictedScore(model.design, y, structure.errors, structure.start, structure.fixed)
        u, zeta = restricted_search(score, model.design, wide=wide)
        return (
            0.0 if several else -float(u[0]) / log(10),
            several * u / log(10),
            tuple(zeta.tolist()),
        )
    if model.counts is None:
        return *gaussian(Working(model.design, y, 1.0), None), ()
    # R starts from 0. Its first step then puts η near the count itself, and each later one takes off 1.
    likelihood, large = (
        model.counts.likelihood,
        model.family == "poisson" and y.max() > _LARGEST_FROM_ZERO,
    )
    eta = likelihood.family.first_guess(y, likelihood.weights) * large
    return *model.counts.iterate(gaussian, eta, _PRECISION), ()
