"""The squared distance in the paper's statistics, as a quadratic form in the rotated residuals u.

n‖·‖²/σ² = u'Au + 2b'u/σ + c/σ². From the noiseless fit, as in (3.6), b = c = 0. From f₀ itself the
distance keeps the penalty's bias. λ may be one number or one for each column of u.
"""

from dataclasses import dataclass
from functools import cached_property
from math import sqrt

import numpy as np

from ..._errors import InputError
from ..._types import Array
from ..fit.design import Decomposition, Design
from ..fit.fit import Fit
from ..linalg.quadform import FormLaw
from ..terms.spline import SplineTerm
from ..theory.bounds import Bounds
from .null import Null, NullProjection, Sample

NORMS = ("empirical", "uniform")


@dataclass(frozen=True)
class Distance:
    """The squared distance in the empirical norm, for which A is diagonal.

    `roughness` is J(f₀); without it, that of the smoothest function through f₀'s values is used.
    """

    projection: NullProjection
    biased: bool = False
    roughness: float | None = None
    model: tuple[Design, Decomposition] | None = None

    @property
    def order(self) -> int:
        """The eigenvalues ρ = 0 in the centring of (3.6)."""
        return self.model[0].term.centring if self.model else 0

    @property
    def diagonal(self) -> bool:
        """Whether the statistic is Σ s u² at every λ."""
        return not self.biased

    @property
    def _e(self) -> Array:
        return self.projection.eigenvalues[:, None]

    @property
    def _theta(self) -> Array:
        assert self.projection.theta is not None
        return self.projection.theta

    def _padded(self, penalised: Array, value: float) -> Array:
        if not self.projection.unshrunk:
            return penalised
        return np.vstack(
            [np.full((self.projection.unshrunk, penalised.shape[1]), value), penalised]
        )

    def weights(self, lam: Array) -> Array:
        """The eigenvalues of S − H."""
        return self._padded(self._e / (self._e + lam), 1.0)

    @cached_property
    def _interpolant(self) -> Array:
        """θ/e, the coefficients of the smoothest function through f₀'s values."""
        visible = self._e > 1e-22 * self._e[0]
        return np.where(visible, self._theta, 0.0) / np.where(visible, self._e, 1.0)

    @property
    def _n_roughness(self) -> float:
        if self.roughness is None:
            return float(np.sum(self._theta * self._interpolant))
        return self.projection.spectrum.n * self.roughness

    def null_roughness(self) -> float:
        """J(f₀)."""
        return (
            0.0 if self.projection.theta is None else self._n_roughness / self.projection.spectrum.n
        )

    def _quadratic(self, u: Array, lam: Array) -> Array:
        weights = self.weights(lam)
        return weights[:, 0] @ u**2 if lam.size == 1 else np.einsum("ij,ij,ij->j", weights, u, u)

    def _linear(self, lam: Array) -> Array:
        return self._padded(-lam / (self._e + lam) * self._theta, 0.0)

    def _constant(self, lam: Array) -> Array:
        return lam * (self._n_roughness - np.sum(self._theta**2 / (self._e + lam), axis=0))

    def _diagonalised(self, lam: Array) -> tuple[Array, Array | None]:
        return self.weights(lam)[:, 0], self._linear(lam)[:, 0] if self.biased else None

    def values(self, sample: Sample, lam: Array) -> Array:
        """The part of the form that varies with the residuals."""
        values = self._quadratic(sample.u, lam)
        if self.biased:
            values = values + 2 * np.sum(self._linear(lam) * sample.u, axis=0) / sample.sigma
        return values

    def constant(self, lam: Array, sigma: Array) -> Array:
        """The part of the form that does not vary with the residuals."""
        return self._constant(lam) / sigma**2 if self.biased else np.zeros(lam.size)

    def law(self, lam: float, sigma: float) -> FormLaw:
        """The Gaussian null law of `values`."""
        weights, linear = self._diagonalised(np.array([lam]))
        projection = self.projection
        studentised = projection.sigma is None
        return FormLaw(
            weights, projection.df_resid, studentised, None if linear is None else linear / sigma
        )

    def require_informative(self, lam: float) -> None:
        projection, weights = self.projection, self.weights(np.array([lam]))
        interpolates = weights.size == projection.df_resid and weights.min() > 1 - 1e-8
        if projection.sigma is None and interpolates:
            raise InputError(
                "At this smoothing parameter the fit passes through every point, so the statistic "
                "is the same for any data. Smooth more, or give sigma."
            )


