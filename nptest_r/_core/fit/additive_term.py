"""A sum of curves as one term. Each curve is its polynomials and its smoothest eigenfunctions.

Those eigenfunctions are the best basis of their size for a smoothing spline, so a curve needs few more
columns than it has degrees of freedom.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from math import ceil, log2

import numpy as np

from ..._errors import InputError
from ..._limits import batches
from ..._types import Array
from ..linalg.subspaces import spanned
from ..response.covariance import Covariance
from ..terms.spline import SplineTerm
from ..terms.term import Basis, Term
from ..theory.bandwidth import finite_sample_lam
from .design import Design
from .functions import Eigenfunctions

# A basis of this size resolves a smoother of so many degrees of freedom, and twice the size twice as many.
_COARSE_SIZE, _COARSE_DF = 64, 24


class CoarseSpline(SplineTerm):
    """A spline on few knots. Its fits are within a few percent of a standard error of the exact spline's."""

    def size_for(self, df: float) -> int:
        doublings = ceil(log2(max(df / _COARSE_DF, 1.0)) - 1e-6)
        return min(_COARSE_SIZE * 2**doublings, self.largest_size, self._values.size)

    def expected_eigenvalues(self) -> None:
        return None

    def basis(self, size: int, covariance: Covariance) -> Basis:
        """The unweighted one is remembered, since a curve's fit and all its tests share it."""
        if covariance.weights is not None:
            return super().basis(size, covariance)
        known = vars(self).setdefault("_bases", {})
        if size not in known:
            known[size] = super().basis(size, covariance)
        return known[size]


class Curve:
    """One curve of a sum: a spline in one column of a table, perhaps times another column `by`.

    `rows` are those at which that multiplier is not zero, and `spline` is placed on them. Its columns
    have mean zero over the values `centre` of its variable.
    """

    def __init__(
        self, spline: CoarseSpline, column: int, by: int | None, table: Array, centre: Array
    ) -> None:
        self.spline, self.column, self.by, self._centre = spline, column, by, centre
        self.rows = slice(None) if by is None else table[:, by] != 0
        self._multiplier = np.ones(1) if by is None else table[self.rows, by]
        weights = None if by is None else self._multiplier**2
        self._design = Design(spline, np.zeros((spline.x.size, 0)), (), Covariance(weights))
        self._by_size: dict[int, Eigenfunctions] = {}
        self._means: dict[int, Array] = {}

    def _eigenfunctions(self, count: int) -> Eigenfunctions:
        size = self.spline.size_for(count)
        if size not in self._by_size:
            self._by_size[size] = Eigenfunctions(self._design, size, size, precise=True)
        return self._by_size[size]

    def eigenvalues(self, count: int) -> Array:
        """The prior variances at λ = 1 of the first bends, each of which has mean square one."""
        return self._eigenfunctions(count).spectrum.eigenvalues[:count]

    def powers(self, x: Array, degree: int) -> Array:
        """The first to the `degree`th power of x, centred and scaled."""
        own = self.spline.polynomials(self._centre, degree)[:, 1:]
        return (self.spline.polynomials(x, degree)[:, 1:] - own.mean(axis=0)) / own.std(axis=0)

    def bends(self, x: Array, count: int) -> Array:
        """The first eigenfunctions, which are orthogonal to the unpenalised powers."""
        at = partial(self._eigenfunctions(count).standardised, count=count)
        if self.by is None:
            return at(x)
        if count not in self._means:
            self._means[count] = at(self._centre).mean(axis=0)
        return at(x) - self._means[count]

    def scores_beyond(self, count: int, residuals: Array) -> Array:
        """The residuals along the next eigenfunctions, scaled to have the residuals' own variance."""
        white = (np.sign(self._multiplier) * residuals[self.rows])[:, None]
        scores = self._eigenfunctions(count).spectrum.project(white)[1][count:, 0]
        return scores / np.sqrt(np.mean(white**2) + 1e-300)


