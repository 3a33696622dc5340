"""Kernel weights and correlation parameters by restricted likelihood (Wang 1998).

Every row is a centre, so the covariance M = V + Σ θK of the response is dense whatever V is. One
inverse of it gives the score and its whole gradient. A point is u = log(θ / nλ), and then ζ.
"""

from math import log

import numpy as np
from scipy import linalg
from scipy.optimize import BFGS, minimize

from .._core.fit.design import Design
from .._mirrors.additive import kernel_term
from .._mirrors.kernel_weights import descend, free_range
from .._types import Array
from ._stationary import Stationary

_WIDEST, _DIFFERENCE = 14.0, 1e-5  # of ζ
# nlme's: the starting precision of the effects, and its steps of EM. assist's: a negligible eigenvalue.
_PRECISION, _EM_STEPS, _NEGLIGIBLE = 0.375**2, 25, 1e-10


class RestrictedScore:
    """−2 log likelihood, up to a constant. With `fixed`, ζ stays at `zeta` and is not in the point."""

    def __init__(self, design: Design, y: Array, errors: Stationary, zeta: Array, fixed: bool):
        self.errors, self.zeta, self.fixed = errors, zeta, fixed
        self._span, term = np.linalg.qr(design.covariates)[0], kernel_term(design)
        features, self._y = (v - self._span @ (self._span.T @ v) for v in (term.stacked, y))
        blocks = [features[:, term.block == k] for k in range(len(term.maps))]
        self._kernels, self._dof = np.array([b @ b.T for b in blocks]), design.n - design.p
        self.sizes, widest = np.einsum("kii->k", self._kernels), np.full(self.free.size, _WIDEST)
        low, high = free_range(self.sizes)
        self.limits = np.append(low, -widest), np.append(high, widest)

    @property
    def free(self) -> Array:
        return self.zeta[:0] if self.fixed else self.zeta

    def split(self, point: Array) -> tuple[Array, Array]:
        return point[: self.sizes.size], self.zeta if self.fixed else point[self.sizes.size :]

    def by_covariance(self, u: Array, correlation: Array) -> tuple[float, Array, Array]:
        """The score, and its derivatives with respect to u and to M."""
        covariance = correlation + np.tensordot(np.exp(u), self._kernels, 1)
        root = linalg.cholesky(covariance, lower=True, check_finite=False)
        inverse = linalg.lapack.dpotri(root, lower=1)[0]
        inverse += np.tril(inverse, -1).T
        solved = inverse @ self._span
        inner = self._span.T @ solved
        inverse -= solved @ np.linalg.solve(inner, solved.T)
        residuals = inverse @ self._y
        loss = max(self._y @ residuals, 1e-300)
        value = (
            self._dof * log(loss) + 2 * np.log(np.diag(root)).sum() + np.linalg.slogdet(inner)[1]
        )
        inverse -= self._dof / loss * np.outer(residuals, residuals)
        return float(value), np.exp(u) * np.tensordot(self._kernels, inverse), inverse

    def __call__(self, point: Array, gradient: bool = True) -> tuple[float, Array]:
        inside, errors = np.clip(point, *self.limits), self.errors
        u, zeta = self.split(inside)
        try:
            value, by_u, by_matrix = self.by_covariance(u, errors.matrix(zeta))
        except linalg.LinAlgError:
            return 1e10, np.zeros(point.size)
        by_lag = np.bincount(errors.pairs[1].ravel(), by_matrix.ravel()) / (2 * _DIFFERENCE)
        by_zeta = [
            by_lag @ (errors.correlations(zeta + step) - errors.correlations(zeta - step))
            for step in _DIFFERENCE * np.eye(self.free.size)
        ]
        return value, np.append(by_u, by_zeta) * (inside == point)


def _em_start(score: RestrictedScore, design: Design) -> Array:
    """u after a few steps of EM for independent errors, each kernel being a block of random effects."""
    term = kernel_term(design)
    values = np.sum(term.at_centres**2, axis=0)
    ranks = np.maximum(term.by_kernel(values >= _NEGLIGIBLE), 1)
    u = np.log(ranks / (_PRECISION * term.traces))
    for _ in range(_EM_STEPS):
        u = u + np.log(np.maximum(1 - score.by_covariance(u, np.eye(design.n))[1] / ranks, 1e-10))
    return u


def _trust_region(score: RestrictedScore, start: Array) -> Array:
    """Short steps keep to the valley of the start. As in nlme they are in the log of each sd."""
    units = np.append(np.full(score.sizes.size, 2.0), np.ones(score.free.size))

    def halved(point: Array) -> tuple[float, Array]:
        value, gradient = score(point * units)
        return value / 2, gradient * units / 2

    bending, options = BFGS(init_scale=1.0), {"gtol": 1e-3, "maxiter": 200}
    start = np.clip(start, *score.limits) / units
    return units * minimize(halved, start, (), "trust-ncg", True, bending, options=options).x


def restricted_search(score: RestrictedScore, design: Design, *, wide: bool) -> tuple[Array, Array]:
    """u and ζ, in the valley that nlme's start lies in. A `wide` search also tries others."""
    starts = [_trust_region(score, np.append(_em_start(score, design), score.free))]
    if wide:
        # A smooth curve with correlated errors competes with a rough one without.
        first = np.arange(score.free.size) == 0
        pairs = ((-1.0, 3.0), (4.0, 1.5), (9.0, 0.2), (12.0, -1.0))
        starts += [np.append(size - np.log(score.sizes), zeta * first) for size, zeta in pairs]
    ends = [descend(score, start, *score.limits) for start in starts]
    return score.split(min(ends, key=lambda end: end[0])[1])


def log_volume(design: Design, log_determinant: float) -> float:
    """What the errors' covariance V adds to −2 log likelihood: log |V| |S'V⁻¹S| / |S'S|."""
    white = design.covariance.whiten(np.linalg.qr(design.covariates)[0])
    return log_determinant + float(np.linalg.slogdet(white.T @ white)[1])
