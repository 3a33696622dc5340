"""Cross-check a fit of the R mirrors: R fits the same model, and we refit at its parameters."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.response.covariance import Covariance
from .._limits import DENSE_KERNEL, require_within
from .._mirrors.additive import neutral_nlambda
from .._mirrors.search_notes import BLURRED
from ..gss import SsanovaFit
from ..gss._covariances import ArmaErrors, KnownErrors, RandomTerms
from ..gss._local_search import ChosenRows, raised_alpha
from ..gss._model import AnovaModel
from ..gss._terms import Margin
from ._report import CHOSEN_FIT, CrossCheck, Curves, compared, compared_fits, report
from ._session import call_apart

_TOLERANCE = 1e-6
# gss drops small pivots from its fit, and small eigenvalues of Q from its standard errors.
_ANOVA_TOLERANCE = 1e-4
_ANOVA_SE_TOLERANCE = 5e-2


def rows_at_r(
    at_r: Any, errors: Any, theirs: Any, tolerance: float, se_tolerance: float
) -> dict[str, Any]:
    """The rows that compare R's fit with ours at R's smoothing parameters, on the link's scale."""
    return {
        "fitted values": compared(at_r._fitted, theirs["fitted"], tolerance),
        "standard errors": compared(errors, theirs["se"], se_tolerance),
        "sigma": compared(at_r.sigma, theirs["sigma"], tolerance),
        "score": compared(at_r.score, theirs["score"], tolerance),
    }


def report_with_search(
    package: str, rows: dict[str, Any], own: Any, at_r: Any, theirs: Any, notes: list[str]
) -> CrossCheck:
    """The report, with further rows that compare the two searches."""
    notes = ["The rows down to the score are compared at R's smoothing parameters.", *notes]
    scores = rows["best score"] = compared(own.score, at_r.score, _TOLERANCE)
    fits = rows[CHOSEN_FIT] = compared_fits(own._fitted, theirs["fitted"], theirs["se"])
    if not fits["passed"]:
        cause = "search='global' does not follow R's search. " if own._search == "global" else ""
        notes.append(
            f"The native search chose {own._trace:.1f} df and R's chose {at_r._trace:.1f}. "
            f"{cause}To get R's own fit, use from_r."
        )
    elif not scores["passed"]:
        scores["passed"] = True
        notes.append("The two searches end at different scores, but their fits agree.")
    curves = Curves(
        "Fitted values", "row", np.arange(own.nobs), own._fitted.copy(), theirs["fitted"]
    )
    return report(package, rows, notes, curves)


def _score_as_searched(fit: SsanovaFit) -> float:
    """gssanova reports the last score of its search, with any rise of alpha in it."""
    design = fit._model.design.under(Covariance())
    alpha = raised_alpha(fit.alpha, neutral_nlambda(design, 10**fit.theta) - fit.nlambda)
    return (fit if alpha == fit.alpha else replace(fit, alpha=alpha)).score


def _variable(model: AnovaModel, margin: Margin) -> Any:
    values = model.x[:, margin.coordinates]
    if margin.levels:
        return pd.Categorical(values[:, 0].astype(int), range(len(margin.levels)))
    return values if values.shape[1] > 1 else values[:, 0]


def _dependence(model: AnovaModel) -> dict[str, Any]:
    errors = model.dependence
    if errors is None:
        return {}
    way_out = "R holds a dense matrix for random= and cov=. Check a sample of the subjects or rows."
    require_within(len(model.y), DENSE_KERNEL, "The number of rows", way_out)
    if isinstance(errors, ArmaErrors):
        return {"cov": {"kind": "arma", "value": [errors.p, errors.q]}}
    if isinstance(errors, KnownErrors):
        return {"cov": {"kind": "known", "value": errors.matrix}}
    assert isinstance(errors, RandomTerms)
    codes = errors.effects.codes
    if not errors.predicts:
        return {"cov": {"kind": "long", "value": pd.Categorical(codes[:, 0])}}
    return {"subjects": codes, "classes": errors.effects.owner[codes]}


def check_ssanova(fit: SsanovaFit) -> CrossCheck:
    """Fit the same model in R, on the native fit's basis rows, and compare the two."""
    model = fit._model
    numbers = {margin: j for j, margin in enumerate(model.margins, 1)}
    theirs = call_apart(
        "refit_ssanova",
        needs="gss",
        y=model.y.to_numpy(),
        variables={f"v{j}": _variable(model, margin) for margin, j in numbers.items()},
        orders=[margin.order if margin.plate else 0 for margin in model.margins],
        types=[margin.kind for margin in model.margins],
        terms={str(j): [numbers[m] for m in term.margins] for j, term in enumerate(model.terms)},
        partial=model.partial_values,
        weights=model.weights,
        offset=model.offset,
        family=fit.family,
        basis=None if model.whole else fit.id_basis + 1,
        method=fit.method,
        alpha=fit.alpha,
        varht=fit._varht,
        skip_iter=fit._skip_iter,
        size=None if fit._free_size else model.size,
        **_dependence(model),
    )
    extra = np.append(np.log(theirs["nu"]) if fit._free_size else [], theirs["zeta"])
    at_r = fit._at(ChosenRows(float(theirs["nlambda"][0]), theirs["theta"], extra))
    errors, theirs["sigma"] = at_r.predict(se_fit=True)["se_fit"], np.sqrt(theirs["varht"])
    rows = rows_at_r(at_r, errors, theirs, _ANOVA_TOLERANCE, _ANOVA_SE_TOLERANCE)
    notes = []
    rank = at_r._fit.spectrum.eigenvalues.size
    if fit.method == "m" and not rows["score"]["passed"] and rank < fit.id_basis.size:
        rows["score"]["passed"] = rows["fitted values"]["passed"]
        notes.append(
            "The basis rows are linearly dependent, and gss then miscounts the rank in its GML score."
        )
    if fit.method is None and (fit.theta.size == 1 or fit._skip_iter):
        rows["score"] = compared(_score_as_searched(at_r), theirs["score"], _ANOVA_TOLERANCE)
    if fit._blurred:
        notes.append(BLURRED)
    return report_with_search("gss", rows, fit, at_r, theirs, notes)
