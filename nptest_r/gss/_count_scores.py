"""Gu's cross-validation score for gssanova's families, and the wide search over it.

The deviance carries the penalty nλ c'Qc. Scores are taken at the converged fit for each set of
smoothing parameters. For a binomial or Poisson fit without random effects, the gradient is found by
differentiating through that fit.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from .._core.fit.design import Design
from .._core.fit.newton import Columns
from .._core.response.covariance import Covariance
from .._core.response.family import Binomial
from .._mirrors.additive import fit_at, kernel_term
from .._mirrors.kernel_weights import minimise, starting_weights, weight_gradient
from .._mirrors.likelihood import Likelihood, penalised_columns
from .._types import Array
from ._covariances import RandomTerms
from ._families import Gamma, OddsNegativeBinomial, first_log_size, size_loss
from ._intercepts import Eliminated, Intercepts
from ._local_search import Solution, Target

_STALE = 0.02  # the change of curvature up to which a Hessian is used again
_CLEARLY_BETTER = 5.0  # in units of log likelihood


@dataclass(frozen=True)
class MixedColumns(Columns):
    """The matrix and then the random effects, which each step eliminates. For one response."""

    effects: Intercepts
    ratios: Array
    _last: list[Any] = field(default_factory=list)  # a curvature, and its `_parts`

    def project(self, vectors: Array) -> Array:
        return np.vstack([self.matrix.T @ vectors, self.effects.matrix.T @ vectors])

    def expand(self, a: Array) -> Array:
        count = self.matrix.shape[1]
        return self.matrix @ a[:count] + self.effects.matrix @ a[count:]

    def _parts(self, weights: Array) -> tuple[Eliminated, Array, Array]:
        """D, the effects that each column would get, and the Schur complement."""
        roots, count = np.sqrt(weights), self.matrix.shape[1]
        eliminated = Eliminated(self.effects, self.effects.gram(weights[:, 0]), self.ratios)
        scaled = roots * self.matrix
        sums = self.effects.matrix.multiply(roots).T.tocsr() @ scaled
        shifts = eliminated.solve(sums)
        hessian = scaled.T @ scaled - sums.T @ shifts
        return eliminated, shifts, hessian + np.diag(self.penalty[:count, 0])

    def step(self, curvature: Array, gradient: Array) -> Array:
        # Near the end the last Hessian gives nearly the same step, at a hundredth of the cost.
        if not self._last or np.abs(curvature / self._last[0] - 1).max() > _STALE:
            self._last[:] = curvature, self._parts(curvature)
        eliminated, shifts, hessian = self._last[1]
        own, shared = np.split(gradient, [len(hessian)])
        a = np.linalg.solve(hessian, own - shifts.T @ shared)
        return np.vstack([a, eliminated.solve(shared) - shifts @ a])

    def spread(self, weights: Array) -> Array:
        """v'M⁻¹v for each row v of all the columns, where M is the penalised Hessian.

        A `step` at the same weights is then exact.
        """
        self._last[:] = weights[:, None], self._parts(weights[:, None])
        eliminated, shifts, hessian = self._last[1]
        left = self.matrix - self.effects.matrix @ shifts
        return np.einsum("ij,ij->i", left @ np.linalg.inv(hessian), left) + eliminated.spread


def minus_log_likelihood(counts: Likelihood, eta: Array) -> float:
    """The loss, with the part that depends only on a negative binomial's size."""
    if isinstance(counts.family, OddsNegativeBinomial):
        return counts.loss(eta) + counts.weights @ size_loss(counts.y, counts.family.size)
    return counts.loss(eta)


def score_divisor(counts: Likelihood) -> float:
    """What gss divides its score by: a Poisson response's events, and otherwise the rows or trials."""
    return float(
        counts.weights @ counts.y if counts.family.name == "poisson" else counts.weights.sum()
    )


def _covariance_with_score(counts: Likelihood, eta: Array) -> float:
    """An estimate, by leaving out each row, of the summed covariance of y with its own score."""
    family, slope = counts.family, counts.family.derivatives(counts.y, eta)[0]
    if isinstance(family, OddsNegativeBinomial):
        return counts.weights @ (-counts.y * family.link.mean(eta) * slope)
    if isinstance(family, Gamma):
        return counts.weights @ ((slope + 1) * slope)
    return counts.weights @ (counts.y * family.link.complement(eta))


