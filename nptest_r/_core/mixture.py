"""Models with several kernels: f = Σ d φ + Σ c Σₖ θₖ Rₖ(centre, ·), penalised by nλ c'Qc.

Once the weights θ are fixed this is one more set of features for the spectrum.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._errors import InputError
from .._limits import batches
from .._types import Array
from .features import FeatureMap, Kernel, framed, require_room
from .frames import ExtendedFrame, Frame, weighted
from .posterior import Posterior
from .spectrum import decompose, independent_columns


class Dictionary:
    """The features of each kernel, side by side, at the rows `x`. `centres` are row numbers.

    With `whole`, each kernel keeps its whole function space, as in Wahba's Bayesian model. Otherwise
    all kernels share one coefficient for each centre, as in gss's ssanova. The fits are the same if
    every row is a centre; the standard errors are not.
    """

    def __init__(
        self,
        kernels: Sequence[Kernel],
        x: Array,
        centres: Array | None,
        *,
        whole: bool,
        way_out: str,
    ) -> None:
        self.whole, self.all_rows = whole, centres is None
        centre_count = len(x) if centres is None else centres.size
        require_room(len(x), centre_count, len(kernels), way_out)
        self.maps = [FeatureMap(kernel, x if centres is None else x[centres]) for kernel in kernels]
        self.block = np.repeat(np.arange(len(kernels)), [each.size for each in self.maps])
        self.at_centres = np.hstack([each.at_centres for each in self.maps])
        self.stacked = self.at_centres if centres is None else self.features(x)
        self.traces = self.by_kernel(np.sum(self.at_centres**2, axis=0))
        if not self.traces.all():
            raise InputError("A kernel is zero at every basis row. Use more rows as the basis.")

    def features(self, x: Array) -> Array:
        stacked, start = np.empty((len(x), self.block.size)), 0
        for each in self.maps:
            each(x, out=stacked[:, start : start + each.size])
            start += each.size
        return stacked

    def part(self, kernels: Array) -> "Dictionary":
        """The dictionary of the flagged kernels alone."""
        part, kept = copy(self), kernels[self.block]
        part.__dict__.pop("_reachable", None)
        part.maps = [each for each, flag in zip(self.maps, kernels, strict=True) if flag]
        part.block, part.traces = (np.cumsum(kernels) - 1)[self.block[kept]], self.traces[kernels]
        part.at_centres, part.stacked = self.at_centres[:, kept], self.stacked[:, kept]
        return part

    def by_kernel(self, values: Array) -> Array:
        return np.bincount(self.block, values, len(self.maps))

    @cached_property
    def _reachable(self) -> Array:
        """Spans the stacked coefficients that one c can give, with each kernel at weight one."""
        balanced = self.at_centres / np.sqrt(self.traces[self.block])
        vectors, values, _ = np.linalg.svd(balanced, full_matrices=False)
        return self.at_centres.T @ vectors[:, values > 1e-9 * values[0]]

    def shared_basis(self, theta: Array) -> Array:
        """An orthonormal basis of those coefficients when the kernels have weights `theta`."""
        if len(self.maps) == 1:
            return np.eye(self.block.size)
        return np.linalg.qr(np.sqrt(theta[self.block])[:, None] * self._reachable)[0]


@dataclass(frozen=True)
class Mixture:
    """Everything but the response and the smoothing parameters."""

    dictionary: Dictionary
    fixed: Array
    fixed_names: tuple[str, ...]
    root_w: Array | None

    @cached_property
    def framed(self) -> tuple[Frame, Array, Array]:
        """One frame for all weights, with the coordinates of the features and the fixed columns."""
        inner, features = framed(self.dictionary.stacked, self.root_w)
        columns = weighted(self.fixed, self.root_w)
        frame = ExtendedFrame(inner, columns)
        fixed = frame.coordinates
        kept = independent_columns(fixed)
        if not kept.all():
            name = self.fixed_names[int(kept.argmin())]
            raise InputError(f"The unpenalised term {name!r} is collinear with those before it.")
        return frame, np.pad(features, ((0, frame.size - inner.size), (0, 0))), fixed

    def balance(self, theta: Array) -> float:
        """log₁₀ of the factor on θ at which, as gss scales it, ‖R‖²/q = ‖S‖²/p."""
        dictionary, (_, features, fixed) = self.dictionary, self.framed
        kernel = features * theta[dictionary.block] @ dictionary.at_centres.T
        return float(np.log10(np.mean(fixed**2) / np.mean(kernel**2)) / 2)

    def at(self, theta: Array, y: Array) -> "MixtureFit":
        """The fit with these kernel weights at λ = ∞; replace `lam` to smooth less."""
        dictionary, basis = self.dictionary, None
        mixing = np.sqrt(theta[dictionary.block])
        frame, features, fixed = self.framed
        if dictionary.whole or len(dictionary.maps) == 1:
            features = features * mixing
        else:
            basis = dictionary.shared_basis(theta)
            features = features @ (mixing[:, None] * basis)
        spectrum = decompose(frame, features, fixed, np.zeros((frame.n, 0)))
        if not spectrum.eigenvalues.size or spectrum.n - spectrum.p < 2:
            raise InputError(
                f"There are too few distinct rows: the {spectrum.p} unpenalised terms leave nothing "
                "to smooth."
            )
        response = weighted(y[:, None], self.root_w)
        return MixtureFit(spectrum, spectrum.rotate(response), np.inf, self, theta, basis, response)


@dataclass(frozen=True)
class MixtureFit(Posterior):
    mixture: Mixture
    theta: Array
    basis: Array | None
    response: Array

    def _stacked(self, coefficients: Array) -> Array:
        gamma = coefficients[self.spectrum.p :]
        return gamma if self.basis is None else self.basis @ gamma

    @property
    def d(self) -> Array:
        return self.mean[: self.spectrum.p, 0]

    @property
    def c(self) -> Array:
        dictionary, root_w = self.mixture.dictionary, self.mixture.root_w
        if dictionary.all_rows:
            return weighted(self.residuals(), root_w)[:, 0] / (self.spectrum.n * self.lam)
        roots = dictionary.at_centres * np.sqrt(self.theta[dictionary.block])
        return np.linalg.lstsq(roots.T, self._stacked(self.mean)[:, 0], rcond=None)[0]

    def residuals(self) -> Array:
        """Times √weight."""
        return self.response - self.fitted()

    @property
    def penalties(self) -> Array:
        """Each kernel's part of nλ c'Qc."""
        squares = self._stacked(self.mean)[:, 0] ** 2
        return self.spectrum.n * self.lam * self.mixture.dictionary.by_kernel(squares)

    def component(
        self, x: Array | None, fixed: Array, kernels: Array, *, variance: bool
    ) -> tuple[Array, Array | None]:
        """The sum of the flagged kernels and `fixed` columns at x, or at the data if x is None.

        The variance omits σ². Columns of `fixed` that are not wanted hold zeros.
        """
        dictionary, p = self.mixture.dictionary, self.spectrum.p
        coefficients = np.hstack([self.mean, self.root()]) if variance else self.mean
        scale = np.sqrt(self.theta * kernels)[dictionary.block]
        stacked = scale[:, None] * self._stacked(coefficients)
        mean, squares = np.empty(len(fixed)), np.empty(len(fixed))
        for rows in batches(len(fixed), max(coefficients.shape[1], scale.size)):
            features = dictionary.stacked[rows] if x is None else dictionary.features(x[rows])
            values = fixed[rows] @ coefficients[:p] + features @ stacked
            mean[rows], squares[rows] = values[:, 0], np.sum(values[:, 1:] ** 2, axis=1)
            if variance and dictionary.whole and x is not None:
                for k in np.flatnonzero(kernels):
                    own = features[:, dictionary.block == k]
                    unresolved = dictionary.maps[k].unresolved_variance(x[rows], own)
                    squares[rows] += self.theta[k] * unresolved / (self.spectrum.n * self.lam)
        return mean, squares if variance else None

    def leverages(self) -> Array:
        everything = np.ones(self.theta.size, dtype=bool)
        variance = self.component(None, self.mixture.fixed, everything, variance=True)[1]
        assert variance is not None
        return variance if self.mixture.root_w is None else variance * self.mixture.root_w**2
