"""A term's smoothest functions, for models that are built from a few columns."""

import numpy as np

from ..._types import Array
from .design import Design
from .fit import Fit


class Eigenfunctions:
    """Up to `count`, each scaled by its prior sd relative to the first, whose mean square is one."""

    def __init__(self, design: Design, count: int) -> None:
        decomposed = design.decomposed(design.term.size_for(count / 2))
        e, p = decomposed.spectrum.eigenvalues, decomposed.spectrum.p
        self.scales, self._basis = np.sqrt(e[:count] / e[0]), decomposed.basis
        roots = Fit.of(design, decomposed, np.zeros(design.n), e[0]).roots()[0]
        self._coefficients = roots[:, p : p + self.scales.size]
        self._coefficients *= np.sqrt(design.n * (1 + self.scales**2))

    def __call__(self, x: Array) -> Array:
        return self._basis.evaluate(x, self._coefficients)
