"""The argument `rk`: first its text, and then, given the data, its kernels."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._errors import InputError
from .._input import expressions as ex
from .._input.factors import as_factor
from .._input.frame import ModelFrame, read_frame
from .._input.functions import FUNCTIONS
from .._mirrors.reading import side_by_side
from .._mirrors.thin_plate import ThinPlate
from ._kernels import BY_NAME
from ._terms import KronTerm, PlateTerm, ProductTerm, Rk, RkTerm, ShrinkTerm

_PLATES, _SHRINKS = ("tp", "tp.pseudo", "tp.linear"), ("shrink0", "shrink1")
KERNELS = (*BY_NAME, *_PLATES, *_SHRINKS, "kron", "rk.prod")
INSTEAD = {
    "lspline": "An L-spline's null space can go in the formula, beside cubic or periodic.",
    "sine4p": "Use periodic, with the sine and cosine in the formula.",
    "sphere": "For a small region use tp(list(long, lat)); otherwise give npt.KernelRidge the kernel.",
}


@dataclass(frozen=True)
class Factor:
    """One kernel of a product, as it was written."""

    name: str
    text: str
    given: tuple[str, ...]
    order: int = 2

    @property
    def codes(self) -> list[str]:
        return [code for code in self.given if not ex.is_number(code)]


Written = tuple[str, list[Factor]]  # a kernel's text, and the factors of its product


def _factors(code: str, in_product: bool = False) -> list[Factor]:
    name, arguments, keywords = ex.call_parts(code)
    name, text = name.replace("_", ".") if name[:3] in ("tp_", "rk_") else name, ex.label(code)
    if name == "rk.prod" and arguments and not keywords:
        return [factor for part in arguments for factor in _factors(part, True)]
    if in_product and name not in KERNELS and (not name or name in FUNCTIONS):
        return [Factor("kron", text, (code,))]  # a vector
    if name not in KERNELS:
        raise InputError(
            f"rk: {name or text!r} is not supported. The kernels that are mirrored are "
            f"{', '.join(KERNELS)}. {INSTEAD.get(name, 'npt.KernelRidge takes one of your own.')}"
        )
    if in_product and name == "tp.pseudo":
        raise InputError("rk: a product with tp.pseudo is not a kernel. Use tp in rk.prod.")
    order = "2"
    if name in ("tp", "tp.pseudo") or name == "periodic" and keywords.get("order") == "2":
        order = keywords.pop("order", order)
    if len(arguments) != 1 or keywords:
        extra = f"; {next(iter(keywords))!r} is not supported" if keywords else ""
        several = f" or '{name}(list(a, b))'" if name in (*_PLATES, "kron") else ""
        raise InputError(f"rk: {name} takes one variable, as in '{name}(x)'{several}{extra}.")
    if order not in tuple("12345"):
        raise InputError(
            f"rk: the order of {name} must be a whole number from 1 to 5; got {order}."
        )
    inner, parts, named = ex.call_parts(arguments[0])
    listed = inner in ("list", "cbind") and name in (*_PLATES, "kron")
    if name == "tp.linear" and inner == "list":
        name = "kron"  # R centres and scales the columns of a matrix, but not those of a list
    factor = Factor(
        name, text, (*parts, *named.values()) if listed else (arguments[0],), int(order)
    )
    if not factor.codes:
        raise InputError(f"rk: {text} has no variable.")
    return [factor]


def parse_kernels(rk: Any, columns: pd.Index) -> list[Written]:
    texts = [rk] if isinstance(rk, str) else rk
    if (
        not isinstance(texts, list | tuple)
        or not texts
        or not all(isinstance(t, str) for t in texts)
    ):
        raise InputError("rk must be text such as 'cubic(x)', or a list of such texts.")
    codes: list[str] = []
    for text in texts:
        code = ex.pythonic(text, columns)
        name, arguments, keywords = ex.call_parts(code)
        codes += [*arguments, *keywords.values()] if name == "list" and code != "list()" else [code]
    return [(ex.label(code), _factors(code)) for code in codes]


def _kernel(factor: Factor, table: pd.DataFrame, column: int) -> tuple[Rk, int]:
    """A kernel and its number of columns. As in R, its levels or mesh come from all the rows."""
    name, own = factor.name, (factor.text, factor.given, column)
    if name in BY_NAME:
        return RkTerm(BY_NAME[name], factor.given[0], column), 1
    frame = read_frame(table, factor.codes, {}).frame
    if name in _SHRINKS:
        levels = as_factor(frame.column(factor.given[0]), declared=True).cat.categories
        return ShrinkTerm(name, *own, tuple(levels.tolist())), 1
    points = side_by_side(frame, factor.given, factor.text)
    if name == "kron" or name == "tp.linear" and points.shape[1] == 1:
        return KronTerm("kron", *own, points.shape[1]), points.shape[1]
    ThinPlate.over(points, factor.order, factor.text)  # which checks them, but may thin them
    plate = ThinPlate(points, factor.order)
    return PlateTerm(name, *own, plate), plate.width


def read_kernels(written: list[Written], frame: ModelFrame) -> tuple[Rk, ...]:
    kernels, column = [], 0
    for text, factors in written:
        parts = []
        for factor in factors:
            part, width = _kernel(factor, frame.table, column)
            parts.append(part)
            column += width
        kernels.append(parts[0] if len(parts) == 1 else ProductTerm(text, tuple(parts)))
    return tuple(kernels)
