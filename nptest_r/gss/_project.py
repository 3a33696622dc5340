"""How much of a fit a smaller model can reproduce."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from .._core.fit.additive import balance, fit_at, kernel_basis, kernel_term
from .._core.fit.counts import CountScore
from .._core.fit.criteria import Criterion
from .._core.fit.design import Design
from .._core.fit.kernel_weights import GaussianScore, Objective, descend, free_range
from .._types import Array
from ..storage import Stored

if TYPE_CHECKING:
    from ._fit import SsanovaFit

# gss's projection is a regression with this small penalty, on its own scale of the kernel.
_LOG10_PENALTY = -5.0
_STEP = 0.5


@dataclass(frozen=True)
class Projection(Stored, kind="projection"):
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


def _reweighted(objective: Objective, design: Design, theta: Array, sizes: Array) -> Array:
    """Optimise all log weights but that of the largest kernel, which fixes the penalty's size."""
    u = np.log(theta) + np.log(10) * (balance(design, theta) - _LOG10_PENALTY)
    if u.size == 1:
        return u
    held = np.arange(u.size) == np.argmax(theta * kernel_term(design).traces)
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


def project(fit: "SsanovaFit", labels: list[str]) -> Projection:
    model, full, target = fit._model, fit._model.design, fit._fitted
    columns, kernels = model.flags(["1", *labels])
    names, fixed = tuple(np.array(full.names)[columns]), full.covariates[:, columns]
    design = Design(kernel_term(full).part(kernels), fixed, names, full.covariance)
    theta, mean = kernel_basis(fit._fit).theta[kernels], model.likelihood.family.link.mean
    likelihood, gaussian = replace(model.likelihood, y=mean(target)), model.family == "gaussian"
    if not kernels.any():
        nearest = likelihood.unpenalised_fit(fixed)
    elif gaussian:
        y = target - likelihood.offset
        distance = GaussianScore(design, y, Criterion("ubr", design.n, design.p, 0.0))
        u = _reweighted(distance, design, theta, distance.sizes)
        nearest = fit_at(design, y, np.exp(u)).fitted + likelihood.offset
    else:
        loss = CountScore(design, likelihood, 0.0)
        loss(_reweighted(loss, design, theta, loss.sizes), False)
        nearest = loss.eta

    def divergence(first: Array, second: Array) -> float:
        """For Gaussian fits gss reports the mean square, which is twice the divergence."""
        deviance = replace(likelihood, y=mean(first)).deviances(second).sum()
        return float(deviance / likelihood.weights.sum() / (1 if gaussian else 2))

    constant = likelihood.unpenalised_fit()
    kl, whole = divergence(target, nearest), divergence(target, constant)
    return Projection(kl / whole, kl, (kl + divergence(nearest, constant)) / whole)
