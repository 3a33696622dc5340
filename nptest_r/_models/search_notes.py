"""What a mirror's fit says when R's local search is not the last word."""

import warnings
from collections.abc import Callable
from math import log
from typing import Any

from .._core.fit.criteria import Criterion
from .._errors import AccuracyWarning

SEARCHES = ("local", "global")
_CLEARLY_BETTER = 1.0  # in units of log likelihood: what AIC charges for one parameter


def search_notes(
    fit: Any, criterion: Criterion | None, wide_search: Callable[[], Any], total: float = 1.0
) -> list[str]:
    """Counts have no `criterion`; their score times `total` is a log likelihood."""
    edf = fit._trace
    if criterion and edf > criterion.largest_trace:
        return [
            f"As R's search does, this one ended at {edf:.1f} df on {fit.nobs} rows, where GCV is "
            "unreliable and the standard errors mean little. Pass search='global' to leave out "
            "such rough fits."
        ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # they are about a fit nobody asked for
        wide = wide_search()
    if criterion:
        gain = fit.nobs / 2 * log(fit.score / wide.score)
    else:
        gain = total * (fit.score - wide.score)
    if not gain > _CLEARLY_BETTER:
        return []
    return [
        f"The score is lower away from where R's search stops: {wide.score:.6g} at "
        f"{wide._trace:.1f} df, against {fit.score:.6g} at {edf:.1f} df here. Pass "
        "search='global' for that fit. A lower score need not mean a better curve."
    ]
