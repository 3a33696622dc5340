"""Smoothing splines of order m as a term, fitted in O(n)."""

from collections.abc import Iterator
from copy import copy
from functools import cached_property, partial
from math import ceil, comb, pi

import numpy as np
from scipy import sparse
from scipy.interpolate import make_interp_spline

from ..._errors import AccuracyWarning, InputError, warn
from ..._limits import EXACT_KNOTS, SPLINE_BASIS, batches
from ..._types import Array, Curve
from ..linalg.cells import CellSpace, StepSpace
from ..linalg.ordering import Ranking, places_among
from ..response.covariance import Covariance
from ..theory.bandwidth import finite_sample_lam
from .knots import assign_cells, landmarks, place_knots
from .piecewise import PiecewiseSpace, power_rows
from .term import Basis, Term

# Basis functions per degree of freedom that keep a statistic within 1e-4 of the exact one.
_SIZE_PER_DF = {1: 150, 2: 17, 3: 8, 4: 8}
_SMALLEST_SIZE = 256


class SplineTerm(Term):
    """A smoothing spline that penalises the integral of its squared m-th derivative over `domain`."""

    largest_size = SPLINE_BASIS

    def __init__(self, x: Array, m: int, periodic: bool, domain: tuple[float, float]) -> None:
        self.x, self.m, self.periodic, self.domain = x, m, periodic, domain
        self.order = 1 if periodic else m
        self.span, self.decays_slowly = domain[1] - domain[0], m <= 2
        self.ranking = Ranking(self._wrapped(x))
        self._centre = float(self.ranking.ordered[x.size // 2])
        self._values, self._ranks = landmarks(self._centred(self.ranking.ordered))
        if self._values.size <= self.order:
            raise InputError(
                f"exog has {self._values.size} distinct values; a spline of order m={m} needs at "
                f"least {self.order + 1}. Use a lower m, or collect more distinct x."
            )
        self._bulk = float(np.median(np.abs(self._values)))

    def under(self, covariance: Covariance) -> Term:
        """Return the term with each row counted by its weight, so that knots go where the weight is."""
        if covariance.weights is None or self._values.size <= EXACT_KNOTS:
            return self
        ranks = np.cumsum(np.bincount(self._landmarks_below, covariance.weights))[:-1]
        term = copy(self)
        term._ranks = ranks
        return term

    @cached_property
    def _landmarks_below(self) -> Array:
        return places_among(self._values, self.unit(self.x)).astype(np.uint16)

    def _wrapped(self, x: Array) -> Array:
        if not self.periodic:
            return x
        low, high = self.domain
        inside = (x >= low) & (x < high)
        phase = (x - low) % self.span
        return np.where(inside, x, low + np.where(low + phase < high, phase, 0.0))

    def _centred(self, x: Array) -> Array:
        t = x - self._centre
        t /= self.span
        # Rounds away gaps so small that their powers would overflow.
        t += 1e-25
        t -= 1e-25
        return t

    def unit(self, x: Array) -> Array:
        """Rescale x to a domain of length one, with the middle of the data at zero."""
        return self._centred(self._wrapped(x))

    def size_for(self, df: float) -> int:
        if self._values.size <= EXACT_KNOTS:
            return EXACT_KNOTS
        # The slack keeps a whole number of df, computed with rounding error, on one side of a step.
        wanted = max(16 * ceil(_SIZE_PER_DF[self.m] * df / 16 - 1e-6), _SMALLEST_SIZE)
        return min(wanted, SPLINE_BASIS, self._values.size)

    def basis(self, size: int, covariance: Covariance) -> Basis:
        complete = size >= self._values.size
        knots = self._values
        if not complete:
            knots = place_knots(knots, self._ranks, size // self.m, self.m)
        if self.periodic:
            knots = np.unique(np.append(knots, self._centred(np.array(self.domain))))
        space = PiecewiseSpace(knots, self.m, self.periodic, self._bulk)
        return SplineBasis(self, space, complete, covariance)

    def polynomials(self, x: Array, degree: int) -> Array:
        return power_rows(self.unit(x) / self._bulk, degree + 1)

    def finite_sample_lam(
        self, eigenvalues: Array, exponents: tuple[float, float], radius: float
    ) -> float:
        return finite_sample_lam(eigenvalues, self.order, self.x.size, exponents, radius)

    def expected_eigenvalues(self) -> Array | None:
        if self._values.size <= EXACT_KNOTS:
            return None
        power = 1 / (2 * self.m)
        shares = (
            np.diff(self._values) ** (1 - power) * (np.diff(self._ranks) / self.x.size) ** power
        )
        frequency = pi * (np.arange(1, _SMALLEST_SIZE + 1) + (self.m - 1) / 2)
        # The cap keeps one wide gap from passing for a wide design.
        reach = np.minimum(shares, 20 * np.quantile(shares, 0.99)).sum()
        return (reach / frequency) ** (2 * self.m)

    def require_derivative(self, derivative: int, *, interval: bool) -> None:
        if interval and derivative >= self.m:
            raise InputError(
                f"Derivative {derivative} of a spline of order m={self.m} has infinite posterior "
                f"variance. For an interval fit with m={derivative + 1} or more; predict needs none."
            )
        if derivative >= 2 * self.m:
            raise InputError(
                f"A spline of order m={self.m} has derivatives up to {2 * self.m - 1}. Use a higher m."
            )

    def roughness(self, curve: Curve) -> float:
        grid = np.linspace(0, 1, 257)
        values = curve(self.domain[0] + self.span * grid)
        spline = make_interp_spline(grid, values - values.mean(), k=2 * self.m + 1)
        nodes, weights = _gauss_rule(grid, self.m + 2)
        return float(weights @ spline(nodes, self.m) ** 2)

    def quadrature(self, basis: Basis) -> tuple[Array, Array]:
        assert isinstance(basis, SplineBasis)
        ends = self._centred(np.array(self.domain))
        # The even grid is for null curves, which need not be polynomials between knots.
        edges = np.unique(np.concatenate([basis.space.knots, np.linspace(ends[0], ends[1], 33)]))
        nodes, weights = _gauss_rule(edges, max(2 * self.m, 4))
        return self._centre + self.span * nodes, weights


def _gauss_rule(edges: Array, points: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(points)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


class SplineBasis(Basis):
    """The splines on the given knots. They hold the exact fit if every distinct x is a knot."""

    def __init__(
        self, term: SplineTerm, space: PiecewiseSpace, complete: bool, covariance: Covariance
    ) -> None:
        self.space, self._term = space, term
        if complete:
            knot = np.searchsorted(space.knots, term.unit(term.x))
            used = np.bincount(knot, minlength=space.knots.size) > 0
            steps = StepSpace((np.cumsum(used) - 1)[knot], int(used.sum()), covariance)
            features = space.values_at_knots()[slice(None) if used.all() else used]
            features *= steps.norms[:, None]
            built_in = steps.norms[:, None] * space.polynomials(space.knots[used])
            super().__init__(steps, built_in, features, complete)
        else:
            cells, turn = self._cells(covariance, np.zeros(1, np.uint16))
            built_in = cells.select(turn @ space.polynomial_taylor()[1:-1])
            super().__init__(cells, built_in, cells.select(space.turned(turn)), complete)

    def _cells(self, covariance: Covariance, groups: Array) -> tuple[CellSpace, Array]:
        """The polynomials on each group's cells, and each cell's map to them from Taylor coefficients."""
        space, width, count = self.space, 2 * self.space.m, int(groups.max()) + 1
        cell, local = assign_cells(self._term.unit(self._term.x), space.knots)
        cell += space.gaps.size * groups
        cells = CellSpace(cell, local, count * space.gaps.size, width, covariance)
        # From powers of the distance to the left knot, to powers of the place in [-1, 1].
        binomials = np.array([[comb(j, i) for j in range(width)] for i in range(width)])
        to_local = binomials * (space.gaps[:, None, None] / 2) ** np.arange(width)
        return cells, cells.from_coefficients @ np.tile(to_local, (count, 1, 1))

    def by_group(
        self, groups: Array, coefficients: Array, covariance: Covariance
    ) -> tuple[CellSpace, Array]:
        """A subspace for functions that differ between groups of rows, and their coordinates in it.

        `coefficients` is [group, basis function, column].
        """
        cells, turn = self._cells(covariance, groups.astype(np.uint16))
        return cells, cells.select(turn @ np.vstack([self._pieces(c)[1:-1] for c in coefficients]))

    def _pieces(self, coefficients: Array) -> Array:
        order = self.space.order
        polynomial = self.space.polynomial_taylor() @ coefficients[:order]
        return polynomial + self.space.pieces(coefficients[order:])

    def _rows(self, x: Array, derivative: int) -> tuple[Array, Array]:
        t = self._term.unit(x)
        if (np.abs(t).max() / self.space.bulk) ** (self.space.order - 1) > 1e10:
            warn(
                "Some x lie so far from the bulk of the data that predictions there lose most of "
                "their digits; fittedvalues do not. Transform x, or use a lower m.",
                AccuracyWarning,
            )
        piece, offset = self.space.locate(t)
        if derivative >= self.space.m:
            # High derivatives jump at knots; the last knot belongs to the data's side.
            at_end = (piece == self.space.knots.size) & (offset == 0)
            piece, offset = piece - at_end, np.where(at_end, self.space.gaps[-1], offset)
        rows = power_rows(offset, 2 * self.space.m, derivative)
        return piece, rows / self._term.span**derivative

    def _at(self, pieces: Array, x: Array, derivative: int = 0) -> Array:
        piece, rows = self._rows(x, derivative)
        width = rows.shape[1]
        columns, starts = width * piece[:, None] + np.arange(width), width * np.arange(x.size + 1)
        matrix = sparse.csr_array(
            (rows.ravel(), columns.ravel(), starts), (x.size, width * len(pieces))
        )
        return matrix @ pieces.reshape(matrix.shape[1], -1)

    def blocks(
        self, x: Array, coefficients: Array, derivative: int
    ) -> Iterator[tuple[slice, Array]]:
        pieces = self._pieces(coefficients)
        for part in batches(x.size, pieces[0].size):
            yield part, self._at(pieces, x[part], derivative)

    def functions(self, coefficients: Array) -> Curve:
        return partial(self._at, self._pieces(coefficients))

    def squared_norms(
        self, x: Array, coefficients: Array, columns: Array, linear: Array, derivative: int
    ) -> Array:
        """The coefficients are squared on each piece first, so a row's cost does not grow with the basis."""
        pieces = self._pieces(coefficients)
        squares = pieces @ pieces.transpose(0, 2, 1)
        norms = np.empty(x.size)
        for part in batches(x.size, squares[0].size):
            piece, rows = self._rows(x[part], derivative)
            norms[part] = np.einsum("ij,ijk,ik->i", rows, squares[piece], rows)
        if columns.shape[1]:
            between = 2 * self.evaluate(x, coefficients @ linear.T, derivative)
            norms += np.sum(columns * (between + columns @ (linear @ linear.T)), axis=1)
        return norms

    def unresolved_variance(self, x: Array, derivative: int) -> Array:
        located = self.space.locate(self._term.unit(x))
        variance = self.space.unresolved_variance(*located, derivative)
        return variance / self._term.span ** (2 * derivative)
