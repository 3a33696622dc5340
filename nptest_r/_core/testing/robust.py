"""A test for errors whose variance or dependence has to be estimated from each response."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..._errors import InputError
from ..._limits import VARIANCE_ROWS, batches
from ..._types import Array
from .. import constants
from ..fit.errors import ErrorEstimate, Errors, sd_ratio, smooth_columns
from ..fit.leading import Leading
from ..fit.serial import SerialErrors
from ..linalg.spectrum import sum_of_squares
from ..response.covariance import Covariance
from .clusters import cluster_evidence
from .evidence import EstimatedStatistic, Evidence, leading_of
from .null import Sample
from .scales import ladder
from .serial import serial_evidence
from .statistics import PaperStatistic
from .test import Outcome, Test, gathered
from .variance import weighted_evidence


class RobustTest:
    """`plain` is the test that takes the errors as independent, with the known weights.

    `under` makes it under other weights, for the statistics that have no law under estimated ones.
    """

    def __init__(
        self, plain: Test, errors: Errors, under: Callable[[Covariance], Test] | None = None
    ) -> None:
        assert isinstance(plain.statistic, PaperStatistic)
        self.projection, self.statistic = plain.projection, plain.statistic
        self.settings = plain.settings
        self._plain, self._errors, self._under = plain, errors, under
        self._has_law = plain.settings.calibration == "auto" and self.statistic.lams.size > 0
        self._has_law &= self.statistic.distance.diagonal
        if errors.dependent and not self._has_law:
            knob = self.settings.knob
            raise InputError(
                "With an estimated correlation or groups=, use the default method, norm and "
                f"calibration, and {knob}='adaptive', 'fs' or a number. The other options need "
                "independent errors, or correlation= as a known matrix."
            )

    @cached_property
    def _leading(self) -> Leading:
        return leading_of(self._plain, lazy=not self._errors.dependent)

    def _at(self, rows: Array | None) -> Leading:
        if rows is None:
            return self._leading
        return Leading.of(
            self.projection.spectrum, self.projection.free, constants.DIRECTIONS, rows
        )

    def run(self, sample: Sample, *, polish: bool = True) -> Outcome:
        plain, errors = self._plain.run(sample, polish=polish), self._errors
        residuals, means = self._residuals(sample)
        if self._has_law and not errors.dependent and residuals.shape[1] <= VARIANCE_ROWS:
            parts = self._together(sample, residuals, means)
        else:
            each = (
                self._alone(sample.columns([j]), y, None if means is None else means[j])
                for j, y in enumerate(residuals)
            )
            parts = [
                (np.array([j]), own.among(len(residuals))) for j, own in enumerate(each) if own
            ]
        if len(residuals) > 1:
            return gathered([(np.arange(len(residuals)), plain), *parts], len(residuals))
        outcome = replace(parts[0][1], assumed=float(plain.pvalue[0])) if parts else plain
        if errors.dependent or residuals.size > VARIANCE_ROWS:
            return outcome
        return replace(outcome, found=outcome.found | {"share": self._leading.largest_share})

    def _residuals(self, sample: Sample) -> tuple[Array, Array | None]:
        """[response, row], with the fitted means if the variance may follow them."""
        errors, vectors = self._errors, sample.vectors
        if len(vectors) <= VARIANCE_ROWS or errors.dependent or not _has_modest_null_fit(sample):
            residuals = self.projection.without_null_fit(vectors)
        elif errors.may_follow_mean:
            residuals = self.projection.spectrum.subspace.within(vectors)
            residuals = residuals - self.projection.null_fit(residuals)
        else:
            residuals = vectors  # every later step fits the null again
        means = errors.known.unwhiten(vectors - residuals).T if errors.may_follow_mean else None
        return residuals.T, means

    def _together(
        self, sample: Sample, y: Array, means: Array | None
    ) -> list[tuple[Array, Outcome]]:
        errors = self._errors
        model = errors.model_at(self._leading)

        def in_batches(function: Callable[..., Any], which: Array) -> list[Any]:
            chosen = (which[part] for part in batches(which.size, model.values_each))
            return [function(y[j], None if means is None else means[j]) for j in chosen]

        which = np.arange(len(y))
        if errors.variance == "auto":
            credible = partial(model.credible, caution=errors.caution)
            which = which[~np.concatenate(in_batches(credible, which))]
        if not which.size:
            return []
        _, weights, lost = map(np.concatenate, zip(*in_batches(model.fit, which), strict=True))
        return [(which, self._weighted(sample.columns(which), y[which], weights, lost))]

    def _weighted(self, sample: Sample, y: Array, weights: Array, lost: Array) -> Outcome:
        lams = self.statistic.lams
        leading = self._leading
        if leading.levels:
            leading, own = leading.reabsorbed(weights[0], y[0])
            y = own[None]
        evidence = weighted_evidence(
            leading, y, weights, lost, self.projection.df(lams), self._errors.levels
        )
        return self._judged(sample, lams, evidence, "sandwich", weights[0])

    def _judged(
        self,
        sample: Sample,
        lams: Array,
        evidence: Evidence,
        calibration: str,
        weights: Array | None,
    ) -> Outcome:
        statistic = EstimatedStatistic(self.statistic, lams, evidence, calibration)
        outcome = Test(statistic, self.settings).run(sample)
        return replace(outcome, found=evidence.found | _spread(weights), weights=weights)

    def _alone(self, sample: Sample, y: Array, mean: Array | None) -> Outcome | None:
        """None if the plain test stands."""
        errors, estimate, lost = self._errors, ErrorEstimate(), 0.0
        # Sign flips of groups need no weights, unless a few noisy groups are compared with the rest.
        needed = errors.groups is None or errors.levels is not None
        if errors.variance == "estimated" or errors.variance == "auto" and needed:
            model, residuals, means = errors.variance_model(self._at, y, mean)
            auto = errors.variance == "auto"
            if not (auto and model.credible(residuals, means, errors.caution)[0]):
                estimate, lost = errors.weigh(self._at, y, mean, (model, residuals, means))
        if errors.dependent:
            return self._dependent(sample, y, estimate)
        if estimate.weights is None:
            return None
        if self._has_law:
            return self._weighted(sample, y[None], estimate.weights[None], np.array([lost]))
        assert self._under is not None
        weights, test = estimate.weights, self._under(errors.covariance(estimate))
        outcome = test.run(test.projection.observe(Covariance(weights).whiten(sample.vectors)))
        note = "This calibration takes the estimated weights as known; the default test does not."
        notes = (*outcome.notes, *[note] * (self.settings.calibration != "auto"))
        return replace(
            outcome, kind="approximate", notes=notes, found=_spread(weights), weights=weights
        )

    def _dependent(self, sample: Sample, y: Array, estimate: ErrorEstimate) -> Outcome:
        errors, leading, lams = self._errors, self._leading, self.statistic.lams
        room = float(leading.n - leading.fixed)
        if errors.groups is not None:
            # Estimated under the null, the whitening barely depends on the signs, so flips stay valid.
            # Where each group has one x, flips are conservative and can afford a sharper estimate.
            one_x = constants.SHARPER_FOR_ONE_X and errors.groups.constant_within(errors.predictors)
            beside = smooth_columns(leading) if one_x else leading.free
            estimate = errors.within_groups(leading, y, beside, estimate)
            finest = constants.FINEST_SHARE * min(errors.groups.count, room)
        else:
            finest = constants.SERIAL_SHARE * room
        if lams.size > 1:
            lams = ladder(self.projection.eigenvalues, lams[0], finest)
        if estimate.weights is not None or errors.groups is not None:
            leading, y = errors.whitened(leading, y, estimate)
        dfs = self.projection.df(lams)
        if errors.groups is not None:
            evidence = cluster_evidence(
                leading, y, errors.groups, dfs, self.settings, errors.levels
            )
            evidence = replace(evidence, found=errors.found(estimate) | evidence.found)
            return self._judged(sample, lams, evidence, "groups", estimate.weights)
        assert errors.times is not None
        evidence = serial_evidence(
            SerialErrors(leading, y, errors.times, errors.many_lags), leading, dfs
        )
        return self._judged(sample, lams, evidence, "serial", estimate.weights)


def _has_modest_null_fit(sample: Sample) -> bool:
    """One that dwarfs the noise must be taken out with care."""
    vectors = sample.vectors
    return bool(np.all(sum_of_squares(vectors) < 1e3 * len(vectors) * sample.sigma**2))


def _spread(weights: Array | None) -> dict[str, float]:
    return {} if weights is None else {"sd_ratio": sd_ratio(weights)}
