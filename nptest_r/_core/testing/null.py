"""A null hypothesis, and responses in the coordinates that it leaves to be tested."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._errors import InputError
from ..._types import Array, Curve
from ..fit.design import Design
from ..linalg.spectrum import (
    EigenCoordinates,
    HouseholderQR,
    Spectrum,
    independent_columns,
    sum_of_squares,
)
from ..linalg.symmetric import orthonormal, side_by_side
from ..terms.term import Term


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

    def columns(self, term: Term, x: Array) -> Array:
        polynomials = term.polynomials(x, self.degree)
        return polynomials if self.terms is None else np.hstack([polynomials, self.terms(x)])

    def built_in(self, term: Term) -> int:
        """How many of the columns the term leaves unpenalised by itself."""
        return min(self.degree + 1, term.order)

    def added_columns(self, term: Term, x: Array) -> Array:
        if self.terms is None and self.degree < term.order:
            return np.zeros((len(x), 0))
        return self.columns(term, x)[:, self.built_in(term) :]

    def departures(self, design: Design, y: Array) -> Array:
        """y − f₀ for each column of y, centred if the null allows it, and whitened."""
        if self.offset is not None:
            y = y - self.offset[:, None]
        elif self.degree >= 0:
            y = y - y.mean(axis=0)
        return design.covariance.whiten(y)


@dataclass(frozen=True)
class Sample:
    """Null residuals in units of σ, one response to a column."""

    u: Array  # unpenalised directions outside the null, then the eigenvectors
    rest: Array
    sigma: Array
    vectors: Any = None  # the whitened y − f₀, unless the sample was drawn in the eigenbasis

    def columns(self, which: Array | list[int]) -> "Sample":
        if np.arange(self.rest.size)[which].size == self.rest.size == 1:
            return self
        vectors = None if self.vectors is None else self.vectors[:, which]
        return Sample(self.u[:, which], self.rest[which], self.sigma[which], vectors)


class NullProjection:
    """Takes whitened responses to the coordinates of their residuals from the null.

    `free` holds the coordinates of the null's columns among the unpenalised ones, and
    `free_columns` makes the columns themselves. `offset` is f₀, less any constant in the model.
    Draws go to the rows in the order of `x`, so that shuffling the data changes nothing.
    """

    def __init__(
        self,
        spectrum: Spectrum,
        free: Array,
        free_columns: Callable[[], Array],
        sigma: float | None = None,
        offset: Array | None = None,
        x: Array | None = None,
    ) -> None:
        self.spectrum, self.sigma, self._x = spectrum, sigma, x
        self.free, self.free_columns = HouseholderQR(free), free_columns
        self.df_resid = spectrum.n - spectrum.subspace.lost - self.free.rank
        self.unshrunk = spectrum.p - self.free.rank
        if sigma is None and self.df_resid < 2:
            raise InputError(
                f"{spectrum.n} rows are too few to test a null with {self.free.rank} parameters "
                "and estimate sigma as well. Add rows, or give sigma."
            )
        self.eigenvalues = spectrum.eigenvalues
        self.offset: EigenCoordinates | None = None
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
        if self.spectrum.spare and self.spectrum.precise:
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

    def df(self, lams: Array) -> Array:
        """Σ s, the penalised degrees of freedom at each λ."""
        return np.sum(self.eigenvalues / (self.eigenvalues + lams[..., None]), axis=-1)

    def row_order(self, response: Array) -> Array:
        if self._x is None:
            return np.arange(response.size)
        return np.lexsort([response, *self._x.reshape(response.size, -1).T])

    @cached_property
    def free_basis(self) -> Array:
        return orthonormal(self.spectrum.subspace.within(self.free_columns()))

    def without_null_fit(self, vectors: Array) -> Array:
        vectors = self.spectrum.subspace.within(vectors)
        for _ in range(2):
            vectors = vectors - self.free_basis @ (self.free_basis.T @ vectors)
        return vectors

    def null_fit(self, vectors: Array) -> Array:
        """Return the null's fitted values, without any absorbed factor's effects.

        It is quicker than `without_null_fit`, which forms `free_basis`, but keeps fewer digits.
        """
        spectrum = self.spectrum
        fixed, z = spectrum.project(vectors)
        inside, outside = self.free.split(fixed)
        return spectrum.expand(self.free.join(inside, 0 * outside), 0 * z)

    def coordinates(self, vectors: Array, *, again: bool = True) -> tuple[Array, Array]:
        """Return the null residuals' `u` and `rest`, as in a `Sample` but in the vectors' units."""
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

    def standardise(self, u: Array, rest: Array, vectors: Array | None = None) -> Sample:
        if self.sigma is None:
            sigma = np.sqrt((sum_of_squares(u) + rest) / self.df_resid)
        else:
            sigma = np.full(rest.size, self.sigma)
        divisor = np.where(sigma > 0, sigma, 1.0)
        return Sample(u / divisor, rest / divisor**2, sigma, vectors)

    def observe(self, vectors: Array) -> Sample:
        return self.standardise(*self.coordinates(vectors), vectors)


def project_null(
    design: Design, spectrum: Spectrum, null: Null, added: Array, sigma: float | None
) -> NullProjection:
    """Set up the projection off the null's own columns and the covariates, in that order."""
    built_in, whiten = null.built_in(design.term), design.covariance.whiten
    covariates = design.centred if null.degree >= 0 else design.covariates
    free, own = np.hsplit(spectrum.unpenalised.triangle, [design.order])
    if added.shape[1] or own.size and null.degree < 0:
        own = spectrum.project(whiten(side_by_side(added, covariates)))[0]
    free = np.hstack([free[:, :built_in], own])
    # A covariate may repeat a column of the null: only their span counts.
    kept = independent_columns(free, built_in)
    if not kept[: built_in + added.shape[1]].all():
        raise InputError(
            "null: its terms are collinear at these x. "
            "Drop a term, or centre x if its spread is tiny beside its size."
        )

    def free_columns() -> Array:
        polynomials = design.term.polynomials(design.x, built_in - 1)
        columns = side_by_side(polynomials, added, covariates)
        return whiten(columns if kept.all() else columns[:, kept])

    offset = None
    if null.offset is not None:
        offset = design.whitened(null.offset)[:, 0]
    return NullProjection(spectrum, free[:, kept], free_columns, sigma, offset, design.x)
