"""The sentences with which a test's summary opens."""

from collections.abc import Callable
from itertools import groupby
from math import floor, log10
from typing import Any

import numpy as np
import pandas as pd

from .._input.columns import Axis
from .._types import Array
from . import wording
from .fitted_curve import FittedCurve
from .located import Located

_MOST_REGIONS = _MOST_PHASES = 4
_DAYS_A_YEAR = 365.25
_NET_SHARE = 0.3  # of all a curve's ups and downs in a stretch
_SIDE_SHARE = 0.1  # of the rows
_FEWEST_FOR_STEEPEST = 8  # values of x
STRAIGHT_DF = 1.5  # a curve with fewer degrees of freedom is nearly a line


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


def value_text(value: Any, step: float) -> str:
    """A value of x, in the user's terms, to about a tenth of `step`. Whole numbers stay whole."""
    if isinstance(value, pd.Timestamp):
        return value.strftime("%Y-%m-%d" if step > 3 else "%Y-%m-%d %H:%M:%S")
    if isinstance(value, pd.Timedelta):
        return str(value.round("s"))
    return f"{value:.0f}" if value % 1 == 0 and abs(value) < 1e7 else rounded(value, step)


def _ends(restore: Any, start: float, end: float, span: float) -> list[str]:
    step = min(span / 10, end - start or np.inf)
    return [value_text(each, step) for each in restore(np.array([start, end]))]


def _place(located: Located, start: float, end: float) -> str:
    first, last = _ends(located.restore[0], start, end, np.ptp(located.grid))
    return f"at {first}" if first == last else f"from {first} to {last}"


def where_words(located: Located, reference: str, name: Callable[[Any], str]) -> str:
    """`name` gives what to call a group's curve."""
    if not located.stretches:
        return ""
    if len(located.stretches) > _MOST_REGIONS:
        return f"It shows in {len(located.stretches)} stretches of {located.names[0]}; see regions."
    places: dict[tuple[Any, int], list[str]] = {}
    for group, start, end, sign in located.stretches:
        places.setdefault((group, sign), []).append(_place(located, start, end))
    clauses = (
        f"{name(group)} lies {'above' if sign > 0 else 'below'} {reference} {' and '.join(texts)}"
        for (group, sign), texts in places.items()
    )
    return f"Along {located.names[0]}, {'; '.join(clauses)}."


def size_words(located: Located, unit: str, spread: float | None) -> str:
    """`spread` is the response's sd, if the departure is in its units."""
    (size, low, high), level = located.size, f"{100 * (1 - located.alpha):g}%"
    shown = size if located.reject else high
    share = f", which is {100 * shown / spread:.2g}% of its sd" if spread and shown < spread else ""
    size_text, low_text, high_text = (
        rounded(v, min(high - low, shown) or high) for v in located.size
    )
    if not located.reject:
        return (
            f"With {level} confidence, the root mean square departure is at most {high_text} "
            f"{unit}{share}."
        )
    return (
        f"The root mean square departure is {size_text} ({level} interval {low_text} to {high_text}) "
        f"{unit}{share}."
    )


def _step_of(axis: Axis, name: str, span: float) -> tuple[float, str]:
    """A step in x that a reader would think in, and words for it."""
    if axis.unit is None:
        return 1.0, f"for each unit of {name}"
    return (_DAYS_A_YEAR, "a year") if span > 2 * _DAYS_A_YEAR else (1.0, "a day")


def slope_words(curve: FittedCurve, alpha: float) -> str:
    """The slope of the line that is nearest to the curve."""
    x, spec = curve.support[0], curve.spec
    step, each = _step_of(curve.axis, curve.x_name, np.ptp(x))
    slope = step * curve.regressed_on(np.column_stack([np.ones(x.size), x - x.mean()]))[1:]
    (limits,) = curve.limits(x[:1], slope, alpha, simultaneous=False)
    ratio = wording.ratio_name(spec) if spec.family and not curve.contrast else None
    subject = curve.contrast or wording.subject(spec)
    if ratio and np.abs(limits).max() < 3:  # a larger one says that the unit of x is too long
        words, limits = f"the {ratio} is", np.exp(limits)
    elif limits[1] > 0 or limits[2] < 0:
        words = f"{subject} {'rises' if limits[0] > 0 else 'falls'} by"
        limits = np.abs(limits[[0, 1, 2] if limits[0] > 0 else [0, 2, 1]])
    else:
        words = f"{subject} changes by"
    estimate, low, high = (rounded(value, np.ptp(limits) / 2) for value in limits)
    interval = f"{100 * (1 - alpha):g}% interval {low} to {high}"
    return f"On the best line, {words} {estimate} ({interval}) {each}."


