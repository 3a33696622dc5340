"""The test of one term of an ANOVA fit, with the other terms kept."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import sqrt
from typing import Any

import numpy as np

from .._checks import require_choice
from .._core.fit.covariance_spec import VARIANCES
from .._core.testing.settings import Settings
from .._errors import InputError
from .._models import pictures
from .._models.family_plan import plan_test
from .._models.located import Located
from .._models.result import TestResult, reported
from .._models.wording import spec_notes
from .._report import plots
from .._types import Figure
from ._departure import located_term
from ._term_model import TermModel

_ONLY_THE_TEST_WEIGHTS = (
    "Only the test weights the rows. The fit and the figure do not, so they can be straight where the "
    "quiet rows show a bend. For a weighted curve, test the same term in npt.SmoothingSpline."
)


@dataclass(frozen=True, eq=False, repr=False)
class TermTestResult(TestResult, kind="term test"):
    term: str = field(repr=False)
    _fit: Any = field(repr=False)

    @property
    def _first_scale(self) -> str:
        return "smoothest"

    @cached_property
    def _term_model(self) -> TermModel:
        linear = self.null_hypothesis.startswith(f"the term {self.term} is linear")
        return TermModel(self._fit, self.term, linear)

    @cached_property
    def _assumption_notes(self) -> list[str]:
        spec, weighted = self._term_model.specification("auto"), self.variance == "estimated"
        return spec_notes(spec, None, self.calibration, weighted=weighted)

    @property
    def notes(self) -> list[str]:
        return [*self._own_notes, *self._assumption_notes]

    @cached_property
    def _located(self) -> Located:
        return located_term(self, self._term_model)

    @property
    def _unit(self) -> tuple[str, float | None]:
        model = self._fit._model
        if model.family == "gaussian":
            return f"in {model.y.name}", float(np.std(model.response))
        return f"on the {'logit' if model.family == 'binomial' else 'log'} scale", None

    def plot(self) -> Figure:
        """A curve's `departure` with its regions; for any other term, its fit and pointwise band."""
        if self._measurable and self._located.names:
            figure, ax = plots.axes_or_new(None)
            axis = next(m.axis for m in self._fit._model.margins if m.label == self.term)
            pictures.departure_panel(
                ax, self._located, axis.for_plot, None, "departure from the null"
            )
        else:
            figure = self._fit.plot([self.term])
        plots.heading(figure, self._title)
        return figure


def check_term(fit: Any, term: Any, null: Any, options: dict[str, Any]) -> TestResult:
    model = fit._model
    require_choice("null, for one term,", null, ("absent", "linear"))
    for name in options.keys() - {"alpha", "calibration", "n_resamples", "rng", "variance"}:
        raise InputError(
            f"A term's test takes alpha, calibration, n_resamples, rng and variance, but not {name!r}."
        )
    calibrations = ("auto", "monte-carlo", "permutation", "wild")
    require_choice("calibration", options.get("calibration", "auto"), calibrations)
    label, *more = model.terms_named(term, "term")
    if more or label in ("1", "offset"):
        raise InputError("term must name one term other than the constant and the offset.")
    if null == "linear" and not all(flags.any() for flags in model.flags([label])):
        raise InputError(
            f"{label} does not have both a linear and a curved part. Use null='absent'."
        )
    variance = options.pop("variance", "auto")
    require_choice("variance", variance, VARIANCES)
    settings = Settings(**options)
    if variance == "estimated" and (fit.method == "u" or not settings.is_default):
        raise InputError(
            "For one term, variance='estimated' needs calibration='auto', and no varht."
        )
    if not settings.is_default and (model.family != "gaussian" or model.dependence):
        raise InputError(
            "For one term of a fit with a family, random= or cov=, use the default calibration."
        )
    tested = TermModel(fit, label, null == "linear")
    spec = tested.specification(variance)
    outcome = plan_test(spec, "constant", settings, tested.null_fit).run(spec.y[:, None])
    note = (
        f"The other terms' curves are removed by {tested.directions.shape[1]} directions chosen from "
        "their fitted smoothness. That choice uses the data, so the p-value is approximate."
    )
    notes = *outcome.notes, note, *[_ONLY_THE_TEST_WEIGHTS] * ("sd_ratio" in outcome.found)
    outcome = replace(outcome, kind="approximate", notes=notes)
    return TermTestResult(
        **reported(outcome, settings, spec.smoother.bandwidth, fit.nobs),
        sigma=float(outcome.sigma[0]) * (1.0 if spec.family else sqrt(spec.mean_weight)),
        null_hypothesis=f"the term {label} is {null}, with the others kept",
        alternative_hypothesis=f"the term {label} is {'needed' if null == 'absent' else 'curved'}",
        _model_words=model.formula,
        _counts=model.row_counts,
        _sigma_given=spec.sigma is not None,
        term=label,
        _fit=fit,
    )
