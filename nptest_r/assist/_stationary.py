"""Correlation within groups that depends on the lag alone, with nlme's free parameters ζ."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from .._mirrors.arma import autocovariances, coefficients_of
from .._types import Array
from ..storage import Stored


def partials_of(coefficients: Array) -> Array:
    """The inverse of `coefficients_of`; NaN if the autoregression is not stationary."""
    partials = np.full(coefficients.size, np.nan)
    while coefficients.size and abs(last := coefficients[-1]) < 1:
        partials[coefficients.size - 1], rest = last, coefficients[:-1]
        coefficients = (rest + last * rest[::-1]) / (1 - last**2)
    return partials


@dataclass(frozen=True, eq=False)
class Stationary(ABC):
    time: Array  # whole numbers, distinct within a group
    groups: Array

    @abstractmethod
    def parameters(self, zeta: Array) -> Array: ...

    @abstractmethod
    def zeta(self, parameters: Array) -> Array:
        """The inverse of `parameters`. It is not finite if they are impossible."""

    @abstractmethod
    def at_lags(self, zeta: Array, lags: Array) -> Array: ...

    @cached_property
    def pairs(self) -> tuple[Array, Array]:
        """The distinct lags, −1 standing for different groups, and each pair's place among them."""
        gaps = np.abs(self.time[:, None] - self.time)
        lags, places = np.unique(
            np.where(self.groups[:, None] == self.groups, gaps, -1), return_inverse=True
        )
        return lags, places.reshape(gaps.shape)

    def correlations(self, zeta: Array) -> Array:
        lags = self.pairs[0]
        return self.at_lags(zeta, np.abs(lags)) * (lags >= 0)

    def matrix(self, zeta: Array) -> Array:
        return self.correlations(zeta)[self.pairs[1]]


@dataclass(frozen=True, eq=False)
class ArmaSeries(Stationary, Stored, kind="arma series"):
    """eₜ − Σ φ·eₜ₋ⱼ = aₜ + Σ θ·aₜ₋ⱼ. tanh(ζ/2) are the two polynomials' partial autocorrelations."""

    p: int
    q: int

    def parameters(self, zeta: Array) -> Array:
        partials = np.tanh(zeta / 2)
        return np.append(coefficients_of(partials[: self.p]), -coefficients_of(-partials[self.p :]))

    def zeta(self, parameters: Array) -> Array:
        partials = partials_of(parameters[: self.p]), -partials_of(-parameters[self.p :])
        return 2 * np.arctanh(np.concatenate(partials))

    def at_lags(self, zeta: Array, lags: Array) -> Array:
        partials, ma = np.tanh(zeta[: self.p] / 2), self.parameters(zeta)[self.p :]
        gamma = autocovariances(partials, ma, np.append(0, lags))
        return gamma[1:] / gamma[0]


class Exchangeable(Stationary, Stored, kind="exchangeable errors"):
    """Compound symmetry. ζ is the logit of ρ's place in the range that the largest group allows."""

    @property
    def _least(self) -> float:
        return -1 / (np.bincount(self.groups).max() - 1)

    def parameters(self, zeta: Array) -> Array:
        return self._least + (1 - self._least) * expit(zeta)

    def zeta(self, parameters: Array) -> Array:
        return logit((parameters - self._least) / (1 - self._least))

    def at_lags(self, zeta: Array, lags: Array) -> Array:
        return np.where(lags == 0, 1.0, self.parameters(zeta))
