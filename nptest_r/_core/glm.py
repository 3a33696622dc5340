"""Binomial and Poisson mixtures: penalised likelihood, with Gu's cross-validation scores.

The deviance carries the penalty nλ c'Qc. Scores are taken at the converged fit for each set of
smoothing parameters, and their gradients by differentiating through that fit.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import expit, xlogy

from .._errors import AccuracyWarning, warn
from .._types import Array
from .mixture import Mixture, MixtureFit
from .mixture_search import log_weights, minimise, two_step_start, weight_gradient

_MOST_STEPS = 60
_CLEARLY_BETTER = 5.0  # in units of log likelihood
_SMALLEST_VARIANCE = 1e-12


@dataclass(frozen=True)
class Counts:
    """`y` holds proportions or counts, and `size` the trials or prior weights."""

    family: str
    y: Array
    size: Array
    offset: Array

    def mean(self, eta: Array) -> Array:
        return expit(eta) if self.family == "binomial" else np.exp(np.minimum(eta, 300))

    def variance(self, eta: Array) -> Array:
        unit = expit(eta) * expit(-eta) if self.family == "binomial" else self.mean(eta)
        return np.maximum(unit, _SMALLEST_VARIANCE)

    def loss(self, eta: Array) -> float:
        """Minus the log likelihood, up to a constant."""
        cumulant = np.logaddexp(0, eta) if self.family == "binomial" else self.mean(eta)
        return float(self.size @ (cumulant - self.y * eta))

    def deviances(self, eta: Array) -> Array:
        y = self.y
        if self.family == "binomial":
            gap = xlogy(y, y) + xlogy(1 - y, 1 - y) + np.logaddexp(0, eta) - y * eta
        else:
            gap = xlogy(y, y) - y + self.mean(eta) - y * eta
        return 2 * self.size * np.maximum(gap, 0.0)

    @cached_property
    def total(self) -> float:
        return float(self.size.sum() if self.family == "binomial" else self.size @ self.y)

    def first_guess(self) -> Array:
        if self.family == "poisson":
            return np.log(self.y + 0.5)
        return np.log((self.size * self.y + 0.5) / (self.size * (1 - self.y) + 0.5))

    def working(self, eta: Array) -> tuple[Array, Array]:
        """The response, without the offset, and the weights of one Newton step."""
        variance = self.variance(eta)
        return eta - self.offset + (self.y - self.mean(eta)) / variance, self.size * variance


def newton(counts: Counts, columns: Array, penalty: Array, eta: Array) -> tuple[Array, Array, bool]:
    """Coefficients, linear predictor and convergence, by Newton steps halved as needed from `eta`."""
    beta, value = np.zeros(columns.shape[1]), counts.loss(counts.offset)
    for _ in range(_MOST_STEPS):
        response, weights = counts.working(eta)
        scaled = columns * np.sqrt(weights)[:, None]
        trial = np.linalg.solve(
            scaled.T @ scaled + np.diag(penalty), (weights * response) @ columns
        )
        for _ in range(40):
            moved = columns @ trial + counts.offset
            reached = counts.loss(moved) + trial @ (penalty * trial) / 2
            if reached <= value + 1e-12 * abs(value):
                break
            trial = (trial + beta) / 2
        done = np.abs(moved - eta).max() < 1e-7
        beta, eta, value = trial, moved, reached
        if done:
            return beta, eta, True
    return beta, eta, False


def constant_fit(counts: Counts) -> Array:
    return newton(counts, np.ones((counts.y.size, 1)), np.zeros(1), counts.first_guess())[1]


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

    def __init__(self, mixture: Mixture, counts: Counts, alpha: float) -> None:
        self._mixture, self._counts, self._alpha = mixture, counts, alpha
        self.eta, self.trace, self.converged = counts.first_guess(), 0.0, False
        weights = counts.working(constant_fit(counts))[1]
        stacked = mixture.dictionary.stacked
        self.sizes = mixture.dictionary.by_kernel(
            np.einsum("i,ij,ij->j", weights, stacked, stacked)
        )

    def __call__(self, u: Array, gradient: bool) -> tuple[float, Array]:
        counts, dictionary, p = self._counts, self._mixture.dictionary, self._mixture.fixed.shape[1]
        theta = np.exp(u)
        basis, roots = dictionary.shared_basis(theta), np.sqrt(theta[dictionary.block])
        columns = np.hstack([self._mixture.fixed, dictionary.stacked @ (roots[:, None] * basis)])
        penalty = (np.arange(columns.shape[1]) >= p).astype(float)
        start = self.eta if self.converged else counts.first_guess()
        beta, self.eta, self.converged = newton(counts, columns, penalty, start)
        eta, mean, weights = self.eta, counts.mean(self.eta), counts.working(self.eta)[1]
        inverse = np.linalg.inv(columns.T @ (weights[:, None] * columns) + np.diag(penalty))
        solved = columns @ inverse
        spread = np.einsum("ij,ij->i", solved, columns)
        self.trace = float(weights @ spread)
        residuals = counts.size * (counts.y - mean)

        # `pull` is half the derivative of the trace term with respect to the columns, at fixed M.
        if counts.family == "binomial":
            room, missed = counts.total - self.trace, counts.size @ (counts.y * (1 - mean))
            if room < 0.05 * counts.total:
                return 1e10 * self.trace, np.ones(u.size)
            ratio = self._alpha * (counts.size @ spread) / room
            term = ratio * missed
            pull = (missed / room * (self._alpha * counts.size + ratio * weights))[
                :, None
            ] * columns
            by_eta, by_weight = -ratio * counts.y * weights, term / room * spread
        else:
            events = counts.size * counts.y
            centred = columns - events @ columns / counts.total
            pull = (self._alpha * counts.total / (counts.total - 1) * events)[:, None] * centred
            term, by_eta, by_weight = np.sum(pull * solved), np.zeros(eta.size), np.zeros(eta.size)
        value = counts.loss(eta) + float(term)
        if not gradient:
            return value, u

        sandwich = solved @ (columns.T @ pull)
        by_weight = by_weight - np.einsum("ij,ij->i", sandwich, solved)
        by_eta = (
            by_eta
            - residuals
            + by_weight * weights * (1 - 2 * mean if counts.family == "binomial" else 1)
        )
        echo = solved.T @ by_eta
        slope = 2 * (pull - weights[:, None] * sandwich) @ inverse[:, p:]
        slope += np.outer(by_eta - weights * (columns @ echo), beta[p:]) + np.outer(
            residuals, echo[p:]
        )
        by_stacked = roots[:, None] * (dictionary.stacked.T @ slope)
        return value, weight_gradient(dictionary, by_stacked, basis)

    def best_shift(self, theta: Array) -> Array:
        """The best common multiple of the weights.

        The score often has a second valley among very rough fits. As in gss, the answer is the
        valley nearest a smooth start, unless another is better by more than chance allows.
        """
        base = np.log(theta / (theta @ self.sizes))
        room = min(0.95 * self._mixture.dictionary.block.size, self.eta.size / 2)
        shifts, values = [-18.0, *np.arange(-6.0, 20.0)], []
        for shift in shifts:
            values.append(self(base + shift, False)[0])
            too_rough = self.trace > self._mixture.fixed.shape[1] + room or not self.converged
            if too_rough or values[-1] > min(values) + 15:
                break
        best = _nearest_valley(values, min(shifts.index(0.0), len(values) - 1))
        repeats = self._counts.size.mean() ** 2 if self._counts.family == "poisson" else 1.0
        if min(values) < values[best] - _CLEARLY_BETTER * repeats:
            best = int(np.argmin(values))
        around = shifts[max(best - 1, 0)], shifts[max(min(best + 1, len(values) - 1), 1)]
        found = minimize_scalar(
            lambda shift: self(base + shift, False)[0], bounds=around, options={"xatol": 1e-4}
        )
        return base + (found.x if found.fun < values[best] else shifts[best])

    def fit(self, u: Array) -> tuple[MixtureFit, float]:
        """The fit, as the Gaussian one of its working response, and its score."""
        score = self(u, False)[0] / self._counts.total
        response, weights = self._counts.working(self.eta)
        fit = replace(self._mixture, root_w=np.sqrt(weights)).at(np.exp(u), response)
        return replace(fit, lam=1 / response.size), score


def choose_weights(mixture: Mixture, counts: Counts, alpha: float, *, iterate: bool) -> Array:
    score = CountScore(mixture, counts, alpha)
    starts = two_step_start(
        lambda theta: score.fit(score.best_shift(theta))[0], mixture.dictionary.traces
    )
    u = log_weights(starts[-1])
    if len(starts) > 1 and iterate:
        u = minimise(score, [log_weights(start) for start in starts], score.sizes)
    score(u, False)
    variance = counts.variance(score.eta)
    if not score.converged or variance.min() < 1e-10 * variance.max():
        warn(
            "The likelihood has no finite maximum, or was not reached: a term may separate the "
            "outcomes completely. The fit's size there and its standard errors mean little.",
            AccuracyWarning,
        )
    return u
