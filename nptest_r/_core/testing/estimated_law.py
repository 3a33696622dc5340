"""The paper's statistic under an estimated covariance, with a null law that allows for the estimate."""

import weakref
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from math import exp, inf, log

import numpy as np
from scipy.optimize import brentq

from ..._checks import generator
from ..._types import Array
from .. import constants
from ..fit.eigenbasis import TruncatedEigenbasis
from ..linalg.search import shrinkage_for_dfs
from .calibration import SMALLEST_PVALUE
from .draws import ladder_values
from .ranks import SmallestPvalueLaw
from .statistics import PaperStatistic
from .test import Outcome, Test

# How a summary describes each law.
ESTIMATED_LAWS = {
    "sandwich": "from a law that allows for the weights being estimated",
    "serial": "the law for known correlation, averaged over its plausible values",
    "survey": "from the variance between the sampling units",
    "groups": "{draws} sign flips of whole groups, continued beyond the draws by their limit law",
    "score": "from the limit law of the score, and when small confirmed by the likelihood ratio",
}


@dataclass(frozen=True)
class StatisticWithLaw:
    """The statistic r'(S − H)r / σ̂² at each rung for each response, after whitening, and its null law."""

    values: Array  # [response, rung]
    sigma: Array
    log_sf: Callable[[Array], Array]  # the log p-values of such values
    joint_values: Callable[[int, np.random.Generator], Array]  # null draws, as [rung, draw]
    found: dict[str, float]  # what was estimated, for the first response

    def outcome(self, plain: Test, lams: Array, law: str) -> Outcome:
        """Combine the rungs. They have the df that `lams` give in the `plain` test, before whitening."""
        settings, statistic, logs = plain.settings, plain.statistic, self.log_sf(self.values).T
        assert isinstance(statistic, PaperStatistic)
        pvalues, best, lams = (
            np.maximum(np.exp(logs), SMALLEST_PVALUE),
            logs.argmin(axis=0),
            lams[:, None],
        )
        smallest = None
        if lams.size > 1:
            smallest = SmallestPvalueLaw(
                self.joint_values(settings.n_resamples, generator(settings.rng))
            )

        def cutoff(alpha: float) -> float:
            value = self._quantile(best[0], smallest.quantile(alpha) if smallest else alpha)
            return float(statistic.report(np.full(logs.shape, value), lams, self.sigma)[best[0], 0])

        return Outcome(
            rung_pvalues=pvalues,
            best=best,
            pvalue=smallest.cdf(pvalues.min(axis=0)) if smallest else pvalues[0],
            cutoff=cutoff,
            lams=np.broadcast_to(lams, logs.shape),
            df=np.broadcast_to(plain.projection.df(lams), logs.shape),
            statistics=statistic.report(self.values.T, lams, self.sigma),
            sigma=self.sigma,
            calibration=law,
            kind="approximate",
            found=self.found,
        )

    def _quantile(self, rung: int, level: float) -> float:
        """The value with this p-value, for the first response. It is infinite if none is that rare."""
        # brentq leaves its function in a reference cycle, which must not keep a long table alive.
        values, law = np.zeros(self.values.shape), weakref.proxy(self)

        @cache
        def excess(u: float) -> float:
            values[0, rung] = exp(u)
            return max(law.log_sf(values)[0, rung], 2 * log(level) - 1) - log(level)

        near = log(max(self.values[0, rung], 1e-12))
        step = 1.0 if excess(near) > 0 else -1.0
        for _ in range(60):
            if excess(near + step) * step <= 0:
                return exp(brentq(excess, near, near + step, xtol=1e-6))
            near += step
        return inf if step > 0 else 0.0


def joint_of(
    eigenbasis: TruncatedEigenbasis,
    dfs: Array,
    studentised: bool,
    count: int,
    rng: np.random.Generator,
) -> Array:
    """The rungs' dependence follows from their df, so the unweighted design's serves every response."""
    weights = eigenbasis.tested(shrinkage_for_dfs(eigenbasis.eigenvalues[None], dfs))[0].T
    return ladder_values(weights, eigenbasis.n - eigenbasis.free, studentised, count, rng)


def direction_count(finest_df: float) -> int:
    return int(
        min(
            max(constants.DIRECTIONS_PER_DF * finest_df, constants.DIRECTIONS),
            constants.MAX_DIRECTIONS,
        )
    )


def eigenbasis_of(test: Test, *, lazy: bool = False) -> TruncatedEigenbasis:
    projection = test.projection
    count = direction_count(projection.df(test.statistic.lams).max(initial=0.0))
    return TruncatedEigenbasis.of(projection.spectrum, projection.free, count, lazy=lazy)
