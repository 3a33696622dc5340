"""What a model leaves to be estimated about its errors, and that estimate for a fit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import sqrt

import numpy as np

from ..._limits import VARIANCE_ROWS
from ..._types import Array
from ...storage import Stored
from .. import constants
from ..linalg.ordering import Ranking
from ..linalg.spectrum import Spectrum
from ..linalg.symmetric import side_by_side
from ..response.correlation import Correlation, Groups, RandomEffects, Serial, Times
from ..response.covariance import Covariance
from ..response.levels import AbsorbedFactor
from ..response.survey import SamplingUnits
from .clusters import design_variance, working_covariance
from .eigenbasis import TruncatedEigenbasis
from .fit import Fit
from .serial import SerialErrors, directions_for
from .variance import VarianceFunction, VarianceModel
from .variance_subsample import variance_subsample

VARIANCES = ("auto", "assumed", "estimated")


@dataclass(frozen=True, eq=False)
class ErrorEstimate(Stored, kind="error estimate"):
    variance: VarianceFunction | None = None
    weights: Array | None = None  # one over that function at the rows
    correlations: Array | None = None  # at lags 1, 2, ...
    nugget: float = 0.0
    effects: Array | None = None  # a root of the random effects' covariance, over σ
    design_variance: float | None = None  # of a survey


@dataclass(frozen=True, eq=False)
class CovarianceSpec:
    """`predictors` and `covariates` are what the variance may follow, and `known` has any weights."""

    variance: str
    known: Covariance
    predictors: Array
    covariates: Array
    times: Times | None = None
    many_lags: bool = False
    groups: Groups | None = None
    caution: float = 0.0  # added to the level at which one variance is checked
    levels: Array | None = None  # each row's group, if groups are compared
    absorbed: AbsorbedFactor | None = None  # a covariate that has no columns
    ranked: Ranking | None = None  # the first predictor, if that is at hand
    has_dropout: bool = False  # whether some groups leave early

    @cached_property
    def ranking(self) -> Ranking:
        x = self.predictors
        return self.ranked or Ranking(x[:, 0] if x.size else np.zeros(len(x)))

    def informative(self, rows: Array) -> tuple[Array, Array]:
        """Those that an absorbed factor leaves a residual, and the factor that restores its size."""
        if self.absorbed is None:
            return rows, np.ones(rows.size)
        one_minus_leverage = 1 - self.absorbed.leverage[rows]
        return rows[one_minus_leverage > 0.01], one_minus_leverage[
            one_minus_leverage > 0.01
        ] ** -0.5

    @property
    def dependent(self) -> bool:
        return self.times is not None or self.groups is not None

    @property
    def survey(self) -> SamplingUnits | None:
        return self.groups if isinstance(self.groups, SamplingUnits) else None

    @property
    def log_weights(self) -> Array:
        """As one column, or none."""
        weights = self.known.weights
        return self.predictors[:, :0] if weights is None else np.log(weights)[:, None]

    @property
    def _level_column(self) -> Array:
        return self.predictors[:, :0] if self.levels is None else self.levels[:, None]

    def model_at(
        self, eigenbasis: TruncatedEigenbasis, rows: Array | slice = slice(None)
    ) -> VarianceModel:
        variables = self.predictors, self.covariates, self.log_weights, self._level_column
        return VarianceModel(eigenbasis, *(each[rows] for each in variables))

    @property
    def are_estimated(self) -> bool:
        """Whether a fit has to estimate anything about them but σ."""
        return self.dependent or self.variance == "estimated"

    def effects(self, x: Array) -> Array:
        """The columns with a coefficient for each group: the constant, and x if it is one variable."""
        own = self.predictors[:, : int(self.predictors.shape[1] == 1)]
        slopes = (x[:, : own.shape[1]] - own.mean(axis=0)) / own.std(axis=0)
        return np.column_stack([np.ones(len(x)), slopes])

    @property
    def may_follow_mean(self) -> bool:
        """With one variable, the mean would add nothing to it."""
        return self.predictors.shape[1] != 1 or self.covariates.size > 0 or bool(self.absorbed)

    def covariance(self, estimate: ErrorEstimate, *, further: bool = False) -> Covariance:
        """With `further`, only what is left to do after whitening by the known weights."""
        correlations: list[Correlation] = []
        n, weights = len(self.predictors), self.known.weights
        if estimate.weights is not None:
            weights = estimate.weights * self.known.row_weights(n)
        if self.times is not None and estimate.correlations is not None:
            correlations.append(Serial(self.times, estimate.correlations, estimate.nugget))
        if self.groups is not None and estimate.effects is not None:
            effects = Covariance(weights, tuple(correlations)).whiten(self.effects(self.predictors))
            correlations.append(RandomEffects(self.groups, effects @ estimate.effects))
        return Covariance(
            estimate.weights if further else weights, tuple(correlations), estimate.design_variance
        )

    def found(self, estimate: ErrorEstimate) -> dict[str, float]:
        """The estimate in a few figures."""
        if units := self.survey:
            return {"units": units.count, "strata": units.strata, "lonely_strata": units.lonely}
        found = {} if estimate.weights is None else {"sd_ratio": sd_ratio(estimate.weights)}
        if estimate.correlations is not None:
            rho = float(estimate.correlations[0] / (1 + estimate.nugget))
            found |= {"rho": rho, "lags": estimate.correlations.size}
        return found | ({} if self.groups is None else {"groups": self.groups.count})

    def new_variances(
        self, estimate: ErrorEstimate, x: Array, covariates: Array, mean: Array, weights: Array
    ) -> tuple[Array, Array]:
        """At new rows, over σ²: the variance of a row's own error, and that of its group's effects."""
        own, shared = np.ones(len(x)), np.zeros(len(x))
        if estimate.variance is not None:
            logs = np.log(np.maximum(weights, 1e-300))[:, None][:, : self.log_weights.shape[1]]
            own = estimate.variance(np.hstack([logs, x, covariates]), mean)
        if estimate.effects is not None:
            shared = np.sum((self.effects(x) @ estimate.effects) ** 2, axis=1)
        return own, shared

    def whitened(
        self, eigenbasis: TruncatedEigenbasis, y: Array, estimate: ErrorEstimate
    ) -> tuple[TruncatedEigenbasis, Array]:
        whiten = self.covariance(estimate, further=True).whiten
        return eigenbasis.under(whiten(eigenbasis.columns)), whiten(y[:, None])[:, 0]

    def within_groups(
        self, eigenbasis: TruncatedEigenbasis, y: Array, beside: int, start: ErrorEstimate
    ) -> ErrorEstimate:
        """Add the working covariance to `start`, from the residuals beside the first columns."""
        assert self.groups is not None
        effects, further = (
            self.known.whiten(self.effects(self.predictors)),
            Covariance(start.weights),
        )
        effects, fixed, y = map(
            further.whiten, (effects, eigenbasis.columns[:, :beside], y[:, None])
        )
        rho, root = working_covariance(self.groups, self.times, effects, fixed, y[:, 0])
        return replace(start, correlations=np.array([rho]) if rho else None, effects=root)

    def variance_model(
        self, at: Callable[[Array | None], TruncatedEigenbasis], y: Array, mean: Array | None
    ) -> tuple[VarianceModel, Array, Array | None]:
        """The model of one response's variance, with its residuals and means as a batch of one.

        `at` gives the design at some rows, or at all. Dependent errors are roughly whitened first.
        """
        rows, eigenbasis = self._subsample(y), None
        if self.dependent:
            whole = at(None)
            eigenbasis, y = self.whitened(whole, y, self._rough_dependence(whole, y))
            eigenbasis = eigenbasis if rows is None else eigenbasis.under(eigenbasis.columns[rows])
        scale: Array | float = 1.0
        if self.absorbed and rows is not None:
            rows, scale = self.informative(rows)
            eigenbasis = at(rows)
            eigenbasis = eigenbasis.under(eigenbasis.columns * scale[:, None])
        eigenbasis, kept = eigenbasis or at(rows), slice(None) if rows is None else rows
        residuals = eigenbasis.residuals(y[kept] * scale, eigenbasis.free)
        return (
            self.model_at(eigenbasis, kept),
            residuals[None],
            None if mean is None else mean[None, kept],
        )

    def _weights(
        self, model: VarianceModel, y: Array, means: Array | None, mean: Array | None
    ) -> tuple[ErrorEstimate, float]:
        coefficients, _, df = model.fit(y, means)
        function = model.function(coefficients[0], None if means is None else means[0])
        variables = [self.log_weights, self._level_column, self.predictors, self.covariates]
        weights = 1 / function(side_by_side(*variables), mean)
        # With the known weights they have mean one, so that λ keeps its meaning.
        scale = float(np.average(weights, weights=self.known.weights))
        return ErrorEstimate(replace(function, scale=scale), weights / scale), float(df[0])

    def weigh(
        self,
        at: Callable[[Array | None], TruncatedEigenbasis],
        y: Array,
        mean: Array | None,
        modelled: tuple[VarianceModel, Array, Array | None],
    ) -> tuple[ErrorEstimate, float]:
        """The weights, and the df used, given what `variance_model` made of the first three."""
        estimate, df = self._weights(*modelled, mean)
        if self.absorbed is None or not self.absorbed.are_small:
            return estimate, df
        whole = at(None)
        for _ in range(constants.LEVEL_ROUNDS):
            assert estimate.weights is not None
            moved, left = whole.reabsorbed(estimate.weights, y)
            errors = replace(self, absorbed=moved.levels)
            estimate, df = self._weights(*errors.variance_model(moved.at, left, mean), mean)
        return estimate, df

    def _subsample(self, y: Array) -> Array | None:
        if y.size <= VARIANCE_ROWS:
            return None
        y = self.known.independent.unwhiten(y[:, None])[:, 0]  # so a null fit cannot reorder ties
        others = [
            self.log_weights,
            self.predictors[:, 1 : 1 + constants.MAX_VARIANCE_COVARIATES],
            self.covariates[:, : constants.MAX_VARIANCE_COVARIATES],
        ]
        if self.levels is not None:
            others.append(self.levels[:, None] == np.unique(self.levels))
        return variance_subsample(self.ranking if self.predictors.size else Ranking(y), y, others)

    def _rough_dependence(self, eigenbasis: TruncatedEigenbasis, y: Array) -> ErrorEstimate:
        if self.groups is not None:
            return self.within_groups(eigenbasis, y, smooth_columns(eigenbasis), ErrorEstimate())
        assert self.times is not None
        r = eigenbasis.residuals(y, eigenbasis.fixed)[self.times.order]
        rho = (r * np.roll(r, 1))[self.times.linked].sum() / (r @ r)
        lowest, highest = constants.ROUGH_RHO_RANGE
        return ErrorEstimate(
            correlations=np.clip([rho], lowest * self.times.may_alternate, highest)
        )

    def changing_sd(self, spectrum: Spectrum, response: Array) -> float | None:
        """By what factor the sd changes, if one variance is clearly refuted."""
        at, y, mean = (
            partial(TruncatedEigenbasis.of, spectrum, None, constants.DIRECTIONS),
            response,
            None,
        )
        if self.may_follow_mean or spectrum.n <= VARIANCE_ROWS:
            fixed, z = spectrum.project(response)
            y = spectrum.subspace.within(response) - spectrum.expand(fixed, 0 * z)
            mean = self.known.unwhiten(response - y)[:, 0] if self.may_follow_mean else None
        model, y, means = self.variance_model(at, y[:, 0], mean)
        if (
            not y.any()
            or model.pvalues(y, means, any_tails=True)[0] > constants.VARIANCE_WARNING_LEVEL
        ):
            return None
        return sd_ratio(model.fit(y, means)[1])

    def estimate(self, pilot: Fit, weights: Array | None = None) -> ErrorEstimate:
        """For a fit, from a `pilot` under the known weights. A test may have estimated the `weights`."""
        spectrum, design, estimate = pilot.spectrum, pilot.design, ErrorEstimate(weights=weights)
        at = partial(TruncatedEigenbasis.of, spectrum, None, constants.DIRECTIONS)
        fine = spectrum.shrinkage(pilot.lam)[:, None] * pilot.rotated.z
        response = spectrum.subspace.within(design.whitened(pilot.y))
        y = (response - spectrum.expand(pilot.rotated.fixed, 0 * fine))[:, 0]
        if self.variance == "estimated" and weights is None:
            # Structure too fine for the variance's own curve must not pass for noise.
            fine[: constants.DIRECTIONS] = 0.0
            left = y - spectrum.expand(0 * pilot.rotated.fixed, fine)[:, 0] * (not self.dependent)
            mean = pilot.fitted if self.may_follow_mean else None
            estimate = self.weigh(at, left, mean, self.variance_model(at, left, mean))[0]
        if self.survey:
            count = min(
                constants.DESIGN_DIRECTIONS * design.term.curve_count, (y.size - design.p) // 3
            )
            eigenbasis = TruncatedEigenbasis.of(spectrum, None, max(count, 1))
            return ErrorEstimate(design_variance=design_variance(self.survey, eigenbasis, y))
        if self.groups is not None:
            count = constants.SMOOTH_DIRECTIONS * design.term.curve_count
            eigenbasis = TruncatedEigenbasis.of(spectrum, None, count)
            return self.within_groups(eigenbasis, y, smooth_columns(eigenbasis, count), estimate)
        if self.times is None:
            return estimate
        eigenbasis = TruncatedEigenbasis.of(spectrum, None, directions_for(pilot))
        serial = SerialErrors(*self.whitened(eigenbasis, y, estimate), self.times, self.many_lags)
        correlations, nugget = serial.estimate()
        return replace(estimate, correlations=correlations, nugget=nugget)


def sd_ratio(weights: Array) -> float:
    return sqrt(weights.max() / weights.min())


def smooth_columns(
    eigenbasis: TruncatedEigenbasis, count: int = constants.SMOOTH_DIRECTIONS
) -> int:
    """Enough of them to keep most of a smooth curve out of the random effects."""
    max_columns = (eigenbasis.n - eigenbasis.fixed) // constants.DF_PER_SMOOTH_DIRECTION
    return eigenbasis.fixed + min(count, eigenbasis.eigenvalues.size, max_columns)
