"""Correlation within groups that depends on the lag alone, with nlme's free parameters ζ."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from .._mirrors.arma import coefficients_of
from .._types import Array
from ..storage import Stored


def partials_of(coefficients: Array) -> Array:
    """The inverse of `coefficients_of`; NaN if the autoregression is not stationary."""
    partials = np.full(coefficients.size, np.nan)
    while coefficients.size and abs(last := coefficients[-1]) < 1:
        partials[coefficients.size - 1], rest = last, coefficients[:-1]
        coefficients = (rest + last * rest[::-1]) / (1 - last**2)
    return partials


def arma_correlations(partials: Array, ma: Array, lags: Array) -> Array:
    """Those of the autoregression follow from Yule and Walker; the moving average then mixes them."""
    from scipy.signal import lfilter, lfiltic  # slow to import

    rho, q = np.ones(1), ma.size
    for order in range(1, partials.size + 1):
        rho = np.append(rho, coefficients_of(partials[:order]) @ rho[::-1])
    later = np.zeros(lags.max() + q + 1)
    if partials.size:
        left = np.append(1.0, -coefficients_of(partials))
        later = lfilter([1.0], left, later, zi=lfiltic([1.0], left, rho[::-1]))[0]
    right, shifted = np.append(1.0, ma), np.append(0, lags)[:, None] + np.arange(-q, q + 1)
    gamma = np.append(rho, later)[np.abs(shifted)] @ np.correlate(right, right, "full")
    return gamma[1:] / gamma[0]


@dataclass(frozen=True, eq=False)
class Stationary(ABC):
    time: Array  # whole numbers, distinct within a group
    groups: Array

    @abstractmethod
    def parameters(self, zeta: Array) -> Array: ...

    @abstractmethod
    def zeta(self, parameters: Array) -> Array:
        """Not finite, if the parameters are impossible."""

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
        return arma_correlations(np.tanh(zeta[: self.p] / 2), self.parameters(zeta)[self.p :], lags)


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
