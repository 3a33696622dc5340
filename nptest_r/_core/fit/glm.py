"""Binary, count and other non-Gaussian responses: the unpenalised fit, and the spline's own step."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._types import Array
from ..linalg.symmetric import TALL
from ..response.family import Binomial, ExponentialFamily
from ..response.levels import AbsorbedFactor
from ..response.links import LINK_NAMES
from .fit import Fit
from .newton import Columns, ColumnsAndLevels, Directions, LongColumns, maximise

SEPARATED = (
    "The outcomes are separated: x or a covariate predicts them perfectly, so the likelihood has no "
    "maximum. Use fewer covariates or a simpler null, or collect rows where the outcomes overlap."
)
NOT_CONVERGED = (
    "The likelihood's maximum was not reached. With a link such as the identity or the inverse, it may "
    "lie where the mean is impossible: use the family's default link, and check the offset."
)
PARTLY_SEPARATED = (
    "{count:,} rows are predicted perfectly, as when a factor's level has no events. They carry no "
    "information on the curve, and the coefficient that separates them means little."
)
# A row with less than this share of the mean information is decided.
_DECIDED, _FAR = 1e-9, 40.0


@dataclass(frozen=True)
class Responses:
    """Arrays are [row, response]; `weights` and `offset` may be one column for all."""

    family: ExponentialFamily
    y: Array
    weights: Array
    offset: Array

    @property
    def binary(self) -> Array:
        """Which responses are single trials, and so cannot be overdispersed.

        That includes a Poisson model of deaths over person-time, whose Pearson χ² means nothing.
        """
        has_trials = self.family.name in ("binomial", "poisson")
        return np.all((self.y == 0) | (self.y == 1), axis=0) & has_trials

    def take(self, which: Array) -> "Responses":
        family: Any = self.family.take(which)
        y, weights, offset = (
            v[:, which] if v.shape[1] > 1 else v for v in (self.y, self.weights, self.offset)
        )
        return Responses(family, y, weights, offset)

    def working(self, eta: Array) -> tuple[Array, Array]:
        """The residuals and weights of one Newton step. A floor keeps decided rows harmless."""
        score, curvature = (self.weights * part for part in self.family.derivatives(self.y, eta))
        weights = np.maximum(curvature, _DECIDED * curvature.mean(axis=0))
        return score / weights, weights

    def loss(self, eta: Array) -> Array:
        return np.sum(self.weights * self.family.loss(self.y, eta), axis=0)

    def deviance(self, eta: Array) -> Array:
        return np.sum(self.weights * self.family.deviance(self.y, eta), axis=0)

    @property
    def level(self) -> Array:
        """The link of each response's mean."""
        mean = np.sum(self.weights * self.y, axis=0) / np.sum(self.weights, axis=0)
        with np.errstate(all="ignore"):
            return np.nan_to_num(self.family.link(mean), posinf=0.0, neginf=0.0)

    def unpenalised_fit(
        self, columns: Array, levels: AbsorbedFactor | None = None
    ) -> tuple[Array, Array]:
        """η on these orthonormal columns, and which responses converged.

        With `levels` there is one response, and the columns are the constant and others within levels.
        """
        if levels:
            return self._fit_beside(columns[:, 1:], levels)
        start = columns.T @ (self.level - self.offset)
        directions = Columns(columns, np.zeros((len(start), 1)))
        if len(columns) > TALL and self.y.shape[1] == 1 and self.family.counts:
            directions = LongColumns(np.asfortranarray(columns), directions.penalty, 1e-10)
        return self.penalised_fit(directions, start)

    def penalised_fit(self, directions: Columns, start: Array) -> tuple[Array, Array]:
        """η on these columns under their penalty, and which responses converged."""
        family, eta = self.family, self.offset + directions.expand(start)
        with np.errstate(invalid="ignore"):
            a, converged = maximise(
                family,
                directions,
                self.y,
                start,
                eta,
                self.weights,
                may_separate=self._may_separate,
            )
        eta = self.offset + directions.expand(a)
        return eta, converged & self.is_possible(eta)

    def is_possible(self, eta: Array) -> Array:
        """For each response, whether every mean lies inside the family's range."""
        possible = np.isfinite(self.loss(eta))
        if self.family.counts and not self._may_separate:
            variances = np.nan_to_num(self.family.variance(eta))
            possible &= variances.min(axis=0) > 1e-6 * variances.mean(axis=0)
        return possible

    @property
    def _may_separate(self) -> bool:
        """Under a power link a mean of zero is at a finite η, so it is a boundary and not a limit."""
        return self.family.counts and self.family.link.name in LINK_NAMES

    def _fit_beside(self, columns: Array, levels: AbsorbedFactor) -> tuple[Array, Array]:
        sides = np.zeros(levels.count)  # −1 for a level with no events, 1 for one with nothing else
        if self.family.counts:
            sides -= np.bincount(levels.codes, self.y[:, 0] > 0) == 0
        if isinstance(self.family, Binomial):
            sides += np.bincount(levels.codes, self.y[:, 0] < 1) == 0
        # Newton's method would take a step for each unit of their way to infinity.
        far = _FAR * sides[levels.codes, None] * (self.family.link.name in ("log", "logit"))
        penalty = np.zeros((columns.shape[1] + levels.count, 1))
        directions = ColumnsAndLevels(columns, penalty, levels, sides[:, None] != 0)
        eta, converged = self.penalised_fit(
            directions, directions.project(self.level - self.offset + far)
        )
        return eta, converged & (not sides.any())

    def decided(self, eta: Array) -> Array:
        """[row, response]: whether the fit is on its way to predicting the row perfectly."""
        if self.family.link.name == "logit" and np.abs(eta).max() < 20:
            return np.zeros(eta.shape, bool)
        return (self.family.variance(eta) < 1e-9) & (
            np.abs(self.family.residuals(self.y, eta)) < 1e-9
        )

    def failures(self, eta: Array, converged: Array, parameters: int) -> Array:
        """For each response, why it has no fit; empty if it has one, if only for some of its rows."""
        reasons = np.full(converged.size, "", dtype=object)
        for j in np.flatnonzero(~converged):
            one = self.take(np.array([j]))
            decided = int(one.decided(eta[:, [j]]).sum()) * self._may_separate
            if not decided or len(eta) - decided < parameters + 5:
                reasons[j] = SEPARATED if decided else NOT_CONVERGED
        return reasons


def refined(responses: Responses, fit: Fit, eta: Array, scale: float) -> Array:
    """From η, the penalised fit at `fit`'s λ. Its weights, times `scale`, are near the curvature."""
    spectrum = fit.spectrum
    covariance, whitened = fit.design.covariance, Directions.of(spectrum, fit.lam)
    whitened = whitened.beside(fit.design.levels) if fit.design.levels else whitened
    directions = Directions(
        lambda vectors: whitened.project(covariance.unwhiten(vectors)),
        lambda a: covariance.unwhiten(whitened.expand(a)),
        whitened.penalty,
        least_curvature=0.0,
    )
    start = whitened.project(covariance.whiten(eta - responses.offset))
    eta = responses.offset + directions.expand(start)
    with np.errstate(invalid="ignore"):
        a, _ = maximise(
            responses.family, directions, responses.y, start, eta, responses.weights / scale
        )
    return responses.offset + directions.expand(a)
