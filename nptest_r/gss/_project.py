"""How much of a fit a smaller model can reproduce."""

from dataclasses import dataclass, replace

import numpy as np

from .._core.criteria import Criterion
from .._core.glm import CountScore, constant_fit, newton
from .._core.mixture import Mixture
from .._core.mixture_search import GaussianScore, Objective, descend, free_range
from .._types import Array
from ._solution import Solution

# gss's projection is a regression with this small penalty, on its own scale of the kernel.
_LOG10_PENALTY = -5.0
_STEP = 0.5


@dataclass(frozen=True)
class Projection:
    """The result of `SsanovaFit.project`.

    Attributes
    ----------
    ratio : float
        The share of the fit's structure that the smaller model loses. It is not a p-value, and it
        depends on the basis: with every row in it, the smaller model can nearly interpolate.
    kl : float
        The mean squared distance, or Kullback-Leibler divergence, from the fit to its projection.
    check : float
        Near 1 if the projection is accurate.
    """

    ratio: float
    kl: float
    check: float


def _reweighted(objective: Objective, mixture: Mixture, theta: Array, sizes: Array) -> Array:
    """Optimise all log weights but that of the largest kernel, which fixes the penalty's size."""
    u = np.log(theta) + np.log(10) * (mixture.balance(theta) - _LOG10_PENALTY)
    if u.size == 1:
        return u
    held = np.arange(u.size) == np.argmax(theta * mixture.dictionary.traces)
    low, high = free_range(sizes)
    low, high = np.where(held, u, np.minimum(low, u)), np.where(held, u, np.maximum(high, u))
    # The distance has many shallow valleys. Short steps keep to the nearest, which is gss's answer.
    for _ in range(200):
        start, u = (
            u,
            descend(objective, u, np.maximum(low, u - _STEP), np.minimum(high, u + _STEP))[1],
        )
        if np.abs(u - start).max() < 0.99 * _STEP:
            break
    return u


def project(solution: Solution, labels: list[str]) -> Projection:
    model, full, n = solution.model, solution.model.mixture, solution.fitted.size
    columns, kernels = model.flags(["1", *labels])
    names = tuple(np.array(full.fixed_names)[columns])
    mixture = Mixture(full.dictionary.part(kernels), full.fixed[:, columns], names, full.root_w)
    theta, weights = solution.fit.theta[kernels], model.prior_weights

    if model.family == "gaussian":
        target = solution.fitted - model.offset_values
        root, constant = np.sqrt(weights), np.full(n, np.average(target, weights=weights))
        if kernels.any():
            distance = GaussianScore(mixture, target, Criterion("ubr", n, len(names), 0.0))
            u = _reweighted(distance, mixture, theta, distance.sizes)
            nearest = replace(mixture.at(np.exp(u), target), lam=1 / n).fitted()[:, 0] / root
        else:
            nearest = (
                mixture.fixed
                @ np.linalg.lstsq(root[:, None] * mixture.fixed, root * target, rcond=None)[0]
            )

        def divergence(first: Array, second: Array) -> float:
            return float(np.average((first - second) ** 2, weights=weights))

    else:
        target = solution.fitted
        counts = replace(model.counts, y=model.counts.mean(target))
        constant = constant_fit(counts)
        if kernels.any():
            loss = CountScore(mixture, counts, 0.0)
            loss(_reweighted(loss, mixture, theta, loss.sizes), False)
            nearest = loss.eta
        else:
            nearest = newton(counts, mixture.fixed, np.zeros(len(names)), target)[1]

        def divergence(first: Array, second: Array) -> float:
            return float(
                replace(counts, y=counts.mean(first)).deviances(second).sum() / (2 * weights.sum())
            )

    kl, whole = divergence(target, nearest), divergence(target, constant)
    return Projection(kl / whole, kl, (kl + divergence(nearest, constant)) / whole)
