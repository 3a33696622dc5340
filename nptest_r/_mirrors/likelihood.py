"""The likelihood of one non-Gaussian response, and its penalised fit by Newton's method."""

from dataclasses import dataclass

import numpy as np

from .._core.fit.newton import Columns, maximise
from .._core.response.family import ExponentialFamily
from .._errors import AccuracyWarning, warn
from .._types import Array


def penalised_columns(fixed: Array, features: Array) -> Columns:
    """Unpenalised columns, and then features whose penalty is their coefficients' sum of squares."""
    penalty = np.append(np.zeros(fixed.shape[1]), np.ones(features.shape[1]))
    return Columns(np.hstack([fixed, features]), penalty[:, None])


@dataclass(frozen=True)
class Likelihood:
    """A response with its family and offset. For proportions, the `weights` include the trials."""

    family: ExponentialFamily
    y: Array
    weights: Array
    offset: Array

    def loss(self, eta: Array) -> float:
        return float(self.weights @ self.family.loss(self.y, eta))

    def deviances(self, eta: Array) -> Array:
        return self.weights * self.family.deviance(self.y, eta)

    def working(self, eta: Array) -> tuple[Array, Array]:
        """The response, without the offset, and the weights of one Newton step."""
        score, variance = self.family.derivatives(self.y, eta)
        return eta - self.offset + score / variance, self.weights * variance

    def fit(self, columns: Columns, eta: Array | None = None) -> tuple[Array, Array, bool]:
        """Coefficients, predictor and convergence, from a regression on the working response."""
        guess = self.family.first_guess(self.y, self.weights) if eta is None else eta
        response, weights = (values[:, None] for values in self.working(guess))
        a = columns.step(weights, columns.project(weights * response))
        start = self.offset + columns.expand(a)[:, 0]
        if not self.loss(start) + np.sum(columns.penalty * a**2) / 2 <= self.loss(self.offset):
            a, start = 0 * a, self.offset
        a, converged = maximise(
            self.family, columns, self.y[:, None], a, start[:, None], self.weights[:, None]
        )
        return a[:, 0], self.offset + columns.expand(a)[:, 0], bool(converged[0])

    def warn_if_separated(self, eta: Array, converged: bool) -> None:
        variance = self.family.derivatives(self.y, eta)[1]
        if not converged or variance.min() < 1e-10 * variance.max():
            warn(
                "The likelihood has no finite maximum, or was not reached: a term may separate the "
                "outcomes completely. The fit's size there and its standard errors mean little.",
                AccuracyWarning,
            )

    def unpenalised_fit(self, columns: Array | None = None) -> Array:
        """The predictor on these columns; by default on the constant."""
        columns = np.ones((self.y.size, 1)) if columns is None else columns
        return self.fit(penalised_columns(columns, columns[:, :0]))[1]
