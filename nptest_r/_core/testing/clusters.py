"""The test for repeated measures: flip the signs of whole groups' leverage-corrected residuals."""

from functools import cached_property
from math import log

import numpy as np

from ..._checks import generator
from ..._types import Array
from .. import constants
from ..fit.clusters import group_scores
from ..fit.eigenbasis import TruncatedEigenbasis
from ..linalg.quadform import FormLaw
from ..linalg.search import shrinkage_for_dfs
from ..response.correlation import Groups
from .estimated_law import StatisticWithLaw
from .settings import Settings

_DRAWS_IN_CACHE = 256


def _flipped_values(
    scores: Array, weights: Array, count: int, rng: np.random.Generator, blur: float
) -> Array:
    """Return the statistic under random signs, as [rung, draw].

    A share `blur` of the variance of each sign is replaced by that of a normal variable.
    """
    flipped, others = np.split(
        scores,
        [constants.FLIPPED_GROUPS if len(scores) > 2 * constants.FLIPPED_GROUPS else len(scores)],
    )
    if blur:
        flipped, others = (1 - blur) ** 0.5 * flipped, np.vstack([blur**0.5 * flipped, others])
    # With few groups a flip can equal the data, which takes all digits to see.
    kind = np.float32 if len(flipped) > 64 else np.float64
    mix = np.vstack([2 * flipped, -flipped.sum(axis=0)])  # from bits and a one, to sums with signs
    if others.size:
        sizes, axes = np.linalg.eigh(others.T @ others)
        mix = np.vstack([mix, axes * np.sqrt(np.maximum(sizes, 0)) @ axes.T])
    mix, weights, values = mix.T.astype(kind), weights.astype(kind), []
    random = np.ones((mix.shape[1], min(count, _DRAWS_IN_CACHE)), kind)
    bits, normal = random[: len(flipped)], random[len(flipped) + 1 :]
    for _ in range(0, count, _DRAWS_IN_CACHE):
        words = rng.integers(0, 2**64, bits.size // 64 + 1, np.uint64).astype("<u8", copy=False)
        bits[:] = np.unpackbits(words.view(np.uint8), count=bits.size).reshape(bits.shape)
        rng.standard_normal(out=normal, dtype=kind)
        values.append(weights @ np.square(mix @ random))
    return np.hstack(values)[:, :count]


class _Tail:
    """One rung's tail probability, estimated from the sign flips.

    Beyond the last few draws it continues by the law that replaces the signs with a uniform point on
    the sphere through them.
    """

    def __init__(self, draws: Array, weighted_scores: Array) -> None:
        self._ordered, self._scores = np.sort(draws).astype(float), weighted_scores
        self._anchor = self._ordered[-constants.TAIL_ANCHOR]

    @cached_property
    def _law(self) -> FormLaw:
        scores = self._scores
        gram = scores.T @ scores if len(scores) > scores.shape[1] else scores @ scores.T
        return FormLaw(np.maximum(np.linalg.eigvalsh(gram)[::-1], 0.0), len(scores), True)

    @cached_property
    def _at_anchor(self) -> float:
        return self._law.log_sf(self._anchor)

    def log_sf(self, value: float) -> float:
        count = self._ordered.size
        below = self._ordered.searchsorted(min(value, self._anchor) * (1 - 1e-10))
        share = log((1 + count - below) / (1 + count))
        if value <= self._anchor * (1 + 1e-10):
            return share
        beyond = self._law.log_sf(value)
        beyond -= self._at_anchor if beyond > -np.inf else 0.0
        return min(max(share + beyond, (1 - len(self._scores)) * log(2)), share)


def sign_flip_law(
    eigenbasis: TruncatedEigenbasis,
    residuals: Array,
    groups: Groups,
    dfs: Array,
    settings: Settings,
    levels: Array | None,
) -> StatisticWithLaw:
    """Return the statistic and its null law under sign flips of whole groups.

    `eigenbasis` and `residuals` are whitened by the working covariance. `levels` numbers the curves that
    are compared, if any are.
    """
    found: dict[str, float] = {"groups": groups.count}
    if levels is not None:
        fewest = min(np.unique(groups.codes[levels == level]).size for level in np.unique(levels))
        found |= {"fewest": fewest} if fewest < constants.FEWEST_GROUPS else {}
    weights = eigenbasis.tested(shrinkage_for_dfs(eigenbasis.eigenvalues[None], dfs))[0]
    free, tested = np.hsplit(eigenbasis.columns, [eigenbasis.free])
    residuals = eigenbasis.residuals(residuals, eigenbasis.free)
    sigma = np.sqrt(residuals @ residuals / (eigenbasis.n - eigenbasis.free))
    total = residuals @ tested / sigma
    # Signs and order are fixed by the data, whatever the rows' order, the labels and the units.
    scores = group_scores(groups, tested, free, residuals / sigma) * np.sign(total)
    scores = scores[np.argsort(-(scores**2 @ weights[0]))]
    rng, blur = generator(settings.rng), constants.BLUR * ("fewest" in found)
    draws = _flipped_values(scores, weights, settings.n_resamples, rng, blur)
    tails = [_Tail(own, scores * np.sqrt(w)) for own, w in zip(draws, weights, strict=True)]

    def log_sf(values: Array) -> Array:
        return np.array(
            [[tail.log_sf(value) for tail, value in zip(tails, values[0], strict=True)]]
        )

    values = (weights @ total**2)[None]
    return StatisticWithLaw(values, np.array([sigma]), log_sf, lambda *_: draws, found)
