"""The paper's statistics as quadratic forms in the rotated residuals u.

n‖·‖²/σ² = u'Au + 2b'u/σ + c/σ². The second-order statistic (3.6) has b = c = 0, since the
noiseless fit removes the penalty's bias. The first-order statistic (3.1) and the PLRT (3.13) keep
it. λ may be one number or one for each column of u.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._errors import InputError
from .._types import Array
from .design import Basis, Design
from .hypothesis import Hypothesis, Null, Sample
from .posterior import with_unpenalised
from .quadform import FormLaw

METHODS = ("second-order", "first-order", "plrt")
NORMS = ("empirical", "uniform")


@dataclass(frozen=True)
class Form:
    """The statistic in the empirical norm, where A is diagonal.

    `order` counts the eigenvalues ρ = 0 in the centring of (3.6). `roughness` is J(f₀); without
    it, that of the smoothest function through f₀'s values is used.
    """

    hypothesis: Hypothesis
    method: str = "second-order"
    order: int = 0
    roughness: float | None = None

    @property
    def biased(self) -> bool:
        return self.method != "second-order" and self.hypothesis.theta is not None

    @property
    def diagonal(self) -> bool:
        """Whether the statistic is Σ s u² at every λ."""
        return not self.biased

    @property
    def _e(self) -> Array:
        return self.hypothesis.eigenvalues[:, None]

    @property
    def _theta(self) -> Array:
        assert self.hypothesis.theta is not None
        return self.hypothesis.theta

    def _padded(self, penalised: Array, value: float) -> Array:
        return np.vstack(
            [np.full((self.hypothesis.unshrunk, penalised.shape[1]), value), penalised]
        )

    def weights(self, lam: Array) -> Array:
        """The eigenvalues of S − H."""
        return self._padded(self._e / (self._e + lam), 1.0)

    def df(self, lam: Array) -> Array:
        """Σ s, the penalised degrees of freedom."""
        return np.sum(self._e / (self._e + lam), axis=0)

    @cached_property
    def _interpolant(self) -> Array:
        """θ/e, the coefficients of the smoothest function through f₀'s values."""
        visible = self._e > 1e-22 * self._e[0]
        return np.where(visible, self._theta, 0.0) / np.where(visible, self._e, 1.0)

    @property
    def _n_roughness(self) -> float:
        if self.roughness is None:
            return float(np.sum(self._theta * self._interpolant))
        return self.hypothesis.spectrum.n * self.roughness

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

    def shift(self, lam: Array, sigma: Array) -> Array:
        """What the statistic adds to `values`, as far as it depends on λ."""
        if self.method == "second-order":
            return -self.df(lam)
        return self._constant(lam) / sigma**2 if self.biased else np.zeros(lam.size)

    def statistic(self, shifted: Array) -> Array:
        """The statistic as the paper writes it, in units of σ."""
        n = self.hypothesis.spectrum.n
        if self.method == "second-order":
            return (shifted - self.order) / n
        return shifted / (2 * n) if self.method == "plrt" else np.sqrt(np.maximum(shifted, 0) / n)

    def law(self, lam: float, sigma: float) -> FormLaw:
        """The Gaussian null law of `values`."""
        weights, linear = self._diagonalised(np.array([lam]))
        hypothesis = self.hypothesis
        studentised = hypothesis.sigma is None
        return FormLaw(
            weights, hypothesis.dof, studentised, None if linear is None else linear / sigma
        )

    def require_informative(self, lam: float) -> None:
        hypothesis, weights = self.hypothesis, self.weights(np.array([lam]))
        interpolates = weights.size == hypothesis.dof and weights.min() > 1 - 1e-8
        if hypothesis.sigma is None and interpolates:
            raise InputError(
                "At this smoothing parameter the fit passes through every point, so the statistic "
                "is the same for any data. Smooth more, or give sigma."
            )


@dataclass(frozen=True, kw_only=True)
class UniformForm(Form):
    """The statistic with V = ∫₀¹, the paper's setting.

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


def form_for(
    design: Design, basis: Basis, null: Null, hypothesis: Hypothesis, method: str, norm: str
) -> Form:
    biased = Form(hypothesis, method).biased
    roughness = design.roughness(null.curve) if biased and null.curve is not None else None
    if norm == "empirical":
        return Form(hypothesis, method, design.order, roughness)

    spectrum = hypothesis.spectrum
    nodes, weights = design.quadrature(basis)
    scale = np.sqrt(spectrum.n * weights)[:, None]
    first_added = design.order + design.covariates.shape[1]
    added = null.added_columns(design, nodes)[:, spectrum.kept[design.covariates.shape[1] :]]

    def on_nodes(fixed: Array, gamma: Array) -> Array:
        coefficients = with_unpenalised(spectrum, fixed, gamma)
        own = np.delete(coefficients, np.arange(design.order, spectrum.p), axis=0)
        return basis.evaluate(nodes, own) + added @ coefficients[first_added : spectrum.p]

    assert spectrum.loadings is not None
    features, unshrunk = spectrum.loadings.shape[0], hypothesis.unshrunk
    fixed, gamma = np.zeros((spectrum.p, hypothesis.size)), np.zeros((features, hypothesis.size))
    fixed[:, :unshrunk] = hypothesis.free.join(
        np.zeros((hypothesis.free.rank, unshrunk)), np.eye(unshrunk)
    )
    penalised = slice(unshrunk, unshrunk + spectrum.eigenvalues.size)
    gamma[:, penalised] = spectrum.loadings * np.sqrt(spectrum.eigenvalues / spectrum.n)
    gap = None
    if biased and null.curve is not None:
        assert hypothesis.offset is not None and null.offset is not None
        unpenalised = on_nodes(hypothesis.offset.fixed, np.zeros((features, 1)))
        gap = scale * (unpenalised - (null.curve(nodes) - null.offset.mean())[:, None])
    curves = scale * on_nodes(fixed, gamma)
    return UniformForm(
        hypothesis, method, design.order, roughness, curves=curves, unpenalised_gap=gap
    )
