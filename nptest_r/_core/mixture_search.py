"""Choosing several smoothing parameters at once, with analytic gradients.

The unknowns are u = log(θₖ / nλ): a kernel's weight when the penalty is fixed at ‖γ‖².
"""

from collections.abc import Callable
from dataclasses import replace
from math import log

import numpy as np
from scipy.optimize import minimize

from .._errors import AccuracyWarning, warn
from .._types import Array
from .criteria import Criterion
from .frames import weighted
from .mixture import Dictionary, Mixture, MixtureFit
from .spectrum import Reflection

# The score and, if asked for, its gradient.
Objective = Callable[[Array, bool], tuple[float, Array]]

# Relative to the weight at which a kernel's eigenvalues sum to one: from absent to all but free.
_BOUNDS = (-18.0, 22.0)
_PROBES = (-18.0, -1.0, 1.5, 4.0, 6.5, 9.0)


def weight_gradient(dictionary: Dictionary, slope: Array, basis: Array) -> Array:
    """The chain rule to u, for features = scaled @ basis with `scaled` the stacked ones times √θ.

    `slope` is scaled' @ ∂score/∂features. The shared basis turns as the weights change, which gives
    the second term.
    """
    return dictionary.by_kernel(np.sum((slope - basis @ (basis.T @ slope) / 2) * basis, axis=1))


class GaussianScore:
    """n·log(score) of GCV, GML or UBR."""

    def __init__(self, mixture: Mixture, y: Array, criterion: Criterion) -> None:
        self._dictionary, self._criterion = mixture.dictionary, criterion
        frame, features, fixed = mixture.framed
        response, unpenalised = weighted(y[:, None], mixture.root_w), Reflection(fixed)
        coordinates = frame.reduce(response)
        self._features, self._z = unpenalised.split(features)[1], unpenalised.split(coordinates)[1]
        self._rest = float(np.sum((response - frame.expand(coordinates)) ** 2))
        self.sizes = self._dictionary.by_kernel(np.sum(self._features**2, axis=0))
        if self._dictionary.all_rows:
            blocks = (
                self._features[:, self._dictionary.block == k] for k in range(self.sizes.size)
            )
            self._kernels = np.array([block @ block.T for block in blocks])

    def __call__(self, u: Array, gradient: bool) -> tuple[float, Array]:
        parts = self._with_all_rows if self._dictionary.all_rows else self._with_centres
        loss, complexity, derivative = parts(np.exp(u))
        criterion = self._criterion
        if complexity > criterion.largest_trace:
            return 1e10 * complexity, np.ones(u.size)
        value = criterion.n * log(criterion.combine(np.array(loss), np.array(complexity)))
        return value, criterion.n * derivative(
            *criterion.slopes(loss, complexity)
        ) if gradient else u

    def _with_all_rows(self, theta: Array) -> tuple[float, float, Callable[..., Array]]:
        system = np.tensordot(theta, self._kernels, 1) + np.eye(len(self._z))
        left = np.linalg.inv(system)
        residuals, gml = left @ self._z, self._criterion.name == "gml"

        def derivative(by_loss: float, by_complexity: float) -> Array:
            if gml:
                slope = by_complexity * left - by_loss * residuals @ residuals.T
            else:
                slope = by_complexity * left @ left - 2 * by_loss * residuals @ (left @ residuals).T
            return theta * np.tensordot(self._kernels, slope)

        if gml:
            return (
                self._rest + np.sum(self._z * residuals),
                np.linalg.slogdet(system)[1],
                derivative,
            )
        trace = self._criterion.p + len(left) - np.trace(left)
        return self._rest + np.sum(residuals**2), trace, derivative

    def _with_centres(self, theta: Array) -> tuple[float, float, Callable[..., Array]]:
        scaled = self._features * np.sqrt(theta[self._dictionary.block])
        basis = self._dictionary.shared_basis(theta)
        features = scaled @ basis
        system = features.T @ features + np.eye(features.shape[1])
        inverse = np.linalg.inv(system)
        gamma = inverse @ (features.T @ self._z)
        residuals, gml = self._z - features @ gamma, self._criterion.name == "gml"

        def derivative(by_loss: float, by_complexity: float) -> Array:
            if gml:
                slope = by_complexity * features @ inverse - by_loss * residuals @ gamma.T
            else:
                echo = inverse @ gamma
                loss_slope = (residuals - features @ echo) @ gamma.T + residuals @ echo.T
                slope = by_complexity * features @ (inverse @ inverse) - by_loss * loss_slope
            return weight_gradient(self._dictionary, 2 * scaled.T @ slope, basis)

        rss = self._rest + np.sum(residuals**2)
        if gml:
            return rss + np.sum(gamma**2), np.linalg.slogdet(system)[1], derivative
        return rss, self._criterion.p + len(inverse) - np.trace(inverse), derivative


def descend(objective: Objective, start: Array, low: Array, high: Array) -> tuple[float, Array]:
    """The nearest local minimum."""
    found = minimize(
        objective,
        np.clip(start, low, high),
        args=(True,),
        jac=True,
        method="L-BFGS-B",
        bounds=list(zip(low, high, strict=True)),
        options={"ftol": 1e-13, "gtol": 1e-5, "maxiter": 500},
    )
    if found.status == 1:
        warn("The search for the smoothing parameters did not converge.", AccuracyWarning)
    return float(found.fun), found.x


def minimise(objective: Objective, starts: list[Array], sizes: Array) -> Array:
    """Descend from each start, then move one kernel at a time to leave saddles and plateaus."""
    low, high = free_range(sizes)
    origin = low - _BOUNDS[0]
    value, u = min((descend(objective, start, low, high) for start in starts), key=lambda r: r[0])
    for _ in range(5):
        moves = [
            np.where(np.arange(u.size) == k, origin[k] + probe, u)
            for k in range(u.size)
            for probe in _PROBES
            if abs(origin[k] + probe - u[k]) > 1
        ]
        values = np.array([objective(move, False)[0] for move in moves])
        if values.min() > value - 1e-6:
            break
        value, u = descend(objective, moves[values.argmin()], low, high)
    return u


def two_step_start(fit_at: Callable[[Array], MixtureFit], traces: Array) -> list[MixtureFit]:
    """Gu's starting values: kernels at equal trace, then each in proportion to its fitted norm.

    `fit_at` gives the fit at the best λ for given kernel weights.
    """
    first = fit_at(1 / traces)
    if traces.size == 1:
        return [first]
    theta = first.theta * first.penalties
    return [first, fit_at(np.maximum(theta / np.sum(theta * traces), 1e-12 / traces))]


def log_weights(fit: MixtureFit) -> Array:
    return np.log(fit.theta / (fit.spectrum.n * fit.lam))


def free_range(sizes: Array) -> tuple[Array, Array]:
    origin = -np.log(np.maximum(sizes, 1e-12 * sizes.max()))
    return origin + _BOUNDS[0], origin + _BOUNDS[1]


def fit_gaussian(
    mixture: Mixture, y: Array, criterion: Criterion, *, iterate: bool = True
) -> MixtureFit:
    def fit_at(theta: Array) -> MixtureFit:
        fit = mixture.at(theta, y)
        return replace(fit, lam=fit.best_lam(criterion))

    starts = two_step_start(fit_at, mixture.dictionary.traces)
    if len(starts) == 1 or not iterate:
        return starts[-1]
    score = GaussianScore(mixture, y, criterion)
    u = minimise(score, [log_weights(start) for start in starts], score.sizes)
    return replace(mixture.at(np.exp(u), y), lam=1 / len(y))
