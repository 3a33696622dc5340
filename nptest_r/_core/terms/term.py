"""What every kind of smoother offers to the fits and tests built on it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._errors import InputError
from ..._types import Array, Curve
from ..linalg.ordering import Ranking
from ..linalg.subspaces import Subspace
from ..response.covariance import Covariance


@dataclass(eq=False)
class Basis:
    """The functions a term can fit: built-in unpenalised ones, then penalised features.

    `built_in` and `features` are whitened, and in the coordinates of `subspace`. This class knows
    them only at the data; one that predicts also has `blocks`.
    """

    subspace: Subspace
    built_in: Array
    features: Array
    complete: bool  # False if a larger basis would fit more

    def blocks(
        self, x: Array, coefficients: Array, derivative: int
    ) -> Iterator[tuple[slice, Array]]:
        """Yield the result of `evaluate` a few rows at a time, each block with its slice of x."""
        raise NotImplementedError

    def evaluate(self, x: Array, coefficients: Array, derivative: int = 0) -> Array:
        """Evaluate the function that each column of coefficients gives. The result has a row for each x."""
        values = np.empty((len(x), coefficients.shape[1]))
        for rows, block in self.blocks(x, coefficients, derivative):
            values[rows] = block
        return values

    def one_curve(self, number: int, coefficients: Array) -> Curve:
        """`functions` for one curve of a sum, which takes values of its own variable."""
        return self.functions(coefficients)

    def functions(self, coefficients: Array) -> Curve:
        """Return `evaluate` as a function of x alone, prepared for many calls."""
        return partial(self.evaluate, coefficients=coefficients)

    def squared_norms(
        self, x: Array, coefficients: Array, columns: Array, linear: Array, derivative: int
    ) -> Array:
        """Return each row's sum of squares of `evaluate` + `columns` @ `linear`, without forming it."""
        norms = np.empty(len(x))
        for rows, block in self.blocks(x, coefficients, derivative):
            norms[rows] = np.sum((block + columns[rows] @ linear) ** 2, axis=1)
        return norms

    def unresolved_variance(self, x: Array, derivative: int) -> Array:
        """Return the part of the prior variance at each x that the features do not carry."""
        return np.zeros(len(x))


class Term(ABC):
    """A smoother placed on the rows `x`."""

    x: Array
    order = 0  # built-in unpenalised polynomials
    largest_size: int
    curve_count = 1  # of the curves whose sum it is
    ranking: Ranking | None = None  # of its one variable
    decays_slowly = False  # whether a Gram matrix can be expected to resolve its eigenvalues

    @property
    def centring(self) -> int:
        """How many of its unpenalised functions the paper's statistic counts as its own."""
        return self.order

    @abstractmethod
    def basis(self, size: int, covariance: Covariance) -> Basis:
        """Build about `size` features, whitened by the weights of `covariance`."""

    @abstractmethod
    def polynomials(self, x: Array, degree: int) -> Array:
        """All monomials up to `degree`, the built-in ones first."""

    @abstractmethod
    def finite_sample_lam(
        self, eigenvalues: Array, exponents: tuple[float, float], radius: float
    ) -> float:
        """The paper's choice of λ for a test."""

    def features_of(self, number: int) -> Array | slice:
        """Those that belong to one curve of a sum."""
        return slice(None)

    def under(self, covariance: Covariance) -> "Term":
        """The term adapted to how much each row counts."""
        return self

    def size_for(self, df: float) -> int:
        """The basis size that resolves a smoother with `df` penalised degrees of freedom."""
        return self.largest_size

    def size_for_directions(self, count: int) -> int:
        """The basis size that resolves so many leading directions."""
        return self.size_for(count / 2)

    def expected_eigenvalues(self) -> Array | None:
        """A guess at the spectrum, to pick the basis size before paying for a decomposition."""
        return None

    def require_derivative(self, derivative: int, *, interval: bool) -> None:
        if derivative:
            raise InputError("Derivatives need a SmoothingSpline.")

    def roughness(self, curve: Curve) -> float | None:
        """J(f), where it can be had from the function itself."""
        return None

    def quadrature(self, basis: Basis) -> tuple[Array, Array]:
        """Nodes and weights for the mean over the domain."""
        raise InputError("norm='uniform' needs a SmoothingSpline; use norm='empirical' here.")
