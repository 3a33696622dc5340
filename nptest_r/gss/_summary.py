"""The summary of an ANOVA fit."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from .._report import summary as tables
from ._covariances import ArmaErrors, KnownErrors, RandomTerms

if TYPE_CHECKING:
    from ._fit import SsanovaFit

_RULES = {None: "Cross-validation", "v": "GCV", "m": "GML", "u": "UBR"}


def _dependence(fit: "SsanovaFit") -> tuple[list[tuple[str, str]], list[tuple[str, Any]]]:
    """A line for the heading, and the parameters."""
    errors = fit._model.dependence
    if isinstance(errors, RandomTerms):
        ratios = errors.ratios(fit.zeta)
        sds = [
            (f"Sd of {n}", np.sqrt(r * fit.varht))
            for n, r in zip(errors.names, ratios, strict=True)
        ]
        count = f"{errors.effects.owner.size:,}"
        if errors.predicts:
            return [("Random", f"{errors.text}, {count} effects")], sds
        return [("Errors", f"correlated within each of {count} levels of {errors.text}")], sds
    if isinstance(errors, ArmaErrors):
        found = fit.para_arma().items()
        terms = [
            (f"ARMA {name}{j}", value)
            for name, values in found
            for j, value in enumerate(values, 1)
        ]
        return [("Errors", f"ARMA({errors.p}, {errors.q}), in the order of the rows")], terms
    return [("Errors", "of a known covariance")] * isinstance(errors, KnownErrors), []


def summary_of(fit: "SsanovaFit", diagnostics: bool) -> Summary:
    model, (errors, parameters), notes = fit._model, _dependence(fit), fit.notes
    rule = _RULES[fit.method] + ("" if fit.method == "m" else f" with alpha = {fit.alpha:g}")
    head = [("Formula", model.formula), ("Family", fit.family), *errors, ("Smoothing", rule)]
    left = [*model.row_counts, ("Basis rows", fit.id_basis.size), ("Effective df", fit.edf)]
    if model.random:
        left.append(("Less the random effects", fit._fit.edf))
    right = [("Deviance", fit.deviance), ("Null deviance", fit.null_deviance)]
    if fit.family == "gaussian":
        right = [("Sigma", fit.sigma), ("R-squared (gss)", fit.rsquared)]
    right += [("Dispersion", fit.varht)] * (fit.family == "Gamma")
    right += [] if fit.nu is None else [("Size (nu)", fit.nu)]
    right += [*parameters, ("Residual sum of squares", fit.rss), ("Penalty", fit.penalty)]
    if fit.family == "nbinomial":
        notes.append("As in R, the curve is log(size / mean): it falls where the mean rises.")
    if isinstance(model.dependence, ArmaErrors) and model.n_dropped:
        notes.append("As in R, the rows on either side of a dropped one are taken as neighbours.")
    terms = {
        term.label: [
            " x ".join(margin.kind for margin in term.margins),
            ", ".join(f"{lam:.2g}" for lam in fit.lam[fit.lam.index == term.label]),
        ]
        for term in model.terms
    } | {label: ["partial", ""] for label in model.partial_names}
    parts = [
        tables.statements(head, "Smoothing Spline ANOVA"),
        tables.side_by_side([*left, ("Score", fit.score)], right),
        tables.frame_table(pd.DataFrame.from_dict(terms, "index", columns=["type", "lambda"])),
    ]
    if diagnostics:
        parts.append(tables.frame_table(fit.diagnostics().round(4) + 0.0))
    return tables.TextSummary(parts, notes)
