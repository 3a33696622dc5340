"""Give each column of cells its type, or say which cell stands in the way."""

import datetime
import re
import unicodedata
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .._input.columns import is_number
from .compact_dates import AS_NUMBERS, is_compact
from .layout import MISSING, MISSING_NUMBER, Grid
from .request import Request
from .times import DAY, durations, excel_seconds, has_two_fields, in_matching_zone, seconds_in

_TRUTH = {"true": True, "false": False}
_MONEY_OR_PERCENT = re.compile(r"[-+(]?[$€£¥<>]\s?[\d.,]+\)?|[-+]?[\d.,]+\s?[%$€£-]|\([\d.,]+\)")
_PLAIN, _POINT = re.compile(r"[-+0-9.eE ]*"), re.compile(r"\.(\d\d?|\d{4,})\b")
_SENTINELS = (-99, -999, -9999)
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
_CALENDARS = (
    "%d/%m/%Y %m/%d/%Y %d/%m/%y %m/%d/%y %d.%m.%Y %d.%m.%y %d-%m-%Y %m-%d-%Y %Y/%m/%d %Y.%m.%d "
    "%d-%b-%Y %d-%b-%y %d%b%Y %d_%b_%Y %d_%B_%Y %b_%d,_%Y %B_%d,_%Y %b_%Y %B_%Y"
)


def _number_pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    mark = re.escape(decimal)
    grouped = rf"[1-9]\d{{0,2}}(?:{re.escape(grouping)}\d{{2,3}})*{re.escape(grouping)}\d{{3}}"
    spaced = r"[1-9]\d{0,2}(?:[ '’]\d{3})+"
    return re.compile(
        rf"[-+]?(?:(?:\d+|{grouped}|{spaced})(?:{mark}\d*)?|{mark}\d+)(?:[eE][-+]?\d+)?"
    )


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
_TYPOGRAPHY = str.maketrans("\u2212\uff0d\uff0e\u00a0\u202f\u2009", "--.   ", "\u200b\u200e\ufeff")


def _tidy(cell: Any) -> Any:
    if not isinstance(cell, str):
        return None if cell is None or pd.isna(cell) else cell
    return (
        cell if cell.isascii() else unicodedata.normalize("NFC", cell.translate(_TYPOGRAPHY))
    ).strip()


def _possible_marks(text: str) -> list[str]:
    """The decimal marks under which the text is a number. There are none if it is not one."""
    return [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text)]


def _decimal_mark(name: str, texts: dict[str, int], grid: Grid, request: Request) -> str:
    """Decide between the point and the comma, by the column's cells or else by the whole file.

    `texts` maps each distinct text in the column to the first line that has it.
    """
    if request.decimal:
        return request.decimal
    marked = [text for text in texts if "." in text or "," in text]
    votes = Counter(marks[0] for marks in map(_possible_marks, marked) if len(marks) == 1)
    if votes or not marked:
        return votes.most_common(1)[0][0] if votes else "."
    cells = (_tidy(cell) for _, row in grid.rows[:2000] for cell in row if isinstance(cell, str))
    elsewhere = {marks[0] for marks in map(_possible_marks, cells) if len(marks) == 1}
    if len(elsewhere) == 1:
        return elsewhere.pop()
    if not elsewhere and request.delimiter != ";" and not any("," in text for text in marked):
        return "."
    raise InputError(
        f"Column {name!r}, line {texts[marked[0]]}: {marked[0]!r} may have a decimal mark or a thousands "
        "separator. Say which is the decimal mark: --decimal . or --decimal ,"
    )


def _stray_cell_error(name: str, line: int, cell: Any, kind: str) -> InputError:
    return InputError(
        f"Column {name!r} holds {kind}, but line {line} has {str(cell)[:40]!r}. Correct it, or write NA "
        f"if it is missing. If the column is a factor, write C({name})."
    )


def _numbers(
    name: str, cells: list[Any], texts: dict[str, int], grid: Grid, request: Request
) -> pd.Series:
    for text, line in texts.items():
        if not _possible_marks(text):
            raise _stray_cell_error(name, line, text, "numbers")
    mark = _decimal_mark(name, texts, grid, request)
    values: dict[Any, float] = {}
    for text, line in texts.items():
        if not _NUMBER[mark].fullmatch(text):
            raise _stray_cell_error(name, line, text, f"numbers with the decimal mark {mark!r}")
        values[text] = float(text.translate(_TO_PYTHON[mark]))
    for cell, line in zip(cells, grid.lines, strict=True):
        if not (cell is None or isinstance(cell, str) or is_number(cell)):
            raise _stray_cell_error(name, line, cell, "numbers")
    numbers = pd.Series(
        [cell if is_number(cell) else values.get(cell, np.nan) for cell in cells], dtype=float
    )
    if numbers.min() in _SENTINELS:
        request.notes.append(
            f"column {name!r} holds {numbers.min():g}; if that means missing, write NA"
        )
    return numbers


