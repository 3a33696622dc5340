"""The one Newton loop, for every family. It fits many responses at once, one to a column."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._types import Array
from ..linalg.gram import whitened_gram
from ..linalg.spectrum import Spectrum
from ..response.covariance import Covariance
from ..response.family import Family
from ..response.levels import AbsorbedFactor

MOST_STEPS = 100
_DENSE_VALUES = 20_000_000
_NO_GAIN = 1e-10  # in log likelihood, at weight one


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->j", a, b)


@dataclass(frozen=True)
class Columns:
    """Any columns, and the penalty on each one's coefficient."""

    matrix: Array
    penalty: Array  # a column

    def project(self, vectors: Array) -> Array:
        return self.matrix.T @ vectors

    def expand(self, a: Array) -> Array:
        return self.matrix @ a

    def hessian(self, curvature: Array) -> Array:
        """[response, column, column]."""
        scaled = self.matrix * np.sqrt(curvature).T[..., None]
        return scaled.swapaxes(1, 2) @ scaled + np.diag(self.penalty[:, 0])

    def step(self, curvature: Array, gradient: Array) -> Array:
        hessian, right = self.hessian(curvature), gradient.T[..., None]
        try:
            return np.linalg.solve(hessian, right)[..., 0].T
        except np.linalg.LinAlgError:  # a mean on its boundary has a curvature that dwarfs the rest
            return (np.linalg.pinv(hessian) @ right)[..., 0].T

    def moving(self, gradient: Array, change: Array, eta: Array) -> Array:
        """By the last `change` of η, which never dies down if the outcomes are separated."""
        size = np.abs(eta).max(axis=0)
        return np.abs(change).max(axis=0) > 1e-7 * np.minimum(size, 1.0) + 1e-13 * (
            size + (size < 1e-12)
        )


@dataclass(frozen=True)
class LongColumns(Columns):
    """For one response on very many rows, where each pass counts. The matrix may be TallColumns."""

    matrix: Any
    least_gain: float
    _last: list[Array] = field(default_factory=list)  # the latest Hessian, and its curvature

    def project(self, vectors: Array) -> Array:
        return (vectors.T @ self.matrix).T

    def hessian(self, curvature: Array) -> Array:
        matrix = self.matrix
        weights, is_dense = curvature[:, 0], isinstance(matrix, np.ndarray)
        gram = whitened_gram(Covariance(weights), matrix) if is_dense else matrix.gram(weights)
        self._last[:] = gram + np.diag(self.penalty[:, 0]), curvature
        return self._last[0][None]

    def moving(self, gradient: Array, change: Array, eta: Array) -> Array:
        """By what one more step would gain, which saves taking it."""
        if not self._last:
            return np.ones(1, bool)
        hessian, curvature = self._last
        # Where the outcomes are separated, η runs on with next to no gain.
        if not self.penalty.any() and curvature.min() < 1e-6 * curvature.mean():
            return super().moving(gradient, change, eta)
        return _dot(gradient, np.linalg.solve(hessian, gradient)) > self.least_gain


@dataclass(frozen=True)
class ColumnsAndLevels(Columns):
    """For one response, with an effect for each of the `levels` after the columns' coefficients."""

    levels: AbsorbedFactor
    one_sided: Array  # a column: which levels' outcomes are all at one end

    def project(self, vectors: Array) -> Array:
        return np.vstack([self.matrix.T @ vectors, self.levels.indicators.T @ vectors])

    def expand(self, a: Array) -> Array:
        own, effects = np.split(a, [self.matrix.shape[1]])
        return self.matrix @ own + self.levels.indicators @ effects

    def step(self, curvature: Array, gradient: Array) -> Array:
        """The levels' block is diagonal. One whose outcomes are already certain stays where it is."""
        indicators, weighted = self.levels.indicators, curvature * self.matrix
        diagonal = indicators.T @ (indicators.data[:, None] * curvature)
        across, (own, effects) = indicators.T @ weighted, np.split(gradient, [weighted.shape[1]])
        inverse = ~(self.one_sided & (np.abs(effects) < 1e-3 * _NO_GAIN)) / diagonal
        hessian = self.matrix.T @ weighted - across.T @ (inverse * across)
        step = np.linalg.lstsq(hessian, own - across.T @ (inverse * effects), rcond=1e-15)[0]
        return np.vstack([step, inverse * (effects - across @ step)])


