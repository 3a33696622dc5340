"""Scores of a Gaussian fit whose errors are dependent: with random effects, or correlated."""

from math import log

import numpy as np
from scipy import linalg

from .._core.fit.criteria import Criterion
from .._core.fit.design import Design
from .._mirrors.additive import fit_at, kernel_term
from .._mirrors.kernel_weights import unguarded
from .._types import Array
from ._covariances import Dependence
from ._local_search import Solution, Target


class DependentTarget(Target):
    """The score of ssanova with `random`, and of ssanova9.

    With random effects the scores are the usual ones of the whole smoother (Gu and Ma 2005).
    With correlated errors, V and U are those of Han and Gu (2008), and so on the log scale.
    """

    def __init__(self, design: Design, y: Array, criterion: Criterion, errors: Dependence) -> None:
        self.design, self.alpha, self.extra = design, criterion.alpha, errors.start
        self._y, self._criterion, self._errors = y, criterion, errors
        self._term, whiten = kernel_term(design), design.covariance.whiten
        # The unpenalised columns change no score, and without them no square is needlessly large.
        fixed = np.linalg.qr(whiten(design.covariates))[0]
        others = whiten(np.column_stack([self._term.stacked, y]))
        others = others - fixed @ (fixed.T @ others)
        self._moments = errors.moments(
            np.hstack([fixed, others]), design.covariance.row_weights(y.size)
        )

    def score(self, point: Array, alpha: float, gradient: bool) -> tuple[float, Array]:
        term, (n, p), name = self._term, (self.design.n, self.design.p), self._criterion.name
        theta, zeta = np.exp(point[: len(term.maps)]), point[len(term.maps) :]
        basis = term.shared_basis(theta)
        mix = linalg.block_diag(np.eye(p), np.sqrt(theta[term.block])[:, None] * basis, 1.0)
        moments = self._moments(mix, zeta)
        system = moments.whitened[:-1, :-1] + np.diag(np.arange(mix.shape[1] - 1) >= p)
        try:
            root = linalg.cho_factor(system, check_finite=False)
        except linalg.LinAlgError:
            return np.inf, np.full(point.size, np.nan)
        beta = linalg.cho_solve(root, moments.whitened[:-1, -1])
        left, self._penalties = np.append(-beta, 1.0), term.by_kernel((basis @ beta[p:]) ** 2)
        loss = max(left @ moments.squared @ left, 1e-300)
        self.trace = moments.trace + np.trace(linalg.cho_solve(root, moments.squared[:-1, :-1]))
        self._variance, complexity = self._criterion.variance or loss / (n - self.trace), self.trace
        if name == "gml":
            loss = left @ moments.whitened @ left + beta[p:] @ beta[p:]
            complexity = moments.log_determinant + 2 * np.log(np.diag(root[0])).sum()
            self._variance = loss / (n - p)
        if name == "gml" or self._errors.predicts:
            criterion = unguarded(Criterion(name, n, p, self._criterion.variance, alpha))
            value = criterion.combine(np.array(loss), np.array(complexity))
        elif name == "ubr":
            value = (loss / self._variance + moments.log_determinant + 2 * alpha * self.trace) / n
        else:
            price = 2 * alpha * self.trace / (n - self.trace)
            value = log(loss / n) + moments.log_determinant / n + price
        return float(value), np.full(point.size, np.nan)

    def solution(self, point: Array) -> Solution:
        score, count = self.score(point, self.alpha, False)[0], len(self._term.maps)
        covariance = self._errors.covariance(self.design.covariance.weights, point[count:])
        fit = fit_at(self.design.under(covariance), self._y, np.exp(point[:count]))
        return Solution(fit, score, float(self._variance), float(self.trace))
