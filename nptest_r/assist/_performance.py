"""Performance-oriented iteration (Gu 1992): each Newton step chooses λ for its own working response."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._core.fit.design import Design
from .._core.fit.fit import Fit
from .._core.response.covariance import Covariance
from .._errors import AccuracyWarning, warn
from .._mirrors.additive import fit_at, kernel_term
from .._mirrors.likelihood import Likelihood, penalised_columns
from .._types import Array

_MOST_STEPS = 60

Smoothing = tuple[float, Array]  # log₁₀ nλ and log₁₀ θ


@dataclass(frozen=True)
class Working:
    """The Gaussian problem of one Newton step."""

    design: Design
    y: Array
    pearson: float  # the mean square of the residuals

    def fit(self, smoothing: Smoothing) -> Fit:
        return fit_at(self.design, self.y, 10.0 ** smoothing[1], 10 ** smoothing[0] / self.y.size)


@dataclass(frozen=True)
class CountProblem:
    """A binomial or Poisson model, as assist fits it.

    No working weight is below `floor`. At a given λ that changes the hat matrix, but not the fit.
    """

    design: Design
    likelihood: Likelihood
    floor: float

    def working(self, eta: Array) -> Working:
        response, weights = self.likelihood.working(eta)
        raised = np.maximum(weights, self.floor)
        step = (response - eta) * weights / raised
        return Working(self.design.under(Covariance(raised)), eta + step, np.mean(raised * step**2))

    def solved(self, smoothing: Smoothing) -> tuple[Array, bool]:
        """The penalised likelihood's η, and whether it converged."""
        term = kernel_term(self.design)
        roots = 10 ** ((smoothing[1] - smoothing[0])[term.block] / 2)
        return self.likelihood.fit(penalised_columns(self.design.covariates, term.stacked * roots))[
            1:
        ]

    def iterate(
        self, choose: Callable[[Working, Smoothing | None], Smoothing], eta: Array, precision: float
    ) -> Smoothing:
        """From this η. `choose` is also given its previous answer."""
        smoothing = None
        for _ in range(_MOST_STEPS):
            working = self.working(eta)
            smoothing = choose(working, smoothing)
            before, eta = eta, working.fit(smoothing).fitted
            changes, weights = (eta - before) / (1 + np.abs(eta)), working.design.covariance.weights
            if np.average(changes**2, weights=weights) < precision**2:
                return smoothing
            if not np.abs(eta).max() < 300:
                break
        warn(
            "The smoothing parameter did not settle, so the fit is at the last one tried. Use "
            "spar='u', narrow limnla, or use npt.gss.gssanova.",
            AccuracyWarning,
        )
        assert smoothing is not None
        return smoothing
