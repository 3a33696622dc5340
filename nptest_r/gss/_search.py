"""Choose an ANOVA model's smoothing parameters: as gss does, or by the wide search."""

from math import log
from typing import Any

import numpy as np

from .._core.fit.criteria import Criterion
from .._mirrors.additive import balance
from .._mirrors.counts import count_weights
from .._mirrors.kernel_weights import gaussian_weights, unguarded
from .._mirrors.rkpack_search import rkpack_search
from .._types import Array
from ._dependent_scores import DependentTarget
from ._local_search import (
    Chosen,
    CountTarget,
    GaussianTarget,
    Target,
    gss_search,
    other_valleys,
)
from ._mixed_counts import MixedCountTarget
from ._model import AnovaModel

PRECISION = 1e-7  # ssanova0's `prec`


def has_extras(model: AnovaModel) -> bool:
    """Whether the model is beyond the scores that have an analytic gradient."""
    return model.dependence is not None or model.family in ("Gamma", "nbinomial")


def target_of(model: AnovaModel, criterion: Criterion | None, alpha: float) -> Target:
    """Counts have no `criterion`."""
    if criterion is None and has_extras(model):
        free_size = model.family == "nbinomial" and model.size is None
        return MixedCountTarget(model.design, model.likelihood, alpha, model.random, free_size)
    if criterion is None:
        return CountTarget(model.design, model.likelihood, alpha)
    if model.dependence is not None:
        return DependentTarget(model.design, model.response, criterion, model.dependence)
    return GaussianTarget(model.design, model.response, unguarded(criterion))


def _wide(model: AnovaModel, criterion: Criterion | None, alpha: float, iterate: bool) -> Array:
    if criterion is None:
        return count_weights(model.design, model.likelihood, alpha, iterate=iterate)
    return gaussian_weights(model.design, model.response, criterion, iterate=iterate)


def smoothing_parameters(
    model: AnovaModel, criterion: Criterion | None, alpha: float, skip_iter: bool, search: str
) -> Chosen:
    target, none = target_of(model, criterion, alpha), np.zeros(0)
    if search == "global" and not has_extras(model):
        # Split as gss splits them when there is one kernel.
        u = _wide(model, criterion, alpha, not skip_iter) / log(10)
        theta = u - u.max() + (0.0 if model.whole else balance(target.design, 10 ** (u - u.max())))
        chosen = Chosen(float(theta[0] - u[0]), theta, none)
    elif criterion and model.whole:
        y = model.response
        chosen = Chosen(
            *rkpack_search(model.design, y, unguarded(criterion), PRECISION, None), none
        )
    else:
        chosen = gss_search(target, iterate=not skip_iter)
    if search == "global" and has_extras(model):
        most = min(criterion.largest_trace, 0.95 * criterion.n) if criterion else len(model.y) / 2
        chosen = other_valleys(target, chosen, most, iterate=not skip_iter)
    if criterion is None:
        target.score(chosen.point, alpha, False)
        state: Any = target.count_score if isinstance(target, CountTarget) else target
        model.likelihood.warn_if_separated(state.eta, state.converged)
    return chosen