def _given_format(request: Request) -> str | None:
    return None if request.date_format == AS_NUMBERS else request.date_format


def _dates(name: str, texts: dict[str, int], request: Request) -> dict[str, Any] | None:
    """Map each text to its date. Return None unless most of the texts are dates."""
    if not texts:
        return {}
    column = pd.Series(list(texts))
    formats = [
        calendar.replace("_", " ") + clock for calendar in _CALENDARS.split() for clock in _CLOCKS
    ]
    if given := _given_format(request):
        formats = [given]
    elif column.str.match(r"\d{4}-\d\d").mean() > 0.5:
        formats = ["ISO8601"]
    readings = {}
    for pattern in formats:
        try:
            if pd.to_datetime(column[:20], format=pattern, errors="coerce", utc=True).notna().any():
                readings[pattern] = pd.to_datetime(
                    column, format=pattern, errors="coerce", utc=True
                )
        except (ValueError, re.error) as error:
            raise InputError(f"--date-format {pattern!r} is not a date format: {error}") from None
    most = max((reading.count() for reading in readings.values()), default=0)
    if most <= len(column) / 2:
        return None
    (pattern, best), *rivals = (
        (key, value) for key, value in readings.items() if value.count() == most
    )
    if most < len(column):
        text = column[best.isna()].iloc[0]
        raise _stray_cell_error(name, texts[text], text, "dates")
    for other, reading in rivals:
        if not reading.equals(best):
            text = column[reading != best].iloc[0]
            raise InputError(
                f"Column {name!r}, line {texts[text]}: the date {text!r} may be day first or month "
                f"first. Pass --date-format '{pattern}' or '{other}'."
            )
    return dict(zip(texts, _as_written(name, column, best, request), strict=True))


def _as_written(name: str, texts: pd.Series, utc: pd.Series, request: Request) -> pd.Series:
    """Give times in UTC, or on the file's own clock if the formula asks for a part such as t.dt.hour."""
    if name not in request.roles.timed:
        return utc.dt.tz_localize(None)
    written = texts.str.extract(r":\d\d(?:[.,]\d+)? ?([-+]\d\d):?(\d\d)?$").fillna("0").to_numpy()
    offsets = durations([3600 * int(h) + int(m) * (-60 if "-" in h else 60) for h, m in written])
    if offsets.nunique() == 1:
        return utc.dt.tz_localize(None) + offsets
    if (zoned := in_matching_zone(utc, offsets)) is not None:
        return zoned
    request.notes.append(f"column {name!r} has offsets that fit no one time zone, so .dt gives UTC")
    return utc.dt.tz_localize(None)


def _clock_times(name: str, cells: list[Any], grid: Grid, request: Request) -> pd.Series:
    """Read clock times or durations. `cells` has None for whatever is missing."""
    lines = dict(zip(cells[::-1], grid.lines[::-1], strict=True))  # each one's first
    lines.pop(None, None)
    seconds = {cell: excel_seconds(cell) or seconds_in(cell) for cell in lines}
    if strays := [cell for cell in lines if seconds[cell] is None]:
        raise _stray_cell_error(name, lines[strays[-1]], strays[-1], "times")
    short = [cell for cell in lines if has_two_fields(cell)]
    full = [seconds[cell] or 0 for cell in lines if re.search(r":\d\d[:.,]", str(cell))]
    # A stopwatch drops the hours and a clock the seconds; only a clock's two kinds interleave.
    if short and full and not any(min(full) <= (seconds[cell] or 0) <= max(full) for cell in short):
        raise InputError(
            f"Column {name!r}, line {lines[short[0]]}: among times with seconds, {short[0]!r} may "
            "be hours and minutes, or minutes and seconds. Write every time as h:mm:ss."
        )
    if short:
        request.notes.append(f"column {name!r} was read as hours and minutes")
    values = pd.Series(list(map(seconds.get, cells)), grid.lines, dtype=float)
    steps = values.dropna().diff()
    if values.max() <= DAY and 0 < (steps < 0).sum() == (steps < -DAY / 2).sum() < len(steps) / 4:
        request.notes.append(
            f"column {name!r} passes midnight at line {(steps < 0).idxmax()} and starts again "
            "from 0; if that is the next day, add the date or write 25:00"
        )
    return durations(values)


