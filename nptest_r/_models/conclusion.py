"""The sentences with which a test's summary opens."""

from math import floor, log10
from typing import Any

import numpy as np
import pandas as pd

from .located import Located

_MOST_REGIONS = 4


def pvalue_words(pvalue: float, alpha: float) -> str:
    """Two digits, or as many as it takes to stay on the right side of the level."""
    if pvalue < 1e-300:
        return "p < 1e-300"
    texts = (f"{pvalue:.{digits}g}" for digits in range(2, 18))
    return "p = " + next(text for text in texts if (float(text) <= alpha) == (pvalue <= alpha))


def rounded(value: float, step: float) -> str:
    """To about a tenth of `step`."""
    places = 1 - floor(log10(step or 1.0))
    if not -6 < places < 7:
        return f"{value:.{max(floor(log10(abs(value) or step)) + places, 0)}e}" if value else "0"
    return f"{round(value, places) + 0.0:.{max(places, 0)}f}" if value else "0"


def _place(located: Located, start: float, end: float) -> str:
    ends = located.restore[0](np.array([start, end]))
    step = min(np.ptp(located.grid) / 10, end - start or np.inf)
    if isinstance(ends, pd.DatetimeIndex):
        texts = ends.strftime("%Y-%m-%d" if step > 3 else "%Y-%m-%d %H:%M:%S")
    elif isinstance(ends, pd.TimedeltaIndex):
        texts = [str(each) for each in ends.round("s")]
    else:
        texts = [rounded(each, step) for each in ends]
    return f"near {texts[0]}" if texts[0] == texts[1] else f"from {texts[0]} to {texts[1]}"


def where_words(located: Located, reference: Any) -> str:
    if len(located.names) != 1:
        return ""
    if not located.stretches:
        return f"The departure cannot be placed in any one stretch of {located.names[0]}."
    if len(located.stretches) > _MOST_REGIONS:
        return f"It shows in {len(located.stretches)} stretches of {located.names[0]}; see regions."
    places: dict[tuple[Any, int], list[str]] = {}
    for group, start, end, sign in located.stretches:
        places.setdefault((group, sign), []).append(_place(located, start, end))
    clauses = (
        f"{'the curve' if group is None else group} lies {'above' if sign > 0 else 'below'} "
        f"{reference} {' and '.join(texts)}"
        for (group, sign), texts in places.items()
    )
    return f"Along {located.names[0]}, {'; '.join(clauses)}."


def size_words(located: Located, unit: str, spread: float | None) -> str:
    """`spread` is the response's sd, if the departure is in its units."""
    (size, low, high), level = located.size, f"{100 * (1 - located.alpha):g}%"
    shown = size if located.reject else high
    share = f", or {100 * shown / spread:.2g}% of its sd" if spread and shown < spread else ""
    size_text, low_text, high_text = (
        rounded(v, min(high - low, shown) or high) for v in located.size
    )
    if not located.reject:
        return (
            f"They still allow a root mean square departure of up to {high_text} {unit}{share} "
            f"({level} confidence)."
        )
    return (
        f"The root mean square departure is {size_text} {unit}{share} ({level} interval {low_text} to "
        f"{high_text})."
    )
