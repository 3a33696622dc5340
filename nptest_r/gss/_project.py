"""How much of a fit a smaller model can reproduce."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from .._core.fit.criteria import Criterion
from .._core.fit.design import Design
from .._core.response.covariance import Covariance
from .._mirrors.additive import balance, kernel_basis, kernel_term
from .._mirrors.descent import Objective
from .._types import Array
from ..storage import Stored
from ._count_scores import CountTarget, minus_log_likelihood
from ._local_search import LN10, GaussianTarget, Target, descend_as_gss

if TYPE_CHECKING:
    from ._fit import SsanovaFit

# gss's projection is a regression with this small penalty, on its own scale of the kernel.
_LOG10_PENALTY = -5.0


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


def _reweighted(fit: "SsanovaFit", distance: Objective, design: Design, theta: Array) -> Array:
    """u after a descent in all weights but the largest kernel's, which fixes the penalty's size."""
    # gss scales the projection's kernel with a count fit's prior weights, and otherwise with none.
    trials = fit.family == "binomial" and not fit._model.y.isin((0, 1)).all()
    scaling = design.under(Covariance()) if fit.family == "gaussian" or trials else design
    scaled = np.log10(theta) + balance(scaling, theta)
    free = np.arange(theta.size) != np.argmax(theta * kernel_term(design).traces)

    def point(x: Array) -> Array:
        scaled[free] = x
        return LN10 * (scaled - _LOG10_PENALTY)

    def objective(x: Array, gradient: bool) -> tuple[float, Array]:
        value, slope = distance(point(x), gradient)
        return value, LN10 * slope[free]

    if fit._skip_iter or not free.any():
        return point(scaled[free])
    longest = 0.5 if fit.family == "gaussian" else 1.0
    return point(descend_as_gss(objective, scaled[free], longest, runs=1)[0])


def project(fit: "SsanovaFit", labels: list[str]) -> Projection:
    model, full, target = fit._model, fit._model.design, fit._fitted
    columns, kernels = model.flags(["1", *labels])
    names, fixed = tuple(np.array(full.names)[columns]), full.covariates[:, columns]
    gaussian, likelihood = model.family == "gaussian", model.likelihood
    noise, mean = fit._noise if gaussian else full.covariance, likelihood.family.mean
    design = Design(kernel_term(full).part(kernels), fixed, names, noise)
    theta, one = kernel_basis(fit._fit).theta[kernels], noise.whiten(np.ones((design.n, 1)))
    # Random effects stay as they were fitted.
    likelihood = replace(likelihood, y=mean(target), offset=likelihood.offset + fit._effects[1])
    total = float(np.sum(one**2))

    def unpenalised_fit(columns: Array) -> Array:
        if not gaussian:
            return likelihood.unpenalised_fit(columns)
        white = noise.whiten(np.column_stack([columns, target - likelihood.offset]))
        return (
            likelihood.offset
            + columns @ np.linalg.lstsq(white[:, :-1], white[:, -1], rcond=None)[0]
        )

    def penalised_fit() -> Array:
        # The score less `least` is the distance from the fit, summed over the rows and over `divisor`.
        solver: Target
        if gaussian:
            squares = Criterion("ubr", design.n, design.p, 0.0)
            solver = GaussianTarget(design, target - likelihood.offset, squares)
            divisor, least = float(design.n), 0.0
        else:
            solver = CountTarget(design, likelihood, 0.0)
            divisor, least = solver.total, minus_log_likelihood(likelihood, target) / solver.total

        def distance(u: Array, gradient: bool) -> tuple[float, Array]:
            value, slope = solver.score(u, solver.alpha, gradient)
            return (value - least) * divisor / total, slope * divisor / total

        return (
            solver.solution(_reweighted(fit, distance, design, theta)).fit.fitted
            + likelihood.offset
        )

    def divergence(first: Array, second: Array) -> float:
        """For Gaussian fits gss reports the mean square, which is twice the divergence."""
        if gaussian:
            return float(np.sum(noise.whiten((first - second)[:, None]) ** 2) / total)
        return float(replace(likelihood, y=mean(first)).deviances(second).sum() / total / 2)

    nearest = penalised_fit() if kernels.any() else unpenalised_fit(fixed)
    constant = unpenalised_fit(np.ones((design.n, 1)))
    kl, whole = divergence(target, nearest), divergence(target, constant)
    return Projection(kl / whole, kl, (kl + divergence(nearest, constant)) / whole)