@dataclass(frozen=True)
class Directions:
    """The same for orthonormal columns, which need no matrix, and a curvature near one."""

    project: Callable[[Array], Array]
    expand: Callable[[Array], Array]
    penalty: Array
    # Far out in an error law's tail the curvature vanishes; a floor keeps the step finite.
    least_curvature: float = 1e-6

    @classmethod
    def dense(cls, columns: Array, penalty: Array) -> "Directions":
        return cls(lambda vectors: columns.T @ vectors, lambda a: columns @ a, penalty[:, None])

    @classmethod
    def of(cls, spectrum: Spectrum, lam: float, smallest_shrinkage: float = 0.0) -> "Directions":
        """The unpenalised directions, then the eigenvectors that λ does not shrink away."""
        p, e = spectrum.p, spectrum.eigenvalues
        s = spectrum.shrinkage(lam)
        kept = int(np.sum(s >= smallest_shrinkage * s[0]))
        penalty = np.append(np.zeros(p), lam / e[:kept])

        def expand(a: Array) -> Array:
            return spectrum.expand(a[:p], np.pad(a[p:], ((0, e.size - kept), (0, 0))))

        if smallest_shrinkage and spectrum.n * penalty.size <= _DENSE_VALUES:
            return cls.dense(expand(np.eye(penalty.size)), penalty)
        return cls(lambda v: np.vstack(spectrum.project(v))[: p + kept], expand, penalty[:, None])

    def beside(self, levels: AbsorbedFactor) -> "Directions":
        """With an absorbed factor's contrasts after them."""
        count = len(self.penalty)
        return replace(
            self,
            project=lambda v: np.vstack(
                [self.project(v), levels.contrasts(levels.indicators.T @ v)]
            ),
            expand=lambda a: self.expand(a[:count]) + levels.spread(a[count:]),
            penalty=np.pad(self.penalty, ((0, levels.count), (0, 0))),
        )

    def step(self, curvature: Array, gradient: Array) -> Array:
        """By conjugate gradients, which the Gaussian smoother preconditions."""
        curvature, shrink = np.maximum(curvature, self.least_curvature), 1 / (1 + self.penalty)
        step, left = np.zeros(gradient.shape), gradient.copy()
        search = shrink * left
        size = _dot(left, search)
        goal = 1e-4 * size
        for _ in range(30):
            image = self.project(curvature * self.expand(search)) + self.penalty * search
            length = size / np.maximum(_dot(search, image), 1e-300)
            step += length * search
            left -= length * image
            size, previous = _dot(left, shrink * left), size
            if (size <= goal).all():
                break
            search = shrink * left + size / np.maximum(previous, 1e-300) * search
        return step

    def moving(self, gradient: Array, change: Array, eta: Array) -> Array:
        """Relative to the fit's own size, which is tiny when λ is large."""
        shrink = 1 / (1 + self.penalty)
        return _dot(gradient, shrink * gradient) > 1e-14 * min(shrink.sum(), 1.0)


def maximise(
    family: Family,
    directions: Columns | Directions,
    y: Array,
    a: Array,
    eta: Array,
    weights: Array | None = None,
    *,
    may_separate: bool = False,
) -> tuple[Array, Array]:
    """The coefficients of the penalised fit, and which columns of y converged.

    The start `a` has the predictor `eta`. Each step is halved until the objective falls, so no
    start can make it diverge. If the outcomes `may_separate`, a fit that runs on without gain is given up.
    """

    plain = weights is None or bool((weights == 1).all())

    def weighted(values: Array) -> Array:
        return values if plain else weights * values

    def objective(eta: Array, a: Array) -> Array:
        return weighted(family.loss(y, eta)).sum(axis=0) + _dot(a, directions.penalty * a) / 2

    solution, todo = a.copy(), np.arange(y.shape[1])
    value, change = objective(eta, a), np.full((1, todo.size), np.inf)
    converged, stalled = np.zeros((2, todo.size), bool)
    least_gain = _NO_GAIN * (1.0 if weights is None else weights.min())
    for _ in range(MOST_STEPS):
        score, curvature = map(weighted, family.derivatives(y, eta))
        gradient = directions.project(score) - directions.penalty * a
        moving = directions.moving(gradient, change, eta)
        solution[:, todo], converged[todo] = a, ~moving
        moving &= ~stalled
        if not moving.all():
            todo, value, family = todo[moving], value[moving], family.take(moving)
            if weights is not None and weights.shape[1] > 1:
                weights = weights[:, moving]
            a, y, eta, gradient, curvature = (
                m[:, moving] for m in (a, y, eta, gradient, curvature)
            )
        if not todo.size:
            break
        step = directions.step(curvature, gradient)
        change, gain = directions.expand(step), _dot(gradient, step)
        for _ in range(60):
            moved = eta + change
            trial = objective(moved, a + step)
            failed = ~(trial <= value - 1e-4 * gain + 1e-13 * np.abs(value))
            if not failed.any():
                break
            halving = np.where(failed, 0.5, 1.0)
            step, change, gain = step * halving, change * halving, gain * halving
        a, eta, value = a + step, moved, trial
        stalled = (gain < least_gain) & may_separate
        if stalled.any():
            stalled &= np.abs(change).max(axis=0) > 0.01
    return solution, converged
