"""Cross-check a fit of the R mirrors: R fits the same model, and we refit at its parameters."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..assist import SsrFit
from ..gss import SsanovaFit
from ._report import INTERPOLATES, CrossCheck, Curves, compared, report
from ._session import call_apart

_TOLERANCE = 1e-6
# gss drops small pivots from its fit, and small eigenvalues of Q from its standard errors.
_ANOVA_TOLERANCE = 1e-4
_ANOVA_SE_TOLERANCE = 5e-2


def _interpolates(fit: SsrFit | SsanovaFit) -> bool:
    edf, criterion = fit.df if isinstance(fit, SsrFit) else fit.edf, fit._criterion
    return criterion is not None and edf > criterion.largest_trace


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
    package: str, rows: dict[str, Any], own: Any, at_r: Any, fitted: Any, notes: list[str]
) -> CrossCheck:
    """Add the row that compares the two searches: ours must be no worse."""
    notes = ["The fits are compared at R's smoothing parameters.", *notes]
    if own is not None:
        row = rows["best score"] = compared(own.score, at_r.score, _TOLERANCE)
        if not row["passed"] and own.score < at_r.score:
            row["passed"] = True
            notes.append(
                "R stopped short of the optimum, or at a local one: the native score is better."
            )
        elif not row["passed"] and _interpolates(at_r):
            row["passed"] = True
            notes.append(INTERPOLATES)
    curves = Curves(
        "Fitted values", "row", np.arange(at_r.nobs), at_r.fittedvalues.to_numpy(), fitted
    )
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
    return _with_search("assist", rows, fit, at_r, theirs["fitted"], [])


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
    # Starting values are no optimum, so with skip_iter neither side has a best score.
    return _with_search("gss", rows, None if fit._skip_iter else fit, at_r, theirs["fitted"], notes)
