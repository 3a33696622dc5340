"""Laws of a response given its linear predictor η. Everything works row by row."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import betaln, xlogy

from ..._limits import batches
from ..._types import Array
from ...storage import Stored
from .links import Link

_SMALLEST_CURVATURE, _TINY = 1e-12, 1e-300


def _in_cache(
    function: Callable[..., tuple[Array, ...]], y: Array, eta: Array
) -> tuple[Array, ...]:
    """A row-wise function, a few rows at a time, so that its temporaries never leave the cache."""
    if np.size(y) < 100_000 or np.shape(eta) != y.shape:
        return function(y, eta)
    results = tuple(np.empty(y.shape) for _ in function(y[:1], eta[:1]))
    for rows in batches(len(y), y[0].size, 16_384):
        for result, part in zip(results, function(y[rows], eta[rows]), strict=True):
            result[rows] = part
    return results


class Family(ABC):
    """All that Newton's method needs."""

    @abstractmethod
    def loss(self, y: Array, eta: Array) -> Array:
        """Minus the log likelihood, up to a constant."""

    @abstractmethod
    def derivatives(self, y: Array, eta: Any) -> tuple[Array, Array]:
        """The score, −∂loss/∂η, and the curvature."""

    def take(self, responses: Array) -> "Family":
        """For some of a batch's responses, if each has a parameter of its own."""
        return self


@dataclass(frozen=True, eq=False)
class ExponentialFamily(Family, Stored):
    """The curvature is the expected one, which for a canonical link is the observed one too."""

    name: str
    link: Link
    counts = False  # whether it is discrete, with a scale of one

    @property
    def is_linear(self) -> bool:
        return self.name == "gaussian" and self.link.name == "identity"

    @abstractmethod
    def variance(self, eta: Array) -> Array: ...

    @abstractmethod
    def _loss(self, y: Array, mean: Array, eta: Array | None) -> Array:
        """With no η, the mean is y."""

    @abstractmethod
    def outside(self, y: Array) -> tuple[Array, str]:
        """Which values the family cannot give, and what they should be."""

    def loss(self, y: Array, eta: Array) -> Array:
        with np.errstate(all="ignore"):
            return self._loss(y, self.link.mean(eta), eta)

    def mean(self, eta: Array) -> Array:
        return self.link.mean(eta)

    def residuals(self, y: Array, eta: Array) -> Array:
        return y - self.mean(eta)

    def derivatives(self, y: Array, eta: Any) -> tuple[Array, Array]:
        slope = self.link.slope(eta)
        gain = slope / np.maximum(self.variance(eta), _TINY)
        floor = _SMALLEST_CURVATURE if self.counts else _TINY
        return self.residuals(y, eta) * gain, np.maximum(slope * gain, floor)

    def deviance(self, y: Array, eta: Array) -> Array:
        return 2 * np.maximum(self.loss(y, eta) - self._loss(y, y, None), 0.0)

    def first_guess(self, y: Array, weights: Array) -> Array:
        return self.link(y + 0.5 * self.counts)


class Binomial(ExponentialFamily, kind="binomial family"):
    """y is a proportion, and its weight the number of trials."""

    counts = True

    def variance(self, eta: Array) -> Array:
        return self.link.mean(eta) * self.link.complement(eta)

    def residuals(self, y: Array, eta: Array) -> Array:
        return y * self.link.complement(eta) - (1 - y) * self.link.mean(eta)

    def loss(self, y: Array, eta: Array) -> Array:
        if self.link.name != "logit":
            return super().loss(y, eta)
        return _in_cache(
            lambda y, e: (np.maximum(e, 0) - y * e + np.log1p(np.exp(-np.abs(e))),), y, eta
        )[0]

    def derivatives(self, y: Array, eta: Any) -> tuple[Array, Array]:
        if self.link.name != "logit":
            return super().derivatives(y, eta)

        def both(y: Array, eta: Array) -> tuple[Array, Array]:
            odds = np.exp(np.clip(eta, -700, 700))
            rest = 1 / (1 + odds)
            mean = odds * rest
            return y * rest - (1 - y) * mean, np.maximum(mean * rest, _SMALLEST_CURVATURE)

        score, curvature = _in_cache(both, y, eta)
        return score, curvature

    def _loss(self, y: Array, mean: Array, eta: Array | None) -> Array:
        rest = 1 - y if eta is None else self.link.complement(eta)
        loss = -xlogy(y, np.maximum(mean, _TINY)) - xlogy(1 - y, np.maximum(rest, _TINY))
        return np.where((mean >= 0) & (rest >= 0), loss, np.inf)

    def outside(self, y: Array) -> tuple[Array, str]:
        return (y < 0) | (y > 1), "0 or 1, a proportion, or two columns of successes and failures"

    def first_guess(self, y: Array, weights: Array) -> Array:
        return self.link((weights * y + 0.5) / (weights + 1))


