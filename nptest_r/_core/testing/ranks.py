"""P-values and cutoffs from the ranks of null draws. Arrays are [rung, response] or [rung, draw]."""

from collections.abc import Callable
from dataclasses import dataclass
from math import floor, inf

import numpy as np

from ..._types import Array

# Fewer draws than this beyond a level say too little about the dependence between rungs.
_RESOLVED_DRAWS = 10


@dataclass(frozen=True)
class RungPvalues:
    """The p-values of a batch of responses: at each rung, and combined over the rungs.

    `cutoff(alpha)` is the critical value at the first response's `best` rung.
    """

    rung_pvalues: Array
    best: Array
    pvalue: Array
    cutoff: Callable[[float], float]
    failures: int = 0  # draws whose fit did not converge
    reported: bool = False  # whether the cutoff is for the statistic, not for its `values`

    @classmethod
    def of_one_rung(cls, pvalues: Array, cutoff: Callable[[float], float]) -> "RungPvalues":
        return cls(pvalues[None], np.zeros(pvalues.size, dtype=int), pvalues, cutoff, reported=True)


def _ascending(values: Array) -> Array:
    """Return the order of the values, in half of argsort's time if they are positive and single."""
    if values.dtype != np.float32 or not values.min() > 0:
        return np.argsort(-values)[::-1]
    # Positive floats are ordered as their bits are, so each can carry its index through a sort.
    keys = values.view(np.uint32).astype(np.int64) << 32 | np.arange(values.size)
    return np.sort(keys) & 0xFFFFFFFF


class SmallestPvalueLaw:
    """The null law of the smallest of several exact p-values, from the ranks of joint draws.

    Ranks make each margin exactly uniform, so the draws only have to supply the dependence. The
    result lies between the smallest p-value and its Bonferroni bound, which takes over in the tail.
    """

    def __init__(self, draws: Array) -> None:
        rungs, count = draws.shape
        best_rank, rank = np.full(count, count), np.empty(count, int)
        for row in draws:
            rank[_ascending(row)] = np.arange(count, 0, -1)
            np.minimum(best_rank, rank, out=best_rank)
        first = min(_RESOLVED_DRAWS, count)
        shares = np.cumsum(np.bincount(best_rank, minlength=count + 1))[first:] / count
        levels = np.arange(first, count + 1) / count
        self._levels = np.concatenate([[0.0, shares[0] / rungs], levels])
        self._shares = np.concatenate([[0.0, shares[0]], shares])

    def cdf(self, smallest: Array) -> Array:
        return np.interp(smallest, self._levels, self._shares)

    def quantile(self, alpha: float) -> float:
        return float(np.interp(alpha, self._shares, self._levels))


def simulated(values: Array, draws: Array) -> RungPvalues:
    """Monte Carlo p-values, with the observed statistic counted among the draws.

    Over several rungs the statistic is the best rank, so the test is exact for any number of draws.
    """
    count = draws.shape[1]
    ordered = np.sort(draws, axis=1)
    # Values that differ by rounding alone are ties, and count against rejecting.
    slack = 1e-10 * np.abs(draws)
    ranks = 1 + _at_least(ordered, values - 1e-10 * np.abs(values))
    best, pvalues = ranks.argmin(axis=0), ranks / (count + 1)
    if len(values) == 1:
        return RungPvalues(
            pvalues, best, pvalues[0], lambda alpha: _beaten_by(ordered[0], alpha * (count + 1))
        )
    own_ranks = _at_least(ordered, draws - slack)

    def rivals(index: int) -> Array:
        """Each draw's best rank once this response has joined the draws."""
        return (own_ranks + (values[:, [index]] >= draws - slack)).min(axis=0)

    def cutoff(alpha: float) -> float:
        allowed = floor(alpha * (count + 1) + 1e-9) - 1
        if allowed < 0:
            return inf
        return _beaten_by(ordered[best[0]], np.sort(rivals(0))[allowed] - 1)

    matched = [np.sum(rivals(index) <= rank) for index, rank in enumerate(ranks.min(axis=0))]
    return RungPvalues(pvalues, best, (1 + np.array(matched)) / (count + 1), cutoff)


def _at_least(ordered: Array, values: Array) -> Array:
    pairs = zip(ordered, values, strict=True)
    return np.array([row.size - np.searchsorted(row, value) for row, value in pairs])


def _beaten_by(ordered: Array, rank: float) -> float:
    """The draw that a value must exceed to have at most this rank."""
    place = floor(rank + 1e-9)
    return float(ordered[-place]) if place >= 1 else inf