class CountTarget(Target):
    """The score of gssanova. The extra parameters are the log of any free size, and then ζ."""

    alpha_rises_with_theta = False  # in gssanova it rises only while λ alone moves
    # Each fit is iterated, so gss's gradient errs by about this, which ends a crawl down a concave score.
    blur = 1e-5

    def __init__(
        self,
        design: Design,
        counts: Likelihood,
        alpha: float,
        random: RandomTerms | None = None,
        free_size: bool = False,
    ) -> None:
        self.design = design if design.covariance.weights is None else design.under(Covariance())
        self.alpha, self.counts, self._random = alpha, counts, random
        self._term, self.total = kernel_term(design), score_divisor(counts)
        size = [first_log_size(counts.y, counts.weights)] if free_size else []
        self.extra, self._sizes = np.append(size, random.start if random else []), len(size)
        self.has_gradient = not (random or isinstance(counts.family, Gamma | OddsNegativeBinomial))
        self.eta, self.converged = counts.offset, False

    def second_extra(self, found: Array) -> Array:
        return np.append(found[: self._sizes], self.extra[self._sizes :])

    def _unpacked(self, point: Array) -> tuple[Array, Likelihood, Array]:
        """θ, the likelihood and ζ."""
        u, size, zeta = np.split(point, np.cumsum([len(self._term.maps), self._sizes]))
        counts = self.counts
        if size.size:
            sizes = np.full(counts.y.size, np.exp(np.clip(size[0], -30, 30)))
            counts = replace(counts, family=replace(counts.family, size=sizes))  # type: ignore[call-arg]
        return np.exp(u), counts, zeta

    def score(self, point: Array, alpha: float, gradient: bool) -> tuple[float, Array]:
        theta, counts, zeta = self._unpacked(point)
        term, total, newton = self._term, self.total, counts
        basis, roots = term.shared_basis(theta), np.sqrt(theta[term.block])[:, None]
        columns = penalised_columns(self.design.covariates, term.stacked @ (roots * basis))
        if self._random:
            effects, ratios = self._random.effects, self._random.ratios(zeta)
            penalty = np.append(columns.penalty, 1 / ratios[effects.owner])
            columns = MixedColumns(columns.matrix, penalty[:, None], effects, ratios)
        if isinstance(counts.family, Gamma | OddsNegativeBinomial):
            newton = replace(counts, family=replace(counts.family, observed=True))
        beta, self.eta, self.converged = newton.fit(columns, self.eta if self.converged else None)
        beta, weights = beta[self.design.p : columns.matrix.shape[1]], counts.working(self.eta)[1]
        self._penalties = term.by_kernel((basis @ beta) ** 2)

        # v'M⁻¹v for each row v of the columns, where M is the penalised Hessian.
        if isinstance(columns, MixedColumns):
            spread = columns.spread(weights)
        else:
            inverse = np.linalg.inv(columns.hessian(weights[:, None])[0])
            spread = np.einsum("ij,ij->i", columns.matrix @ inverse, columns.matrix)
        self.trace = float(weights @ spread)
        if counts.family.name == "poisson":
            events = counts.weights * counts.y
            sums = columns.project(events[:, None])
            centre = np.sum(sums * columns.step(weights[:, None], sums)) / total
            price = (events @ spread - centre) * total / (total - 1)
        elif self.trace > 0.95 * total:
            return 1e10 * self.trace / total, np.ones(point.size) / total
        else:
            price = (
                counts.weights
                @ spread
                / (total - self.trace)
                * _covariance_with_score(counts, self.eta)
            )
        value = float(minus_log_likelihood(counts, self.eta) + alpha * price) / total
        if not (gradient and self.has_gradient):
            return value, np.full(point.size, np.nan)
        slope = self._by_features(columns.matrix, inverse, spread, beta, alpha)
        return value, weight_gradient(term, roots * (term.stacked.T @ slope), basis) / total

    def _by_features(
        self, columns: Array, inverse: Array, spread: Array, beta: Array, alpha: float
    ) -> Array:
        """The derivative of `total` times the latest score with respect to the penalised columns."""
        counts, p, total, solved = self.counts, self.design.p, self.total, columns @ inverse
        mean, weights = counts.family.link.mean(self.eta), counts.working(self.eta)[1]
        # `pull` is half the derivative of the trace term with respect to the columns, at fixed M.
        if isinstance(counts.family, Binomial):
            df_resid = total - self.trace
            ratio = alpha * (counts.weights @ spread) / df_resid
            share = _covariance_with_score(counts, self.eta) / df_resid
            pull = (share * (alpha * counts.weights + ratio * weights))[:, None] * columns
            by_eta, by_weight, skew = (
                -ratio * counts.y * weights,
                ratio * share * spread,
                1 - 2 * mean,
            )
        else:
            events = counts.weights * counts.y
            pull = (alpha * total / (total - 1) * events)[:, None] * (
                columns - events @ columns / total
            )
            by_eta, by_weight, skew = 0.0, 0.0, 1.0
        sandwich, residuals = solved @ (columns.T @ pull), counts.weights * (counts.y - mean)
        by_weight = by_weight - np.einsum("ij,ij->i", sandwich, solved)
        by_eta = by_eta - residuals + by_weight * weights * skew
        adjoint = solved.T @ by_eta
        direct = 2 * (pull - weights[:, None] * sandwich) @ inverse[:, p:]
        return (
            direct
            + np.outer(by_eta - weights * (columns @ adjoint), beta)
            + np.outer(residuals, adjoint[p:])
        )

    def solution(self, point: Array) -> Solution:
        """Its fit is the Gaussian one of the working response."""
        score, (theta, counts, zeta) = (
            self.score(point, self.alpha, False)[0],
            self._unpacked(point),
        )
        (response, weights), variance = counts.working(self.eta), 1.0
        if isinstance(counts.family, Gamma):
            squares = weights @ (response + counts.offset - self.eta) ** 2
            variance = float(squares / (self.design.n - self.trace))
        errors = self._random.covariance(weights, zeta) if self._random else Covariance(weights)
        return Solution(
            fit_at(self.design.under(errors), response, theta), score, variance, self.trace
        )


