"""The local search of ssanova0 and ssr, where every row is a centre (Gu and Wahba 1991).

A golden section in λ alternates with a Newton step in log θ. R runs it through RKPACK.
"""

from math import log, log10

import numpy as np

from .._core.fit.criteria import Criterion
from .._core.fit.design import Design
from .._errors import AccuracyWarning, warn
from .._types import Array
from .additive import fit_at, kernel_term
from .descent import golden_section, made_definite
from .kernel_weights import GaussianScore, in_proportion

_MOST_STEPS = 30


def _golden_nlambda(
    e: Array, z: Array, rest: Array, criterion: Criterion, within: tuple[float, float] | None
) -> float:
    """log₁₀ nλ, given the eigenvalues of the kernel matrix itself. By default over all digits."""
    top = log10(100 * e.sum())
    low, high = golden_section(
        lambda nlambda: criterion.scores(e, z, rest, np.array([10**nlambda]))[0, 0],
        *(within or (top + log10(np.finfo(float).eps), top)),
        width=0.1,
    )
    return log10(criterion.minimise(e, z, rest, (10**low, 10**high)))


class _Profile:
    """The fit at weights θ and their best λ, in the eigenvectors of the weighted sum of kernels."""

    def __init__(
        self,
        score: GaussianScore,
        criterion: Criterion,
        theta: Array,
        within: tuple[float, float] | None = None,
    ) -> None:
        values, self._vectors = np.linalg.eigh(np.tensordot(theta, score.kernels, 1))
        e, rest = np.maximum(values, 0), np.array([score.rest])
        self._z, self._problem, self._criterion = self._vectors.T @ score.z, score, criterion
        nlam = 10 ** _golden_nlambda(e, self._z, rest, criterion, within)
        self.score = float(criterion.scores(e, self._z, rest, np.array([nlam]))[0, 0])
        self.theta, self._left = theta / nlam, 1 / (1 + e / nlam)

    def penalties(self) -> Array:
        residuals = self._vectors @ (self._left * self._z[:, 0])
        return self.theta * (self._problem.kernels @ residuals @ residuals)

    def derivatives(self) -> tuple[Array, Array]:
        """The score's gradient and Hessian in log θ, at this λ.

        With M = (I + Σ K)⁻¹, which is diagonal here, the residuals are r = Mz and ∂M = −M K M.
        """
        criterion, m, z = self._criterion, self._left, self._z[:, 0]
        kernels = self._vectors.T @ self._problem.kernels @ self._vectors
        kernels *= self.theta[:, None, None]
        r, gml = m * z, criterion.name == "gml"
        pushed, diagonals = kernels @ r, np.einsum("kii->ki", kernels)

        def traces(left: Array) -> Array:
            flat = kernels.reshape(len(kernels), -1)
            return (flat * np.outer(left, m).ravel()) @ flat.T

        if gml:
            loss, loss_1, loss_2 = z @ r, -pushed @ r, 2 * (pushed * m) @ pushed.T
            size, size_1, size_2 = -np.log(m).sum(), diagonals @ m, -traces(m)
        else:
            mixed = (kernels @ (m * r) * m) @ pushed.T
            loss, loss_1 = r @ r, -2 * pushed @ (m * r)
            loss_2 = 2 * ((pushed * m**2) @ pushed.T + mixed + mixed.T)
            size, size_1, size_2 = criterion.p + (1 - m).sum(), diagonals @ m**2, -2 * traces(m**2)
        by_loss, by_size = criterion.slopes(loss + self._problem.rest, size)
        slope = by_loss * loss_1 + by_size * size_1
        bend = by_loss * loss_2 + by_size * size_2 + np.diag(slope)
        if criterion.name != "ubr":  # which is linear in both ingredients
            bend += np.outer(slope, slope) - by_loss**2 * np.outer(loss_1, loss_1)
        if criterion.name == "gcv":
            bend += by_size**2 / 2 * np.outer(size_1, size_1)
        return self.score * slope, self.score * bend


def _newton_step(
    score: GaussianScore, criterion: Criterion, here: _Profile, step: Array, precision: float
) -> _Profile:
    """The fit after a step of at most a decade, which is halved until the score falls."""
    step = step * min(1.0, log(10) / np.abs(step).max())
    while np.abs(step).max() > precision:
        trial = _Profile(score, criterion, here.theta * np.exp(step), (-1.0, 1.0))
        if trial.score <= here.score:
            return trial
        step = step / 2
    return here


def _newton_weights(
    design: Design, y: Array, criterion: Criterion, precision: float, start: Array | None = None
) -> Array:
    """The weights θ/nλ of several kernels. It stops wherever the score is flat, a saddle included."""
    score = GaussianScore(design, y, criterion)
    if start is None:
        sizes = np.maximum(score.sizes, 1e-12 * score.sizes.max())
        first = _Profile(score, criterion, 1 / sizes)
        start = in_proportion(first.theta * first.penalties(), sizes)
    here = _Profile(score, criterion, start)
    before = np.inf
    for _ in range(_MOST_STEPS):
        gradient, hessian = here.derivatives()
        steepest, scale = np.abs(gradient).max(), here.score + 1
        settled = before - here.score < precision * scale and steepest**2 < precision * scale**2
        if settled or steepest < precision or before == here.score:
            return here.theta
        step, before = -np.linalg.solve(made_definite(hessian), gradient), here.score
        here = _newton_step(score, criterion, here, step, precision)
    warn("The search for the smoothing parameters did not converge.", AccuracyWarning)
    return here.theta


def rkpack_search(
    design: Design,
    y: Array,
    criterion: Criterion,
    precision: float,
    within: tuple[float, float] | None,
    start: Array | None = None,
) -> tuple[float, Array]:
    """log₁₀ nλ and log₁₀ θ. The last golden section is `within` these limits, if given."""
    several = kernel_term(design).traces.size > 1
    theta = _newton_weights(design, y, criterion, precision, start) if several else np.ones(1)
    fit = fit_at(design, y, theta)
    e = design.n * fit.spectrum.eigenvalues
    return _golden_nlambda(e, fit.rotated.z, fit.rotated.rest, criterion, within), np.log10(theta)
