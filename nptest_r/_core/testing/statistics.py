"""The statistics. Each measures a batch of responses at one or several λ."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._progress import tracked
from ..._types import Array
from ..fit.criteria import Criterion
from ..fit.error_law import null_fit, smooth
from ..fit.newton import Directions
from ..linalg.quadform import FormLaw
from ..response.error_laws import ErrorLaw
from . import draws
from .distance import Distance
from .null import NullProjection, Sample


def first_order(squared_distance: Array, trace: Array, n: int) -> Array:
    """(3.1): ‖f̂ − f₀‖."""
    return np.sqrt(np.maximum(squared_distance, 0))


def second_order(squared_distance: Array, trace: Array, n: int) -> Array:
    """(3.6): ‖f̂ − (I − P_λ)f₀‖² − (1/n) Σ 1/(1 + λρ)."""
    return squared_distance - trace / n


def plrt(squared_distance: Array, trace: Array, n: int) -> Array:
    """(3.13): ℓ(f̂) − ℓ(f₀) = ‖f̂ − f₀‖² / 2, for the penalised log likelihood ℓ."""
    return squared_distance / 2


METHODS = {"second-order": second_order, "first-order": first_order, "plrt": plrt}


@dataclass(frozen=True)
class Measured:
    """Arrays are [rung, response]. Large `values` reject.

    `report(values, lams, sigma)` turns them into the statistic.
    """

    values: Array
    lams: Array
    sigma: Array
    report: Callable[[Array, Array, Array], Array] = lambda values, *_: values
    failures: int = 0  # fits that did not converge

    @property
    def statistics(self) -> Array:
        return self.report(self.values, self.lams, self.sigma)

    def column(self, j: int) -> "Measured":
        lams = self.lams[:, [j]] if self.lams.shape[1] > 1 else self.lams
        return Measured(self.values[:, [j]], lams, self.sigma[[j]], self.report)


class Statistic(ABC):
    projection: NullProjection
    lams = np.zeros(0)  # the rungs; none if λ is chosen from each response
    biased = False  # whether it keeps the penalty's bias
    # Whether the null law depends on an estimated σ, so that responses cannot share it.
    needs_sigma = False

    @abstractmethod
    def measure(self, sample: Sample, *, polish: bool) -> Measured:
        """With `polish`, a λ chosen from y is refined as a fit's would be. Draws need not be."""

    def null_samples(self, sigma: float, count: int, rng: np.random.Generator) -> Iterator[Sample]:
        """Draws from the model's own error law."""
        return draws.gaussian(self.projection, sigma, count, rng)

    def drawn_values(self, samples: Iterator[Sample], count: int) -> tuple[Array, int]:
        """[rung, draw], and how many fits failed."""
        parts = tracked(partial(self.measure, polish=False), samples, count, draws.count_of)
        return np.hstack([part.values for part in parts]), sum(part.failures for part in parts)

    def laws(self, sigma: float) -> list[FormLaw]:
        """Each rung's null law for Gaussian errors, where it has a closed form."""
        raise NotImplementedError

    def joint_values(self, sigma: float, count: int, rng: np.random.Generator) -> Array:
        """[rung, draw]: null values of which only the ranks matter."""
        return self.drawn_values(self.null_samples(sigma, count, rng), count)[0]


class PaperStatistic(Statistic):
    """One of METHODS at the rungs `lams` or, if there are none, at the λ that `rule` chooses."""

    def __init__(self, distance: Distance, method: str, lams: Array, rule: Any = None) -> None:
        self.distance, self.projection, self.lams = distance, distance.projection, lams
        self._equation, self._rule, self.biased = METHODS[method], rule, distance.biased
        curved = distance.biased or not lams.size and self.projection.theta is not None
        self.needs_sigma = curved and self.projection.sigma is None

    def _shift(self, lams: Array, sigma: Array) -> Array:
        """What the statistic adds to the distance's `values`, as far as it depends on λ."""
        if self._equation is second_order:
            return -self.projection.df(lams)
        return np.array([self.distance.constant(lam, sigma) for lam in lams])

    def report(self, values: Array, lams: Array, sigma: Array) -> Array:
        distance, n = self.distance, self.projection.spectrum.n
        if not self.lams.size:
            values = values - self._shift(lams, sigma)
        squares = values + np.array([distance.constant(lam, sigma) for lam in lams])
        return self._equation(squares / n, distance.order + self.projection.df(lams), n)

    def measure(self, sample: Sample, *, polish: bool) -> Measured:
        """What all draws have in common is left to `report`, which saves digits."""
        lams = self.lams[:, None] if self.lams.size else self._chosen(sample, polish)
        values = np.array([self.distance.values(sample, lam) for lam in lams])
        if not self.lams.size:
            values += self._shift(lams, sample.sigma)
        return Measured(values, lams, sample.sigma, self.report)

    def _chosen(self, sample: Sample, polish: bool) -> Array:
        """[1, response]: the λ that the criterion picks for y = f₀ + residuals."""
        projection = self.projection
        criterion = Criterion(self._rule, projection.spectrum.n, projection.spectrum.free)
        e, z = projection.eigenvalues, sample.u[projection.unshrunk :]
        if projection.theta is not None:
            z = z + projection.theta / sample.sigma
        if not polish:
            return criterion.minimise_each(e, z, sample.rest)[None]
        columns = range(z.shape[1])
        return np.array([[criterion.minimise(e, z[:, [j]], sample.rest[[j]]) for j in columns]])

    def laws(self, sigma: float) -> list[FormLaw]:
        return [self.distance.law(lam, sigma) for lam in self.lams]

    def joint_values(self, sigma: float, count: int, rng: np.random.Generator) -> Array:
        if not self.distance.diagonal:
            return super().joint_values(sigma, count, rng)
        weights, projection = self.distance.weights(self.lams), self.projection
        return draws.ladder_values(
            weights, projection.df_resid, projection.sigma is None, count, rng
        )


class LikelihoodStatistic(PaperStatistic):
    """The second-order statistic under a non-Gaussian error law.

    It is ‖f̂ − f̂ᴴ⁰‖² in units of σ²/information, both fits by maximum likelihood. It does not
    change with the null's coefficients or with σ, so one set of draws serves exactly.
    """

    def __init__(self, distance: Distance, lams: Array, law: ErrorLaw) -> None:
        super().__init__(distance, "second-order", lams)
        self._law = law
        # Directions shrunk further add nothing that four digits of the statistic would show.
        self._rungs = [Directions.of(self.projection.spectrum, lam, 1e-5) for lam in lams]

    def measure(self, sample: Sample, *, polish: bool) -> Measured:
        projection, law, lams = self.projection, self._law, self.lams[:, None]
        residuals = projection.without_null_fit(sample.vectors)
        residuals, scale, converged = null_fit(
            law, projection.free_basis, residuals, projection.sigma
        )
        score, values = law.derivatives(residuals, 0.0)[0], []
        for rung in self._rungs:
            a, done = smooth(law, rung, residuals, rung.project(score) / (1 + rung.penalty))
            values.append(law.information * np.sum((1 + rung.penalty) * a**2, axis=0))
            converged &= done
        return Measured(np.array(values), lams, scale, self.report, int(np.sum(~converged)))

    def null_samples(self, sigma: float, count: int, rng: np.random.Generator) -> Iterator[Sample]:
        return draws.from_law(self.projection, self._law, count, rng)
