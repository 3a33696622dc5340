"""A model without its response: a term, unpenalised covariates and the errors' covariance."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..._errors import InputError
from ..._types import Array
from ..linalg.absorbed import AbsorbedSpace
from ..linalg.spectrum import GRAM_RANGE, ReducedModel, Spectrum, decompose
from ..linalg.subspaces import DecorrelatedSpace, PiecewiseRows
from ..linalg.symmetric import orthonormal
from ..response.covariance import Covariance
from ..response.levels import AbsorbedFactor
from ..terms.kernel import KernelBasis
from ..terms.term import Basis, Term


@dataclass(frozen=True)
class _ModelAtSize:
    """The model on a basis of one size, and its decompositions by whether they are precise."""

    size: int
    basis: Basis
    reduced: ReducedModel
    decompositions: dict[bool, "Decomposition"] = field(default_factory=dict)


class Design:
    """A model without its response. It builds and remembers the decompositions that fits need."""

    def __init__(
        self,
        term: Term,
        covariates: Array,
        names: tuple[str, ...],
        covariance: Covariance,
        levels: AbsorbedFactor | None = None,
    ) -> None:
        """`levels` are those of a further, absorbed covariate, whose name is the last."""
        self.levels = levels and levels.under(covariance.weights)
        self.term, self.covariance = term.under(covariance), covariance
        self.x, self.n, self.order = term.x, len(term.x), term.order
        self.covariates, self.names = covariates, names
        # Where the constant is free, centring costs nothing and keeps large offsets harmless.
        means = covariates.mean(axis=0) * (self.order > 0)
        # Other curves' bends come centred, and a long table has no room for a copy of them.
        self.covariate_means = means * np.any(
            np.abs(means) > 1e-9 * np.abs(covariates[:100]).max(axis=0)
        )
        # The models at the two latest sizes. The tuple is replaced whole, so threads may share it.
        self._latest: tuple[_ModelAtSize, ...] = ()

    @property
    def p(self) -> int:
        """The unpenalised degrees of freedom."""
        return self.order + self.covariates.shape[1] + (self.levels.lost if self.levels else 0)

    @cached_property
    def centred(self) -> Array:
        return (
            self.covariates - self.covariate_means
            if self.covariate_means.any()
            else self.covariates
        )

    def under(self, covariance: Covariance) -> "Design":
        return Design(self.term, self.covariates, self.names, covariance, self.levels)

    def level(self, y: Array) -> float:
        """A constant that the model fits freely, to be taken out of y before any square."""
        return float(y.mean()) if self.order else 0.0

    def whitened(self, y: Array) -> Array:
        """Return y less its `level`, whitened, as a column."""
        return self.covariance.whiten((y - self.level(y))[:, None])

    def residual_size(self, y: Array) -> float:
        """The root mean square of what the unpenalised columns leave of the whitened y."""
        columns = np.hstack([self.term.polynomials(self.x, self.order - 1), self.covariates])
        columns, residuals = self.covariance.whiten(columns), self.whitened(y)
        if self.levels:
            columns, residuals = map(self.levels.within, (columns, residuals))
        basis = orthonormal(columns)
        for _ in range(2):
            residuals = residuals - basis @ (basis.T @ residuals)
        return float(np.sqrt(np.mean(residuals**2)))

    def _at_size(self, size: int | None) -> _ModelAtSize:
        """Return the model on a basis of this size, by default the smallest."""
        size = size or self.term.size_for(0.0)
        for model in self._latest:
            if model.size == size:
                return model
        self._latest = self._latest[-1:]  # free the older O(n) arrays first
        for older in self._latest:
            older.basis.subspace.forget()
        basis = self.term.basis(size, self.covariance.independent)
        reduced = ReducedModel(basis.subspace, basis.features, basis.built_in)
        if self.covariance.correlations:
            space = DecorrelatedSpace(basis.subspace, self.covariance)
            reduced = ReducedModel(space, space.root @ basis.features, space.root @ basis.built_in)
        if self.levels:
            reduced = self._absorbed(basis, self.levels)
        reduced, kept = reduced.extended(self.covariance.whiten(self.centred))
        if not kept.all():
            raise InputError(
                f"covariates: {self.names[int(kept.argmin())]!r} is collinear with the "
                "unpenalised terms before it, such as the curve's own constant and slope. "
                "Remove it."
            )
        model = _ModelAtSize(size, basis, reduced)
        self._latest += (model,)
        return model

    def _absorbed(self, basis: Basis, levels: AbsorbedFactor) -> ReducedModel:
        assert isinstance(basis.subspace, PiecewiseRows) and not self.covariance.correlations
        space = AbsorbedSpace(basis.subspace, levels)
        built_in = np.linalg.qr(basis.built_in)[0]
        if (
            space.size < self.order
            or np.linalg.svd(space.carried(built_in), compute_uv=False).min() < 1e-4
        ):
            raise InputError(
                f"covariates: {self.names[-1]!r} is collinear with the curve's own slope, as x hardly "
                "varies within its levels. Remove it, or pass it as groups=."
            )
        return ReducedModel(space, space.carried(basis.features), space.carried(basis.built_in))

    def reduced(self) -> ReducedModel:
        """The model in a few coordinates, at the smallest basis size."""
        return self._at_size(None).reduced

    def decomposed(
        self,
        size: int | None = None,
        columns: Array | None = None,
        *,
        theta: Array | None = None,
        precise: bool = True,
    ) -> "Decomposition":
        """Decompose the model, with any further `columns` unpenalised and kernels weighted by `theta`.

        If not `precise`, a Gram matrix replaces the SVD, and λ must be at least `Spectrum.least_lam`.
        """
        model = self._at_size(size)
        basis, reduced, known = model.basis, model.reduced, model.decompositions
        kept = np.zeros(0, dtype=bool)
        if columns is not None and columns.shape[1]:
            (reduced, kept), known = reduced.extended(self.covariance.whiten(columns)), {}
        if theta is not None:
            assert isinstance(basis, KernelBasis)
            basis, known = basis.weighted(theta), {}
            reduced = ReducedModel(
                reduced.subspace, basis.mixed(reduced.features), reduced.unpenalised
            )
        if precise not in known:
            known[precise] = Decomposition(
                basis, decompose(reduced, precise=precise), model.size, kept
            )
        spectrum = known[precise].spectrum
        if not spectrum.eigenvalues.size:
            raise InputError(
                "There are too few distinct values of x, or the kernel has too low a rank: the "
                f"{spectrum.free} unpenalised terms already fit all that the smoother can. Use a "
                "simpler null, fewer covariates or a lower m."
            )
        return known[precise]

    def accurate_to(self, size: int | None, count: int) -> "Decomposition":
        """Return a decomposition that is accurate in its first `count` directions."""
        if self.term.decays_slowly:
            decomposed = self.decomposed(size, precise=False)
            e = decomposed.spectrum.eigenvalues
            if e.size >= count and e[count - 1] > 1e-9 * e[0]:
                return decomposed
        return self.decomposed(size)

    def resolve(
        self, choose: Callable[[Array], Array], columns: Array | None = None, precise: bool = True
    ) -> tuple["Decomposition", Array]:
        """Decompose finely enough for the λs that `choose` picks from the eigenvalues, and return both."""
        size = None
        if (guess := self.term.expected_eigenvalues()) is not None:
            finest = choose(guess).min()
            size = self.term.size_for(np.sum(guess / (guess + finest)))
            precise = precise or bool(finest < GRAM_RANGE * guess[0])
        while True:
            decomposed = self.decomposed(size, columns, precise=precise)
            lams = choose(decomposed.spectrum.eigenvalues)
            if lams.min() < decomposed.spectrum.least_lam:
                precise = True
            elif (size := self.next_size(decomposed, lams.min())) is None:
                return decomposed, lams

    def next_size(self, decomposed: "Decomposition", lam: float) -> int | None:
        """Return a larger basis size if λ needs one and the term has one, and otherwise None."""
        df = float(decomposed.spectrum.shrinkage(lam).sum())
        if decomposed.basis.complete or self.term.size_for(0.95 * df) <= decomposed.size:
            return None
        return self.term.size_for(1.1 * df)


@dataclass(frozen=True)
class Decomposition:
    """A design's basis of one size, and its spectrum."""

    basis: Basis
    spectrum: Spectrum
    size: int
    kept: Array  # which further columns added a direction

    def coarseness(self, lam: float) -> str | None:
        """Return a caveat if the basis is too small to be a close copy of the exact smoother."""
        df, features = self.spectrum.shrinkage(lam).sum(), self.basis.features.shape[1]
        if self.basis.complete or df <= features / 3:
            return None
        return (
            f"The smoother has {df:.0f} degrees of freedom in a basis limited to {features}, so it "
            "is smoother than the exact one."
        )