def _levels(curve: FittedCurve, mean: Array, inside: Array, sign: int, *, is_alone: bool) -> str:
    """The values between which a curve moves. Its `mean` is at its support, and moves `inside` that."""
    x, weights = curve.support
    sides = x <= x[inside[0]], x >= x[inside[-1]]
    # Smoothing rounds a step's corners, so one that has rows on both sides is told by their means.
    if is_alone and min(weights @ side for side in sides) > _SIDE_SHARE * weights.sum():
        values = [np.average(mean[side], weights=weights[side]) for side in sides]
        words = ", from a mean of {} before to {} after"
    else:
        own = sign * mean[inside]
        last = int(np.argmax(own - np.minimum.accumulate(own)))
        values, words = sign * np.array([own[: last + 1].min(), own[last]]), ", from about {} to {}"
        if own[last] - own[-1] > 0.1 * np.ptp(values):
            place = value_text(curve.axis.restore(x[inside[[last]]])[0], np.ptp(x[inside]))
            words += f" (at {place})"
    change = sign * (values[1] - values[0])
    first, second = (rounded(value, max(change, np.ptp(mean) / 5)) for value in values)
    return words.format(first, second) if change > 0 and first != second else ""


def _steepest(curve: FittedCurve, x: Array, rising: Array) -> str:
    place = x[np.argmax(np.gradient(rising, x))]
    share = (place - x[0]) / np.ptp(x)
    if not 0.1 < share < 0.9:
        return ", most steeply at first" if share < 0.5 else ", most steeply at the end"
    return f", most steeply near {value_text(curve.axis.restore(np.array([place]))[0], np.ptp(x))}"


def shape_words(curve: FittedCurve, alpha: float) -> tuple[str, bool]:
    """Where the curve rises and falls, and its values there on the response's scale.

    Also whether that says where it departs from a null: it does not if one trend spans most rows.
    """
    phases = [list(own) for _, own in groupby(curve.trends(alpha), lambda each: each.sign)]
    subject, x = curve.contrast or wording.response_words(curve.spec), curve.support[0]
    held = ", at mean covariates," * (curve.is_adjusted and not curve.contrast)
    start = f"Along {curve.x_name}, {subject}{held}"
    if len(phases) > _MOST_PHASES:
        return f"{start} rises and falls in turn {len(phases)} times; see trends().", True
    if not phases:
        return "", False
    family, eta = None if curve.contrast else curve.spec.family, curve.at(x)[:, 0]
    mean = eta if family is None else family.link.mean(eta)
    # A decreasing link turns a rise of the curve into a fall of the mean.
    turned = -1 if family and family.link.slope(eta[:1])[0] < 0 else 1
    clauses, is_alone = [], len(phases) == 1
    for own in phases:
        ends, sign = np.array([own[0].start, own[-1].end]), own[0].sign * turned
        first, last = _ends(curve.axis.restore, ends[0], ends[1], np.ptp(x))
        low, high = np.searchsorted(x, ends)
        inside = np.arange(low, high + 1)
        clause = f"{'rises' if sign > 0 else 'falls'} between {first} and {last}"
        # The trend is the data's. The fit gives its values only if it moves that way too.
        steps = sign * np.diff(mean[inside])
        if steps.sum() > _NET_SHARE * np.abs(steps).sum():
            clause += _levels(curve, mean, inside, sign, is_alone=is_alone)
            if is_alone and inside.size > _FEWEST_FOR_STEEPEST and curve.edf >= STRAIGHT_DF:
                clause += _steepest(curve, x[inside], sign * mean[inside])
        else:
            clause += " on the whole" if steps.sum() > 0 else ", though the fitted curve misses it"
        clauses.append(clause)
    is_local = np.diff(curve.ordered.searchsorted(ends))[0] < curve.x.size / 2
    return f"{start} {'; then it '.join(clauses)}.", bool(is_local or not is_alone)
