"""The test of a response with a family: fit the null by likelihood, and test its working residuals."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from math import sqrt
from typing import Any

import numpy as np

from .._core import constants
from .._core.fit.design import Design
from .._core.fit.eigenbasis import TruncatedEigenbasis
from .._core.fit.glm import PARTLY_SEPARATED, Responses
from .._core.response.family import Binomial
from .._core.testing.estimated_law import eigenbasis_of
from .._core.testing.score import score_outcome, variance_is_doubtful
from .._core.testing.settings import Settings
from .._core.testing.test import Outcome, gathered
from .._errors import InputError
from .._limits import BATCH_VALUES, batches
from .._types import Array
from .plan import TestPlan
from .specification import Specification

# The linear predictor under the null, as [row, response], and whether each response's fit converged.
NullFit = Callable[[Responses], tuple[Array, Array]]


def _small_levels(design: Design, trials: float) -> list[str]:
    """An absorbed factor's are never so small."""
    most = max(10, trials / 10)
    if design.covariates.shape[1] <= most:
        return []
    count = int(np.all((design.covariates == 0) | (design.covariates == 1), axis=0).sum())
    if count <= most:
        return []
    return [
        f"There are only {trials / count:.1f} trials for each level, as with matched sets. The likelihood is "
        "then biased: the p-value may be too small, and the effect size too large. If the levels are a "
        "sample of subjects, pass them as groups=."
    ]