def _levels(name: str, cells: list[Any], request: Request) -> pd.Series:
    levels = pd.Series(
        [None if cell is None or str(cell).lower() in MISSING else str(cell) for cell in cells],
        dtype=object,
    )
    distinct = levels.dropna().unique()
    if distinct.size and all(level.lower() in _TRUTH for level in distinct):
        return levels.map(lambda level: _TRUTH[level.lower()], na_action="ignore").astype("boolean")
    spellings = Counter(level.casefold() for level in distinct)
    doubtful = [
        repr(level)
        for level, count in levels.value_counts().items()
        if count == 1 or spellings[level.casefold()] > 1 or level.lower() in MISSING_NUMBER
    ]
    if doubtful:
        listed = ", ".join(doubtful[:5]) + (", ..." if len(doubtful) > 5 else "")
        request.notes.append(
            f"in column {name!r}, check these levels, each taken as its own: {listed}"
        )
    return levels


def _plain_numbers(cells: list[Any], request: Request) -> pd.Series | None:
    """Convert a column of ordinary numerals in one step, or return None if it needs a closer look.

    Any point in it must be one that cannot be a thousands separator.
    """
    if request.decimal == "," or request.date_format or set(map(type, cells)) != {str}:
        return None
    if not _PLAIN.fullmatch(text := " ".join(cells)) or "." in text and not _POINT.search(text):
        return None
    try:
        numbers = pd.Series(np.array([cell or "nan" for cell in cells], dtype=float))
    except ValueError:
        return None
    return None if numbers.min() in _SENTINELS or not numbers.count() else numbers


def typed_column(name: str, grid: Grid, request: Request) -> pd.Series:
    """Convert a column's cells. Check that a declared factor loses no level by becoming numbers."""
    column = _by_majority(name, grid, request)
    if name not in request.factors or column.dtype.kind != "f":
        return column
    cells = [_tidy(cell) for cell in grid.columns[name]]
    written = pd.Series(cells, dtype=object)[column.notna()].drop_duplicates()
    values = column[written.index]
    if not values.duplicated().any():
        return column
    if values.abs().max() >= 2**53:  # identifiers with more digits than a float holds
        return _levels(name, cells, request)
    alike = written[values == values[values.duplicated()].iloc[0]].tolist()
    request.notes.append(
        f"in column {name!r}, {alike[0]!r} and {alike[1]!r} are one number, and so one level"
    )
    return column


def _by_majority(name: str, grid: Grid, request: Request) -> pd.Series:
    """Read a column as numbers, clock times, dates or levels, whichever most of its cells are."""
    if (numbers := _plain_numbers(grid.columns[name], request)) is not None:
        return numbers
    cells = [_tidy(cell) for cell in grid.columns[name]]
    texts: dict[str, int] = {}
    for cell, line in zip(cells, grid.lines, strict=True):
        if isinstance(cell, str) and cell.lower() not in MISSING_NUMBER:
            texts.setdefault(cell, line)
    present = [
        cell for cell in cells if cell is not None and (cell in texts or not isinstance(cell, str))
    ]
    if not present:
        raise InputError(f"Column {name!r} has no values.")
    sample = present[:: len(present) // 5000 + 1]
    numeric = sum(
        bool(_possible_marks(c) or _MONEY_OR_PERCENT.fullmatch(c)) if c in texts else is_number(c)
        for c in sample
    )
    if (
        name in request.factors
        and not all(map(_possible_marks, texts))
        or all(isinstance(c, bool) for c in sample)
    ):
        return _levels(name, cells, request)
    layout = _given_format(request)
    # Numbers that are dates are told from other numbers later, alike for every kind of file.
    is_plain = name in (request.names[0], *request.roles.curves, *request.roles.covariates)
    by_digits = is_compact(layout) and is_plain and 2 * numeric >= len(sample)
    dated = layout and not by_digits and _dates(name, texts, request)
    clocks = sum(seconds_in(cell) is not None for cell in sample)
    overflowed = clocks and sum(excel_seconds(cell) is not None for cell in sample)
    if not dated and 2 * (clocks + overflowed) > len(sample):
        repeats = name in request.roles.covariates and 2 * len(set(present)) <= len(present)
        if repeats or name not in request.roles.curves and request.quoted & texts.keys():
            request.notes.append(f"the times in column {name!r} were taken as a factor's levels")
            return _levels(name, cells, request)
        kept = [None if isinstance(cell, str) and cell not in texts else cell for cell in cells]
        return _clock_times(name, kept, grid, request)
    if 2 * numeric >= len(sample) and not dated:
        return _numbers(name, cells, texts, grid, request)
    meanings = dated or _dates(name, texts, request)
    if meanings is None and 2 * sum(cell in texts for cell in sample) > len(sample):
        return _levels(name, cells, request)
    for cell, line in zip(cells, grid.lines, strict=True):
        if (
            not (cell is None or isinstance(cell, datetime.date | str))
            or cell in texts
            and not meanings
        ):
            raise _stray_cell_error(name, line, cell, "dates")
    read = [(meanings or {}).get(cell) if isinstance(cell, str) else cell for cell in cells]
    return pd.to_datetime(pd.Series(read, dtype=object))