def _best_multiple(target: CountTarget, base: Array) -> Array:
    """u at the best common multiple of the weights exp(`base`).

    The score often has a second valley among very rough fits. The answer is the valley nearest a
    smooth start, unless another is better by more than chance allows.
    """

    def score(shift: float) -> float:
        return target.total * target.score(base + shift, target.alpha, False)[0]

    design, counts = target.design, target.counts
    most_df = design.p + min(0.95 * kernel_term(design).block.size, design.n / 2)
    shifts, values = [-18.0, *np.arange(-6.0, 20.0)], []
    for shift in shifts:
        values.append(score(shift))
        if target.trace > most_df or not target.converged or values[-1] > min(values) + 15:
            break
    # Walk downhill, looking two steps to each side.
    best, before = min(shifts.index(0.0), len(values) - 1), None
    while best != before:
        nearby = range(max(best - 2, 0), min(best + 3, len(values)))
        best, before = min(nearby, key=values.__getitem__), best
    repeats = 1.0 if isinstance(counts.family, Binomial) else counts.weights.mean() ** 2
    if min(values) < values[best] - _CLEARLY_BETTER * repeats:
        best = int(np.argmin(values))
    around = shifts[max(best - 1, 0)], shifts[max(min(best + 1, len(values) - 1), 1)]
    found = minimize_scalar(score, bounds=around, options={"xatol": 1e-4})
    return base + (found.x if found.fun < values[best] else shifts[best])


def count_weights(target: CountTarget, *, iterate: bool) -> Array:
    """The wide search for u, for a target that has a gradient."""
    term, weights = (
        kernel_term(target.design),
        target.counts.working(target.counts.unpenalised_fit())[1],
    )
    sizes = term.by_kernel(np.einsum("i,ij,ij->j", weights, term.stacked, term.stacked))
    starts = starting_weights(
        lambda theta: target.solution(_best_multiple(target, np.log(theta / (theta @ sizes)))).fit,
        term.traces,
    )

    def objective(u: Array, gradient: bool) -> tuple[float, Array]:
        value, slope = target.score(u, target.alpha, gradient)
        return target.total * value, target.total * slope

    return minimise(objective, starts, sizes) if len(starts) > 1 and iterate else starts[-1]
