"""The paper's statistic under an estimated covariance, with a null law that allows for the estimate."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import exp, inf, log

import numpy as np
from scipy.optimize import brentq

from ..._checks import generator
from ..._types import Array
from .. import constants
from ..fit.leading import Leading
from ..linalg.search import shrinkage_for_dfs
from .calibration import SMALLEST_PVALUE, Calibration
from .draws import ladder_values
from .null import Sample
from .ranks import SmallestPvalueLaw, Verdict
from .statistics import Measured, PaperStatistic, Statistic
from .test import Test


@dataclass(frozen=True)
class Evidence:
    values: Array  # [rung, response]: r'(S − H)r / σ̂², whitened
    sigma: Array
    log_sf: Callable[[int, Array], Array]  # of a rung, and a value for each response
    joint_values: Callable[[int, np.random.Generator], Array]
    found: dict[str, float]  # what was estimated, for the first response


class EstimatedStatistic(Statistic):
    """Its rungs have the degrees of freedom that `lams` give before the further whitening."""

    def __init__(
        self, plain: PaperStatistic, lams: Array, evidence: Evidence, calibration: str
    ) -> None:
        self.projection, self.lams, self.evidence = plain.projection, lams, evidence
        self._report, self.calibration = plain.report, calibration

    def measure(self, sample: Sample, *, polish: bool) -> Measured:
        return Measured(self.evidence.values, self.lams[:, None], self.evidence.sigma, self._report)


def joint_of(
    leading: Leading, dfs: Array, studentised: bool, count: int, rng: np.random.Generator
) -> Array:
    """The rungs' dependence follows from their df, so the unweighted design's serves every response."""
    weights = leading.tested(shrinkage_for_dfs(leading.eigenvalues[None], dfs))[0].T
    return ladder_values(weights, leading.n - leading.free, studentised, count, rng)


def direction_count(finest_df: float) -> int:
    return int(
        min(
            max(constants.DIRECTIONS_PER_DF * finest_df, constants.DIRECTIONS),
            constants.MAX_DIRECTIONS,
        )
    )


def leading_of(test: Test, *, lazy: bool = False) -> Leading:
    projection = test.projection
    count = direction_count(projection.df(test.statistic.lams).max(initial=0.0))
    return Leading.of(projection.spectrum, projection.free, count, lazy=lazy)


def _quantile(log_sf: Callable[[Array], Array], start: Array, log_level: float) -> float:
    """For the first response. Infinite if no value is that rare."""

    def excess(u: float) -> float:
        return max(log_sf(np.full(start.size, exp(u)))[0], 2 * log_level - 1) - log_level

    near = log(max(start[0], 1e-12))
    step = 1.0 if excess(near) > 0 else -1.0
    for _ in range(60):
        if excess(near + step) * step <= 0:
            return exp(brentq(excess, near, near + step, xtol=1e-6))
        near += step
    return inf if step > 0 else 0.0


class Sandwich(Calibration, name="sandwich"):
    words, kind, offered = (
        "from a law that allows for the weights being estimated",
        "approximate",
        False,
    )

    def _judge(self, sample: Sample, measured: Measured) -> Verdict:
        assert isinstance(self.statistic, EstimatedStatistic)
        evidence, values = self.statistic.evidence, measured.values
        logs = np.array([evidence.log_sf(rung, row) for rung, row in enumerate(values)])
        pvalues, best = np.maximum(np.exp(logs), SMALLEST_PVALUE), logs.argmin(axis=0)
        smallest = None
        if len(values) > 1:
            count, rng = self.settings.n_resamples, generator(self.settings.rng)
            smallest = SmallestPvalueLaw(evidence.joint_values(count, rng))

        def cutoff(alpha: float) -> float:
            level = smallest.quantile(alpha) if smallest else alpha
            return _quantile(partial(evidence.log_sf, best[0]), values[best[0]], log(level))

        pvalue = smallest.cdf(pvalues.min(axis=0)) if smallest else pvalues[0]
        return Verdict(pvalues, best, pvalue, cutoff)


class Averaged(Sandwich, name="serial"):
    words = "the law for known correlation, averaged over its plausible values"


class Flipped(Sandwich, name="groups"):
    words = "{draws} sign flips of whole groups, continued beyond the draws by their limit law"


class Score(Sandwich, name="score"):
    words = "from the limit law of the score, and when small confirmed by the likelihood ratio"