class AdditiveTerm(Term):
    """The `curves` with these `counts` of bends and smoothing parameters `lams`, at the rows of `x`.

    Its columns are the constant, each curve's powers, and then each curve's bends.
    """

    def __init__(self, curves: Sequence[Curve], x: Array, counts: Array, lams: Array) -> None:
        self.curves, self.x, self.lams = curves, x, lams
        eigenvalues = [each.eigenvalues(k) for each, k in zip(curves, counts, strict=True)]
        self.counts = np.array([each.size for each in eigenvalues])
        self.eigenvalues = np.concatenate(eigenvalues)
        numbers, powers = np.arange(len(curves)), [each.spline.order - 1 for each in curves]
        self.order, self.largest_size = 1 + sum(powers), self.eigenvalues.size
        self.curve_count = len(curves)
        # For each column, the number of its curve. The constant's is −1.
        self.owner = np.concatenate([[-1], numbers.repeat(powers), numbers.repeat(self.counts)])

    def features_of(self, number: int) -> Array:
        return self.owner[self.order :] == number

    def curve_columns(self, number: int, x: Array) -> Array:
        """One curve's powers and bends at these values of its variable, without its multiplier."""
        curve = self.curves[number]
        return np.hstack(
            [curve.powers(x, curve.spline.order - 1), curve.bends(x, self.counts[number])]
        )

    def columns_at(self, table: Array) -> Array:
        columns = np.ones((len(table), self.owner.size))
        for number, curve in enumerate(self.curves):
            own = self.curve_columns(number, table[:, curve.column])
            own = own if curve.by is None else own * table[:, [curve.by]]
            places, powers = np.flatnonzero(self.owner == number), curve.spline.order - 1
            columns[:, places[:powers]] = own[:, :powers]
            columns[:, places[powers] : places[-1] + 1] = own[:, powers:]
        return columns

    @cached_property
    def columns(self) -> Array:
        return self.columns_at(self.x)

    def basis(self, size: int, covariance: Covariance) -> Basis:
        subspace, columns = spanned(self.columns, covariance)
        prior_sds = np.sqrt(self.eigenvalues / self.lams.repeat(self.counts))
        scales = np.append(np.ones(self.order), prior_sds)
        built_in, features = np.hsplit(columns * scales, [self.order])
        return AdditiveBasis(subspace, built_in, features, True, self, scales)

    def polynomials(self, x: Array, degree: int) -> Array:
        """The unpenalised columns. A lone curve has higher powers too, for a null to use."""
        columns, further = [np.ones((len(x), 1))], max(degree + 1 - self.order, 0)
        for curve in self.curves:
            own = curve.powers(x[:, curve.column], curve.spline.order - 1 + further)
            columns.append(own if curve.by is None else own * x[:, [curve.by]])
        return np.hstack(columns)[:, : degree + 1]

    def finite_sample_lam(
        self, eigenvalues: Array, exponents: tuple[float, float], radius: float
    ) -> float:
        return finite_sample_lam(eigenvalues, self.order, len(self.x), exponents, radius)

    def require_derivative(self, derivative: int, *, interval: bool) -> None:
        if derivative:
            raise InputError("A derivative needs a model with one curve, and no by=.")


@dataclass(eq=False)
class AdditiveBasis(Basis):
    term: AdditiveTerm
    scales: Array  # from the coefficients of the basis to those of the term's columns

    def blocks(
        self, x: Array, coefficients: Array, derivative: int
    ) -> Iterator[tuple[slice, Array]]:
        term, scaled = self.term, self.scales[:, None] * coefficients
        for rows in batches(len(x), max(coefficients.shape)):
            yield rows, (term.columns[rows] if x is term.x else term.columns_at(x[rows])) @ scaled

    def one_curve(self, number: int, coefficients: Array) -> Callable[[Array], Array]:
        own = self.term.owner == number
        scaled = self.scales[own, None] * coefficients[own]
        return lambda x: self.term.curve_columns(number, x) @ scaled
