"""calibration="bound": the theorems' cutoffs, and the p-value that inverting them gives."""

from dataclasses import dataclass
from math import exp, sqrt

import numpy as np
from scipy.optimize import brentq

from .._types import Array
from .bandwidth import error_exponents
from .bounds import Bounds
from .design import Decomposed
from .posterior import Posterior
from .spectrum import Rotated
from .splines import SplineDesign

_LARGEST_EXPONENT = 700.0


def empirical_bounds(design: SplineDesign, decomposed: Decomposed, h: float) -> Bounds:
    """The constants with the design's own distribution as V."""
    spectrum, lam = decomposed.spectrum, h ** (2 * design.m)
    nothing = Rotated(np.zeros((spectrum.p, 0)), np.zeros((0, 0)), np.zeros(0), np.zeros(0))
    grid = np.linspace(*design.domain, 257)
    further = np.zeros((grid.size, spectrum.p - design.order))
    # The reproducing kernel on the diagonal is n times the posterior variance.
    peak = (
        design.n * Posterior(spectrum, nothing, lam).variance(decomposed.basis, grid, further).max()
    )
    s = spectrum.shrinkage(lam)
    trace, squares = design.order + float(s.sum()), design.order + float(s @ s)
    return Bounds(design.n, h, design.m, sqrt(h * peak), sqrt(h * squares), trace)


@dataclass(frozen=True)
class BoundTest:
    bounds: Bounds
    first_order: bool
    composite: bool

    def _exponent(self, alpha: float) -> float:
        return error_exponents(alpha, alpha, self.composite, first_order=self.first_order)[0]

    def _cutoff_at(self, M: float) -> float:
        if self.first_order:
            return self.bounds.first_order_cutoff(M)
        return self.bounds.cutoff(M, self.composite)

    def cutoff(self, alpha: float) -> float:
        return self._cutoff_at(self._exponent(alpha))

    def pvalues(self, statistics: Array) -> Array:
        """The smallest α at which the paper's two-sided rule rejects."""
        start = self._exponent(1.0)

        def pvalue(size: float) -> float:
            if size <= self._cutoff_at(start):
                return 1.0
            if size >= self._cutoff_at(_LARGEST_EXPONENT):
                return exp(start - _LARGEST_EXPONENT)
            root = brentq(
                lambda M: min(self._cutoff_at(M), 2 * size) - size, start, _LARGEST_EXPONENT
            )
            return exp(start - root)

        return np.array([pvalue(abs(value)) for value in statistics])

    def notes(self, alpha: float) -> tuple[str, ...]:
        M, theorem = (
            self._exponent(alpha),
            "3.2" if self.first_order else "3.7" if self.composite else "3.5",
        )
        value = self.bounds.condition(M)
        verdict = f"The condition of Theorem {theorem} holds: {value:.3g} is at most 0.5."
        if value > 0.5:
            verdict = (
                f"The condition of Theorem {theorem} fails at n = {self.bounds.n:.0f}: it needs "
                f"{value:.3g} to be at most 0.5, which at this h takes n above "
                f"{self.bounds.smallest_n(M):.1e}. The cutoff carries no guarantee and is very large, "
                "so not rejecting says nothing. Use calibration='exact'."
            )
        return (
            verdict,
            "The theorem takes sigma as known and J(f) as at most sigma^2; c0 = 1 is assumed.",
        )
