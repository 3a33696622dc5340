"""Dates written as one number, such as 20200131.

Taken as numbers they would distort x, since the step from 20200131 to 20200201 is 70 and not 1.
"""

import re

import numpy as np
import pandas as pd
from scipy import special

from .._errors import InputError
from .._types import Array
from .request import Request
from .times import DAY, durations, moments

AS_NUMBERS = "none"
_DIGITS = {"Y": 4, "j": 3, "q": 1} | dict.fromkeys("ymdVHMS", 2)
_CLOCKS = ("", "%H", "%H%M", "%H%M%S")
# In order of preference: layouts that share a size, and how unlikely it must be that ordinary
# numbers fit one before it is believed.
_LAYOUTS = [
    ([f"%Y%m%d{clock}" for clock in _CLOCKS], 0.05),
    (["%Y%m"], 1e-3),
    (["%d%m%Y", "%m%d%Y", "%Y%j", "%Y%V", "%Y%q", "%Y.%m", "%m%Y"], 1e-6),
    (["%y%m%d", "%d%m%y", "%m%d%y"], 1e-6),
    (["%H%M", "%H%M%S"], 1e-6),
]


def is_compact(layout: str | None) -> bool:
    return bool(re.fullmatch(r"%[Yy]\.%m|(%[YyjqmdVHMS]){2,}", layout or ""))


def _scale(layout: str) -> int:
    return 100 if "." in layout else 1


def _seconds(numbers: Array, layout: str) -> Array:
    """Decode numbers as seconds since 1970, or since midnight for a clock. A misfit gives NaN."""
    scaled = numbers * _scale(layout)
    valid = (np.abs(scaled - np.rint(scaled)) < 1e-6) & (scaled >= 0) & (scaled < 1e15)
    rest, parts = np.rint(np.where(valid, scaled, 0)).astype(np.int64), {}
    for letter in reversed(re.findall(r"\w", layout)):
        rest, parts[letter] = np.divmod(rest, 10 ** _DIGITS[letter])
    zero = np.zeros_like(rest)
    hour, minute, second = (parts.get(letter, zero) for letter in "HMS")
    clock = 3600 * hour + 60 * minute + second
    valid &= (rest == 0) & (minute < 60) & (second < 60) & (clock <= DAY)
    if layout.startswith(("%H", "%M")):
        return np.where(valid, clock, np.nan)
    year = (parts["y"] + 31) % 100 + 1969 if "y" in parts else parts.get("Y", zero + 1904)
    month = 3 * parts["q"] - 2 if "q" in parts else parts.get("m", zero + 1)
    day = parts.get("d", parts.get("j", zero + 1))
    start = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    date = start.astype("datetime64[D]") + day - 1
    within = "datetime64[Y]" if "j" in parts else "datetime64[M]"
    valid &= (date.astype(within) == start.astype(within)) & (month >= 1) & (month <= 12)
    valid &= (year >= 1600) & (year < 2200)
    days = date.astype(np.int64)
    if "V" in parts:  # ISO's first week holds 4 January, and starts on a Monday
        valid &= (parts["V"] >= 1) & (parts["V"] <= 53)
        days = days + 3 - (days + 6) % 7 + 7 * (parts["V"] - 1)
    return np.where(valid, DAY * days + clock, np.nan)


def _chance_of_fit(distinct: Array, layout: str) -> float:
    """The probability that so many ordinary numbers, of this range and rounding, fit the layout."""
    seconds = _seconds(distinct, layout)
    fits = ~np.isnan(seconds)
    if fits.sum() < max(3, 0.9 * len(distinct)):
        return 1.0
    slopes = np.diff(seconds[fits]) / np.diff(distinct[fits])
    if np.ptp(slopes) < 0.01 * np.abs(slopes).max():  # the numbers are as good as the dates
        return 1.0
    whole = np.rint(distinct[fits] * _scale(layout)).astype(np.int64)
    step = np.gcd.reduce(np.diff(whole))
    others = whole[0] + step * np.random.default_rng(0).integers(
        np.ptp(whole) // step + 1, size=2000
    )
    share = np.isfinite(_seconds(others / _scale(layout), layout)).mean()
    return float(special.bdtrc(fits.sum() - 3, len(distinct) - 2, max(share, 1e-3)))


def _likely_layouts(distinct: Array) -> tuple[list[str], bool]:
    """The layouts that fit best, and whether they fit beyond doubt."""
    sample, best = distinct[:: len(distinct) // 2000 + 1], (0, list[str](), False)
    for layouts, doubt in _LAYOUTS:
        for layout in layouts:
            chance, count = (
                _chance_of_fit(sample, layout),
                np.isfinite(_seconds(sample, layout)).sum(),
            )
            if chance < doubt or chance < min(1000 * doubt, 0.9) and count == len(sample):
                if count > best[0]:
                    best = (count, [layout], chance < doubt)
                elif count == best[0] and best[1][0] in layouts:
                    best[1].append(layout)
    return best[1:]


def _converted(name: str, column: pd.Series, layout: str, request: Request) -> pd.Series:
    seconds = _seconds(column.to_numpy(float), layout)
    undo = f"if it holds ordinary numbers, pass --date-format {AS_NUMBERS}"
    if len(strays := column[np.isnan(seconds)].dropna()):
        raise InputError(
            f"Column {name!r} holds dates as {layout}, but line {strays.index[0]} has "
            f"{strays.iloc[0]:.15g}. Correct it, or write NA if it is missing; {undo}."
        )
    request.notes.append(f"column {name!r} was read as times written {layout}; {undo}")
    is_clock = layout.startswith(("%H", "%M"))
    return (durations(seconds) if is_clock else moments(seconds, "1970-01-01")).set_axis(
        column.index
    )


def convert_compact_dates(name: str, column: pd.Series, request: Request) -> pd.Series:
    """Convert a column of numbers that surely holds dates. Leave a note if it only may."""
    distinct = np.unique(column.dropna().to_numpy(float))
    distinct = distinct[np.isfinite(distinct)]
    is_time = name in (*request.roles.curves, request.time)
    if layout := request.date_format:
        if not is_compact(layout) or not len(distinct):
            return column
        # Any small number reads as a clock time or a month and day, so only x is taken as one.
        may_be = is_time or "Y" in layout.upper() and _chance_of_fit(distinct, layout) < 0.05
        fits = np.isfinite(_seconds(distinct, layout)).mean() > 0.5
        return _converted(name, column, layout, request) if may_be and fits else column
    layouts, certain = _likely_layouts(distinct)
    if not layouts:
        return column
    options = " or ".join(f"--date-format {layout}" for layout in layouts)
    # Skewed counts and doses often look like clock times, and an expression may want the digits.
    if (
        not certain
        or layouts[0].startswith("%H")
        or not (is_time or name in request.roles.covariates)
    ):
        request.notes.append(
            f"column {name!r} was read as numbers; if {distinct[-1]:.15g} is a date or a clock "
            f"time, pass {options}"
        )
        return column
    if layouts == ["%Y%m"] and (distinct % 100).max() <= 4:
        options += " for months, or rewrite quarters as %Y%q"
    elif layouts[0].startswith("%Y%m"):
        return _converted(name, column, layouts[0], request)
    raise InputError(
        f"Column {name!r} seems to hold dates written as numbers, such as {distinct[-1]:.15g}. Pass "
        f"{options}; or --date-format {AS_NUMBERS} if they are ordinary numbers."
    )
