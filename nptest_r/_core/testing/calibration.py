"""From a statistic's values to p-values and cutoffs, for a batch of responses."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from math import exp, sqrt
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc, chdtri

from ..._checks import generator
from ..._errors import InputError
from ..._progress import tracked
from ..._types import Array
from ..linalg.quadform import FormLaw
from ..theory.bandwidth import error_exponents
from . import draws
from .distance import empirical_bounds
from .null import Sample
from .ranks import RungPvalues, SmallestPvalueLaw, simulated
from .statistics import Measured, PaperStatistic, Statistic

if TYPE_CHECKING:
    from .settings import Settings

SMALLEST_PVALUE = float(np.finfo(float).tiny)
_LARGEST_EXPONENT = 700.0
CALIBRATIONS: dict[str, type["Calibration"]] = {}


class Calibration(ABC):
    words: str  # for the summary
    kind: str  # "exact", "simulated", "approximate" or "bound"
    offered = True  # whether a user can ask for it, or only "auto" leads to it
    shared = True  # whether one null law serves every response with the same σ

    def __init_subclass__(cls, name: str) -> None:
        CALIBRATIONS[name] = cls

    def __init__(self, statistic: Statistic, settings: "Settings") -> None:
        self.statistic, self.settings = statistic, settings

    @abstractmethod
    def _judge(self, sample: Sample, measured: Measured) -> RungPvalues:
        """For responses that share the null law of the first."""

    def notes(self, sigma: float) -> tuple[str, ...]:
        return ()

    def __call__(self, sample: Sample, measured: Measured) -> RungPvalues:
        count = measured.values.shape[1]
        if count == 1 or self.shared and not self.statistic.needs_sigma:
            return self._judge(sample, measured)
        each = tracked(
            lambda j: self._judge(sample.columns([j]), measured.column(j)), range(count), count
        )
        parts = zip(*((v.rung_pvalues, v.best, v.pvalue) for v in each), strict=True)
        rung_pvalues, best, pvalue = map(np.hstack, parts)
        return replace(each[0], rung_pvalues=rung_pvalues, best=best, pvalue=pvalue)


class Exact(Calibration, name="exact"):
    words, kind = "from the null law for Gaussian errors", "exact"

    def _judge(self, sample: Sample, measured: Measured) -> RungPvalues:
        laws = self.statistic.laws(float(sample.sigma[0]))
        logs = np.array([law.log_sf_many(v) for law, v in zip(laws, measured.values, strict=True)])
        pvalues = np.maximum(np.exp(logs), SMALLEST_PVALUE)
        return self._combined(laws, pvalues, logs.argmin(axis=0), float(sample.sigma[0]))

    def _combined(
        self, laws: list[FormLaw], pvalues: Array, best: Array, sigma: float
    ) -> RungPvalues:
        return RungPvalues(pvalues, best, pvalues[0], laws[0].isf)


class Ladder(Exact, name="ladder"):
    words, kind = "each scale's own null law, combined by {draws} draws", "simulated"
    offered = False

    def _combined(
        self, laws: list[FormLaw], pvalues: Array, best: Array, sigma: float
    ) -> RungPvalues:
        count, rng = self.settings.n_resamples, generator(self.settings.rng)
        smallest = SmallestPvalueLaw(self.statistic.joint_values(sigma, count, rng))
        combined = smallest.cdf(pvalues.min(axis=0))
        return RungPvalues(
            pvalues, best, combined, lambda alpha: laws[best[0]].isf(smallest.quantile(alpha))
        )


class MonteCarlo(Calibration, name="monte-carlo"):
    words, kind = "{draws} Monte Carlo draws", "simulated"

    def _samples(self, sample: Sample, count: int, rng: np.random.Generator) -> Iterator[Sample]:
        return self.statistic.null_samples(float(sample.sigma[0]), count, rng)

    def _judge(self, sample: Sample, measured: Measured) -> RungPvalues:
        self.settings.require_enough_draws()
        samples = self._samples(sample, self.settings.n_resamples, generator(self.settings.rng))
        values, failures = self.statistic.drawn_values(samples, self.settings.n_resamples)
        return replace(simulated(measured.values, values), failures=failures)


class Permutation(MonteCarlo, name="permutation"):
    words, shared = "{draws} permutations of the null residuals", False

    def __init__(self, statistic: Statistic, settings: "Settings") -> None:
        super().__init__(statistic, settings)
        self.kind = "approximate" if statistic.projection.free.rank > 1 else "simulated"

    def _samples(self, sample: Sample, count: int, rng: np.random.Generator) -> Iterator[Sample]:
        return draws.permuted(self.statistic.projection, sample, count, rng)


class Wild(MonteCarlo, name="wild"):
    words, kind, shared = "{draws} wild bootstrap draws", "approximate", False

    def _samples(self, sample: Sample, count: int, rng: np.random.Generator) -> Iterator[Sample]:
        return draws.flipped(self.statistic.projection, sample, count, rng)


class Asymptotic(Calibration, name="asymptotic"):
    """The PLRT's limit law: 2n·r·PLRT ~ χ²(u), matching the two moments of Σ weights·χ²₁."""

    words, kind = "from the chi-square limit law, with the smoothing taken as fixed", "approximate"

    def _judge(self, sample: Sample, measured: Measured) -> RungPvalues:
        assert isinstance(self.statistic, PaperStatistic)
        weights = self.statistic.distance.weights(measured.lams[0])
        trace = weights.sum(axis=0)
        r = trace / np.sum(weights**2, axis=0)
        scale = 2 * self.statistic.projection.spectrum.n * r
        pvalues = chdtrc(r * trace, np.maximum(scale * measured.statistics, 0.0))
        pvalues = np.maximum(pvalues, SMALLEST_PVALUE)
        return RungPvalues.of_one_rung(
            pvalues[0], lambda alpha: chdtri(r * trace, alpha)[0] / scale[0]
        )


