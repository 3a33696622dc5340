"""The argument `correlation`: a call of nlme's, as text."""

import ast
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .._input import columns as cols
from .._input import expressions as ex
from .._input.frame import ModelFrame
from .._mirrors.reading import split_at
from .._types import Array
from ..storage import Stored
from ._stationary import ArmaSeries, Exchangeable, Stationary

_ARGUMENTS = {
    "corAR1": ("value", "form", "fixed"),
    "corARMA": ("value", "form", "p", "q", "fixed"),
    "corCompSymm": ("value", "form", "fixed"),
}
_TRUTH = {"TRUE": True, "T": True, "True": True, "FALSE": False, "F": False, "False": False}
_LONGEST_LAG, _HIGHEST_ORDER = 10**6, 24


@dataclass(frozen=True, eq=False)
class CorStruct(Stored, kind="ssr correlation"):
    """One of nlme's correlation structures, placed on the rows of a fit."""

    text: str
    name: str
    errors: Stationary
    start: Array  # ζ
    fixed: bool

    def estimates(self, zeta: Array) -> pd.Series:
        errors, names = self.errors, ["Rho" if self.name == "corCompSymm" else "Phi"]
        if isinstance(errors, ArmaSeries) and self.name == "corARMA":
            counts = ("Phi", errors.p), ("Theta", errors.q)
            names = [f"{name}{j + 1}" for name, count in counts for j in range(count)]
        return pd.Series(errors.parameters(zeta), names, name=self.name)


def _matched(name: str, inside: str) -> dict[str, str]:
    """A call's arguments, matched as in R: by a name or its start, and the others by position."""
    found, unnamed, known = {}, [], _ARGUMENTS[name]
    for argument in filter(None, split_at(inside, ",")):
        key, *value = split_at(argument, "=")
        matches = [full for full in known if full.startswith(key) and full not in found]
        if value and len(matches) != 1:
            raise InputError(
                f"correlation: {name} takes {', '.join(known)}, each once; got {key!r}."
            )
        if value:
            found[matches[0]] = "=".join(value)
        else:
            unnamed.append(argument)
    free = [key for key in known if key not in found]
    if len(unnamed) > len(free):
        raise InputError(f"correlation: {name} takes only {', '.join(known)}.")
    return found | dict(zip(free, unnamed, strict=False))


def _numbers(text: str, argument: str) -> Array:
    try:
        return np.array(ast.literal_eval(text.removeprefix("c")), dtype=float).ravel()
    except (ValueError, SyntaxError, TypeError):
        hint = " Write a formula as form=~t." if "~" in text else ""
        raise InputError(
            f"correlation: {argument} must be a number or c(numbers); got {text!r}.{hint}"
        ) from None


def _order(given: dict[str, str], argument: str) -> int:
    order = _numbers(given.get(argument, "0"), argument)
    if order.size != 1 or order[0] not in range(_HIGHEST_ORDER + 1):
        raise InputError(f"correlation: {argument} must be a whole number up to {_HIGHEST_ORDER}.")
    return int(order[0])


class CorrelationRequest:
    """The call that was written, before the rows are chosen. `codes` are the expressions it needs."""

    def __init__(self, text: Any, columns: pd.Index) -> None:
        call = isinstance(text, str) and re.fullmatch(
            r"(?:nlme::)?(\w+)\((.*)\)", text.strip(), re.S
        )
        if not call or call[1] not in _ARGUMENTS:
            raise InputError(
                f"correlation: {call[1] if call else text!r} is not mirrored. Write corAR1, corARMA or "
                "corCompSymm as text, such as 'corAR1(form=~t|id)'. A known covariance matrix goes in "
                "weights=, and npt.SmoothingSpline(correlation='ar1', time=...) takes continuous times."
            )
        self.text, self.name, given = text.strip(), call[1], _matched(call[1], call[2])
        self.orders = (_order(given, "p"), _order(given, "q")) if self.name == "corARMA" else (1, 0)
        if not (count := sum(self.orders)):
            raise InputError("correlation: corARMA needs p or q, as in 'corARMA(p=1, q=1)'.")
        self.value = _numbers(given["value"], "value") if "value" in given else np.zeros(count)
        if self.value.size != count:
            raise InputError(f"correlation: value needs {count} numbers; got {self.value.size}.")
        self.fixed = _TRUTH.get(given.get("fixed", "F"))
        if self.fixed is None:
            raise InputError(f"correlation: fixed must be TRUE or FALSE; got {given['fixed']!r}.")
        form = given.get("form", "~1")
        time, *groups = split_at(form[1:], "|")
        if not form.startswith("~") or len(groups) > 1 or len(split_at(time, "+")) > 1:
            raise InputError(f"correlation: form must be ~1, ~t, ~1|id or ~t|id; got {form!r}.")
        # Nested groups, the outermost first.
        self.groups = [ex.pythonic(part, columns) for g in groups for part in split_at(g, "/")]
        self.time = (
            ex.pythonic(time, columns) if time != "1" and self.name != "corCompSymm" else None
        )
        self.codes = [*filter(None, [self.time]), *self.groups]

    def _rows(self, frame: ModelFrame) -> tuple[Array, Array]:
        """Each row's time and group."""
        groups = np.zeros(len(frame.index), dtype=int)
        for code in self.groups:
            groups = pd.factorize(groups * groups.size + pd.factorize(frame.column(code))[0])[0]
        if np.bincount(groups).max() < 2:
            raise InputError("correlation: every group has one row. Leave out correlation=.")
        if self.time is None:
            return pd.Series(groups).groupby(groups).cumcount().to_numpy(), groups
        dates = cols.as_times(frame.column(self.time))
        if dates is None:
            time = frame.floats(self.time)
        else:  # in days, as R's are
            time = ((dates - dates.min()) / np.timedelta64(1, "D")).to_numpy(dtype=float)
        steps, name = time - pd.Series(time).groupby(groups).transform("min"), ex.label(self.time)
        if np.abs(steps - steps.round()).max() > 1e-6 or steps.max() > _LONGEST_LAG:
            raise InputError(
                f"correlation: {name} must count whole steps of time, at most {_LONGEST_LAG:,}. Change "
                "its unit, or use npt.SmoothingSpline(correlation='ar1', time=...), which takes any times."
            )
        whole = steps.round().to_numpy(dtype=int)
        if pd.MultiIndex.from_arrays([whole, groups]).has_duplicates:
            raise InputError(
                f"correlation: rows of one series share a value of {name}. Name the series, as in "
                f"form=~{name}|id, or leave the time out to use the order of the rows."
            )
        return whole, groups

    def read(self, frame: ModelFrame) -> CorStruct:
        (time, groups), symmetric = self._rows(frame), self.name == "corCompSymm"
        if symmetric and not groups.any():
            raise InputError("correlation: corCompSymm needs several groups, as in form=~1|id.")
        errors = Exchangeable(time, groups) if symmetric else ArmaSeries(time, groups, *self.orders)
        if not np.isfinite(start := errors.zeta(self.value)).all():
            need = "below 1 and above -1/(the largest group's size - 1)"
            raise InputError(
                f"correlation: value must be {need if symmetric else 'stationary and invertible'}; "
                f"got {', '.join(f'{v:g}' for v in self.value)}."
            )
        return CorStruct(self.text, self.name, errors, start, bool(self.fixed))
