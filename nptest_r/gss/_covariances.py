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
from ._intercepts import Eliminated, Intercepts

_WIDEST = 30.0  # |log| of a variance ratio
_MOST_KINDS = 64


class Moments(NamedTuple):
    """Of some columns A, for errors of covariance V."""

    whitened: Array  # A'V⁻¹A
    squared: Array  # the Gram matrix of the residuals whose squares the score sums
    trace: float  # what the covariance itself adds to the smoother's
    log_determinant: float


# From the combinations of the stacked columns that make A, and ζ.
MomentsAt = Callable[[Array, Array], Moments]


class Dependence(ABC):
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
    """Gu and Ma (2005): ζ is log₁₀ of each variance over the errors'."""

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
        return self.effects.covariance(weights, self.ratios(zeta))

    def moments(self, columns: Array, weights: Array) -> MomentsAt:
        gram, own = columns.T @ columns, self.effects.gram(weights)
        sums = self.effects.matrix.T @ (np.sqrt(weights)[:, None] * columns)

        summed = _weighted_grams(sums, own, self.effects.owner)

        def at(mix: Array, zeta: Array) -> Moments:
            eliminated = Eliminated(self.effects, own, self.ratios(zeta))
            absorbed, shrunk = summed(eliminated, mix)
            whitened = mix.T @ gram @ mix - absorbed
            if not self.predicts:
                return Moments(whitened, whitened, 0.0, eliminated.log_determinant)
            return Moments(
                whitened, whitened - shrunk, eliminated.trace, eliminated.log_determinant
            )

        return at


def _weighted_grams(
    sums: Array, gram: Array, owner: Array
) -> Callable[[Eliminated, Array], tuple[Array, Array]]:
    """S'D⁻¹S and S'D⁻¹ΣD⁻¹S, for S = `sums` @ mix."""

    def by_effect(eliminated: Eliminated, mix: Array) -> tuple[Array, Array]:
        solved = eliminated.solve(mixed := sums @ mix)
        scaled = np.sqrt(eliminated.precisions)[:, None] * solved
        return mixed.T @ solved, scaled.T @ scaled

    if gram.ndim > 1:
        return by_effect
    # Subjects of the same size and variance share an entry of D, so one Gram matrix serves them all.
    keys = np.column_stack([gram, owner])
    _, first, kinds = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    if first.size > min(_MOST_KINDS, owner.size // 10):
        return by_effect
    parts = (sums[kinds.ravel() == kind] for kind in range(first.size))
    grams = np.array([part.T @ part for part in parts])

    def by_kind(eliminated: Eliminated, mix: Array) -> tuple[Array, Array]:
        precisions = eliminated.precisions[first]
        inverse = 1 / (gram[first] + precisions)
        once, twice = np.tensordot([inverse, precisions * inverse**2], grams, 1)
        return mix.T @ once @ mix, mix.T @ twice @ mix

    return by_kind


class Longitudinal(RandomTerms, kind="longitudinal errors"):
    """V = I + exp(ζ)·ZZ'."""

    predicts = False

    @property
    def start(self) -> Array:
        return -np.log([len(self.effects.codes)])

    def ratios(self, zeta: Array) -> Array:
        return np.exp(np.clip(zeta, -_WIDEST, _WIDEST))


@dataclass(frozen=True, eq=False)
class ArmaErrors(Dependence, Stored, kind="arma errors"):
    """tanh(ζ/2) are the partial autocorrelations of the two polynomials."""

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
        a, b = self.coefficients(zeta)
        return Arma(a, -b, np.arange(self.rows))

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
