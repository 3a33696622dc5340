"""Binomial and Poisson fits with several kernels: penalised likelihood, with Gu's cross-validation scores.

The deviance carries the penalty nλ c'Qc. Scores are taken at the converged fit for each set of
smoothing parameters, and their gradients by differentiating through that fit.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from .._core.fit.design import Design
from .._core.fit.fit import Fit
from .._core.fit.newton import Columns, maximise
from .._core.response.covariance import Covariance
from .._core.response.family import Binomial, ExponentialFamily
from .._errors import AccuracyWarning, warn
from .._types import Array
from .additive import fit_at, kernel_term
from .kernel_weights import log_weights, minimise, two_step_start, weight_gradient

_CLEARLY_BETTER = 5.0  # in units of log likelihood


@dataclass(frozen=True)
class Likelihood:
    """`weights` are prior weights, times the trials for proportions."""

    family: ExponentialFamily
    y: Array
    weights: Array
    offset: Array

    @property
    def total(self) -> float:
        """What gss divides its score by: the trials, or the events."""
        binomial = isinstance(self.family, Binomial)
        return float(self.weights.sum() if binomial else self.weights @ self.y)

    def loss(self, eta: Array) -> float:
        return float(self.weights @ self.family.loss(self.y, eta))

    def deviances(self, eta: Array) -> Array:
        return self.weights * self.family.deviance(self.y, eta)

    def working(self, eta: Array) -> tuple[Array, Array]:
        """The response, without the offset, and the weights of one Newton step."""
        score, variance = self.family.derivatives(self.y, eta)
        return eta - self.offset + score / variance, self.weights * variance

    def fit(self, columns: Columns, eta: Array | None = None) -> tuple[Array, Array, bool]:
        """Coefficients, predictor and convergence, from a regression on the working response."""
        guess = self.family.first_guess(self.y, self.weights) if eta is None else eta
        response, weights = (values[:, None] for values in self.working(guess))
        a = columns.step(weights, columns.project(weights * response))
        start = self.offset + columns.expand(a)[:, 0]
        if not self.loss(start) + np.sum(columns.penalty * a**2) / 2 <= self.loss(self.offset):
            a, start = 0 * a, self.offset
        a, converged = maximise(
            self.family, columns, self.y[:, None], a, start[:, None], self.weights[:, None]
        )
        return a[:, 0], self.offset + columns.expand(a)[:, 0], bool(converged[0])

    def warn_if_separated(self, eta: Array, converged: bool) -> None:
        variance = self.family.derivatives(self.y, eta)[1]
        if not converged or variance.min() < 1e-10 * variance.max():
            warn(
                "The likelihood has no finite maximum, or was not reached: a term may separate the "
                "outcomes completely. The fit's size there and its standard errors mean little.",
                AccuracyWarning,
            )

    def unpenalised_fit(self, columns: Array | None = None) -> Array:
        """The predictor on these columns; by default on the constant."""
        columns = np.ones((self.y.size, 1)) if columns is None else columns
        return self.fit(Columns(columns, np.zeros((columns.shape[1], 1))))[1]


def _nearest_valley(values: list[float], place: int) -> int:
    """Walk downhill from `place`, looking two steps to each side."""
    while True:
        nearby = range(max(place - 2, 0), min(place + 3, len(values)))
        lowest = min(nearby, key=values.__getitem__)
        if lowest == place:
            return place
        place = lowest


class CountScore:
    """The cross-validation score times the total count. With `alpha` zero, the loss alone."""

    def __init__(self, design: Design, counts: Likelihood, alpha: float) -> None:
        self._design, self._counts, self._alpha = design, counts, alpha
        self._term, self._binomial = kernel_term(design), isinstance(counts.family, Binomial)
        self.total = counts.total
        self.eta, self.trace, self.converged = counts.unpenalised_fit(), 0.0, False
        weights, stacked = counts.working(self.eta)[1], self._term.stacked
        self.sizes = self._term.by_kernel(np.einsum("i,ij,ij->j", weights, stacked, stacked))

    def __call__(self, u: Array, gradient: bool, alpha: float | None = None) -> tuple[float, Array]:
        counts, kernels, p, total = self._counts, self._term, self._design.p, self.total
        theta, alpha = np.exp(u), self._alpha if alpha is None else alpha
        basis, roots = kernels.shared_basis(theta), np.sqrt(theta[kernels.block])
        columns = np.hstack([self._design.covariates, kernels.stacked @ (roots[:, None] * basis)])
        penalised = Columns(columns, (np.arange(columns.shape[1]) >= p).astype(float)[:, None])
        beta, self.eta, self.converged = counts.fit(penalised, self.eta if self.converged else None)
        self.penalties = kernels.by_kernel((basis @ beta[p:]) ** 2)
        eta, mean, weights = (
            self.eta,
            counts.family.link.mean(self.eta),
            counts.working(self.eta)[1],
        )
        inverse = np.linalg.inv(penalised.hessian(weights[:, None])[0])
        solved = columns @ inverse
        spread = np.einsum("ij,ij->i", solved, columns)
        self.trace = float(weights @ spread)
        residuals = counts.weights * (counts.y - mean)

        # `pull` is half the derivative of the trace term with respect to the columns, at fixed M.
        if self._binomial:
            room, missed = total - self.trace, counts.weights @ (counts.y * (1 - mean))
            if room < 0.05 * total:
                return 1e10 * self.trace, np.ones(u.size)
            ratio = alpha * (counts.weights @ spread) / room
            term = ratio * missed
            pull = (missed / room * (alpha * counts.weights + ratio * weights))[:, None] * columns
            by_eta, by_weight = -ratio * counts.y * weights, term / room * spread
        else:
            events = counts.weights * counts.y
            centred = columns - events @ columns / total
            pull = (alpha * total / (total - 1) * events)[:, None] * centred
            term, by_eta, by_weight = np.sum(pull * solved), np.zeros(eta.size), np.zeros(eta.size)
        value = counts.loss(eta) + float(term)
        if not gradient:
            return value, u

        sandwich = solved @ (columns.T @ pull)
        by_weight = by_weight - np.einsum("ij,ij->i", sandwich, solved)
        by_eta = by_eta - residuals + by_weight * weights * (1 - 2 * mean if self._binomial else 1)
        echo = solved.T @ by_eta
        slope = 2 * (pull - weights[:, None] * sandwich) @ inverse[:, p:]
        slope += np.outer(by_eta - weights * (columns @ echo), beta[p:]) + np.outer(
            residuals, echo[p:]
        )
        by_stacked = roots[:, None] * (kernels.stacked.T @ slope)
        return value, weight_gradient(kernels, by_stacked, basis)

    def best_shift(self, theta: Array) -> Array:
        """The best common multiple of the weights.

        The score often has a second valley among very rough fits. The answer is the
        valley nearest a smooth start, unless another is better by more than chance allows.
        """
        base = np.log(theta / (theta @ self.sizes))
        room = min(0.95 * self._term.block.size, self.eta.size / 2)
        shifts, values = [-18.0, *np.arange(-6.0, 20.0)], []
        for shift in shifts:
            values.append(self(base + shift, False)[0])
            too_rough = self.trace > self._design.p + room or not self.converged
            if too_rough or values[-1] > min(values) + 15:
                break
        best = _nearest_valley(values, min(shifts.index(0.0), len(values) - 1))
        repeats = 1.0 if self._binomial else self._counts.weights.mean() ** 2
        if min(values) < values[best] - _CLEARLY_BETTER * repeats:
            best = int(np.argmin(values))
        around = shifts[max(best - 1, 0)], shifts[max(min(best + 1, len(values) - 1), 1)]
        found = minimize_scalar(
            lambda shift: self(base + shift, False)[0], bounds=around, options={"xatol": 1e-4}
        )
        return base + (found.x if found.fun < values[best] else shifts[best])

    def fit(self, u: Array) -> tuple[Fit, float]:
        """The fit, as the Gaussian one of its working response, and its score."""
        score = self(u, False)[0] / self.total
        response, weights = self._counts.working(self.eta)
        return fit_at(self._design.under(Covariance(weights)), response, np.exp(u)), score


def count_weights(design: Design, counts: Likelihood, alpha: float, *, iterate: bool) -> Array:
    """The wide search."""
    score = CountScore(design, counts, alpha)
    starts = two_step_start(
        lambda theta: score.fit(score.best_shift(theta))[0], kernel_term(design).traces
    )
    u = log_weights(starts[-1])
    if len(starts) > 1 and iterate:
        u = minimise(score, [log_weights(start) for start in starts], score.sizes)
    return u
