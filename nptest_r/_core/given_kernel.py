"""A spline design whose penalty comes from a kernel matrix computed elsewhere, such as in R."""

from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from .._types import Array
from .design import Basis
from .features import IdentityFrame, positive_eigenpairs
from .frames import Frame, weighted
from .splines import SplineDesign


@dataclass
class _AtDataOnly:
    frame: Frame
    built_in: Array
    features: Array
    complete: bool = True


class GivenKernelDesign(SplineDesign):
    """It serves tests in the empirical norm, which never leave the data's own x."""

    def __init__(self, native: SplineDesign, matrix: Array) -> None:
        super().__init__(
            native.x,
            native.root_w,
            native.covariates,
            native.covariate_names,
            m=native.m,
            periodic=native.periodic,
            domain=native.domain,
        )
        self._matrix = matrix

    def _build_basis(self, size: int) -> Basis:
        values, vectors = positive_eigenpairs(self._matrix)
        polynomials = weighted(self.polynomials(self.x, self.order - 1), self.root_w)
        features = weighted(vectors * np.sqrt(values), self.root_w)
        return _AtDataOnly(IdentityFrame(self.n), polynomials, features)  # type: ignore[return-value]

    def quadrature(self, basis: Basis) -> tuple[Array, Array]:
        raise InputError("R's kernel matrix is known only at the data. Use norm='empirical'.")
