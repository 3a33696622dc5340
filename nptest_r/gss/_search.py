"""Choose an ANOVA model's smoothing parameters: as gss does, or by the wide search."""

from math import log

from .._core.fit.additive import balance
from .._core.fit.counts import count_weights
from .._core.fit.criteria import Criterion
from .._core.fit.gss_search import CountTarget, GaussianTarget, Target, gss_search
from .._core.fit.kernel_weights import gaussian_weights, unguarded
from .._core.fit.rkpack_search import rkpack_search
from .._types import Array
from ._model import AnovaModel

PRECISION = 1e-7  # ssanova0's `prec`


def target_of(model: AnovaModel, criterion: Criterion | None, alpha: float) -> Target:
    """Counts have no `criterion`."""
    if criterion is None:
        return CountTarget(model.design, model.likelihood, alpha)
    return GaussianTarget(model.design, model.response, unguarded(criterion))


def _wide(model: AnovaModel, criterion: Criterion | None, alpha: float, iterate: bool) -> Array:
    if criterion is None:
        return count_weights(model.design, model.likelihood, alpha, iterate=iterate)
    return gaussian_weights(model.design, model.response, criterion, iterate=iterate)


def smoothing_parameters(
    model: AnovaModel, criterion: Criterion | None, alpha: float, skip_iter: bool, search: str
) -> tuple[float, Array]:
    """nlambda and theta."""
    target = target_of(model, criterion, alpha)
    if search == "global":
        # Split as gss splits them when there is one kernel.
        u = _wide(model, criterion, alpha, not skip_iter) / log(10)
        theta = u - u.max() + (0.0 if model.whole else balance(target.design, 10 ** (u - u.max())))
        nlambda = float(theta[0] - u[0])
    elif criterion and model.whole:
        y = model.response
        nlambda, theta = rkpack_search(model.design, y, unguarded(criterion), PRECISION, None)
    else:
        chosen = gss_search(target, iterate=not skip_iter)
        nlambda, theta = chosen.nlambda, chosen.theta
    if isinstance(target, CountTarget):
        target.count_score.warn_if_separated(log(10) * (theta - nlambda))
    return nlambda, theta
