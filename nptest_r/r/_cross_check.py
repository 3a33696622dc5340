"""One entry to the cross-checks."""

from typing import Any

from .._errors import InputError
from .._models.fit_result import SmoothFit
from ..assist import SsrFit
from ..gss import SsanovaFit
from ._check_mirror import check_ssanova
from ._check_spline import check_spline
from ._check_ssr import check_ssr
from ._report import CrossCheck

_MIRRORS: list[tuple[type, str, Any]] = [
    (SsrFit, "assist", check_ssr),
    (SsanovaFit, "gss", check_ssanova),
]


def cross_check(
    model: Any, package: str | None = None, *, criterion: str | None = None
) -> CrossCheck:
    """Compute the same things natively and in R, and compare them.

    Parameters
    ----------
    model : SmoothingSpline, or a fit from it, from ``npt.assist`` or from ``npt.gss``
    package : {"gss", "assist"}, optional
        For a SmoothingSpline; "gss" by default. A mirrored fit goes to its own package.
    criterion : {"gcv", "gml"}, optional
        How both sides choose h for a SmoothingSpline; "gcv" by default.
    """
    for kind, own, check in _MIRRORS:
        if isinstance(model, kind):
            if package not in (None, own) or criterion is not None:
                raise InputError(
                    f"This fit is checked against {own}, by its own criterion. Pass it alone."
                )
            return check(model)
    if isinstance(model, SmoothFit):
        model, criterion = model.model, criterion or ("gml" if model.rule == "gml" else None)
    return check_spline(model, package or "gss", criterion or "gcv")
