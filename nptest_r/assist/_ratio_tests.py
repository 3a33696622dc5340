"""The LMP, GCV and GML statistics for f lying in the unpenalised space, as assist defines them."""

from collections.abc import Iterator

import numpy as np

from .._core.fit.criteria import Criterion
from .._core.linalg.quadform import FormLaw
from .._core.testing.null import NullProjection, Sample
from .._core.testing.statistics import Measured, Statistic
from .._limits import batches
from .._types import Array


class WeightedShare(Statistic):
    """Σ weights·z² over the residual sum of squares. The LMP weights are the eigenvalues."""

    def __init__(self, projection: NullProjection, weights: Array, lam: float) -> None:
        self.projection, self._weights, self.lams = projection, weights, np.array([lam])

    def measure(self, sample: Sample, *, polish: bool) -> Measured:
        values, df_resid = (self._weights @ sample.u**2)[None], self.projection.df_resid
        return Measured(
            values, self.lams[:, None], sample.sigma, lambda values, *_: values / df_resid
        )

    def laws(self, sigma: float) -> list[FormLaw]:
        return [FormLaw(self._weights, self.projection.df_resid, True)]


def criterion_weights(name: str, shrinkage: Array) -> Array:
    return shrinkage if name == "gml" else shrinkage * (2 - shrinkage)


class CriterionRatio(Statistic):
    """GCV or GML at `lam` over its value at λ = ∞. Draws choose λ again, `within` a range."""

    def __init__(
        self, projection: NullProjection, name: str, lam: float, within: tuple[float, float] | None
    ) -> None:
        self.projection, self._lam, self._within = projection, np.array([lam]), within
        self._criterion = Criterion(name, projection.spectrum.n, projection.spectrum.p)

    def measure(self, sample: Sample, *, polish: bool) -> Measured:
        e, df_resid, name = (
            self.projection.eigenvalues,
            self.projection.df_resid,
            self._criterion.name,
        )
        lam = self._lam
        if not polish:
            lam = self._criterion.minimise_each(e, sample.u, sample.rest, self._within)
        ratio = e[:, None] / lam
        weights = criterion_weights(name, ratio / (1 + ratio))
        left = np.log1p(-np.minimum(np.sum(weights * sample.u**2, axis=0) / df_resid, 1 - 1e-16))
        if name == "gml":
            logs, unit = left + np.log1p(ratio).sum(axis=0) / df_resid, 1
        else:
            logs, unit = left - np.log1p(-weights.sum(axis=0) / df_resid), df_resid
        return Measured(
            -logs[None], lam[None], sample.sigma, lambda values, *_: np.exp(-values) / unit
        )

    def null_samples(self, sigma: float, count: int, rng: np.random.Generator) -> Iterator[Sample]:
        """Gaussian draws under the null. The p-value for a given seed depends on their order."""
        size, spare = self.projection.size, self.projection.spectrum.spare
        for batch in batches(count, max(size, 256)):
            width = batch.stop - batch.start
            z = rng.standard_normal((size, width))
            yield self.projection.standardise(z, rng.chisquare(spare, width) if spare else 0 * z[0])
