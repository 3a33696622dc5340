"""The s() terms of a formula: their variables and their options."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._errors import InputError
from . import expressions as ex
from .factors import Coding
from .functions import FUNCTIONS

_OPTIONS = ("m", "periodic", "domain", "by")
_FROM_MGCV = {
    "k": "The basis grows as far as the data need, so leave it out.",
    "bs": "For bs='cc' write periodic=True, and for bs='re' pass groups=; otherwise leave it out.",
}


@dataclass(frozen=True)
class SmoothCall:
    """The options of one curve, and the places among the predictors of its variable and of `by`."""

    m: Any = 2
    periodic: Any = False
    domain: Any = None
    column: int = 0
    by: int | None = None


def _option(name: str, code: str) -> Any:
    try:
        return eval(ex.aliased(code), {"np": np, **FUNCTIONS})
    except Exception:
        raise InputError(f"In s(), {name}={code} must be written out, as in m=3.") from None


def read_smooths(codes: list[str], defaults: SmoothCall) -> tuple[list[str], list[SmoothCall]]:
    """The code of each predictor, with those of by= last, and a call for each s()."""
    parts = [ex.call_parts(code)[1:] for code in codes]
    for code, (arguments, keywords) in zip(codes, parts, strict=True):
        if len(arguments) != 1:
            raise InputError(
                f"{ex.label(code)} must have one variable. For a surface use npt.KernelRidge or "
                "npt.gss.ssanova; for a sum of curves write s(x) + s(z)."
            )
        for name in keywords.keys() - set(_OPTIONS):
            mend = _FROM_MGCV.get(name, f"Its options are {', '.join(_OPTIONS)}.")
            raise InputError(f"s() takes no option {name}=. {mend}")
    pairs = [(arguments[0], keywords.pop("by", None)) for arguments, keywords in parts]
    for by in (by for _, by in pairs if by and by[0] in "'\""):
        raise InputError(f"In s(), write by={by[1:-1]} without the quotes.")
    if len(set(pairs)) < len(pairs):
        raise InputError("The formula has two curves in one variable. Keep one of them.")
    predictors = list(dict.fromkeys([*(x for x, _ in pairs), *(by for _, by in pairs if by)]))
    calls = [
        replace(
            defaults,
            column=predictors.index(x),
            by=predictors.index(by) if by else None,
            **{name: _option(name, code) for name, code in keywords.items()},
        )
        for (x, by), (_, keywords) in zip(pairs, parts, strict=True)
    ]
    return predictors, calls


def for_each_level(calls: list[SmoothCall], codings: tuple[Coding, ...]) -> list[SmoothCall]:
    """With a call for each level of a factor in by=, and places among the coded columns.

    Beside a plain curve in the same variable the first level has none, and the others' are differences.
    """
    starts, expanded = np.cumsum([0, *(each.width for each in codings)]).tolist(), []
    plain = {call.column for call in calls if call.by is None}
    for call in calls:
        places: Any = [None]
        if call.by is not None:
            first = bool(codings[call.by].levels) and call.column in plain
            places = range(starts[call.by] + first, starts[call.by + 1])
        expanded += [replace(call, column=starts[call.column], by=place) for place in places]
    return expanded
