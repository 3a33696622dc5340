"""The differences between several groups' curves, as a term."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import helmert

from ..._limits import FEATURE_VALUES, batches, require_within
from ..._types import Array
from .. import constants
from ..linalg.search import lam_for_df
from ..linalg.subspaces import spanned
from ..response.covariance import Covariance
from ..terms.term import Basis, Term
from .design import Design
from .functions import Eigenfunctions


class Differences(Term):
    """`x` has the predictor and each row's group. No group is special: the contrasts are orthonormal."""

    order = 1

    def __init__(self, spline: Term, x: Array, common: int) -> None:
        self.x, self._spline, self._contrasts = x, spline, helmert(int(x[:, 1].max()) + 1).T
        self._each = int(
            np.clip(
                constants.DIFFERENCE_BENDS // self._contrasts.shape[1],
                *constants.BENDS_PER_DIFFERENCE,
            )
        )
        design = Design(spline, np.zeros((len(x), 0)), (), Covariance())
        self._bends, self._common = (
            Eigenfunctions(design, max(self._each, common), precise=True),
            common,
        )
        powers = spline.polynomials(spline.x, spline.order - 1)
        self._standard = np.linalg.inv(np.linalg.qr(powers / len(x) ** 0.5, mode="r"))
        self.largest_size = self._contrasts.shape[1] * (self._each + spline.order)
        require_within(
            len(x) * (self.largest_size + common),
            FEATURE_VALUES,
            "Rows times basis functions",
            "Compare fewer groups at a time, or average rows that share an x.",
        )

    def _powers(self, x: Array) -> Array:
        return self._spline.polynomials(x, self._spline.order - 1) @ self._standard

    def common(self, x: Array) -> Array:
        """The columns, besides the constant, that hold the curve which the groups share."""
        bends = self._bends(x) / self._bends.scales
        return np.hstack([self._powers(x)[:, 1:], bends[:, : self._common]])

    def features(self, x: Array) -> Array:
        powers = self._powers(x[:, 0]) * np.append(
            constants.DIFFERENCE_LEVEL_SD,
            [constants.DIFFERENCE_SLOPE_SD] * (self._spline.order - 1),
        )
        shapes = np.hstack(
            [powers, constants.DIFFERENCE_BEND_SD * self._bends(x[:, 0])[:, : self._each]]
        )
        contrasts = self._contrasts[x[:, 1].astype(int)]
        return (contrasts[:, :, None] * shapes[:, None]).reshape(len(x), -1)

    def basis(self, size: int, covariance: Covariance) -> Basis:
        columns = np.column_stack([np.ones(len(self.x)), self.features(self.x)])
        subspace, columns = spanned(columns, covariance)
        return DifferenceBasis(subspace, columns[:, :1], columns[:, 1:], True, self)

    def polynomials(self, x: Array, degree: int) -> Array:
        return np.ones((len(x), degree + 1))

    def finite_sample_lam(
        self, eigenvalues: Array, exponents: tuple[float, float], radius: float
    ) -> float:
        return lam_for_df(
            eigenvalues,
            min(
                constants.DF_PER_DIFFERENCE * self._contrasts.shape[1],
                constants.DIFFERENCE_MAX_SHARE * eigenvalues.size,
            ),
        )


@dataclass(eq=False)
class DifferenceBasis(Basis):
    term: Differences

    def blocks(
        self, x: Array, coefficients: Array, derivative: int
    ) -> Iterator[tuple[slice, Array]]:
        for rows in batches(len(x), max(coefficients.shape)):
            yield rows, coefficients[0] + self.term.features(x[rows]) @ coefficients[1:]
