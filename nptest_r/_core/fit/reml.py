"""Several smoothing parameters at once, by restricted maximum likelihood (REML).

A penalised coefficient is a normal random effect whose variance is its curve's θ = 1/λ times its own
eigenvalue. With the unpenalised columns projected out, the restricted likelihood depends on the data only
through inner products, so no step here passes over the rows.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ..._types import Array

# The range of θ, in multiples of the value at which a curve's first direction is shrunk by half.
_LEAST_THETA, _MOST_THETA, _FIRST_THETA = 1e-4, 1e14, 100.0
_MOST_STEPS, _LONGEST_STEP, _LEAST_SLOPE = 100, 4.0, 2e-5


@dataclass(frozen=True)
class NormalEquations:
    """The inner products of a model's whitened columns, and last of its response.

    `curve` numbers the curve whose penalty each column carries, and is −1 for an unpenalised column.
    `eigenvalues` are the penalised coefficients' prior variances at θ = 1, in units of the errors' variance.
    That `variance` is None unless it is known.
    """

    gram: Array
    curve: Array
    eigenvalues: Array
    n: int
    variance: float | None = None

    def of_columns(self, kept: Array) -> "NormalEquations":
        """The equations of the smaller model that has only the flagged columns."""
        places = np.flatnonzero(np.append(kept, True))
        gram = self.gram[np.ix_(places, places)]
        return NormalEquations(
            gram, self.curve[kept], self.eigenvalues[kept], self.n, self.variance
        )

    @cached_property
    def penalised(self) -> Array:
        return self.curve >= 0

    @cached_property
    def df_resid(self) -> int:
        """The rows, less the unpenalised columns."""
        return self.n - int(np.sum(~self.penalised))

    @cached_property
    def _regression(self) -> tuple[Array, Array]:
        """The penalised columns and the response, on the unpenalised ones: coefficients and remainder."""
        free, rest = (
            np.flatnonzero(~self.penalised),
            np.flatnonzero(np.append(self.penalised, True)),
        )
        own, across = self.gram[np.ix_(free, free)], self.gram[np.ix_(free, rest)]
        # The ridge is rounding error's size. It serves a factor's level whose outcomes are separated.
        coefficients = np.linalg.solve(own + 1e-14 * np.diag(np.diag(own)), across)
        return coefficients, self.gram[np.ix_(rest, rest)] - across.T @ coefficients

    @property
    def projected(self) -> Array:
        """The inner products of the penalised columns and the response, beyond the unpenalised columns."""
        return self._regression[1]

    def solve(self, log_theta: Array) -> "PenalisedSolution":
        """At this log θ for each curve."""
        return PenalisedSolution(self, log_theta)

    def reml(self, start: Array) -> "PenalisedSolution":
        """The solution of greatest restricted likelihood, by Newton's method from log θ = `start`.

        A curve whose start is NaN begins rough, since a line is often a local optimum too.
        """
        curve = self.curve[self.penalised]
        sizes = self.eigenvalues[self.penalised] * np.diag(self.gram)[:-1][self.penalised]
        unit = -np.log(np.maximum(np.bincount(curve, sizes, start.size), 1e-300))
        low, high = unit + np.log(_LEAST_THETA), unit + np.log(_MOST_THETA)
        start = np.where(np.isnan(start), unit + np.log(_FIRST_THETA), start)
        best = self.solve(np.clip(start, low, high))
        for _ in range(_MOST_STEPS):
            slope, curvature = best.derivatives()
            moving = np.where(slope > 0, best.log_theta > low, best.log_theta < high)
            moving &= np.abs(slope) > _LEAST_SLOPE
            if not moving.any():
                break
            step = np.zeros(start.size)
            step[moving] = _descent(slope[moving], curvature[np.ix_(moving, moving)])
            for _ in range(20):
                trial = self.solve(np.clip(best.log_theta + step, low, high))
                if trial.deviance < best.deviance:
                    break
                step /= 2
            else:
                break
            best = trial
        return best


def _descent(slope: Array, curvature: Array) -> Array:
    """Newton's step, taken downhill even where the surface is concave."""
    values, axes = np.linalg.eigh(curvature)
    step = -axes @ (slope @ axes / np.maximum(np.abs(values), 1e-12))
    # Toward a line the deviance flattens like θ itself, and Newton's steps would all be of length one.
    step[(np.abs(step + 1) < 0.1) & (np.abs(slope) < 0.1)] = -_LONGEST_STEP
    return step / max(np.abs(step).max() / _LONGEST_STEP, 1.0)


class PenalisedSolution:
    """The penalised least-squares fit at given smoothing parameters, and its restricted deviance."""

    def __init__(self, equations: NormalEquations, log_theta: Array) -> None:
        self.equations, self.log_theta = equations, log_theta
        self._curve, projected = equations.curve[equations.penalised], equations.projected
        self.prior = np.exp(log_theta)[self._curve] * equations.eigenvalues[equations.penalised]
        sd = np.sqrt(self.prior)
        precision = sd[:, None] * projected[:-1, :-1] * sd
        precision.flat[:: sd.size + 1] = precision.diagonal() * (1 + 1e-13) + 1
        self._root, failed = lapack.dpotrf(precision)
        score = sd * projected[:-1, -1]
        self._effects = lapack.dpotrs(self._root, score)[0] if sd.size else score
        total = projected[-1, -1]
        self._penalised_rss = max(total - score @ self._effects, 1e-14 * total, 1e-300)
        self.variance = equations.variance or self._penalised_rss / equations.df_resid
        misfit = self._penalised_rss / self.variance + equations.df_resid * np.log(self.variance)
        self.deviance = np.inf if failed else misfit + 2 * np.log(self._root.diagonal()).sum()

    @cached_property
    def _covariance(self) -> Array:
        """The posterior covariance of the effects, each in units of its prior sd."""
        inverse = lapack.dtrtri(self._root)[0] if self._root.size else self._root
        return inverse @ inverse.T

    def derivatives(self) -> tuple[Array, Array]:
        """The deviance's gradient and Hessian in log θ."""
        members = 1.0 * (self._curve[:, None] == np.arange(self.log_theta.size))
        covariance, effects = self._covariance, members * self._effects[:, None]
        left, penalties = covariance.diagonal() @ members, self._effects @ effects / self.variance
        curvature = np.diag(left + penalties) - members.T @ covariance**2 @ members
        curvature -= 2 * effects.T @ covariance @ effects / self.variance
        if self.equations.variance is None:
            curvature -= np.outer(penalties, penalties) / self.equations.df_resid
        return members.sum(axis=0) - left - penalties, curvature

    @property
    def shrinkage(self) -> Array:
        """The share of a degree of freedom that each penalised column takes."""
        return 1 - self._covariance.diagonal()

    @property
    def residual_variance(self) -> float:
        """The residual sum of squares, over its degrees of freedom."""
        rss = self._penalised_rss - self._effects @ self._effects
        return max(rss, 0.0) / max(self.equations.df_resid - self.shrinkage.sum(), 1e-8)

    @cached_property
    def coefficients(self) -> Array:
        equations, bends = self.equations, np.sqrt(self.prior) * self._effects
        coefficients = np.empty(equations.curve.size)
        coefficients[equations.penalised] = bends
        coefficients[~equations.penalised] = equations._regression[0] @ np.append(-bends, 1.0)
        return coefficients
