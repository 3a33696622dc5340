"""R's vectors as columns, from rdata's parse tree. Only what is asked for is converted."""

import datetime
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .guards import require_size
from .labels import labelled
from .request import Request
from .text import GUESSED
from .times import DAY, moments, zone_named

_LATIN1, _UTF8 = 1 << 2, 1 << 3  # the marks on R's strings
_PERIOD_SECONDS = {
    "minute": 60,
    "hour": 3600,
    "day": DAY,
    "month": 365.25 * DAY / 12,
    "year": 365.25 * DAY,
}


@dataclass
class RValue:
    """One object of an R file. `native` is the encoding of the R session that saved it."""

    node: Any
    native: str | None
    request: Request

    def _child(self, node: Any) -> "RValue":
        return RValue(node.referenced_object or node, self.native, self.request)

    def _text(self, node: Any) -> str | None:
        if node.value is None:
            return None
        marked = "utf-8" if node.info.gp & _UTF8 else "cp1252" if node.info.gp & _LATIN1 else None
        for encoding in (marked or self.request.encoding or self.native or "ascii", "utf-8"):
            with suppress(UnicodeError, LookupError):
                return node.value.decode(encoding)
        if GUESSED not in self.request.notes:
            self.request.notes.append(GUESSED)
        return node.value.decode("cp1252", errors="backslashreplace")

    def _pairs(self, node: Any) -> dict[str, "RValue"]:
        pairs = {}
        while node is not None and node.info.type.name == "LIST" and node.tag is not None:
            name = self._text((node.tag.referenced_object or node.tag).value)
            pairs[str(name)], node = self._child(node.value[0]), node.value[1]
        return pairs

    @property
    def kind(self) -> str:
        return self.node.info.type.name

    @property
    def members(self) -> dict[str, "RValue"]:
        """The objects of a workspace."""
        return self._pairs(self.node)

    @cached_property
    def attributes(self) -> dict[str, "RValue"]:
        return self._pairs(self.node.value[2] if self.kind == "ALTREP" else self.node.attributes)

    def attribute(self, name: str) -> list[Any]:
        return self.attributes[name].values().tolist() if name in self.attributes else []

    def _compact(self) -> tuple[bytes, Any]:
        """The class and state of a vector that R saved without writing out its values."""
        return self._child(self.node.value[0].value[0]).node.value.value, self.node.value[1]

    @property
    def items(self) -> list["RValue"] | None:
        """The elements, if this is a list."""
        if self.kind == "ALTREP" and self._compact()[0] == b"wrap_list":
            return self._child(self._compact()[1].value[0]).items
        return list(map(self._child, self.node.value)) if self.kind == "VEC" else None

    @property
    def is_integer(self) -> bool:
        if self.kind == "ALTREP":
            return self._compact()[0] in (b"compact_intseq", b"wrap_integer")
        return self.kind == "INT"

    def values(self) -> np.ndarray:
        """The bare vector: floats with NaN, or objects with None."""
        if self.kind == "STR":
            return np.array(list(map(self._text, self.node.value)), dtype=object)
        if self.kind == "LGL":
            return np.array(self.node.value.tolist(), dtype=object)
        if self.kind in ("INT", "REAL"):
            return np.ma.filled(self.node.value.astype(float, copy=False), np.nan)
        if self.kind != "ALTREP":
            return np.empty(0)
        form, state = self._compact()
        if form.startswith(b"compact_"):
            length, start, step = state.value
            require_size(8 * int(length) * len(self.request.names))
            return start + step * np.arange(length)
        inner = self._child(state.value[0]).values()
        if form == b"deferred_string":
            return np.array([None if np.isnan(v) else f"{v:.15g}" for v in inner], dtype=object)
        return inner if form.startswith(b"wrap_") else np.empty(0)

    def _zone(self) -> datetime.tzinfo | None:
        """The vector's time zone, or None if it is UTC or unknown. Only tzone's first element names it."""
        name = next(iter(self.attribute("tzone")), None) or ""
        return None if name in ("UTC", "GMT") else zone_named(name)

    def _instants(self, name: str, seconds: pd.Series) -> pd.Series:
        """A POSIXct counts seconds in UTC, and is shown on the clock of its zone."""
        utc, (label, *_) = moments(seconds, "1970-01-01"), self.attribute("tzone") or [""]
        if zone := self._zone():
            return utc.dt.tz_localize("UTC").dt.tz_convert(zone)
        if label not in ("UTC", "GMT"):
            cause = f"the unknown time zone {label!r}" if label else "no time zone"
            mend = f'in R, set one such as attr(data${name}, "tzone") <- "America/New_York"'
            if label and name in self.request.roles.timed:
                raise InputError(
                    f"Column {name!r} has {cause}, so .dt has no clock to go by: {mend}."
                )
            self.request.notes.append(
                f"column {name!r} has {cause}, so its times are UTC's; {mend}"
            )
        return utc

    def _clock_readings(self) -> pd.Series:
        """A POSIXlt holds the fields of the local clock, which may run over, as in 32 January."""
        second, minute, hour, day, month, year, _, _, is_summer = (
            field.values() for field in (self.items or [])[:9]
        )
        months = np.datetime64("1900-01") + (12 * year + month).astype("timedelta64[M]")
        days = (months - np.datetime64("1970-01-01")) / np.timedelta64(1, "D") + day - 1
        local = moments(DAY * days + 3600 * hour + 60 * minute + second, "1970-01-01")
        is_summer = np.broadcast_to(is_summer > 0, len(local)).copy()
        return local.dt.tz_localize(self._zone(), ambiguous=is_summer, nonexistent="shift_forward")

    def column(self, name: str, place: int | None = None) -> pd.Series:
        """The vector as its class means it, or the column at `place` of a matrix."""
        classes, values, shape = set(self.attribute("class")), self.values(), self.attribute("dim")
        if "POSIXlt" in classes:
            return self._clock_readings()
        if self.items is not None or place is None and np.prod(shape[1:]) > 1:
            raise InputError(f"Column {name!r} is a list or a matrix. Convert it to a vector in R.")
        if not len(values):
            raise InputError(f"Column {name!r} has no real numbers, dates or text.")
        if "integer64" in classes:
            values = np.where((bits := values.view(np.int64)) == -(2**63), np.nan, bits)
        if place is not None:
            values = values.reshape(int(shape[1]), -1)[place]
        # R's NA is a signalling NaN, which numpy warns about in arithmetic.
        column = pd.Series(np.where(pd.isna(values), np.nan, values), dtype=values.dtype)
        if "factor" in classes:
            levels = ["<NA>" if level is None else level for level in self.attribute("levels")]
            labels = column.map(dict(enumerate(levels, 1)))
            return labels.astype(pd.CategoricalDtype(list(dict.fromkeys(levels))))
        declared = column.isin(self.attribute("na_values"))
        if span := self.attribute("na_range"):
            declared |= column.index.isin(column.dropna().loc[lambda c: c.between(*span)].index)
        column = column.mask(declared)
        if "Date" in classes:
            return moments(column.astype(float) * DAY, "1970-01-01")
        if "POSIXct" in classes or "tzone" in self.attributes:  # xts gives its index no class
            return self._instants(name, column)
        if "Period" in classes:  # lubridate keeps only the seconds in the vector itself
            return column + sum(self.attributes[u].values() * s for u, s in _PERIOD_SECONDS.items())
        if self.is_integer:  # or the levels of C(k) would be named 1.0, 2.0
            column = column.astype("Int64" if column.hasnans else "int64")
        for key in ("labels", "value.labels"):  # haven's and foreign's
            if key in self.attributes:
                codes, texts = self.attribute(key), self.attributes[key].attribute("names")
                return labelled(name, column, dict(zip(codes, texts, strict=False)), self.request)
        return column
