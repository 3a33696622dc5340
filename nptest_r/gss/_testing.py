"""P-values for an ANOVA fit."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from .._checks import require_choice
from .._core.fit.errors import VARIANCES, Errors
from .._core.fit.fit import Fit
from .._core.fit.glm import Responses
from .._core.fit.newton import Columns
from .._core.response.covariance import Covariance
from .._core.terms.spline import SplineTerm
from .._core.testing.diagnostics import Findings, examine
from .._core.testing.evidence import leading_of
from .._core.testing.robust import RobustTest
from .._core.testing.score import score_outcome
from .._core.testing.settings import Settings
from .._core.testing.test import Outcome, Test
from .._errors import InputError
from .._limits import DENSE_KERNEL, FEATURE_VALUES
from .._mirrors.additive import fit_at, kernel_basis, kernel_part, kernel_term
from .._mirrors.kernel_weights import gaussian_weights
from .._mirrors.mirror import spline_behind
from .._models import pictures
from .._models.located import Located
from .._models.result import TestResult, reported
from .._models.spline import SmoothingSpline
from .._models.wording import assumption_notes
from .._report import plots
from .._types import Array, Figure
from ._covariances import ArmaErrors, KnownErrors, RandomTerms
from ._departure import located_term
from ._model import AnovaModel
from ._one_term import term_test
from ._read import choose_basis
from ._search import has_extras


def _own_errors(model: AnovaModel) -> dict[str, Any]:
    """The SmoothingSpline options that allow for the model's `random` or `cov`."""
    dependence, weights = model.dependence, model.weights
    if isinstance(dependence, RandomTerms):
        codes = dependence.effects.codes
        # The groups are those of the factor in which all the others are nested.
        for own in codes.T:
            if all(
                len(np.unique(np.column_stack([own, c]), axis=0)) == len(np.unique(c))
                for c in codes.T
            ):
                return {"groups": own, "weights": weights}
        raise InputError("The random terms are crossed, and a test needs independent groups.")
    if isinstance(dependence, KnownErrors):
        sd = np.sqrt(np.diag(dependence.matrix))
        return {"correlation": dependence.matrix / np.outer(sd, sd), "weights": 1 / sd**2}
    if isinstance(dependence, ArmaErrors):
        is_ar1 = (dependence.p, dependence.q) == (1, 0)
        return {"correlation": "ar1" if is_ar1 else "ar", "time": np.arange(len(model.y))}
    return {"weights": weights}


def as_spline(model: AnovaModel, sigma: float | None, **errors: Any) -> SmoothingSpline:
    margin, index = model.margins[0], model.y.index
    if len(model.margins) > 1 or not margin.is_curve:
        raise InputError(
            f"The fit has several terms or variables. Name one, as in test(term={model.terms[-1].label!r})."
        )
    periodic, counts = margin.kind.endswith("per"), model.family != "gaussian"
    options, own_sizes = _own_errors(model), isinstance(model.size, np.ndarray)
    if counts:
        family = {"Gamma": "gamma", "nbinomial": "negative-binomial"}.get(
            model.family, model.family
        )
        options |= {"family": family, "offset": model.offset}
    if model.family == "nbinomial" and (model.offset is not None or own_sizes):
        # gss's curve is the log of the size over the mean.
        options["offset"] = np.log(np.asarray(model.size)) - model.offset_values
    return spline_behind(
        model.y if counts else pd.Series(model.response, index, name=model.y.name),
        pd.Series(margin.axis.restore(margin.decode(model.x[:, 0])), index, name=margin.label),
        pd.DataFrame(model.partial_values, index, model.partial_names),
        m=margin.order,
        periodic=periodic,
        domain=margin.limits if periodic else None,
        sigma=None if {"groups", "time"} & options.keys() else sigma,
        **(options | errors),
    )


