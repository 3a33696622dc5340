"""What a mirror's fit says when R's local search is not the last word."""

import warnings
from collections.abc import Callable
from math import log
from typing import Any

from .._core.fit.criteria import Criterion
from .._errors import AccuracyWarning

SEARCHES = ("local", "global")
BLURRED = (
    "In this family gss stops each fit short of convergence, which blurs its search, so its curve can "
    "be several standard errors from this one. npt.r.from_r gives R's own."
)
_CLEARLY_BETTER = 1.0  # in units of log likelihood: what AIC charges for one parameter


def search_notes(
    fit: Any, criterion: Criterion | None, wide_search: Callable[[], Any], total: float = 1.0
) -> list[str]:
    """A note if the wide search finds a clearly better fit than R's local one.

    Without a `criterion`, the fit's score times `total` is minus a log likelihood.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # they are about a fit nobody asked for
        wide = wide_search()
    edf, wide_edf = fit._trace, wide._trace
    if criterion and edf > max(criterion.largest_trace, wide_edf + 0.01):
        return [
            f"R's search ends at {edf:.1f} df on {fit.nobs} rows, where GCV is unreliable and the "
            "standard errors mean little. Pass search='global', which leaves out such rough fits, "
            f"for one of {wide_edf:.1f} df."
        ]
    here, there = fit.score, wide.score
    gain = fit.nobs / 2 * log(here / there) if criterion else total * (here - there)
    if not gain > _CLEARLY_BETTER:
        return []
    return [
        f"The score is lower away from where R's search stops: {there:.6g} at "
        f"{wide_edf:.1f} df, against {here:.6g} at {edf:.1f} df here. Pass "
        "search='global' for that fit. A lower score need not mean a better curve."
    ]