class FamilyTestPlan(TestPlan):
    def __init__(
        self, spec: Specification, null: Any, settings: Settings, null_fit: NullFit | None = None
    ) -> None:
        assert spec.family is not None
        self._null_fit = null_fit or self._unpenalised_fit
        counts = spec.family.counts
        usual = Settings(settings.rule if not settings.from_response else "adaptive")
        for name in ("rule", "method", "norm", "calibration"):
            if counts and getattr(settings, name) != getattr(usual, name):
                raise InputError(
                    f"With family={spec.family.name!r}, use the default method, norm and calibration, "
                    "and h='adaptive', 'fs' or a number."
                )
        super().__init__(spec, null, settings)
        self._given, self._scored = null, self.law == "score"

    @cached_property
    def _eigenbasis(self) -> TruncatedEigenbasis:
        return eigenbasis_of(self.plain, lazy=True)

    def _unpenalised_fit(self, responses: Responses) -> tuple[Array, Array]:
        return responses.unpenalised_fit(self.plain.projection.free_basis, self.spec.design.levels)

    def _refit(self, responses: Responses) -> Array:
        return self._null_fit(responses)[0]

    def run_each(
        self, y: Array, rounding: Array | None = None, *, polish: bool = True
    ) -> tuple[Outcome | None, Array]:
        count = y.shape[1]
        # Weights mean one thing for a 0/1 response and another for proportions.
        runs = _runs(np.ones(count, bool), self.spec.responses(y).binary)
        each = BATCH_VALUES if self.spec.design.levels else 64 * len(y)
        chosen = (run[part] for run in runs for part in batches(run.size, each))
        parts = [self._run_batch(y[:, which], count) for which in chosen]
        outcomes = [outcome for found, _ in parts for outcome in found]
        reasons = np.concatenate([reasons for _, reasons in parts])
        if len(outcomes) < 2:
            return outcomes[0] if outcomes else None, reasons
        ends = np.cumsum([outcome.pvalue.size for outcome in outcomes])
        places = np.split(np.arange(ends[-1]), ends[:-1])
        return gathered(list(zip(places, outcomes, strict=True)), ends[-1]), reasons

    def _run_batch(self, y: Array, count: int) -> tuple[list[Outcome], Array]:
        spec, reasons = self.spec, self.spec.unusable(y)
        usable = np.flatnonzero(reasons == "")
        if not usable.size:
            return [], reasons
        responses, notes = spec.responses(y[:, usable]), []
        binary = bool(responses.binary.all())
        is_weighted = spec.dataset.weights is not None and isinstance(spec.family, Binomial)
        counted = binary and self._scored and is_weighted
        if counted and (responses.weights % 1).any():
            responses = replace(responses, weights=np.ones((len(y), 1)))
            notes.append(
                "The weights are not whole numbers, so they cannot count rows, and a 0/1 response has "
                "no other variance than its own. The test leaves them out. For a survey's weights use "
                "sampling_weights=."
            )
        elif counted and (responses.weights > 1).any():
            notes.append(
                f"The weights are taken as counts of rows, {responses.weights.sum():,.0f} in all. If they "
                "are sampling weights the p-value is too small: pass them as sampling_weights=."
            )
        parameters = len(y) - self.plain.projection.df_resid
        if isinstance(spec.family, Binomial):
            notes += _small_levels(spec.design, float(responses.weights.sum()))
        if self.null.offset is not None:
            responses = replace(responses, offset=responses.offset + self.null.offset[:, None])
        eta, converged = self._null_fit(responses)
        reasons[usable] = responses.failures(eta, converged, parameters)
        outcomes = []
        # Scores are taken for many responses at once, and anything else for one at a time.
        for j in _runs(reasons[usable] == "", np.arange(usable.size) * (not self._scored)):
            try:
                outcome = self._outcome(responses.take(j), eta[:, j], binary)
            except InputError as error:
                reasons[usable[j]] = str(error)
                continue
            own = [*outcome.notes, *notes]
            if not converged[j[0]]:
                own.append(PARTLY_SEPARATED.format(count=responses.decided(eta)[:, j[0]].sum()))
            outcomes.append(replace(outcome, notes=tuple(own)).among(count))
        return outcomes, reasons

    def _outcome(self, responses: Responses, eta: Array, binary: bool) -> Outcome:
        def score(*, trusted: bool) -> Outcome:
            parts = self.plain, self._eigenbasis, responses, self._refit, eta
            return score_outcome(*parts, trusted=trusted)

        trusted = self._scored and (binary or self.spec.variance == "assumed")
        if self._scored:
            outcome = score(trusted=trusted)
            outcome = outcome if trusted else self._checked(outcome, responses, eta)
        else:
            outcome = self._of_working_response(self.spec, responses, eta)
        if trusted or self.law == "survey" or not responses.family.counts or eta.shape[1] > 1:
            return outcome
        return replace(outcome, assumed=float(score(trusted=True).pvalue[0]))

    def _checked(self, scored: Outcome, responses: Responses, eta: Array) -> Outcome:
        """Where the variance is in doubt, a small p-value must stand under an estimated one too."""
        parts, count = [(np.arange(eta.shape[1]), scored)], eta.shape[1]
        for j in np.flatnonzero(scored.pvalue < constants.SECOND_CHECK_BELOW)[:, None]:
            one = responses.take(j), eta[:, j]
            if variance_is_doubtful(self._eigenbasis, *one, self.spec.errors.predictors[:, 0]):
                robust = self._of_working_response(replace(self.spec, variance="estimated"), *one)
                parts += [(j, robust.among(count))] * int(robust.pvalue[0] > scored.pvalue[j[0]])
        return gathered(parts, count) if count > 1 else parts[-1][1]

    def _of_working_response(
        self, spec: Specification, responses: Responses, eta: Array
    ) -> Outcome:
        # The Gaussian test takes out a given curve by itself.
        own = replace(responses, offset=spec.responses(responses.y).offset)
        working = spec.working(own, eta, spec.sigma)
        outcome = TestPlan(working, self._given, self.plain.settings).run(working.y[:, None])
        kind = outcome.kind if responses.family.is_linear else "approximate"
        # The working weights are not the user's, so it is no fault if the variance undoes them.
        found = {name: v for name, v in outcome.found.items() if name != "weights_undone"}
        sigma = outcome.sigma * sqrt(working.mean_weight)
        return replace(outcome, kind=kind, sigma=sigma, found=found)


def _runs(wanted: Array, kinds: Array) -> list[Array]:
    """The wanted responses, in order, cut wherever their kind changes."""
    which = np.flatnonzero(wanted)
    return np.split(which, np.flatnonzero(np.diff(kinds[which])) + 1) if which.size else []


def plan_test(
    spec: Specification, null: Any, settings: Settings, null_fit: NullFit | None = None
) -> TestPlan:
    """With a family, `null_fit` may replace the unpenalised fit of the null's columns."""
    if spec.family is None:
        return TestPlan(spec, null, settings)
    return FamilyTestPlan(spec, null, settings, null_fit)