@dataclass(frozen=True, eq=False, repr=False)
class TermTestResult(TestResult, kind="term test"):
    term: str = field(repr=False)
    _fit: Any = field(repr=False)

    @property
    def _first_scale(self) -> str:
        return "smoothest"

    @cached_property
    def _findings(self) -> Findings:
        solved, errors = self._fit._fit, _errors(self._fit._model, self.term, "auto")
        return examine(solved.spectrum, errors.known.whiten(solved.y[:, None]), errors)

    @property
    def notes(self) -> list[str]:
        if self._fit.family != "gaussian":
            return list(self._own_notes)
        weighted = self.variance == "estimated"
        return [
            *self._own_notes,
            *assumption_notes(self._findings, self.calibration, weighted=weighted),
        ]

    @cached_property
    def _located(self) -> Located:
        linear = self.null_hypothesis.startswith(f"the term {self.term} is linear")
        columns, kernels = self._fit._model.flags([self.term])
        problem = _term_problem(self._fit, self.term, kernels, columns & (not linear), Settings())
        return located_term(self, problem[0], problem[1], linear)

    @property
    def _unit(self) -> tuple[str, float | None]:
        model = self._fit._model
        if model.family == "gaussian":
            return f"in {model.y.name}", float(np.std(model.response))
        return f"on the {'logit' if model.family == 'binomial' else 'log'} scale", None

    def plot(self) -> Figure:
        """A curve's `departure` with its regions; for any other term, its fit and pointwise band."""
        if not self._measurable or not self._located.names:
            figure = self._fit.plot([self.term])
            plots.heading(figure, self._title)
            return figure
        figure, ax = plots.axes_or_new(None)
        axis = next(m.axis for m in self._fit._model.margins if m.label == self._located.names[0])
        pictures.departure_panel(ax, self._located, axis.for_plot, None, "departure from the null")
        plots.heading(figure, self._title)
        return figure


def _errors(model: AnovaModel, label: str, variance: str) -> Errors:
    """The variance may follow any variable. Those of the tested term come first."""
    tested = {margin for term in model.terms if term.label == label for margin in term.margins}
    margins = sorted(model.margins, key=lambda margin: margin not in tested)
    x = model.x[:, [j for margin in margins if not margin.levels for j in margin.coordinates]]
    factors = [
        model.x[:, [m.column]] == np.arange(len(m.levels) == 2, len(m.levels)) for m in margins
    ]
    # A comparison of a factor's levels is misled by variances that differ too little to be detected.
    own = model.partial_values[:, np.isin(model.partial_names, model.named(label, "term"))]
    indicators = own.size > 0 and bool(np.isin(own, (0, 1)).all())
    caution = 0.4 * (indicators or any(margin.levels for margin in tested))
    covariates = np.hstack([*factors, model.partial_values])
    return Errors(variance, model.design.covariance, x, covariates, caution=caution)


