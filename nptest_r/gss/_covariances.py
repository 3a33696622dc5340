"""The covariances whose parameters ζ gss chooses along with λ, on the scales that it searches."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._core.response.correlation import KnownMatrix
from .._core.response.covariance import Covariance
from .._mirrors.arma import Arma, coefficients_of
from .._types import Array
from ..storage import Stored
from ._intercepts import Eliminated, Intercepts, SharedEffects

_WIDEST = 30.0  # |log| of a variance ratio


class Moments(NamedTuple):
    """What a score needs to know of some columns A, for errors of covariance V."""

    whitened: Array  # A'V⁻¹A
    squared: Array  # the Gram matrix of the residuals whose squares the score sums
    trace: float  # what the covariance itself adds to the smoother's
    log_determinant: float


# From the combinations of the stacked columns that make A, and ζ.
MomentsAt = Callable[[Array, Array], Moments]


class Dependence(ABC):
    """A family of covariances for the errors, with parameters ζ."""

    predicts = False  # whether the fitted values hold a prediction of the errors' shared part

    @property
    @abstractmethod
    def start(self) -> Array: ...

    @abstractmethod
    def covariance(self, weights: Array | None, zeta: Array) -> Covariance: ...

    @abstractmethod
    def moments(self, columns: Array, weights: Array) -> MomentsAt:
        """The `columns` are already whitened by the weights."""


@dataclass(frozen=True, eq=False)
class RandomTerms(Dependence, Stored, kind="random terms"):
    """Random intercepts, as in Gu and Ma (2005). ζ is log₁₀ of each variance over the errors'."""

    effects: Intercepts
    text: str
    labels: tuple[tuple[str, object], ...]  # the factor and the level of each effect
    names: tuple[str, ...]  # of the variances
    predicts = True

    @property
    def start(self) -> Array:
        return np.zeros(self.effects.parameters)

    def ratios(self, zeta: Array) -> Array:
        return np.exp(np.clip(np.log(10) * zeta, -_WIDEST, _WIDEST))

    def covariance(self, weights: Array | None, zeta: Array) -> Covariance:
        own = np.ones(len(self.effects.codes)) if weights is None else weights
        sds = np.sqrt(self.ratios(zeta)[self.effects.owner])
        return Covariance(weights, (SharedEffects(self.effects, own, sds),))

    def moments(self, columns: Array, weights: Array) -> MomentsAt:
        gram, own = columns.T @ columns, self.effects.gram(weights)
        sums = self.effects.matrix.T @ (np.sqrt(weights)[:, None] * columns)

        def at(mix: Array, zeta: Array) -> Moments:
            eliminated, mixed = Eliminated(self.effects, own, self.ratios(zeta)), sums @ mix
            effects = eliminated.solve(mixed)
            whitened = mix.T @ gram @ mix - mixed.T @ effects
            if not self.predicts:
                return Moments(whitened, whitened, 0.0, eliminated.log_determinant)
            squared = whitened - effects.T @ (eliminated.precisions[:, None] * effects)
            return Moments(whitened, squared, eliminated.trace, eliminated.log_determinant)

        return at


class Longitudinal(RandomTerms, kind="longitudinal errors"):
    """Errors that are correlated within subjects: V = I + exp(ζ)·ZZ'."""

    predicts = False

    @property
    def start(self) -> Array:
        return -np.log([len(self.effects.codes)])

    def ratios(self, zeta: Array) -> Array:
        return np.exp(np.clip(zeta, -_WIDEST, _WIDEST))


@dataclass(frozen=True, eq=False)
class ArmaErrors(Dependence, Stored, kind="arma errors"):
    """ARMA(p, q) errors. tanh(ζ/2) are the partial autocorrelations of the two polynomials."""

    p: int
    q: int
    rows: int

    @property
    def start(self) -> Array:
        return np.zeros(self.p + self.q)

    def coefficients(self, zeta: Array) -> tuple[Array, Array]:
        """a and b of eₜ − Σ a·eₜ₋ⱼ = εₜ − Σ b·εₜ₋ⱼ."""
        partials = np.tanh(zeta / 2)
        return coefficients_of(partials[: self.p]), coefficients_of(partials[self.p :])

    def _arma(self, zeta: Array) -> Arma:
        return Arma(np.tanh(zeta[: self.p] / 2), -self.coefficients(zeta)[1], self.rows)

    def covariance(self, weights: Array | None, zeta: Array) -> Covariance:
        return Covariance(weights, (self._arma(zeta),))

    def moments(self, columns: Array, weights: Array) -> MomentsAt:
        def at(mix: Array, zeta: Array) -> Moments:
            white = (arma := self._arma(zeta)).whiten(columns @ mix)
            return Moments(gram := white.T @ white, gram, 0.0, arma.log_determinant)

        return at


@dataclass(frozen=True, eq=False)
class KnownErrors(Dependence, Stored, kind="known errors"):
    matrix: Array

    @property
    def start(self) -> Array:
        return np.zeros(0)

    @cached_property
    def _known(self) -> KnownMatrix:
        return KnownMatrix(self.matrix, "cov")

    def covariance(self, weights: Array | None, zeta: Array) -> Covariance:
        return Covariance(weights, (self._known,))

    def moments(self, columns: Array, weights: Array) -> MomentsAt:
        white = self._known.whiten(columns)
        gram, size = white.T @ white, self._known.log_determinant
        return lambda mix, _: Moments(mixed := mix.T @ gram @ mix, mixed, 0.0, size)
