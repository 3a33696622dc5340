"""A term's smoothest functions, for models that are built from a few columns."""

from functools import cached_property

import numpy as np

from ..._types import Array, Curve
from .design import Design


class Eigenfunctions:
    """Up to `count`, each scaled by its prior sd relative to the first, whose mean square is one."""

    def __init__(
        self, design: Design, count: int, size: int | None = None, *, precise: bool = False
    ) -> None:
        """Only `precise` ones keep their signs from release to release."""
        size = size or design.term.size_for_directions(count)
        decomposed = design.decomposed(size) if precise else design.leading(size, count)
        spectrum, e = decomposed.spectrum, decomposed.spectrum.eigenvalues
        self.scales, self.basis = np.sqrt(e[:count] / e[0]), decomposed.basis
        self.subspace = spectrum.subspace  # the basis's, with the covariates
        gamma = spectrum.loadings.first(count) / np.sqrt(e[0])
        whole = spectrum.coefficients(np.zeros((spectrum.p, gamma.shape[1])), gamma)
        self._coefficients = np.delete(whole, np.s_[design.order : spectrum.p], axis=0)

    @cached_property
    def _functions(self) -> Curve:
        return self.basis.functions(self._coefficients)

    def __call__(self, x: Array) -> Array:
        return self._functions(x)

    @property
    def coordinates(self) -> Array:
        """Of the whitened functions, in the basis's subspace."""
        built_in, gamma = np.split(self._coefficients, [self.basis.built_in.shape[1]])
        return self.basis.built_in @ built_in + self.basis.features @ gamma
