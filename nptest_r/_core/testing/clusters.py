"""The test for repeated measures: flip the signs of whole groups' leverage-corrected residuals."""

from math import log

import numpy as np

from ..._checks import generator
from ..._limits import batches
from ..._types import Array
from ..fit.clusters import FEWEST_GROUPS, group_scores
from ..fit.leading import Leading, Rewhitened, gram_of
from ..linalg.quadform import FormLaw
from ..response.correlation import Groups
from .evidence import Evidence
from .settings import Settings

# Fewer flips than this beyond a value no longer measure its tail.
_ANCHOR = 10
# Among many groups only the most influential are flipped; the others' sum is as good as normal.
_FLIPPED = 256
_BLUR = 0.1


def _flips(scores: Array, count: int, rng: np.random.Generator, blur: float) -> Array:
    """[direction, draw]: the scores summed with random signs, of which a share `blur` is normal."""
    most = _FLIPPED if len(scores) > 2 * _FLIPPED else len(scores)
    flipped, others = np.split(scores, [most])
    if blur:
        flipped, others = (1 - blur) ** 0.5 * flipped, np.vstack([blur**0.5 * flipped, others])
    bits = np.unpackbits(np.frombuffer(rng.bytes(len(flipped) * count // 8 + 1), np.uint8))
    # With few groups a flip can equal the data, which takes all digits to see.
    kind = np.float32 if len(flipped) > 64 else float
    signs = bits[: len(flipped) * count].reshape(-1, count).astype(kind) - kind(0.5)
    sums = (2 * flipped.T.astype(kind) @ signs).astype(float)
    if others.size:
        sizes, axes = np.linalg.eigh(others.T @ others)
        sums += axes * np.sqrt(np.maximum(sizes, 0)) @ axes.T @ rng.standard_normal(sums.shape)
    return sums


def cluster_evidence(
    leading: Leading,
    residuals: Array,
    groups: Groups,
    dfs: Array,
    settings: Settings,
    levels: Array | None,
) -> Evidence:
    """`leading` and `residuals` are whitened by the working covariance.

    If one of the `levels` that are compared has few groups, their flips have too short a tail.
    """
    found: dict[str, float] = {"groups": groups.count}
    if levels is not None:
        fewest = min(np.unique(groups.codes[levels == level]).size for level in np.unique(levels))
        found |= {"fewest": fewest} if fewest < FEWEST_GROUPS else {}
    spectra, dof = (
        Rewhitened(leading, gram_of(leading.columns, residuals)[None]),
        leading.n - leading.free,
    )
    weights = spectra.tested(spectra.shrinkage(dfs))[0]
    free, tested = np.hsplit(leading.columns @ spectra.turn[0], [leading.free])
    residuals = leading.residuals(residuals, leading.free)
    sigma = np.sqrt(spectra.total / dof)
    total = residuals @ tested / sigma
    # Signs and order are fixed by the data, whatever the rows' order, the labels and the units.
    scores = group_scores(groups, tested * np.sign(total), free, residuals / sigma)
    scores = scores[np.argsort(-(scores**2 @ weights[0]))]
    rng, parts = generator(settings.rng), batches(settings.n_resamples, 2 * _FLIPPED)
    draws = np.hstack(
        [
            weights @ _flips(scores, b.stop - b.start, rng, _BLUR * ("fewest" in found)) ** 2
            for b in parts
        ]
    )

    def log_tail(rung: int, value: float) -> float:
        """Past the draws, the signs are replaced by a uniform point on the sphere through them."""
        anchor = min(value, np.partition(draws[rung], -_ANCHOR)[-_ANCHOR])
        share = log((1 + np.sum(draws[rung] >= anchor * (1 - 1e-10))) / (1 + draws.shape[1]))
        if value <= anchor * (1 + 1e-10):
            return share
        sandwich = np.linalg.svd(scores * np.sqrt(weights[rung]), compute_uv=False) ** 2
        law = FormLaw(sandwich, groups.count, True)
        beyond = law.log_sf(value)
        beyond -= law.log_sf(anchor) if beyond > -np.inf else 0.0
        return min(max(share + beyond, (1 - groups.count) * log(2)), share)

    def log_sf(rung: int, values: Array) -> Array:
        return np.array([log_tail(rung, values[0])])

    values = (weights @ total**2)[:, None]
    return Evidence(values, sigma, log_sf, lambda *_: draws, found)
