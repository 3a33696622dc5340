"""A term's smoothest functions, for models that are built from a few columns."""

from functools import cached_property

import numpy as np

from ..._types import Array, Curve
from .design import Design


class Eigenfunctions:
    """The smoother's first `count` eigenfunctions, or all if it has fewer.

    The first has mean square one, and the others are scaled by their prior sd relative to it.
    """

    def __init__(
        self, design: Design, count: int, size: int | None = None, *, precise: bool = False
    ) -> None:
        """Ask for `precise` ones, from an SVD, if their signs must not change between releases."""
        size = size or design.term.size_for_directions(count)
        decomposed = design.decomposed(size) if precise else design.accurate_to(size, count)
        spectrum, e = decomposed.spectrum, decomposed.spectrum.eigenvalues
        self.scales, self.basis = np.sqrt(e[:count] / e[0]), decomposed.basis
        self.spectrum = spectrum
        gamma = spectrum.loadings[:, :count] / np.sqrt(e[0])
        whole = spectrum.coefficients(np.zeros((spectrum.p, gamma.shape[1])), gamma)
        self.coefficients = np.delete(whole, np.s_[design.order : spectrum.p], axis=0)

    @cached_property
    def _functions(self) -> Curve:
        return self.basis.functions(self.coefficients)

    def __call__(self, x: Array) -> Array:
        return self._functions(x)

    def standardised(self, x: Array, count: int) -> Array:
        """The first few, each with mean square one."""
        return self.basis.evaluate(x, self.coefficients[:, :count] / self.scales[:count])

    @property
    def coordinates(self) -> Array:
        """The whitened functions' coordinates in the basis's subspace."""
        built_in, gamma = np.split(self.coefficients, [self.basis.built_in.shape[1]])
        return self.basis.built_in @ built_in + self.basis.features @ gamma
