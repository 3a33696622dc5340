"""Penalised maximum likelihood under a non-Gaussian error law (section 4.1).

The loss is divided by the law's Fisher information, so that λ smooths as much as it does for
Gaussian errors. Everything here works on many responses at once, one to a column.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._types import Array
from .error_laws import ErrorLaw
from .spectrum import Spectrum, sum_of_squares

MOST_STEPS = 100
_TOLERANCE = 1e-14
_DENSE_VALUES = 20_000_000


@dataclass(frozen=True)
class Directions:
    """Orthonormal n-vectors, and the penalty on each one's coefficient."""

    project: Callable[[Array], Array]
    expand: Callable[[Array], Array]
    penalty: Array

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


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->j", a, b)


def _newton_step(directions: Directions, curvature: Array, gradient: Array) -> Array:
    """Solve the Newton system by conjugate gradients. The Gaussian smoother preconditions it."""
    shrink = 1 / (1 + directions.penalty)
    step, left = np.zeros(gradient.shape), gradient.copy()
    search = shrink * left
    size = _dot(left, search)
    goal = 1e-4 * size
    for _ in range(30):
        image = (
            directions.project(curvature * directions.expand(search)) + directions.penalty * search
        )
        length = size / np.maximum(_dot(search, image), 1e-300)
        step += length * search
        left -= length * image
        size, previous = _dot(left, shrink * left), size
        if (size <= goal).all():
            break
        search = shrink * left + size / np.maximum(previous, 1e-300) * search
    return step


def maximise(law: ErrorLaw, directions: Directions, y: Array, start: Array) -> tuple[Array, Array]:
    """The coefficients of the fit to y, which is in units of σ, and which columns converged.

    Each Newton step is halved until the objective falls, so no start can make it diverge.
    """

    def objective(residuals: Array, a: Array) -> Array:
        return (
            law.loss(residuals).sum(axis=0) / law.information + _dot(a, directions.penalty * a) / 2
        )

    solution, todo = start.copy(), np.arange(y.shape[1])
    a, residuals = start, y - directions.expand(start)
    value = objective(residuals, a)
    for _ in range(MOST_STEPS):
        slope, curvature = law.derivatives(residuals)
        gradient = directions.project(slope) / law.information - directions.penalty * a
        weight = 1 / (1 + directions.penalty)
        # Relative to the fit's own size, which is tiny when λ is large.
        enough = _TOLERANCE * np.minimum(weight.sum(), 1.0)
        moving = _dot(gradient, weight * gradient) > enough
        solution[:, todo] = a
        if not moving.all():
            todo, value = todo[moving], value[moving]
            a, residuals, gradient, curvature = (
                m[:, moving] for m in (a, residuals, gradient, curvature)
            )
        if not todo.size:
            break
        # Far out in a tail the curvature vanishes; the floor keeps the step finite.
        step = _newton_step(directions, np.maximum(curvature / law.information, 1e-6), gradient)
        change, gain = directions.expand(step), _dot(gradient, step)
        for _ in range(60):
            trial = objective(residuals - change, a + step)
            failed = ~(trial <= value - 1e-4 * gain + 1e-13 * np.abs(value))
            if not failed.any():
                break
            halving = np.where(failed, 0.5, 1.0)
            step, change, gain = step * halving, change * halving, gain * halving
        a, residuals, value = a + step, residuals - change, trial
    return solution, ~np.isin(np.arange(y.shape[1]), todo)


def scale_of(law: ErrorLaw, residuals: Array, dof: float, start: Array) -> Array:
    """The maximum likelihood σ, with `dof` in place of n. Newton's method in log σ."""
    sigma = start
    for _ in range(MOST_STEPS):
        standard = residuals / sigma
        slope, curvature = law.derivatives(standard)
        pull = _dot(slope, standard)
        step = np.clip(
            (pull - dof) / np.maximum(pull + _dot(curvature, standard**2), 1e-300), -1, 1
        )
        sigma = sigma * np.exp(step)
        if np.abs(step).max() < 1e-5:
            break
    return sigma


def null_fit(
    law: ErrorLaw, free: Array, residuals: Array, sigma: float | None
) -> tuple[Array, Array, Array]:
    """Refit least-squares `residuals` on the orthonormal `free` columns by maximum likelihood.

    Returns the new residuals in units of σ, σ, and which columns converged.
    """
    directions = Directions.dense(free, np.zeros(free.shape[1]))
    dof, count = len(residuals) - free.shape[1], residuals.shape[1]
    scale = np.full(count, sigma) if sigma else np.sqrt(sum_of_squares(residuals) / dof)
    for _ in range(MOST_STEPS):
        a, converged = maximise(
            law, directions, residuals / scale, np.zeros((free.shape[1], count))
        )
        residuals, before = residuals - free @ a * scale, scale
        if sigma is None:
            scale = scale_of(law, residuals, dof, scale)
        settled = np.abs(scale / before - 1) < 1e-7
        if settled.all():
            break
    return residuals / scale, scale, converged & settled
