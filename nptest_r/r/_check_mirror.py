"""Cross-check a fit of the R mirrors: R fits the same model, and we refit at its parameters."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..assist import SsrFit
from ._report import CrossCheck, Curves, compared, report
from ._session import call

_TOLERANCE = 1e-6


def _with_search(
    package: str, rows: dict[str, Any], own: Any, at_r: Any, fitted: Any
) -> CrossCheck:
    """Add the row that compares the two searches: ours must be no worse."""
    notes = ["All rows but the last are compared at R's smoothing parameters."]
    row = rows["best score"] = compared(own.score, at_r.score, _TOLERANCE)
    if not row["passed"] and own.score < at_r.score:
        row["passed"] = True
        notes.append(
            "R stopped short of the optimum, or at a local one: the native score is better."
        )
    curves = Curves(
        "Fitted values", "row", np.arange(own.nobs), own.fittedvalues.to_numpy(), fitted
    )
    return report(package, rows, notes, curves)


def check_ssr(fit: SsrFit) -> CrossCheck:
    model = fit._model
    x, fixed = model.rows(model.frame)
    theirs = call(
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
    rows = {
        "fitted values": compared(at_r.fittedvalues, theirs["fitted"], _TOLERANCE),
        "standard errors": compared(at_r.predict()["pstd"], theirs["se"], 10 * _TOLERANCE),
        "sigma": compared(at_r.sigma, theirs["sigma"], _TOLERANCE),
        "score": compared(at_r.score, theirs["score"], _TOLERANCE),
    }
    return _with_search("assist", rows, fit, at_r, theirs["fitted"])
