"""Choose an ANOVA model's smoothing parameters: as gss does, or by the wide search."""

from math import log
from typing import Any

from .._core.fit.criteria import Criterion
from .._mirrors.additive import balance
from .._mirrors.kernel_weights import gaussian_weights, unguarded
from .._mirrors.rkpack_search import rkpack_search
from ._count_scores import CountTarget, count_weights
from ._dependent_scores import DependentTarget
from ._local_search import (
    ChosenRows,
    GaussianTarget,
    Target,
    gss_search,
    other_valleys,
)
from ._model import AnovaModel

PRECISION = 1e-7  # ssanova0's `prec`


def target_of(model: AnovaModel, criterion: Criterion | None, alpha: float) -> Target:
    """The score that the model's search minimises. Only a Gaussian model has a `criterion`."""
    if criterion is None:
        free_size = model.family == "nbinomial" and model.size is None
        return CountTarget(model.design, model.likelihood, alpha, model.random, free_size)
    if model.dependence is not None:
        return DependentTarget(model.design, model.response, criterion, model.dependence)
    return GaussianTarget(model.design, model.response, unguarded(criterion))


def _wide(model: AnovaModel, target: Target, criterion: Any, iterate: bool) -> ChosenRows:
    """The wide search, with its answer split into λ and θ as gss splits that of one kernel."""
    if isinstance(target, CountTarget):
        u = count_weights(target, iterate=iterate) / log(10)
    else:
        u = gaussian_weights(model.design, model.response, criterion, iterate=iterate) / log(10)
    theta = u - u.max() + (0.0 if model.whole else balance(target.design, 10 ** (u - u.max())))
    return ChosenRows(float(theta[0] - u[0]), theta, target.extra)


def smoothing_parameters(
    model: AnovaModel, criterion: Criterion | None, alpha: float, skip_iter: bool, search: str
) -> ChosenRows:
    target = target_of(model, criterion, alpha)
    if search == "global" and target.has_gradient:
        chosen = _wide(model, target, criterion, not skip_iter)
    elif criterion and model.whole:
        found = rkpack_search(model.design, model.response, unguarded(criterion), PRECISION, None)
        chosen = ChosenRows(*found, target.extra)
    else:
        chosen = gss_search(target, iterate=not skip_iter)
    if search == "global" and not target.has_gradient:
        most = min(criterion.largest_trace, 0.95 * criterion.n) if criterion else len(model.y) / 2
        chosen = other_valleys(target, chosen, most, iterate=not skip_iter)
    if isinstance(target, CountTarget):
        target.score(chosen.point, alpha, False)
        model.likelihood.warn_if_separated(target.eta, target.converged)
    return chosen
