"""Smoothing splines of order m as a design."""

from math import ceil, comb, pi

import numpy as np
from scipy.interpolate import make_interp_spline

from .._errors import AccuracyWarning, InputError, warn
from .._limits import EXACT_KNOTS, SPLINE_BASIS, batches
from .._types import Array, Curve
from .bandwidth import finite_sample_lam
from .design import Basis, Design
from .frames import CellFrame, Frame, GroupFrame
from .knots import assign_cells, landmarks, place_knots
from .piecewise import PiecewiseSpace, power_rows

# Basis functions per degree of freedom that keep a statistic within 1e-4 of the exact one.
_SIZE_PER_DF = {1: 150, 2: 17, 3: 8, 4: 8}
_SMALLEST_SIZE = 256


class SplineDesign(Design):
    largest_size = SPLINE_BASIS

    def __init__(
        self,
        x: Array,
        root_w: Array | None,
        covariates: Array,
        covariate_names: tuple[str, ...],
        *,
        m: int,
        periodic: bool,
        domain: tuple[float, float],
    ) -> None:
        self.m, self.periodic, self.domain = m, periodic, domain
        self.order = 1 if periodic else m
        self.span = domain[1] - domain[0]
        super().__init__(x, root_w, covariates, covariate_names)
        ordered = np.sort(self._wrapped(x))
        self._centre = float(ordered[ordered.size // 2])
        self._values, self._ranks = landmarks(self._centred(ordered, out=ordered))
        if self._values.size <= self.order:
            raise InputError(
                f"exog has {self._values.size} distinct values; a spline of order m={m} needs at "
                f"least {self.order + 1}. Use a lower m, or collect more distinct x."
            )
        if root_w is not None and self._values.size > EXACT_KNOTS:
            # Knots go where the weight is, so count each row by its weight.
            below = np.searchsorted(self._values, self.unit(x), side="right")
            self._ranks = np.cumsum(np.bincount(below, root_w**2))[:-1]
        self._bulk = float(np.median(np.abs(self._values)))

    def _wrapped(self, x: Array) -> Array:
        if not self.periodic:
            return x
        low, high = self.domain
        inside = (x >= low) & (x < high)
        phase = (x - low) % self.span
        return np.where(inside, x, low + np.where(low + phase < high, phase, 0.0))

    def _centred(self, x: Array, out: Array | None = None) -> Array:
        t = np.subtract(x, self._centre, out=out)
        t /= self.span
        # Rounds away gaps so small that their powers would overflow.
        t += 1e-25
        t -= 1e-25
        return t

    def unit(self, x: Array) -> Array:
        """x on a domain of length one, with the middle of the data at zero."""
        return self._centred(self._wrapped(x))

    def size_for(self, df: float) -> int:
        if self._values.size <= EXACT_KNOTS:
            return EXACT_KNOTS
        # The slack keeps a whole number of df, computed with rounding error, on one side of a step.
        wanted = max(16 * ceil(_SIZE_PER_DF[self.m] * df / 16 - 1e-6), _SMALLEST_SIZE)
        return min(wanted, SPLINE_BASIS, self._values.size)

    def _build_basis(self, size: int) -> Basis:
        complete = size >= self._values.size
        knots = self._values
        if not complete:
            knots = place_knots(knots, self._ranks, size // self.m, self.m)
        if self.periodic:
            knots = np.unique(np.append(knots, self._centred(np.array(self.domain))))
        space = PiecewiseSpace(knots, self.m, self.periodic, self._bulk)
        return SplineBasis(self, space, complete)

    def polynomials(self, x: Array, degree: int) -> Array:
        return power_rows(self.unit(x) / self._bulk, degree + 1)

    def finite_sample_lam(
        self, eigenvalues: Array, exponents: tuple[float, float], radius: float
    ) -> float:
        return finite_sample_lam(eigenvalues, self.order, self.n, exponents, radius)

    def expected_eigenvalues(self) -> Array | None:
        if self._values.size <= EXACT_KNOTS:
            return None
        power = 1 / (2 * self.m)
        shares = np.diff(self._values) ** (1 - power) * (np.diff(self._ranks) / self.n) ** power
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


class SplineBasis:
    """Splines on the given knots: exact if every distinct x is one."""

    frame: Frame

    def __init__(self, design: SplineDesign, space: PiecewiseSpace, complete: bool) -> None:
        self.space, self.complete = space, complete
        self._design = design
        t = design.unit(design.x)
        if complete:
            knot = np.searchsorted(space.knots, t)
            used = np.bincount(knot, minlength=space.knots.size) > 0
            groups = GroupFrame((np.cumsum(used) - 1)[knot], int(used.sum()), design.root_w)
            self.frame = groups
            self.built_in = groups.norms[:, None] * space.polynomials(space.knots[used])
            self.features = space.values_at_knots()[slice(None) if used.all() else used]
            self.features *= groups.norms[:, None]
        else:
            width = 2 * space.m
            cells = CellFrame(*assign_cells(t, space.knots), space.gaps.size, width, design.root_w)
            # From powers of the distance to the left knot, to powers of the place in [-1, 1].
            binomials = np.array([[comb(j, i) for j in range(width)] for i in range(width)])
            to_local = binomials * (space.gaps[:, None, None] / 2) ** np.arange(width)
            to_frame = cells.from_coefficients @ to_local
            self.frame = cells
            self.built_in = cells.select(to_frame @ space.polynomial_taylor()[1:-1])
            self.features = cells.select(to_frame @ space.taylor()[1:-1])

    def _pieces(self, coefficients: Array) -> Array:
        order, taylor = self.space.order, self.space.taylor()
        penalised = taylor.reshape(-1, taylor.shape[2]) @ coefficients[order:]
        polynomial = self.space.polynomial_taylor() @ coefficients[:order]
        return polynomial + penalised.reshape(polynomial.shape)

    def _rows(self, x: Array, derivative: int) -> tuple[Array, Array]:
        t = self._design.unit(x)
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
        return piece, rows / self._design.span**derivative

    def evaluate(self, x: Array, coefficients: Array, derivative: int = 0) -> Array:
        pieces = self._pieces(coefficients)
        values = np.empty((x.size, coefficients.shape[1]))
        for part in batches(x.size, pieces[0].size):
            piece, rows = self._rows(x[part], derivative)
            values[part] = np.einsum("ij,ijk->ik", rows, pieces[piece])
        return values

    def squared_norms(self, x: Array, coefficients: Array, derivative: int = 0) -> Array:
        pieces = self._pieces(coefficients)
        blocks = pieces @ pieces.transpose(0, 2, 1)
        norms = np.empty(x.size)
        for part in batches(x.size, blocks[0].size):
            piece, rows = self._rows(x[part], derivative)
            norms[part] = np.einsum("ij,ijk,ik->i", rows, blocks[piece], rows)
        return norms

    def unresolved_variance(self, x: Array, derivative: int = 0) -> Array:
        located = self.space.locate(self._design.unit(x))
        variance = self.space.unresolved_variance(*located, derivative)
        return variance / self._design.span ** (2 * derivative)
