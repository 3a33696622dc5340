"""The gamma and negative binomial families as Gu (2013, section 5.4) has them.

Their links are not canonical. Newton's method is quickest with the `observed` curvature, while scores
and standard errors use the expected one.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import expit, gammaln, xlogy

from .._core.response.family import ExponentialFamily, PowerVariance
from .._core.response.links import Link
from .._types import Array


@dataclass(frozen=True, eq=False)
class Gamma(PowerVariance):
    name: str = "gamma"
    link: Link = Link("log")
    power: float = 2.0
    observed: bool = False

    def derivatives(self, y: Array, eta: Any) -> tuple[Array, Array]:
        ratio = y * np.exp(-eta)
        return ratio - 1, ratio if self.observed else np.ones(ratio.shape)


@dataclass(frozen=True, eq=False)
class OddsNegativeBinomial(ExponentialFamily):
    """Failures before `size` successes. η is the logit of a success, so the mean is size·exp(−η)."""

    size: Array  # for each row
    observed: bool = False
    counts = True

    def _sizes(self, like: Array) -> Array:
        return self.size if np.ndim(like) == 1 else self.size[:, None]

    def mean(self, eta: Array) -> Array:
        return self._sizes(eta) * np.exp(-eta)

    def variance(self, eta: Array) -> Array:
        return self.mean(eta) / expit(eta)

    def _loss(self, y: Array, mean: Array, eta: Array | None) -> Array:
        size = self._sizes(y)
        if eta is None:
            return -xlogy(y, y / (y + size)) + size * np.log1p(y / size)
        return y * np.logaddexp(0, eta) + size * np.logaddexp(0, -eta)

    def derivatives(self, y: Array, eta: Any) -> tuple[Array, Array]:
        size, p, q = self._sizes(y), expit(eta), expit(-eta)
        curvature = (y + size) * p * q if self.observed else size * q
        return size * q - y * p, np.maximum(curvature, 1e-12)

    def outside(self, y: Array) -> tuple[Array, str]:
        return y < 0, "at least zero"

    def first_guess(self, y: Array, weights: Array) -> Array:
        return np.log(self.size / (y + 0.5))


def size_loss(y: Array, size: Any) -> Array:
    """The part of minus the log likelihood that has the size, and not η."""
    return gammaln(size) - gammaln(y + size)


def first_log_size(y: Array, weights: Array) -> float:
    """Where the search for the size starts: its estimate if η is zero."""

    def loss(log_size: float) -> float:
        return float(weights @ (size_loss(y, np.exp(log_size)) + np.exp(log_size) * np.log(2)))

    return float(
        minimize_scalar(loss, bounds=(-20, np.log(y.max()) + 2), options={"xatol": 1e-7}).x
    )
