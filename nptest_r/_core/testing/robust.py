"""A test for errors whose variance or dependence has to be estimated from each response."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..._limits import VARIANCE_ROWS, batches
from ..._types import Array
from .. import constants
from ..fit.covariance_spec import CovarianceSpec, ErrorEstimate, sd_ratio, smooth_columns
from ..fit.eigenbasis import TruncatedEigenbasis
from ..fit.serial import SerialErrors
from ..linalg.search import lam_for_df
from ..linalg.spectrum import sum_of_squares
from ..response.covariance import Covariance
from .choice import NullLaw
from .clusters import sign_flip_law
from .estimated_law import StatisticWithLaw, eigenbasis_of
from .null import Sample
from .scales import ladder
from .serial import serial_law
from .survey import survey_law
from .test import Outcome, Test, gathered
from .variance import sandwich_law


class RobustTest:
    """Estimate each response's covariance, whiten by it, and judge the statistic by the chosen `law`.

    `plain` is the test that takes the errors as independent, with the known weights. `under` makes the
    same test under other weights.
    """

    def __init__(
        self, plain: Test, errors: CovarianceSpec, law: NullLaw, under: Callable[[Covariance], Test]
    ) -> None:
        self._plain, self._errors, self._law, self._under = plain, errors, law, under
        self._projection, self._lams = plain.projection, plain.statistic.lams

    @cached_property
    def _eigenbasis(self) -> TruncatedEigenbasis:
        return eigenbasis_of(self._plain, lazy=not self._errors.dependent)

    def _at(self, rows: Array | None) -> TruncatedEigenbasis:
        if rows is None:
            return self._eigenbasis
        return TruncatedEigenbasis.of(
            self._projection.spectrum, self._projection.free, constants.DIRECTIONS, rows
        )

    def run(self, sample: Sample, *, polish: bool = True) -> Outcome:
        plain, errors = self._plain.run(sample, polish=polish), self._errors
        residuals, means = self._residuals(sample)
        if self._law == "sandwich" and residuals.shape[1] <= VARIANCE_ROWS:
            parts = self._test_batch(residuals, means)
        else:
            each = (
                self._test_one_response(sample.columns([j]), y, None if means is None else means[j])
                for j, y in enumerate(residuals)
            )
            parts = [
                (np.array([j]), own.among(len(residuals))) for j, own in enumerate(each) if own
            ]
        if len(residuals) > 1:
            return gathered([(np.arange(len(residuals)), plain), *parts], len(residuals))
        assumed = (
            None if errors.survey else float(plain.pvalue[0])
        )  # its weights are not precisions
        outcome = replace(parts[0][1], assumed=assumed) if parts else plain
        if errors.dependent or residuals.size > VARIANCE_ROWS:
            return outcome
        return replace(outcome, found=outcome.found | {"share": self._eigenbasis.largest_share})

    def _residuals(self, sample: Sample) -> tuple[Array, Array | None]:
        """[response, row], with the fitted means if the variance may follow them."""
        errors, vectors = self._errors, sample.vectors
        if len(vectors) <= VARIANCE_ROWS or errors.dependent or not _has_modest_null_fit(sample):
            residuals = self._projection.without_null_fit(vectors)
        elif errors.may_follow_mean:
            residuals = self._projection.spectrum.subspace.within(vectors)
            residuals = residuals - self._projection.null_fit(residuals)
        else:
            residuals = vectors  # every later step fits the null again
        means = errors.known.unwhiten(vectors - residuals).T if errors.may_follow_mean else None
        return residuals.T, means

    def _test_batch(self, y: Array, means: Array | None) -> list[tuple[Array, Outcome]]:
        """Estimate many responses' variances at once. Those with one credible variance are left out."""
        errors = self._errors
        model = errors.model_at(self._eigenbasis)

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
        return [(which, self._by_sandwich(y[which], weights, lost))]

    def _test_one_response(self, sample: Sample, y: Array, mean: Array | None) -> Outcome | None:
        """Return None if one variance is credible and the rows are independent, so `plain` applies."""
        if units := self._errors.survey:
            judged = survey_law(self._eigenbasis, y, units, self._projection.df(self._lams))
            judged = replace(judged, found=self._errors.found(ErrorEstimate()))
            return self._outcome(judged, self._lams, None)
        estimate, df_lost = self._variance_estimate(y, mean)
        if self._law == "groups":
            return self._with_groups(y, estimate)
        if self._law == "serial":
            return self._averaged_over_rho(y, estimate)
        if estimate.weights is None:
            return None
        if self._law == "sandwich":
            return self._by_sandwich(y[None], estimate.weights[None], np.array([df_lost]))
        return self._reweighted(sample, estimate)

    def _variance_estimate(self, y: Array, mean: Array | None) -> tuple[ErrorEstimate, float]:
        """Weights if they are asked for or needed, and the degrees of freedom that they took."""
        errors = self._errors
        # Sign flips of groups need no weights, unless a few noisy groups are compared with the rest.
        matter = errors.groups is None or errors.levels is not None
        may_doubt = errors.variance == "auto" and self._plain.settings.is_default and matter
        if errors.variance == "estimated" or may_doubt:
            model, residuals, means = errors.variance_model(self._at, y, mean)
            if not (may_doubt and model.credible(residuals, means, errors.caution)[0]):
                return errors.weigh(self._at, y, mean, (model, residuals, means))
        return ErrorEstimate(), 0.0

    def _outcome(self, judged: StatisticWithLaw, lams: Array, weights: Array | None) -> Outcome:
        outcome = judged.outcome(self._plain, lams, self._law)
        found, known = outcome.found | _spread(weights), self._errors.log_weights
        if weights is not None and known.size and np.ptp(known):
            found["weights_undone"] = -np.polyfit(known[:, 0], np.log(weights), 1)[0]
        return replace(outcome, found=found, weights=weights)

    def _rungs_up_to(self, df: float) -> Array:
        """Dependence leaves room for fewer degrees of freedom than independent rows do."""
        lams = self._lams
        return ladder(self._projection.eigenvalues, lams[0], df) if lams.size > 1 else lams

    def _by_sandwich(self, y: Array, weights: Array, df_lost: Array) -> Outcome:
        eigenbasis, dfs = self._eigenbasis, self._projection.df(self._lams)
        if eigenbasis.levels:
            eigenbasis, own = eigenbasis.reabsorbed(weights[0], y[0])
            y = own[None]
        judged = sandwich_law(eigenbasis, y, weights, df_lost, dfs, self._errors.levels)
        return self._outcome(judged, self._lams, weights[0])

    def _reweighted(self, sample: Sample, estimate: ErrorEstimate) -> Outcome:
        weights, test = estimate.weights, self._under(self._errors.covariance(estimate))
        outcome = test.run(test.projection.observe(Covariance(weights).whiten(sample.vectors)))
        note = "This calibration takes the estimated weights as known; the default test does not."
        notes = (*outcome.notes, *[note] * (self._plain.settings.calibration != "auto"))
        return replace(
            outcome, kind="approximate", notes=notes, found=_spread(weights), weights=weights
        )

    def _with_groups(self, y: Array, estimate: ErrorEstimate) -> Outcome:
        """Whitening within groups tests the mean had all stayed, and its absence that of the rows observed.

        Those differ if dropout depends on the outcome. The larger p-value holds for either null.
        """
        errors, eigenbasis, groups = self._errors, self._eigenbasis, self._errors.groups
        assert groups is not None
        # Estimated under the null, the whitening barely depends on the signs, so flips stay valid.
        # Where each group has one x, flips are conservative and can afford a sharper estimate.
        one_x = constants.SHARPER_FOR_ONE_X and groups.constant_within(errors.predictors)
        beside = smooth_columns(eigenbasis) if one_x else eigenbasis.free
        whitened = self._by_sign_flips(y, errors.within_groups(eigenbasis, y, beside, estimate))
        if not errors.has_dropout:
            return whitened
        observed = self._by_sign_flips(y, estimate)
        both = {"had_all_stayed": whitened.pvalue[0], "as_observed": observed.pvalue[0]}
        larger = max(whitened, observed, key=lambda each: each.pvalue[0])
        return replace(larger, found=larger.found | both)

    def _by_sign_flips(self, y: Array, estimate: ErrorEstimate) -> Outcome:
        errors, eigenbasis, groups = self._errors, self._eigenbasis, self._errors.groups
        assert groups is not None
        lams = self._rungs_up_to(
            constants.FINEST_SHARE * min(groups.count, eigenbasis.n - eigenbasis.fixed)
        )
        # Groups vary most in level and slope, so once whitened, any bends would drown those.
        if self._projection.unshrunk and self._plain.settings.rule == "adaptive":
            lams = np.append(lams, lam_for_df(self._projection.eigenvalues, constants.NO_BENDS_DF))
        eigenbasis, y = errors.whitened(eigenbasis, y, estimate)
        dfs, settings = self._projection.df(lams), self._plain.settings
        judged = sign_flip_law(eigenbasis, y, groups, dfs, settings, errors.levels)
        judged = replace(judged, found=errors.found(estimate) | judged.found)
        return self._outcome(judged, lams, estimate.weights)

    def _averaged_over_rho(self, y: Array, estimate: ErrorEstimate) -> Outcome:
        errors, eigenbasis = self._errors, self._eigenbasis
        assert errors.times is not None
        lams = self._rungs_up_to(constants.SERIAL_SHARE * (eigenbasis.n - eigenbasis.fixed))
        if estimate.weights is not None:
            eigenbasis, y = errors.whitened(eigenbasis, y, estimate)
        serial = SerialErrors(eigenbasis, y, errors.times, errors.many_lags)
        judged = serial_law(serial, eigenbasis, self._projection.df(lams))
        return self._outcome(judged, lams, estimate.weights)


def _has_modest_null_fit(sample: Sample) -> bool:
    """One that dwarfs the noise must be taken out with care."""
    vectors = sample.vectors
    return bool(np.all(sum_of_squares(vectors) < 1e3 * len(vectors) * sample.sigma**2))


def _spread(weights: Array | None) -> dict[str, float]:
    return {} if weights is None else {"sd_ratio": sd_ratio(weights)}
