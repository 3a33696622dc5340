"""Laws of a response given its linear predictor η. Everything works row by row."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.special import expit, xlogy

from ..._types import Array

_SMALLEST_VARIANCE = 1e-12


class Family(ABC):
    """All that Newton's method needs."""

    @abstractmethod
    def loss(self, y: Array, eta: Array) -> Array:
        """Minus the log likelihood, up to a constant."""

    @abstractmethod
    def derivatives(self, y: Array, eta: Any) -> tuple[Array, Array]:
        """The score, −∂loss/∂η, and the curvature."""


class ExponentialFamily(Family):
    """With its canonical link, so that the curvature is the variance."""

    @abstractmethod
    def mean(self, eta: Array) -> Array: ...

    @abstractmethod
    def variance(self, eta: Array) -> Array: ...

    @abstractmethod
    def saturated_loss(self, y: Array) -> Array:
        """`loss` where the mean is y."""

    @abstractmethod
    def first_guess(self, y: Array, weights: Array) -> Array: ...

    def derivatives(self, y: Array, eta: Any) -> tuple[Array, Array]:
        return y - self.mean(eta), np.maximum(self.variance(eta), _SMALLEST_VARIANCE)

    def deviance(self, y: Array, eta: Array) -> Array:
        return 2 * np.maximum(self.loss(y, eta) - self.saturated_loss(y), 0.0)


class Gaussian(ExponentialFamily):
    def mean(self, eta: Array) -> Array:
        return eta

    def variance(self, eta: Array) -> Array:
        return np.ones(eta.shape)

    def loss(self, y: Array, eta: Array) -> Array:
        return (y - eta) ** 2 / 2

    def saturated_loss(self, y: Array) -> Array:
        return np.zeros(y.shape)

    def first_guess(self, y: Array, weights: Array) -> Array:
        return y


class Binomial(ExponentialFamily):
    """y is a proportion, and its weight the number of trials."""

    def mean(self, eta: Array) -> Array:
        return expit(eta)

    def variance(self, eta: Array) -> Array:
        return expit(eta) * expit(-eta)

    def loss(self, y: Array, eta: Array) -> Array:
        return np.logaddexp(0, eta) - y * eta

    def saturated_loss(self, y: Array) -> Array:
        return -xlogy(y, y) - xlogy(1 - y, 1 - y)

    def first_guess(self, y: Array, weights: Array) -> Array:
        return np.log((weights * y + 0.5) / (weights * (1 - y) + 0.5))


class Poisson(ExponentialFamily):
    def mean(self, eta: Array) -> Array:
        return np.exp(np.minimum(eta, 300))

    variance = mean

    def loss(self, y: Array, eta: Array) -> Array:
        return self.mean(eta) - y * eta

    def saturated_loss(self, y: Array) -> Array:
        return y - xlogy(y, y)

    def first_guess(self, y: Array, weights: Array) -> Array:
        return np.log(y + 0.5)


FAMILIES = {"gaussian": Gaussian(), "binomial": Binomial(), "poisson": Poisson()}
