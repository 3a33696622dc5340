"""A model solved at given smoothing parameters."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._core.criteria import Criterion
from .._core.glm import CountScore
from .._core.mixture import MixtureFit
from .._types import Array
from ._model import AnovaModel


@dataclass(frozen=True)
class Solution:
    """For counts, `fit` is the Gaussian fit of the working response."""

    model: AnovaModel
    fit: MixtureFit
    score: float
    variance: float

    @cached_property
    def weights(self) -> Array:
        root_w = self.fit.mixture.root_w
        return np.ones(self.fit.spectrum.n) if root_w is None else root_w**2

    def part(
        self,
        labels: list[str],
        x: Array | None = None,
        fixed: Array | None = None,
        *,
        errors: bool = False,
    ) -> tuple[Array, Array | None]:
        """The sum of these terms, without the offset, and its standard error. By default at the data."""
        columns, kernels = self.model.flags(labels)
        fixed = self.fit.mixture.fixed if fixed is None else fixed
        mean, variance = self.fit.component(x, fixed * columns, kernels, variance=errors)
        return mean, None if variance is None else np.sqrt(self.variance * variance)

    @cached_property
    def fitted(self) -> Array:
        return self.part(self.model.labels)[0] + self.model.offset_values

    @cached_property
    def residuals(self) -> Array:
        """Working residuals."""
        return self.fit.response[:, 0] / np.sqrt(self.weights) - (
            self.fitted - self.model.offset_values
        )

    def centred(self, values: Array) -> Array:
        """Columns scaled so that dot products are weighted covariances."""
        return np.sqrt(self.weights)[:, None] * (values - np.average(values, 0, self.weights))


def solve(model: AnovaModel, u: Array, criterion: Criterion | None, alpha: float) -> Solution:
    """`u` is log(θ/nλ) for each kernel. A model of counts has no `criterion`."""
    if criterion is None:
        return Solution(model, *CountScore(model.mixture, model.counts, alpha).fit(u), 1.0)
    fit = replace(model.mixture.at(np.exp(u), model.response), lam=1 / len(model.y))
    return Solution(model, fit, fit.score(criterion), fit.error_variance(criterion))
