"""The LMP, GCV and GML tests that f lies in the unpenalised space, as assist defines them."""

from dataclasses import dataclass
from math import exp

import numpy as np

from .._limits import batches
from .._types import Array
from .calibration import SMALLEST_PVALUE, simulated
from .criteria import Criterion
from .quadform import FormLaw
from .spectrum import Rotated, Spectrum, sum_of_squares


@dataclass(frozen=True)
class RatioTest:
    value: float
    fixed_pvalue: float  # exact if λ did not depend on y
    pvalue: float


def _weighted_share(weights: Array, rotated: Rotated) -> float:
    squares = rotated.z[:, 0] ** 2
    return float(weights @ squares / (squares.sum() + rotated.rest[0]))


def _exact_pvalue(weights: Array, rotated: Rotated, dof: int) -> float:
    value = dof * _weighted_share(weights, rotated)
    return max(exp(FormLaw(weights, dof, True).log_sf(value)), SMALLEST_PVALUE)


def locally_most_powerful(spectrum: Spectrum, rotated: Rotated) -> RatioTest:
    weights = spectrum.n * spectrum.eigenvalues
    pvalue = _exact_pvalue(weights, rotated, spectrum.n - spectrum.p)
    return RatioTest(_weighted_share(weights, rotated), pvalue, pvalue)


def _criterion_weights(name: str, shrinkage: Array) -> Array:
    return shrinkage if name == "gml" else shrinkage * (2 - shrinkage)


def _log_ratio(name: str, spectrum: Spectrum, z: Array, rest: Array, lam: Array) -> Array:
    """The logarithm of the statistic over its value at λ = ∞. Small values reject."""
    ratio, dof = spectrum.eigenvalues[:, None] / lam, spectrum.n - spectrum.p
    weights = _criterion_weights(name, ratio / (1 + ratio))
    explained = np.sum(weights * z**2, axis=0) / (sum_of_squares(z) + rest)
    left = np.log1p(-np.minimum(explained, 1 - 1e-16))
    if name == "gml":
        return left + np.log1p(ratio).sum(axis=0) / dof
    return left - np.log1p(-weights.sum(axis=0) / dof)


def criterion_test(
    name: str,
    spectrum: Spectrum,
    rotated: Rotated,
    lam: float,
    within: tuple[float, float] | None,
    count: int,
    rng: np.random.Generator,
) -> RatioTest:
    """`within` is the range in which λ was sought, or None if it was given."""
    e, dof, s = spectrum.eigenvalues, spectrum.n - spectrum.p, spectrum.shrinkage(lam)
    observed = _log_ratio(name, spectrum, rotated.z, rotated.rest, np.array([lam]))
    pvalue = fixed = _exact_pvalue(_criterion_weights(name, s), rotated, dof)
    if within is not None:
        criterion, draws = Criterion(name, spectrum.n, spectrum.p), []
        for batch in batches(count, max(e.size, 256)):
            size = batch.stop - batch.start
            z = rng.standard_normal((e.size, size))
            rest = rng.chisquare(spectrum.spare, size) if spectrum.spare else np.zeros(size)
            chosen = criterion.minimise_each(e, z, rest, within)
            draws.append(_log_ratio(name, spectrum, z, rest, chosen))
        pvalue = float(simulated(-observed[None], -np.concatenate(draws)[None]).pvalue[0])
    return RatioTest(exp(observed[0]) / (1 if name == "gml" else dof), fixed, pvalue)
