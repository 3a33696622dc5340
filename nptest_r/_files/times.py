"""Clock times and durations, as files write them."""

import datetime
import re
from contextlib import suppress
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from .._errors import InputError

DAY = 86_400

_CLOCK = re.compile(
    r"(?P<sign>[-+]?)(?P<first>\d+)(?::(?P<second>[0-5]\d)(?::(?P<third>[0-5]\d))?"
    r"(?P<fraction>[.,]\d+)?)?\s*(?:(?P<half>[ap])\.?\s?m\.?)?",
    re.IGNORECASE,
)
_DAYS = re.compile(r"(-?\d+) days?(?:,? \+?(.+))?")  # as pandas and Python print them
_POSIX_ZONE = re.compile(r"(?:[A-Za-z]{3,}|<[-+\w]+>)([-+]?)([01]?\d)(?::([0-5]\d))?")
_ISO = re.compile(r"P(?=.*\d)(?:(\d+)D)?T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:\.\d+)?)S)?")


def durations(seconds: Any) -> pd.Series:
    return pd.Series(np.rint(1e6 * np.asarray(seconds, float)).astype("timedelta64[us]"))


def moments(seconds: Any, epoch: str) -> pd.Series:
    """Timestamps from seconds since `epoch`, in microseconds: nanoseconds reach only three centuries."""
    return pd.Series(np.datetime64(epoch, "us") + durations(seconds).to_numpy())


def zone_named(name: str) -> datetime.tzinfo | None:
    """The time zone that R means by a name, or None. As in POSIX, "UTC+3" is three hours behind UTC."""
    with suppress(KeyError, ValueError, OSError):
        return ZoneInfo(name)
    if not (fixed := _POSIX_ZONE.fullmatch(name)):
        return None
    offset = datetime.timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
    return datetime.timezone(offset if fixed[1] == "-" else -offset)


def in_matching_zone(utc: pd.Series, offsets: pd.Series) -> pd.Series | None:
    """The times in a zone that has these offsets at these moments, as across daylight saving."""
    probes = offsets.drop_duplicates()
    for zone in map(ZoneInfo, sorted(available_timezones())):
        if all(utc[j].astimezone(zone).utcoffset() == offset for j, offset in probes.items()):
            zoned = utc.dt.tz_convert(zone)
            if (zoned.dt.tz_localize(None) - utc.dt.tz_localize(None) == offsets).all():
                return zoned
    return None


def has_two_fields(cell: Any) -> bool:
    """Whether it could be hours and minutes, or minutes and seconds."""
    return isinstance(cell, str) and bool(re.fullmatch(r"[-+]?\d+:\d\d", cell))


def _text_seconds(text: str) -> float | None:
    if days := _DAYS.fullmatch(text):
        rest = _text_seconds(days[2]) if days[2] else 0
        return None if rest is None else DAY * int(days[1]) + rest
    if iso := _ISO.fullmatch(text):
        return float(np.dot([float(part or 0) for part in iso.groups()], [DAY, 3600, 60, 1]))
    clock = _CLOCK.fullmatch(text)
    if clock is None or not (clock["second"] or clock["half"]):
        return None
    first, second, third = (int(clock[part] or 0) for part in ("first", "second", "third"))
    if clock["half"]:
        if first > 12:
            return None
        first = first % 12 + 12 * (clock["half"] in "pP")
    if clock["fraction"] and not clock["third"]:  # only seconds have a fraction
        first, second, third = 0, first, second
    fraction = float((clock["fraction"] or "0").replace(",", "."))
    return (-1 if clock["sign"] == "-" else 1) * (3600 * first + 60 * second + third + fraction)


def seconds_in(cell: Any) -> float | None:
    """The seconds since midnight, or of a duration. None if the cell is neither."""
    if isinstance(cell, str):
        return _text_seconds(cell)
    if isinstance(cell, datetime.time):
        return 3600 * cell.hour + 60 * cell.minute + cell.second + cell.microsecond / 1e6
    return cell.total_seconds() if isinstance(cell, datetime.timedelta) else None


def excel_seconds(cell: Any) -> float | None:
    """Under a clock's format, Excel shows 24 hours and more as a date early in 1900."""
    if isinstance(cell, datetime.datetime) and (cell.year, cell.month) in ((1900, 1), (1900, 2)):
        return (cell - datetime.datetime(1899, 12, 31)).total_seconds()
    return None


def axis_limits(limits: list[float | str], x: pd.Series) -> list[Any]:
    """Convert the limits of --domain to the type of x. For durations, a number counts days."""
    if x.dtype.kind == "m":
        seconds = [seconds_in(each) if isinstance(each, str) else DAY * each for each in limits]
        if None in seconds:
            raise InputError("--domain needs times such as 00:00 24:00, or numbers of days.")
        return list(durations(seconds))
    if x.dtype.kind == "M" and not all(isinstance(each, str) for each in limits):
        raise InputError(f"{x.name!r} holds dates, so --domain needs dates such as 2024-01-31.")
    if zone := getattr(x.dtype, "tz", None):
        with suppress(ValueError):  # the model says what is wrong with a limit
            stamps = pd.to_datetime(limits, format="ISO8601")
            return list(
                stamps if stamps.tz else stamps.tz_localize(zone, [True, False], "shift_forward")
            )
    return limits