@dataclass(frozen=True, eq=False)
class PowerVariance(ExponentialFamily, kind="power-variance family"):
    """The variance is the mean to a `power`: 0 is Gaussian, 1 Poisson and 2 gamma."""

    power: float

    @property
    def counts(self) -> bool:  # type: ignore[override]
        return self.power == 1

    def variance(self, eta: Array) -> Array:
        return self.link.mean(eta) ** self.power

    def _loss(self, y: Array, mean: Array, eta: Array | None) -> Array:
        if self.power == 0:
            return (y - mean) ** 2 / 2
        safe, power = np.maximum(mean, _TINY), self.power
        if power in (1, 2):
            loss = safe - xlogy(y, safe) if power == 1 else y / safe + np.log(safe)
        else:
            loss = safe ** (2 - power) / (2 - power) - y * safe ** (1 - power) / (1 - power)
        return np.where(mean >= 0, loss, np.inf)

    def outside(self, y: Array) -> tuple[Array, str]:
        return (
            (y <= 0, "positive")
            if self.power >= 2
            else ((y < 0) & (self.power > 0), "at least zero")
        )


@dataclass(frozen=True, eq=False)
class NegativeBinomial(ExponentialFamily, kind="negative binomial family"):
    """The variance is μ + αμ². `alpha` is None until it is estimated, and may be one for each response."""

    alpha: Any
    counts = True

    def take(self, responses: Array) -> Family:
        return replace(self, alpha=self.alpha[responses]) if np.ndim(self.alpha) else self

    @property
    def _alpha(self) -> Array:
        return np.maximum(0.0 if self.alpha is None else self.alpha, 1e-100)

    def variance(self, eta: Array) -> Array:
        mean = np.minimum(self.link.mean(eta), 1e100)
        return mean * (1 + self._alpha * mean)

    def _loss(self, y: Array, mean: Array, eta: Array | None) -> Array:
        loss = (y + 1 / self._alpha) * np.log1p(self._alpha * mean) - xlogy(
            y, np.maximum(mean, _TINY)
        )
        return np.where(mean >= 0, loss, np.inf)

    def outside(self, y: Array) -> tuple[Array, str]:
        return y < 0, "at least zero"

    def estimated(self, y: Array, eta: Array, weights: Array) -> "NegativeBinomial":
        """With the α of greatest likelihood for one response."""
        events = y > 0

        def loss(log_alpha: float) -> float:
            gammas = betaln(np.exp(-log_alpha), y[events]) - y[events] * log_alpha
            kernel = replace(self, alpha=np.exp(log_alpha)).loss(y, eta)
            return float(weights @ kernel + weights[events] @ gammas)

        bounds = np.log(1e-5 / max(y.mean(), 1.0)), np.log(1e4)
        found = minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-8})
        return replace(self, alpha=float(np.exp(found.x)))


FAMILIES = {
    "gaussian": PowerVariance("gaussian", Link("identity"), 0.0),
    "binomial": Binomial("binomial", Link("logit")),
    "poisson": PowerVariance("poisson", Link("log"), 1.0),
    "negative-binomial": NegativeBinomial("negative-binomial", Link("log"), None),
    "gamma": PowerVariance("gamma", Link("log"), 2.0),
}
