"""P-values for a Gaussian ANOVA fit."""

from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from .._checks import require_choice
from .._core.testing.one_term import term_outcome
from .._core.testing.settings import Settings
from .._errors import InputError
from .._models.mirror import spline_behind
from .._models.result import TestResult, reported
from .._models.spline import SmoothingSpline
from .._types import Figure
from ._model import AnovaModel
from ._terms import CONTINUOUS


def require_gaussian(model: AnovaModel) -> None:
    if model.family != "gaussian":
        raise InputError(
            "The tests need a Gaussian fit. For counts, project() shows what a term adds."
        )


def as_spline(model: AnovaModel, sigma: float | None) -> SmoothingSpline:
    require_gaussian(model)
    margin, index = model.margins[0], model.y.index
    if len(model.margins) > 1 or margin.levels:
        raise InputError(
            f"The fit has several terms. Name one, as in test(term={model.labels[-1]!r})."
        )
    periodic = margin.kind.endswith("per")
    return spline_behind(
        pd.Series(model.response, index, name=model.y.name),
        pd.Series(margin.decode(model.x[:, 0]), index, name=margin.label),
        pd.DataFrame(model.partial_values, index, model.partial_names),
        m=CONTINUOUS[margin.kind][1],
        periodic=periodic,
        domain=margin.domain if periodic else None,
        weights=model.weights,
        sigma=sigma,
    )


@dataclass(frozen=True, eq=False, repr=False)
class TermTestResult(TestResult, kind="term test"):
    term: str = field(repr=False)
    _fit: Any = field(repr=False)

    @property
    def _first_scale(self) -> str:
        return "smoothest"

    def plot(self) -> Figure:
        """The tested term with its band."""
        return self._fit.plot([self.term])


def check_term(fit: Any, term: Any, null: Any, options: dict[str, Any]) -> TestResult:
    model = fit._model
    require_gaussian(model)
    require_choice("null, for one term,", null, ("absent", "linear"))
    for name in options.keys() - {"alpha", "calibration", "n_resamples", "rng"}:
        raise InputError(
            f"A term's test takes alpha, calibration, n_resamples and rng, but not {name!r}."
        )
    calibrations = ("auto", "monte-carlo", "permutation", "wild")
    require_choice("calibration", options.get("calibration", "auto"), calibrations)
    label, *more = model.named(term, "term")
    if more or label in ("1", "offset"):
        raise InputError("term must name one term other than the constant and the offset.")
    columns, kernels = model.flags([label])
    if null == "linear":
        if not columns.any() or not kernels.any():
            raise InputError(
                f"{label} does not have both a linear and a curved part. Use null='absent'."
            )
        columns[:] = False
    settings, sigma = Settings(**options), fit.sigma if fit.method == "u" else None
    outcome, nuisance = term_outcome(fit._fit, kernels, columns, sigma, settings)
    note = (
        f"The other terms' curves are removed by {nuisance} directions chosen from their fitted "
        "smoothness. That choice uses the data, so the p-value is approximate."
    )
    outcome = replace(outcome, kind="approximate", notes=(*outcome.notes, note))
    return TermTestResult(
        **reported(outcome, settings, lambda _: None),
        nobs=len(model.y),
        sigma=float(outcome.sigma[0]),
        null_hypothesis=f"the term {label} is {null}, with the others kept",
        alternative_hypothesis=f"the term {label} is {'needed' if null == 'absent' else 'curved'}",
        _model_words=model.formula,
        _counts=model.row_counts,
        _sigma_given=sigma is not None,
        term=label,
        _fit=fit,
    )