class Bound(Calibration, name="bound"):
    """The theorems' cutoffs, and the smallest α at which their two-sided rule rejects."""

    words, kind = "from the paper's deviation inequality", "bound"

    def __init__(self, statistic: Statistic, settings: "Settings") -> None:
        super().__init__(statistic, settings)
        assert isinstance(statistic, PaperStatistic) and statistic.distance.model
        self._first_order = settings.method == "first-order"
        self._composite = statistic.projection.offset is None
        self._roughness = statistic.distance.null_roughness()
        self._bounds = empirical_bounds(*statistic.distance.model, statistic.lams[0])
        if self._first_order and self._composite:
            raise InputError("The paper bounds a composite null only for method='second-order'.")

    def notes(self, sigma: float) -> tuple[str, ...]:
        bounds, M = self._bounds, self._exponent(self.settings.alpha)
        theorem = "3.2" if self._first_order else "3.7" if self._composite else "3.5"
        value = bounds.condition(M)
        verdict = f"The condition of Theorem {theorem} holds: {value:.3g} is at most 0.5."
        if value > 0.5:
            verdict = (
                f"The condition of Theorem {theorem} fails at n = {bounds.n:.0f}: it needs "
                f"{value:.3g} to be at most 0.5, which at this h takes n above "
                f"{bounds.smallest_n(M):.1e}. The cutoff carries no guarantee and is very large, "
                "so not rejecting says nothing. Use calibration='exact'."
            )
        assumed = "The theorem takes sigma as known and J(f) as at most sigma^2; c0 = 1 is assumed."
        if self._roughness > sigma**2:
            mend = ", so the cutoff's bias term is raised to match" if self._first_order else ""
            assumed += (
                f" The null itself has J(f0) = {self._roughness / sigma**2:.3g} sigma^2{mend}."
            )
        return verdict, assumed

    def _exponent(self, alpha: float) -> float:
        return error_exponents(alpha, alpha, self._composite, first_order=self._first_order)[0]

    def _cutoff_at(self, M: float, sigma: float) -> float:
        if self._first_order:
            # The bias, 2hᵐ for J(f₀) ≤ σ², grows as √J(f₀).
            excess = max(sqrt(self._roughness) / sigma - 1, 0.0)
            return self._bounds.first_order_cutoff(M) + 2 * self._bounds.h**self._bounds.m * excess
        return self._bounds.cutoff(M, self._composite)

    def _judge(self, sample: Sample, measured: Measured) -> RungPvalues:
        start, cutoff_at = self._exponent(1.0), partial(self._cutoff_at, sigma=sample.sigma[0])

        def pvalue(size: float) -> float:
            end = _LARGEST_EXPONENT
            if size <= cutoff_at(start):
                return 1.0
            if size < cutoff_at(end):
                end = brentq(lambda M: min(cutoff_at(M), 2 * size) - size, start, end)
            return exp(start - end)

        pvalues = np.array([pvalue(abs(value)) for value in measured.statistics[0]])
        return RungPvalues.of_one_rung(pvalues, lambda alpha: cutoff_at(self._exponent(alpha)))
