"""The differences between several groups' curves, as a term."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import helmert

from ..._limits import FEATURE_VALUES, require_within
from ..._types import Array
from .. import constants
from ..linalg.search import lam_for_df
from ..linalg.symmetric import triangle_of
from ..response.covariance import Covariance
from ..terms.spline import SplineBasis
from ..terms.term import Basis, Term
from .design import Design
from .functions import Eigenfunctions


class Differences(Term):
    """`x` has the predictor and each row's group. No group is special: the contrasts are orthonormal.

    Its unpenalised functions are the curve that the groups share, with up to `common` bends, and if
    `parallel` each group's level. Those are the first `null_size`. With `lines_first`, the other
    differences in level and slope follow, and only those in the bends are penalised.
    """

    centring = 1  # the rest are the null's

    def __init__(
        self, spline: Term, x: Array, common: int, *, parallel: bool, lines_first: bool = False
    ) -> None:
        contrasts = helmert(int(x[:, 1].max()) + 1).T
        self.x, self.ranking, self._differences = x, spline.ranking, contrasts.shape[1]
        each = int(
            np.clip(
                constants.DIFFERENCE_BENDS // self._differences, *constants.BENDS_PER_DIFFERENCE
            )
        )
        design = Design(spline, np.zeros((len(x), 0)), (), Covariance())
        bends = Eigenfunctions(design, max(each, common), precise=True)
        assert isinstance(bends.basis, SplineBasis)
        self._splines = bends.basis
        triangle = triangle_of(spline.polynomials(spline.x, spline.order - 1) / len(x) ** 0.5)
        powers = np.eye(len(bends.coefficients), spline.order) @ np.linalg.inv(triangle)
        powers /= np.append(powers[0, 0], np.ones(spline.order - 1))
        shared = np.hstack([powers, (bends.coefficients / bends.scales)[:, :common]])
        sds = [constants.DIFFERENCE_LEVEL_SD, *[constants.DIFFERENCE_SLOPE_SD] * (spline.order - 1)]
        lines = powers[:, int(parallel) : spline.order * lines_first]
        shapes = np.hstack(
            [powers * sds, constants.DIFFERENCE_BEND_SD * bends.coefficients[:, :each]]
        )[:, spline.order * lines_first :]
        own = powers[:, : int(parallel)], lines, shapes
        # [group, spline basis function, column]: the unpenalised columns, and then the features.
        self._coefficients = np.array(
            [np.hstack([shared, *(np.kron(row, each) for each in own)]) for row in contrasts]
        )
        self.null_size = shared.shape[1] + self._differences * parallel
        self.largest_size = self._differences * shapes.shape[1]
        self.order = self._coefficients.shape[2] - self.largest_size
        require_within(
            len(x) * (self.largest_size + common),
            FEATURE_VALUES,
            "Rows times basis functions",
            "Compare fewer groups at a time, or average rows that share an x.",
        )

    def evaluate(self, x: Array, coefficients: Array) -> Array:
        """Combinations of its first columns."""
        values = np.empty((len(x), coefficients.shape[1]))
        for group, own in enumerate(self._coefficients[..., : len(coefficients)]):
            rows = x[:, 1] == group
            values[rows] = self._splines.evaluate(x[rows, 0], own @ coefficients)
        return values

    def basis(self, size: int, covariance: Covariance) -> Basis:
        subspace, columns = self._splines.by_group(self.x[:, 1], self._coefficients, covariance)
        return DifferenceBasis(
            subspace, columns[:, : self.order], columns[:, self.order :], True, self
        )

    def polynomials(self, x: Array, degree: int) -> Array:
        return self.evaluate(x, np.eye(degree + 1))

    def finite_sample_lam(
        self, eigenvalues: Array, exponents: tuple[float, float], radius: float
    ) -> float:
        most = constants.DIFFERENCE_MAX_SHARE * eigenvalues.size
        return lam_for_df(eigenvalues, min(constants.DF_PER_DIFFERENCE * self._differences, most))


@dataclass(eq=False)
class DifferenceBasis(Basis):
    term: Differences

    def blocks(
        self, x: Array, coefficients: Array, derivative: int
    ) -> Iterator[tuple[slice, Array]]:
        yield slice(None), self.term.evaluate(x, coefficients)
