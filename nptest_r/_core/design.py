"""What every kind of smoother offers to the fits and tests built on it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._errors import InputError
from .._types import Array, Curve
from .frames import Frame, weighted
from .spectrum import GRAM_RANGE, Spectrum, decompose


class Basis(Protocol):
    """The functions a model can fit: built-in unpenalised ones, then penalised features."""

    frame: Frame
    built_in: Array  # in frame coordinates
    features: Array  # in frame coordinates
    complete: bool  # False if a larger basis would fit more

    def evaluate(self, x: Array, coefficients: Array, derivative: int = 0) -> Array:
        """[x, column]: the functions with these coefficients."""

    def squared_norms(self, x: Array, coefficients: Array, derivative: int = 0) -> Array:
        """Row sums of squares of `evaluate`, without holding it."""

    def unresolved_variance(self, x: Array, derivative: int = 0) -> Array:
        """Prior variance beyond the features."""


@dataclass(frozen=True)
class Decomposed:
    basis: Basis
    spectrum: Spectrum
    size: int

    def coarseness(self, lam: float) -> str | None:
        """A caveat, if the basis is too small to be a close copy of the exact smoother."""
        df, features = self.spectrum.shrinkage(lam).sum(), self.basis.features.shape[1]
        if self.basis.complete or df <= features / 3:
            return None
        return (
            f"The smoother has {df:.0f} degrees of freedom in a basis limited to {features}, so it "
            "is smoother than the exact one."
        )


class Design(ABC):
    """The rows of positive weight, with their x, weights (mean one) and covariates."""

    order: int  # built-in unpenalised polynomials
    largest_size: int

    def __init__(
        self, x: Array, root_w: Array | None, covariates: Array, covariate_names: tuple[str, ...]
    ) -> None:
        self.x, self.root_w, self.n = x, root_w, len(x)
        self.covariates, self.covariate_names = covariates, covariate_names
        # Where the constant is free, centring costs nothing and keeps large offsets harmless.
        self.covariate_means = covariates.mean(axis=0) * (self.order > 0)
        # The latest basis, by size, with its spectra. One tuple, so that threads cannot mix two.
        self._latest: tuple[int, Basis, dict[bool, Spectrum]] | None = None

    @abstractmethod
    def _build_basis(self, size: int) -> Basis: ...

    @abstractmethod
    def size_for(self, df: float) -> int:
        """The basis size that resolves a smoother with `df` penalised degrees of freedom."""

    @abstractmethod
    def polynomials(self, x: Array, degree: int) -> Array:
        """All monomials up to `degree`, the built-in ones first."""

    @abstractmethod
    def finite_sample_lam(
        self, eigenvalues: Array, exponents: tuple[float, float], radius: float
    ) -> float:
        """The paper's choice of λ for a test."""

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

    def decomposed(self, size: int, columns: Array | None = None, *, precise: bool) -> Decomposed:
        """The spectrum, with the covariates and any further `columns` unpenalised."""
        latest = self._latest
        if latest is None or latest[0] != size:
            self._latest = latest = None  # free the old frame's O(n) arrays first
            self._latest = latest = size, self._build_basis(size), {}
        _, basis, spectra = latest
        free = self.covariates - self.covariate_means
        if columns is not None and columns.shape[1]:
            free, spectra = np.hstack([free, columns]), {}
        if precise not in spectra:
            free = weighted(free, self.root_w)
            spectrum = decompose(basis.frame, basis.features, basis.built_in, free, precise=precise)
            self._check(spectrum)
            spectra[precise] = spectrum
        return Decomposed(basis, spectra[precise], size)

    def base_spectrum(self) -> Spectrum:
        """The precise spectrum at the smallest basis size, whatever was computed before."""
        return self.decomposed(self.size_for(0.0), precise=True).spectrum

    def _check(self, spectrum: Spectrum) -> None:
        for name, kept in zip(self.covariate_names, spectrum.kept, strict=False):
            if not kept:
                raise InputError(
                    f"covariates: {name!r} is collinear with the covariates before it or with the "
                    "curve's own constant and polynomial terms. Remove it."
                )
        if not spectrum.eigenvalues.size:
            raise InputError(
                "exog has too few distinct values, or the kernel too low a rank: the "
                f"{spectrum.p} unpenalised terms already fit all that the smoother can. Use a "
                "simpler null, fewer covariates or a lower m."
            )

    def resolve(
        self, choose: Callable[[Array], Array], columns: Array | None = None, *, precise: bool
    ) -> tuple[Decomposed, Array]:
        """Decompose finely enough for the λs that `choose` picks from the eigenvalues."""
        size, guess = self.size_for(0.0), self.expected_eigenvalues()
        if guess is not None:
            finest = choose(guess).min()
            size = self.size_for(np.sum(guess / (guess + finest)))
            precise = precise or finest < GRAM_RANGE * guess[0]
        while True:
            decomposed = self.decomposed(size, columns, precise=precise)
            eigenvalues = decomposed.spectrum.eigenvalues
            lams = choose(eigenvalues)
            if not precise and lams.min() < GRAM_RANGE * eigenvalues[0]:
                precise = True
            elif (larger := self.next_size(decomposed, lams.min())) is not None:
                size = larger
            else:
                return decomposed, lams

    def next_size(self, decomposed: Decomposed, lam: float) -> int | None:
        """A larger basis size if λ needs one and there is one."""
        if decomposed.basis.complete:
            return None
        df = float(decomposed.spectrum.shrinkage(lam).sum())
        if self.size_for(0.95 * df) > decomposed.size:
            return self.size_for(1.1 * df)
        return None
