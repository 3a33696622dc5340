"""Cross-check a fit of the R mirrors: R fits the same model, and we refit at its parameters."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.fit.additive import neutral_nlambda
from .._core.fit.gss_search import raised_alpha
from .._core.response.covariance import Covariance
from ..assist import SsrFit
from ..gss import SsanovaFit
from ._report import CHOSEN_FIT, CrossCheck, Curves, compared, compared_fits, report
from ._session import call_apart

_TOLERANCE = 1e-6
# gss drops small pivots from its fit, and small eigenvalues of Q from its standard errors.
_ANOVA_TOLERANCE = 1e-4
_ANOVA_SE_TOLERANCE = 5e-2


def _rows(
    at_r: Any, errors: Any, theirs: Any, tolerance: float, se_tolerance: float
) -> dict[str, Any]:
    return {
        "fitted values": compared(at_r.fittedvalues, theirs["fitted"], tolerance),
        "standard errors": compared(errors, theirs["se"], se_tolerance),
        "sigma": compared(at_r.sigma, theirs["sigma"], tolerance),
        "score": compared(at_r.score, theirs["score"], tolerance),
    }


def _with_search(
    package: str, rows: dict[str, Any], own: Any, at_r: Any, theirs: Any, notes: list[str]
) -> CrossCheck:
    """Add the rows that compare the two searches."""
    notes = ["The rows down to the score are compared at R's smoothing parameters.", *notes]
    scores = rows["best score"] = compared(own.score, at_r.score, _TOLERANCE)
    fits = rows[CHOSEN_FIT] = compared_fits(own.fittedvalues, theirs["fitted"], theirs["se"])
    if not fits["passed"]:
        cause = "search='global' does not follow R's search. " if own._search == "global" else ""
        notes.append(
            f"The native search chose {own._fit.edf:.1f} df and R's chose {at_r._fit.edf:.1f}. "
            f"{cause}To get R's own fit, use from_r."
        )
    elif not scores["passed"]:
        scores["passed"] = True
        notes.append("The two searches end at different scores, but their fits agree.")
    native = own.fittedvalues.to_numpy()
    curves = Curves("Fitted values", "row", np.arange(own.nobs), native, theirs["fitted"])
    return report(package, rows, notes, curves)


def check_ssr(fit: SsrFit) -> CrossCheck:
    model = fit._model
    x, fixed, _ = model.rows()
    theirs = call_apart(
        "refit_ssr",
        needs="assist",
        y=model.y.to_numpy(),
        fixed=fixed,
        x=x,
        kernels=[term.kernel.name for term in model.kernels],
        variances=model.variances,
        spar=fit.spar,
        varht=fit._varht,
        limnla=fit._limnla or fit.nlaht,
    )
    at_r = replace(fit, nlaht=float(theirs["nlaht"][0]), theta=theirs["theta"] + model.r_inflation)
    rows = _rows(at_r, at_r.predict()["pstd"], theirs, _TOLERANCE, 10 * _TOLERANCE)
    return _with_search("assist", rows, fit, at_r, theirs, [])


def _score_as_searched(fit: SsanovaFit) -> float:
    """gssanova reports the last score of its search, with any rise of alpha in it."""
    design = fit._model.design.under(Covariance())
    alpha = raised_alpha(fit.alpha, neutral_nlambda(design, 10**fit.theta) - fit.nlambda)
    return (fit if alpha == fit.alpha else replace(fit, alpha=alpha)).score


def check_ssanova(fit: SsanovaFit) -> CrossCheck:
    """R is given the native fit's basis rows."""
    model = fit._model
    variables = {
        f"v{m.column + 1}": pd.Categorical(model.x[:, m.column].astype(int))
        if m.levels
        else model.x[:, m.column]
        for m in model.margins
    }
    theirs = call_apart(
        "refit_ssanova",
        needs="gss",
        y=model.y.to_numpy(),
        variables=variables,
        types=[margin.kind for margin in model.margins],
        terms={str(j): [m.column + 1 for m in term.margins] for j, term in enumerate(model.terms)},
        partial=model.partial_values,
        weights=model.weights,
        offset=model.offset,
        family=fit.family,
        basis=None if model.whole else fit.id_basis + 1,
        method=fit.method,
        alpha=fit.alpha,
        varht=fit._varht,
        skip_iter=fit._skip_iter,
    )
    at_r = replace(fit, nlambda=float(theirs["nlambda"][0]), theta=theirs["theta"])
    errors, theirs["sigma"] = at_r.predict(se_fit=True)["se_fit"], np.sqrt(theirs["varht"])
    rows = _rows(at_r, errors, theirs, _ANOVA_TOLERANCE, _ANOVA_SE_TOLERANCE)
    notes = []
    rank = at_r._fit.spectrum.eigenvalues.size
    if fit.method == "m" and not rows["score"]["passed"] and rank < fit.id_basis.size:
        rows["score"]["passed"] = rows["fitted values"]["passed"]
        notes.append(
            "The basis rows are linearly dependent, and gss then miscounts the rank in its GML score."
        )
    if fit.method is None and (fit.theta.size == 1 or fit._skip_iter):
        rows["score"] = compared(_score_as_searched(at_r), theirs["score"], _ANOVA_TOLERANCE)
    return _with_search("gss", rows, fit, at_r, theirs, notes)
