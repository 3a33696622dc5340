"""Choose an ssr model's smoothing parameters: as assist does, or by the wide search."""

from dataclasses import dataclass
from math import log, log10

import numpy as np

from .._core.fit.criteria import Criterion
from .._core.fit.design import Design
from .._input.r_arguments import criterion_for
from .._mirrors.additive import fit_at
from .._mirrors.kernel_weights import gaussian_weights, unguarded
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


@dataclass(frozen=True)
class Search:
    model: SsrModel
    spar: str
    varht: float | None
    limnla: tuple[float, float]
    wide: bool

    def run(self) -> tuple[float, Array, tuple[float, ...]]:
        """nlaht, theta and the correlation's ζ."""
        model, y = self.model, self.model.y.to_numpy()
        if correlation := model.correlation:
            errors = correlation.errors, correlation.start, correlation.fixed
            score = RestrictedScore(model.design, y, *errors)
            u, zeta = restricted_search(score, model.design, wide=self.wide)
            nlaht = -float(u[0]) / log(10) if u.size == 1 else 0.0
            return nlaht, u / log(10) * (u.size > 1), tuple(zeta.tolist())
        if model.counts is None:
            return *self._gaussian(Working(model.design, y, 1.0), None), ()
        counts = model.counts.counts
        # R starts from 0. Its first step then puts η near the count itself, and each later one takes off 1.
        large = model.family == "poisson" and y.max() > _LARGEST_FROM_ZERO
        start = counts.family.first_guess(y, counts.weights) * large
        return *model.counts.iterate(self._gaussian, start, _PRECISION), ()

    def _gaussian(self, working: Working, last: Smoothing | None) -> Smoothing:
        design, y, several = working.design, working.y, len(self.model.kernels) > 1
        criterion = criterion_of(self.spar, self.varht, design, working.pearson)
        if not self.wide:
            within, start = (-1.0, 1.0) if several else self.limnla, last and 10 ** last[1]
            return rkpack_search(design, y, unguarded(criterion), _PRECISION, within, start)
        if several:
            return 0.0, gaussian_weights(design, y, criterion, iterate=True) / log(10)
        fit = fit_at(design, y, np.ones(1))
        lam = fit.chosen_by(criterion, search_range(fit, criterion, self.limnla)).lam
        return log10(design.n * lam), np.zeros(1)
