"""Links between a mean and its linear predictor η."""

from collections.abc import Callable
from dataclasses import dataclass
from math import pi, sqrt

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from ..._types import Array
from ...storage import Stored


def _exp(eta: Array) -> Array:
    return np.exp(np.clip(eta, -700, 300))


# The mean, one less the mean, the mean's slope, and the link itself.
_PROBABILITY_LINKS: dict[str, tuple[Callable[[Array], Array], ...]] = {
    "logit": (expit, lambda e: expit(-e), lambda e: expit(e) * expit(-e), logit),
    "probit": (ndtr, lambda e: ndtr(-e), lambda e: _exp(-(e**2) / 2) / sqrt(2 * pi), ndtri),
    "cloglog": (
        lambda e: -np.expm1(-_exp(e)),
        lambda e: _exp(-_exp(e)),
        lambda e: _exp(e - _exp(e)),
        lambda mean: np.log(-np.log1p(-mean)),
    ),
    "loglog": (
        lambda e: _exp(-_exp(-e)),
        lambda e: -np.expm1(-_exp(-e)),
        lambda e: _exp(-e - _exp(-e)),
        lambda mean: -np.log(-np.log(mean)),
    ),
    "cauchy": (
        lambda e: np.arctan2(1, -e) / pi,
        lambda e: np.arctan2(1, e) / pi,
        lambda e: 1 / (pi * (1 + e**2)),
        lambda mean: np.tan(pi * (mean - 0.5)),
    ),
}
LINK_NAMES = (*_PROBABILITY_LINKS, "log")
POWER_NAMES = {1.0: "identity", 0.5: "sqrt", -1.0: "inverse"}


@dataclass(frozen=True)
class Link(Stored, kind="link"):
    """One of LINK_NAMES or, under any other name, η = mean^`power`."""

    name: str
    power: float = 1.0

    def __call__(self, mean: Array) -> Array:
        if self.name in _PROBABILITY_LINKS:
            return _PROBABILITY_LINKS[self.name][3](mean)
        return np.log(mean) if self.name == "log" else mean**self.power

    def mean(self, eta: Array) -> Array:
        """NaN where η has none."""
        if self.name in _PROBABILITY_LINKS:
            return _PROBABILITY_LINKS[self.name][0](eta)
        if self.name == "log":
            return _exp(eta)
        return eta if self.power == 1 else np.where(eta > 0, eta, np.nan) ** (1 / self.power)

    def complement(self, eta: Array) -> Array:
        """One less the mean, accurate where that is tiny."""
        if self.name in _PROBABILITY_LINKS:
            return _PROBABILITY_LINKS[self.name][1](eta)
        return 1 - self.mean(eta)

    def slope(self, eta: Array) -> Array:
        if self.name in _PROBABILITY_LINKS:
            return _PROBABILITY_LINKS[self.name][2](eta)
        if self.name == "log":
            return _exp(eta)
        return np.ones(eta.shape) if self.power == 1 else self.mean(eta) / (self.power * eta)

    def bend(self, eta: Array) -> Array:
        """The mean's second derivative over its first."""
        if self.name not in LINK_NAMES:
            return (1 / self.power - 1) / np.where(eta == 0, np.inf, eta)
        above, below = (np.log(self.slope(eta + step) + 1e-300) for step in (1e-4, -1e-4))
        return (above - below) / 2e-4
