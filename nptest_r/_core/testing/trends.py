"""Where a curve rises and where it falls, with one error rate for all such claims.

A spline overshoots beside a step, so its derivative can have the wrong sign. A weighted least-squares slope
in a window cannot, in expectation, if the mean is monotone. So the data are averaged in bins of x, and such
slopes are tested in windows of several widths, against the largest that noise would give in any of them. This
is a multiscale test in the manner of Dümbgen and Spokoiny, with Epanechnikov windows on the ranks.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from ..._types import Array
from ..linalg.ordering import places_among
from ..response.correlation import Groups
from ..response.covariance import Covariance

_BINS, _SAMPLED_ROWS = 64, 20_000
_HALF_WIDTHS = (1 / 2, 1 / 4, 1 / 8, 1 / 16)  # as shares of the bins
_DRAWS, _RESOLVED_DRAWS = 2000, 10


class Stretch(NamedTuple):
    """Somewhere between `start` and `end` the curve rises, if `sign` is 1, or falls, if it is −1."""

    start: float
    end: float
    sign: int
    pvalue: float


@dataclass(frozen=True)
class Bins:
    """Runs of x with about equal numbers of rows. Tied values are never parted."""

    lows: Array
    middles: Array
    highs: Array
    codes: Array  # each row's bin

    @classmethod
    def of(cls, x: Array, ordered: Array) -> "Bins":
        """`ordered` is x, sorted."""
        distinct = np.unique(ordered[:: x.size // _SAMPLED_ROWS + 1])
        highs = (
            distinct
            if distinct.size <= _BINS
            else np.unique(ordered[x.size * np.arange(1, _BINS) // _BINS - 1])
        )
        highs = np.union1d(highs, ordered[-1:])
        lows = np.append(ordered[0], ordered[np.searchsorted(ordered, highs[:-1], "right")])
        middles = ordered[
            (ordered.searchsorted(lows) + ordered.searchsorted(highs, "right") - 1) // 2
        ]
        return cls(lows, middles, highs, places_among(lows[1:], x))


@dataclass(frozen=True)
class BinMeans:
    """A curve's unsmoothed mean in each bin, with its covariance by the model and by a sandwich."""

    means: Array
    model: Array
    sandwich: Array

    @classmethod
    def of_independent(
        cls, codes: Array, values: Array, weights: Array | None, curve: Array, variance: float
    ) -> "BinMeans":
        """The sandwich is about the fitted `curve` at the bins. `variance` is that at weight one."""
        scores, totals = values - curve.take(codes), np.bincount(codes, weights)
        scores = scores if weights is None else scores * weights
        means = curve + np.bincount(codes, scores) / totals
        squares = np.bincount(codes, np.square(scores, out=scores))
        return cls(means, np.diag(variance / totals), np.diag(squares / totals**2))

    @classmethod
    def of_correlated(
        cls,
        members: Array,
        curve: Array,
        residuals: Array,
        covariance: Covariance,
        groups: Groups | None,
        variance: float,
    ) -> "BinMeans":
        """The fitted `curve`'s means, plus the generalised least squares of the residuals on the bins.

        `members` has a column for each bin. `variance` is that of the whitened errors.
        """
        white, left = np.hsplit(covariance.whiten(np.column_stack([members, residuals])), [-1])
        inverse = np.linalg.inv(white.T @ white)
        scores = groups.scores(left, white) if groups else white[:0]
        means = curve + inverse @ (left[:, 0] @ white)
        return cls(means, variance * inverse, inverse @ scores.T @ scores @ inverse)


def _window_slopes(precisions: Array) -> Array:
    """[window, bin]: the weights of each window's least-squares slope on the bins' numbers."""
    count, kernels = precisions.size, []
    for half in np.unique(np.maximum(np.array(_HALF_WIDTHS) * count, 1.0)):
        centres = np.arange(0.5, count - 1, max(int(half / 2), 1))
        centres += (count - 1.5 - centres[-1]) // 2  # so that both ends are treated alike
        kernels.append(np.maximum(1 - ((np.arange(count) - centres[:, None]) / half) ** 2, 0.0))
    weights = np.vstack(kernels) * precisions
    return weights * (
        np.arange(count) - (weights @ np.arange(count) / weights.sum(axis=1))[:, None]
    )


def _adjusted_pvalues(sizes: Array, roots: Array, df: float) -> Array:
    """The chance that the largest of the windows' |t| exceeds each size. `roots` correlate them."""
    rng, df = np.random.default_rng(0), min(df, 1e9)
    unit = (roots / np.linalg.norm(roots, axis=1, keepdims=True)).astype(np.float32)
    draws = unit @ rng.standard_normal((roots.shape[1], _DRAWS), dtype=np.float32)
    largest = np.sort(np.abs(draws).max(axis=0) / np.sqrt(rng.chisquare(df, _DRAWS) / df))
    beyond = np.maximum(_DRAWS - np.searchsorted(largest, sizes), _RESOLVED_DRAWS) / _DRAWS
    return np.clip(2 * sizes.size * stdtr(df, -sizes), np.finfo(float).tiny, beyond)


def rises_and_falls(
    bins: Bins, data: BinMeans, posterior: Array, confounded: Array, df: float, alpha: float
) -> list[Stretch]:
    """The narrowest windows with a clear slope, joined where those of one sign overlap.

    `posterior` is a root of the fitted curve's covariance at the bins, and `confounded` a root of the part
    of it that is due to the model's other terms. The means' covariance has `df` degrees of freedom.
    """
    slopes = _window_slopes(1 / np.diag(data.model))
    roots = slopes @ np.hstack([np.linalg.cholesky(data.model), confounded])
    from_others = np.sum((slopes @ confounded) ** 2, axis=1)
    variances = (
        np.sum(roots**2, axis=1),
        np.sum(slopes @ data.sandwich * slopes, axis=1) + from_others,
        np.sum((slopes @ posterior) ** 2, axis=1),
    )
    statistics = slopes @ data.means / np.sqrt(np.max(variances, axis=0))
    pvalues = _adjusted_pvalues(np.abs(statistics), roots, df)
    firsts, lasts = (
        (slopes != 0).argmax(axis=1),
        len(data.means) - 1 - (slopes != 0)[:, ::-1].argmax(axis=1),
    )
    found: list[Stretch] = []
    for sign in (1, -1):
        clear = np.flatnonzero((pvalues <= alpha) & (np.sign(statistics) == sign))
        first, last, width = firsts[clear], lasts[clear], (lasts - firsts)[clear]
        holds = (first[:, None] <= first) & (last <= last[:, None]) & (width < width[:, None])
        for j in sorted(clear[~holds.any(axis=1)], key=firsts.__getitem__):
            own = Stretch(bins.lows[firsts[j]], bins.highs[lasts[j]], sign, pvalues[j])
            if found and found[-1].sign == sign and own.start <= found[-1].end:
                before = found.pop()
                own = Stretch(
                    before.start, max(before.end, own.end), sign, min(before.pvalue, own.pvalue)
                )
            found.append(own)
    return sorted(found, key=lambda each: each.start + each.end)