@dataclass(frozen=True, kw_only=True)
class UniformDistance(Distance):
    """The squared distance in the uniform norm, V = ∫₀¹, which is the paper's setting.

    At the quadrature nodes, `curves` holds the function that each coordinate of u stands for and
    `unpenalised_gap` the unpenalised part of the noiseless fit less f₀. Both are scaled so that a
    sum of squares is n∫₀¹.
    """

    curves: Array
    unpenalised_gap: Array | None

    @property
    def diagonal(self) -> bool:
        return False

    @cached_property
    def _gram(self) -> Array:
        return self.curves.T @ self.curves

    @cached_property
    def _gap(self) -> Array:
        if self.unpenalised_gap is not None:
            return self.unpenalised_gap
        return -self.curves @ self._padded(self._interpolant, 0.0)

    def _gains(self, lam: Array) -> tuple[Array, Array]:
        """Each curve's coefficient per unit of u, and its share of nλJ."""
        gain = 1 / (self._e + lam)
        return self._padded(gain, 1.0), self._padded(lam * self._e * gain**2, 0.0)

    def _quadratic(self, u: Array, lam: Array) -> Array:
        gain, penalty = self._gains(lam)
        return np.sum(gain * u * (self._gram @ (gain * u)) + penalty * u**2, axis=0)

    def _noiseless(self, lam: Array) -> Array:
        return self._padded(self._theta / (self._e + lam), 0.0)

    def _linear(self, lam: Array) -> Array:
        gain, noiseless = self._gains(lam)[0], self._noiseless(lam)
        return gain * (self._gram @ noiseless + self.curves.T @ self._gap - lam**2 * noiseless)

    def _constant(self, lam: Array) -> Array:
        noiseless = self._noiseless(lam)
        distance = np.sum(noiseless * (self._gram @ noiseless + 2 * self.curves.T @ self._gap), 0)
        bent = np.sum(self._theta**2 * (self._e + 2 * lam) / (self._e + lam) ** 2, axis=0)
        return distance + np.sum(self._gap**2) + lam * (self._n_roughness - bent)

    def _diagonalised(self, lam: Array) -> tuple[Array, Array | None]:
        gain, penalty = self._gains(lam)
        weights, vectors = np.linalg.eigh(gain * self._gram * gain.T + np.diag(penalty[:, 0]))
        linear = vectors.T @ self._linear(lam)[:, 0] if self.biased else None
        return np.maximum(weights, 0.0), linear


def empirical_bounds(design: Design, decomposed: Decomposition, lam: float) -> Bounds:
    """The paper's constants with the design's own distribution as V."""
    term, spectrum = design.term, decomposed.spectrum
    if not isinstance(term, SplineTerm):
        raise InputError("calibration='bound' is for smoothing splines. Use calibration='auto'.")
    grid, h = np.linspace(*term.domain, 257), lam ** (1 / (2 * term.m))
    # The reproducing kernel on the diagonal is n times the posterior variance.
    fit = Fit.of(design, decomposed, np.zeros(design.n), lam)
    peak = design.n * fit.variance(grid, np.zeros((grid.size, spectrum.p - term.order))).max()
    s = spectrum.shrinkage(lam)
    trace, squares = term.order + float(s.sum()), term.order + float(s @ s)
    return Bounds(design.n, h, term.m, sqrt(h * peak), sqrt(h * squares), trace)


def distance_for(
    design: Design,
    decomposed: Decomposition,
    null: Null,
    projection: NullProjection,
    keeps_bias: bool,
    norm: str,
) -> Distance:
    biased, basis = keeps_bias and projection.theta is not None, decomposed.basis
    roughness = design.term.roughness(null.curve) if biased and null.curve is not None else None
    if norm == "empirical":
        return Distance(projection, biased, roughness, (design, decomposed))

    spectrum = projection.spectrum
    nodes, weights = design.term.quadrature(basis)
    scale = np.sqrt(spectrum.n * weights)[:, None]
    added = null.added_columns(design.term, nodes)[:, decomposed.kept]

    def on_nodes(fixed: Array, gamma: Array) -> Array:
        coefficients = spectrum.coefficients(fixed, gamma)
        own = np.delete(coefficients, np.arange(design.order, spectrum.p), axis=0)
        return basis.evaluate(nodes, own) + added @ coefficients[design.p : spectrum.p]

    loadings = spectrum.loadings
    features, unshrunk = len(loadings), projection.unshrunk
    fixed, gamma = np.zeros((spectrum.p, projection.size)), np.zeros((features, projection.size))
    fixed[:, :unshrunk] = projection.free.join(
        np.zeros((projection.free.rank, unshrunk)), np.eye(unshrunk)
    )
    penalised = slice(unshrunk, unshrunk + spectrum.eigenvalues.size)
    gamma[:, penalised] = loadings * np.sqrt(spectrum.eigenvalues / spectrum.n)
    gap = None
    if biased and null.curve is not None:
        assert projection.offset is not None and null.offset is not None
        unpenalised = on_nodes(projection.offset.fixed, np.zeros((features, 1)))
        gap = scale * (unpenalised - (null.curve(nodes) - null.offset.mean())[:, None])
    curves = scale * on_nodes(fixed, gamma)
    model = design, decomposed
    return UniformDistance(projection, biased, roughness, model, curves=curves, unpenalised_gap=gap)
