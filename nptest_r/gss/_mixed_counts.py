"""Gu's cross-validation for every family, with random effects and the negative binomial's size.

It has no analytic gradient. `CountScore` is the quick case: binomial or Poisson, with neither.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._core.fit.design import Design
from .._core.fit.newton import Columns
from .._core.response.covariance import Covariance
from .._core.response.family import Binomial
from .._mirrors.additive import fit_at, kernel_term
from .._mirrors.counts import Likelihood
from .._types import Array
from ._covariances import RandomTerms
from ._families import Gamma, OddsNegativeBinomial, first_log_size, size_loss
from ._intercepts import Eliminated, Intercepts
from ._local_search import ITERATED_BLUR, Solution, Target

_STALE = 0.02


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
        left = self.matrix - self.effects.matrix @ shifts if shifts.size else self.matrix
        return np.einsum("ij,ij->i", left @ np.linalg.inv(hessian), left) + eliminated.spread


class MixedCountTarget(Target):
    """The extra parameters are the log of a free size, and then ζ."""

    alpha_rises_with_theta = False
    blur = ITERATED_BLUR

    def __init__(
        self,
        design: Design,
        counts: Likelihood,
        alpha: float,
        random: RandomTerms | None,
        free_size: bool,
    ) -> None:
        self.design = design if design.covariance.weights is None else design.under(Covariance())
        self.alpha, self._counts, self._random, self._term = (
            alpha,
            counts,
            random,
            kernel_term(design),
        )
        self._effects = random.effects if random else Intercepts.none(design.n)
        size = [first_log_size(counts.y, counts.weights)] if free_size else []
        self.extra, self._sizes = np.append(size, random.start if random else []), len(size)
        self.eta, self.converged = counts.offset, False

    def second_extra(self, found: Array) -> Array:
        return np.append(found[: self._sizes], self.extra[self._sizes :])

    def _at(self, point: Array) -> tuple[Array, Likelihood, Array]:
        """θ, the likelihood and the variance ratios."""
        u, size, zeta = np.split(point, np.cumsum([len(self._term.maps), self._sizes]))
        counts = self._counts
        if size.size:
            sizes = np.full(counts.y.size, np.exp(np.clip(size[0], -30, 30)))
            counts = replace(counts, family=replace(counts.family, size=sizes))  # type: ignore[call-arg]
        return np.exp(u), counts, self._random.ratios(zeta) if self._random else zeta

    def score(self, point: Array, alpha: float, gradient: bool) -> tuple[float, Array]:
        (theta, counts, ratios), term, p = self._at(point), self._term, self.design.p
        basis, family, (y, weights) = (
            term.shared_basis(theta),
            counts.family,
            (counts.y, counts.weights),
        )
        features = term.stacked * np.sqrt(theta[term.block])
        features = features if len(term.maps) == 1 else features @ basis
        penalty = np.concatenate(
            [np.zeros(p), np.ones(basis.shape[1]), 1 / ratios[self._effects.owner]]
        )
        matrix = np.hstack([self.design.covariates, features])
        columns, newton = MixedColumns(matrix, penalty[:, None], self._effects, ratios), counts
        if isinstance(family, Gamma | OddsNegativeBinomial):
            newton = replace(counts, family=replace(family, observed=True))
        beta, self.eta, self.converged = newton.fit(columns, self.eta if self.converged else None)
        self._penalties = term.by_kernel((basis @ beta[p : matrix.shape[1]]) ** 2)
        slope, curvature = family.derivatives(y, self.eta)
        spread, total = columns.spread(weights * curvature), weights.sum()
        self.trace, loss = float(weights * curvature @ spread), counts.loss(self.eta)
        # `missed` estimates the covariance of y with its own score, by leaving each row out.
        if isinstance(family, OddsNegativeBinomial):
            loss, missed = (
                loss + weights @ size_loss(y, family.size),
                -y * family.link.mean(self.eta) * slope,
            )
        elif isinstance(family, Gamma):
            missed = (slope + 1) * slope
        elif isinstance(family, Binomial):
            missed = y * family.link.complement(self.eta)
        else:
            events, total = weights * y, counts.total
            sums = columns.project(events[:, None])
            centre = np.sum(sums * columns.step((weights * curvature)[:, None], sums)) / total
            price = (events @ spread - centre) / (total - 1)
            return loss / total + alpha * float(price), np.full(point.size, np.nan)
        if total <= self.trace:
            return np.inf, np.full(point.size, np.nan)
        price = weights @ spread / (total - self.trace) * (weights @ missed)
        return float(loss + alpha * price) / total, np.full(point.size, np.nan)

    def penalties(self, point: Array) -> Array:
        self.score(point, self.alpha, False)
        return self._penalties

    def solution(self, point: Array) -> Solution:
        score, (theta, counts, ratios) = self.score(point, self.alpha, False)[0], self._at(point)
        (response, weights), variance = counts.working(self.eta), 1.0
        if isinstance(counts.family, Gamma):
            squares = weights @ (response + counts.offset - self.eta) ** 2
            variance = float(squares / (self.design.n - self.trace))
        fit = fit_at(self.design.under(self._effects.covariance(weights, ratios)), response, theta)
        return Solution(fit, score, variance, self.trace)