def _with_room(fit: Any) -> Fit:
    """The fit on twice as many basis rows, and so on, until it uses at most half of them."""
    model, solved = fit._model, fit._fit
    while model.basis is not None and solved.edf - solved.design.p > model.basis.size / 2:
        count, kernels = min(2 * model.basis.size, fit.nobs), len(model.kernel_labels)
        if count * kernels > min(DENSE_KERNEL, FEATURE_VALUES // fit.nobs):
            break
        model = replace(model, basis=choose_basis(model.y.index, model.weights, None, count, 0))
        u = gaussian_weights(model.design, model.response, fit._criterion, iterate=False)
        solved = fit_at(model.design, model.response, np.exp(u))
    return solved


def _other_curves(fit: Any, solved: Fit, label: str) -> list[tuple[SplineTerm, Array]]:
    """Each main effect that is a curve and is not the tested term, with its fitted values."""
    curves, design = [], solved.design
    for term in fit._model.terms:
        margin, x = term.margins[0], design.x[:, term.margins[0].column]
        is_curve = len(term.margins) == 1 and margin.is_curve
        if is_curve and term.label != label and np.unique(x).size > design.term.largest_size / 2:
            columns, kernels = fit._model.flags([term.label])
            own = kernel_part(solved, kernels).predict(design.x, design.covariates * columns)
            domain = (float(x.min()), float(x.max())) if margin.plate else (0.0, 1.0)
            curves.append(
                (SplineTerm(x, min(margin.order, 4), margin.kind.endswith("per"), domain), own)
            )
    return curves


def _count_null(fit: Any, kernels: Array, columns: Array) -> tuple[Fit, Responses, Array]:
    """The working model at the penalised fit without the term, and that fit's η."""
    model, theta = fit._model, kernel_basis(fit._fit).theta
    likelihood, design, term = model.likelihood, model.design, kernel_term(model.design)
    binary = model.family == "binomial" and bool(np.isin(likelihood.y, (0, 1)).all())
    if binary and (likelihood.weights % 1).any():
        likelihood = replace(likelihood, weights=np.ones(design.n))
    others, fixed = ~kernels[term.block], design.covariates[:, ~columns]
    matrix = np.hstack([fixed, term.stacked[:, others] * np.sqrt(theta[term.block[others]])])
    penalty = (np.arange(matrix.shape[1]) >= fixed.shape[1])[:, None] * 1.0
    _, eta, converged = likelihood.fit(Columns(matrix, penalty))
    parts = (likelihood.y, likelihood.weights, likelihood.offset)
    responses, eta = Responses(likelihood.family, *(part[:, None] for part in parts)), eta[:, None]
    if reason := responses.failures(eta, np.array([converged]), fixed.shape[1])[0]:
        raise InputError(reason)
    residuals, weights = responses.working(eta)
    working = (eta - responses.offset + residuals)[:, 0]
    return fit_at(design.under(Covariance(weights[:, 0])), working, theta), responses, eta


def _term_problem(
    fit: Any, label: str, kernels: Array, columns: Array, settings: Settings
) -> tuple[Fit, Test, int, Any]:
    """The Gaussian fit, its test, the nuisance's dimension, and for counts the responses and η."""
    solved, *counts = (
        (_with_room(fit),) if fit.family == "gaussian" else _count_null(fit, kernels, columns)
    )
    sigma = fit.sigma if fit.family == "gaussian" and fit.method == "u" else None
    curves = _other_curves(fit, solved, label)
    return solved, *term_test(solved, kernels, columns, curves, sigma, settings), counts


def _count_outcome(
    null: Fit, test: Test, responses: Responses, eta: Array, variance: str
) -> Outcome:
    leading = leading_of(test)
    leading = replace(leading, columns=null.design.covariance.unwhiten(leading.columns))
    trusted = variance == "assumed" or bool(responses.binary[0])
    score = partial(score_outcome, test, leading, responses, lambda _: eta, eta)
    assumed = None if trusted else float(score(trusted=True).pvalue[0])
    return replace(score(trusted=trusted), assumed=assumed)


def check_term(fit: Any, term: Any, null: Any, options: dict[str, Any]) -> TestResult:
    model = fit._model
    if has_extras(model):
        raise InputError(
            "One term cannot be tested in a fit with random=, cov=, or the Gamma or nbinomial family. "
            "Use npt.SmoothingSpline.from_formula('y ~ s(x) + ...') with groups=, correlation= or family=, "
            "and the other curves as bs(z, df=5)."
        )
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
    columns, kernels = model.flags([label])
    if null == "linear":
        if not columns.any() or not kernels.any():
            raise InputError(
                f"{label} does not have both a linear and a curved part. Use null='absent'."
            )
        columns[:] = False
    variance = options.pop("variance", "auto")
    require_choice("variance", variance, VARIANCES)
    settings, sigma = Settings(**options), fit.sigma if fit.method == "u" else None
    if variance == "estimated" and (sigma or not settings.is_default):
        raise InputError(
            "For one term, variance='estimated' needs calibration='auto', and no varht."
        )
    if model.family != "gaussian" and (variance == "estimated" or not settings.is_default):
        raise InputError("For one term of a count model, use the default calibration and variance.")
    solved, test, nuisance, counts = _term_problem(fit, label, kernels, columns, settings)
    if counts:
        outcome = _count_outcome(solved, test, counts[0], counts[1], variance)
    else:
        errors = _errors(model, label, variance).for_test(settings.is_default and not sigma)
        sample = test.projection.observe(solved.design.covariance.whiten(solved.y[:, None]))
        outcome = (RobustTest(test, errors) if errors else test).run(sample)
    note = (
        f"The other terms' curves are removed by {nuisance} directions chosen from their fitted "
        "smoothness. That choice uses the data, so the p-value is approximate."
    )
    outcome = replace(outcome, kind="approximate", notes=(*outcome.notes, note))
    return TermTestResult(
        **reported(outcome, settings, lambda _: None, len(model.y)),
        sigma=float(outcome.sigma[0]),
        null_hypothesis=f"the term {label} is {null}, with the others kept",
        alternative_hypothesis=f"the term {label} is {'needed' if null == 'absent' else 'curved'}",
        _model_words=model.formula,
        _counts=model.row_counts,
        _sigma_given=sigma is not None,
        term=label,
        _fit=fit,
    )
