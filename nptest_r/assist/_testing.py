"""The SmoothingSpline behind an ssr fit, with the fit's family and errors."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from .._errors import InputError
from .._input import expressions as ex
from .._mirrors.mirror import arma_options, covariance_options, spanned_null, spline_behind
from .._models.spline import SmoothingSpline
from ._model import SsrModel
from ._stationary import ArmaSeries
from ._terms import PlateTerm, RkTerm

if TYPE_CHECKING:
    from ._fit import SsrFit


def _curve(model: SsrModel) -> tuple[int, bool]:
    """The spline's order, and whether it is periodic."""
    (term,) = model.kernels
    if isinstance(term, RkTerm):
        return term.kernel.m, term.kernel.family == "periodic"
    if isinstance(term, PlateTerm) and term.plate.dimension == 1:
        return term.plate.order, False
    raise InputError(
        f"{term.label} is not a curve in one variable, so it is no SmoothingSpline. Use fit.anova(), "
        "or npt.gss.ssanova(...).test(term=...)."
    )


def default_null(model: SsrModel) -> Any:
    (m, periodic), (x, fixed, _) = _curve(model), model.rows()
    return spanned_null(x[:, 0], fixed, 1 if periodic else m)


def _own_options(model: SsrModel) -> dict[str, Any]:
    if model.family != "gaussian":
        family = "poisson" if model.family == "poisson" else "binomial"
        return {"family": family, "weights": model.trials}
    matrix, structure = model.known, model.correlation
    if structure and structure.fixed:
        matrix = structure.errors.matrix(structure.start)
    if matrix is not None:
        return covariance_options(matrix)
    if structure is None:
        return {"weights": model.weights}
    errors = structure.errors
    options: dict[str, Any] = {"groups": errors.groups} if errors.groups.any() else {}
    if isinstance(errors, ArmaSeries):
        options |= arma_options(errors.p, errors.q, errors.time)
    return options


def as_spline(fit: "SsrFit", errors: dict[str, Any]) -> SmoothingSpline:
    model = fit._model
    (m, periodic), own, (x, fixed, index) = _curve(model), _own_options(model), model.rows()
    if {"correlation", "groups"} & own.keys() and (clash := errors.keys() - {"variance"}):
        raise InputError(
            f"The test takes its correlation from the fit, so leave out {min(clash)}=. For other "
            "errors, build an npt.SmoothingSpline."
        )
    code = model.kernels[0].codes[0]
    variable, domain = pd.Series(x[:, 0], index, name=ex.label(code)), (0.0, 1.0)
    if code in map(ex.quoted, model.ranges):
        variable, domain = model.frame[ex.label(code)].astype(float), model.ranges[ex.label(code)]
    try:
        return spline_behind(
            model.y,
            variable,
            pd.DataFrame(fixed, index, model.terms.names),
            m=m,
            periodic=periodic,
            domain=domain if periodic else None,
            sigma=fit.sigma if fit.spar == "u" and model.family == "gaussian" else None,
            **own | errors,
        )
    except InputError as error:
        if not model.correlation or model.correlation.fixed:
            raise
        passed = ", ".join(f"{k}={v!r}" if isinstance(v, str) else f"{k}=" for k, v in own.items())
        raise InputError(
            f"A test of this fit is that of npt.SmoothingSpline with {passed}, which says: {error}"
        ) from None
