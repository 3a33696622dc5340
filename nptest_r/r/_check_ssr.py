"""Cross-check an ssr fit: R fits the same model, and we refit at its parameters."""

from typing import Any

import numpy as np

from .._types import Array
from ..assist import SsrFit
from ..assist._correlation import CorStruct
from ..assist._stationary import ArmaSeries
from ..assist._terms import KronTerm, PlateTerm, Rk, RkTerm, ShrinkTerm
from ._check_mirror import report_with_search, rows_at_r
from ._from_ssr import at_r_parameters
from ._report import CrossCheck
from ._session import call_apart

_TOLERANCE = 1e-6
# R stops its iteration on a change of 1e-6, and reports the weights of the step before.
_COUNT_TOLERANCE = 1e-4


def _factor(term: Rk, x: Array) -> dict[str, Any]:
    """R computes the kernel among the `points`, which may lie outside a subset, and keeps `rows`."""
    own, rows = x[:, [term.column]], np.arange(1, len(x) + 1)
    if isinstance(term, RkTerm):
        return {"name": term.kernel.name, "points": own, "rows": rows}
    if isinstance(term, ShrinkTerm):
        levels = np.arange(len(term.levels))[:, None]
        return {"name": term.name, "points": levels, "rows": own[:, 0] + 1}
    if isinstance(term, KronTerm):
        return {"name": "kron", "points": x[:, term.column :][:, : term.width], "rows": rows}
    assert isinstance(term, PlateTerm)
    plate, order = term.plate, None if term.name == "tp.linear" else term.plate.order
    places = {tuple(point): place for place, point in enumerate(plate.mesh, 1)}
    rows = np.array([places[tuple(point)] for point in term.own(x)[:, : plate.dimension]])
    return {"name": term.name, "points": plate.mesh, "rows": rows, "order": order}


def _correlation(structure: CorStruct) -> dict[str, Any]:
    errors = structure.errors
    orders = {"p": errors.p, "q": errors.q} if isinstance(errors, ArmaSeries) else {}
    rows = {"time": errors.time, "groups": errors.groups}
    value = errors.parameters(structure.start)
    return {"name": structure.name, "value": value, "fixed": structure.fixed, **orders, **rows}


def check_ssr(fit: SsrFit) -> CrossCheck:
    model, notes = fit._model, []
    x, y = model.design.x, model.y.to_numpy()
    theirs = call_apart(
        "refit_ssr",
        needs="assist",
        script="ssr.R",
        y=y if model.trials is None else model.trials[:, None] * np.column_stack([y, 1 - y]),
        fixed=model.design.covariates,
        kernels={
            str(k): {str(j): _factor(part, x) for j, part in enumerate(term.factors)}
            for k, term in enumerate(model.kernels)
        },
        weights=model.variances if model.known is None else model.known,
        correlation=model.correlation and _correlation(model.correlation),
        family=model.family,
        spar=fit.spar,
        varht=fit._varht,
        limnla=np.add(fit._limnla or fit.nlaht, 0 if fit._limnla else model.r_inflation[0]),
    )
    varht = float(theirs["sigma"][0] ** 2) if fit.spar == "u~" else fit._varht
    at_r = at_r_parameters(model, theirs, fit.spar, varht, fit._limnla)
    tolerance = _COUNT_TOLERANCE if model.counts else _TOLERANCE
    rows = rows_at_r(at_r, at_r.predict()["pstd"], theirs, tolerance, 10 * tolerance)
    if model.counts:
        notes.append("Fitted values are on the link's scale.")
    if fit.spar == "u~":
        notes.append(
            "Under spar='u~' R keeps the dispersion of its first step, and ours is updated."
        )
    if model.correlation and model.pseudo_kernels:
        notes.append("With correlation, R chooses lambda for only the positive part of tp.pseudo.")
    return report_with_search("assist", rows, fit, at_r, theirs, notes)
