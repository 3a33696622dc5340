"""A null hypothesis, and responses in the coordinates that it leaves to be tested."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._errors import InputError
from .._types import Array, Curve
from .design import Decomposed, Design
from .frames import weighted
from .spectrum import Reflection, Rotated, Spectrum, independent_columns, sum_of_squares


@dataclass(frozen=True)
class Null:
    """f = offset + a polynomial of at most `degree` + any combination of `terms`."""

    degree: int = -1
    terms: Curve | None = None
    offset: Array | None = None  # f₀ at the design's rows
    curve: Curve | None = None  # f₀ anywhere, if known

    @property
    def composite(self) -> bool:
        return self.offset is None

    def columns(self, design: Design, x: Array) -> Array:
        polynomials = design.polynomials(x, self.degree)
        return polynomials if self.terms is None else np.hstack([polynomials, self.terms(x)])

    def built_in(self, design: Design) -> int:
        """How many of the columns the design leaves unpenalised by itself."""
        return min(self.degree + 1, design.order)

    def added_columns(self, design: Design, x: Array) -> Array:
        if self.terms is None and self.degree < design.order:
            return np.zeros((len(x), 0))
        return self.columns(design, x)[:, self.built_in(design) :]


@dataclass(frozen=True)
class Sample:
    """Null residuals in units of σ, one response to a column."""

    u: Array  # unpenalised directions outside the null, then the eigenvectors
    rest: Array
    sigma: Array

    def columns(self, which: Array | list[int]) -> "Sample":
        return Sample(self.u[:, which], self.rest[which], self.sigma[which])


class Hypothesis:
    """The geometry of a test. All n-vectors are multiplied by √weight.

    `free` holds the coordinates of the null's columns among the unpenalised ones, and
    `free_columns` makes the columns themselves. `offset` is f₀, less any constant in the model.
    """

    def __init__(
        self,
        spectrum: Spectrum,
        free: Array,
        free_columns: Callable[[], Array],
        sigma: float | None = None,
        offset: Array | None = None,
    ) -> None:
        self.spectrum, self.sigma = spectrum, sigma
        self.free, self.free_columns = Reflection(free), free_columns
        self.dof = spectrum.n - self.free.rank
        self.unshrunk = spectrum.p - self.free.rank
        if sigma is None and self.dof < 2:
            raise InputError(
                f"{spectrum.n} rows are too few to test a null with {self.free.rank} parameters "
                "and estimate sigma as well. Add rows, or give sigma."
            )
        self.eigenvalues = spectrum.eigenvalues
        self.offset: Rotated | None = None
        self.theta: Array | None = None  # f₀ along the eigenvectors, unless it is unpenalised
        self._unreachable: Array | None = None
        if offset is not None:
            self._place_offset(offset[:, None])

    def _place_offset(self, offset: Array) -> None:
        self.offset = rotated = self.spectrum.rotate(offset)
        rounding = 1e-20 * sum_of_squares(offset)[0]
        if sum_of_squares(rotated.z)[0] + rotated.rest[0] <= rounding:
            return
        self.theta = rotated.z
        if self.spectrum.spare and self.spectrum.loadings is not None:
            remainder = offset - self.spectrum.expand(rotated.fixed, rotated.z)
            length = np.sqrt(sum_of_squares(remainder))
            if length[0] ** 2 > 1e4 * rounding:
                # The part of f₀ that no fit reaches is one more direction, of eigenvalue zero.
                self._unreachable = remainder / length
                self.eigenvalues = np.append(self.eigenvalues, 0.0)
                self.theta = np.vstack([rotated.z, length])

    @property
    def size(self) -> int:
        return self.unshrunk + self.eigenvalues.size

    @cached_property
    def free_basis(self) -> Array:
        return np.linalg.qr(self.free_columns())[0]

    def without_null_fit(self, vectors: Array) -> Array:
        for _ in range(2):
            vectors = vectors - self.free_basis @ (self.free_basis.T @ vectors)
        return vectors

    def coordinates(self, vectors: Array, *, again: bool = True) -> tuple[Array, Array]:
        """`u` and `rest` of the null residuals, in the units of the vectors."""
        rotated = self.spectrum.rotate(vectors)
        inside, unshrunk = self.free.split(rotated.fixed)
        u, rest = np.vstack([unshrunk, rotated.z]), rotated.rest
        if self._unreachable is not None:
            along = self._unreachable.T @ vectors
            u, rest = np.vstack([u, along]), rest - along[0] ** 2
        # Where the null fit dwarfs the residuals, take it out before forming any square.
        swamped = sum_of_squares(inside) > 1e4 * (sum_of_squares(u) + rest)
        if again and swamped.any():
            residuals = self.without_null_fit(vectors[:, swamped])
            u[:, swamped], rest[swamped] = self.coordinates(residuals, again=False)
        return u, rest

    def standardise(self, u: Array, rest: Array) -> Sample:
        if self.sigma is None:
            sigma = np.sqrt((sum_of_squares(u) + rest) / self.dof)
        else:
            sigma = np.full(rest.size, self.sigma)
        divisor = np.where(sigma > 0, sigma, 1.0)
        return Sample(u / divisor, rest / divisor**2, sigma)

    def draw(self, count: int, rng: np.random.Generator) -> Sample:
        """Gaussian null samples, made directly in the eigenbasis."""
        spare, scale = self.dof - self.size, self.sigma or 1.0
        rest = rng.chisquare(spare, count) if spare else np.zeros(count)
        return self.standardise(scale * rng.standard_normal((self.size, count)), scale**2 * rest)


def hypothesis_for(
    design: Design, decomposed: Decomposed, null: Null, added: Array, sigma: float | None
) -> Hypothesis:
    """Free columns are ordered: the null's own, then the covariates."""
    spectrum, built_in = decomposed.spectrum, null.built_in(design)
    covariates = design.covariates - (design.covariate_means if null.degree >= 0 else 0.0)
    others = np.hstack([added, covariates])
    free = spectrum.unpenalised.triangle[:, :built_in]
    if others.shape[1]:
        free = np.hstack([free, spectrum.project(weighted(others, design.root_w))[0]])
    # A covariate may repeat a column of the null: only their span counts.
    kept = independent_columns(free, built_in)
    if not kept[: built_in + added.shape[1]].all():
        raise InputError(
            "null: its terms are collinear at these x. "
            "Drop a term, or centre x if its spread is tiny beside its size."
        )

    def free_columns() -> Array:
        polynomials = design.polynomials(design.x, built_in - 1)
        return weighted(np.hstack([polynomials, others])[:, kept], design.root_w)

    offset = None
    if null.offset is not None:
        centred = null.offset - null.offset.mean() * (design.order > 0)
        offset = weighted(centred[:, None], design.root_w)[:, 0]
    return Hypothesis(spectrum, free[:, kept], free_columns, sigma, offset)
