"""Choosing λ from the response: GCV, GML and UBR."""

from dataclasses import dataclass

import numpy as np

from ..._types import Array
from ..linalg.search import global_minimum, lam_for_df, log_grid, vertex

CRITERIA = ("gcv", "gml", "ubr")

# With only a few residual degrees of freedom GCV is a ratio of two tiny numbers, and by chance
# alone its lowest point is often an interpolating fit. The search leaves it this share of them.
_GCV_RESIDUAL_SHARE = 0.05


@dataclass(frozen=True)
class Criterion:
    """A score for n rows and p unpenalised columns. `alpha` inflates the trace, as in gss.

    Besides CRITERIA there is "reml", which is GML with the `variance` known.
    """

    name: str
    n: int
    p: int
    variance: float | None = None
    alpha: float = 1.0

    def combine(self, loss: Array, complexity: Array) -> Array:
        """The score from its two ingredients.

        For GCV and UBR they are the residual sum of squares and the trace of the smoother. For GML
        they are the penalised sum of squares and −Σ log(1 − s).
        """
        if self.name == "gml":
            return loss / self.n * np.exp(complexity / (self.n - self.p))
        if self.name == "reml":
            return (loss / self.variance + complexity) / self.n  # type: ignore[operator]
        if self.name == "ubr":
            assert self.variance is not None
            return (loss + 2 * self.alpha * self.variance * complexity) / self.n
        df_resid = self.n - self.alpha * complexity
        return np.where(df_resid > 0, self.n * loss / np.maximum(df_resid, 1e-100) ** 2, np.inf)

    def slopes(self, loss: float, complexity: float) -> tuple[float, float]:
        """The derivatives of the score's logarithm with respect to each ingredient."""
        if self.name == "ubr":
            assert self.variance is not None
            price = 2 * self.alpha * self.variance
            return 1 / (loss + price * complexity), price / (loss + price * complexity)
        if self.name == "gml":
            return 1 / loss, 1 / (self.n - self.p)
        return 1 / loss, 2 * self.alpha / (self.n - self.alpha * complexity)

    @property
    def largest_trace(self) -> float:
        """How rough a fit the search may consider."""
        if self.name != "gcv":
            return np.inf
        return min(self.n - _GCV_RESIDUAL_SHARE * (self.n - self.p), 0.99 * self.n / self.alpha)

    def scores(self, eigenvalues: Array, z: Array, rest: Array, lams: Array) -> Array:
        """Score each column of z at each λ, as [λ, response]."""
        ratio = eigenvalues / lams[:, None]
        left = 1 / (1 + ratio)
        if self.name in ("gml", "reml"):
            return self.combine(left @ z**2 + rest, np.log1p(ratio).sum(axis=1)[:, None])
        return self.combine(left**2 @ z**2 + rest, self.p + (ratio * left).sum(axis=1)[:, None])

    def search_range(self, eigenvalues: Array) -> tuple[float, float]:
        positive = eigenvalues[eigenvalues > 0]
        most = max(self.largest_trace - self.p, 1e-6)
        low = lam_for_df(positive, most) if most < positive.size else 1e-4 * positive[-1]
        return low, 1e8 * positive[0]

    def minimise(
        self, eigenvalues: Array, z: Array, rest: Array, within: tuple[float, float] | None = None
    ) -> float:
        """The global minimiser for one response."""
        low, high = within or self.search_range(eigenvalues)
        return global_minimum(lambda lams: self.scores(eigenvalues, z, rest, lams)[:, 0], low, high)

    def minimise_each(
        self, eigenvalues: Array, z: Array, rest: Array, within: tuple[float, float] | None = None
    ) -> Array:
        """The minimisers for many responses, to about 1% in λ: enough for null draws."""
        grid = log_grid(*(within or self.search_range(eigenvalues)))
        return np.exp(vertex(grid, self.scores(eigenvalues, z, rest, np.exp(grid))))
