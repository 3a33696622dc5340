"""ANOVA terms: one margin for each variable, and their tensor products."""

from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from .._core.terms import spline_kernels as kernels
from .._core.terms.kernel import Pointwise
from .._errors import InputError
from .._input import columns as cols
from .._input import expressions as ex
from .._input.columns import Axis
from .._input.factors import as_factor, is_categorical, level_codes
from .._types import Array
from ..storage import Stored

CONTINUOUS = {
    "cubic": (kernels.polynomial_spline, 2),
    "linear": (kernels.polynomial_spline, 1),
    "cubic.per": (kernels.periodic_spline, 2),
    "linear.per": (kernels.periodic_spline, 1),
}


@dataclass(frozen=True)
class Margin(Stored, kind="anova margin"):
    """One variable. Its `column` in the table of x holds values on [0, 1], or level numbers."""

    code: str
    label: str
    column: int
    kind: str  # a key of CONTINUOUS, or "nominal"
    domain: tuple[float, float] = (0.0, 1.0)
    levels: tuple[Any, ...] = ()
    axis: Axis = Axis()

    @property
    def limits(self) -> tuple[Any, Any]:
        """The domain on the user's scale."""
        low, high = self.axis.restore(np.array(self.domain)).tolist()
        return low, high

    @property
    def has_contrast(self) -> bool:
        """Whether it has an unpenalised column."""
        return self.kind == "cubic" or len(self.levels) == 2

    @property
    def has_kernel(self) -> bool:
        return len(self.levels) != 2

    def contrast(self, u: Array) -> Array:
        return 0.5 - u if self.levels else u - 0.5

    def kernel(self, s: Array, t: Array, penalised: bool) -> Array:
        if self.levels:
            return (s == t) - 1 / len(self.levels)
        if not penalised:
            return self.contrast(s) * self.contrast(t)
        function, m = CONTINUOUS[self.kind]
        return function(s, t, m)

    def encode(self, values: pd.Series) -> Array:
        if self.levels:
            return level_codes(values, self.levels, self.label).astype(float)
        low, high = self.domain
        u = (self.axis.to_floats(_numerals_read(values), repr(self.label)) - low) / (high - low)
        outside = (u < -1e-12) | (u > 1 + 1e-12)
        if outside.any():
            shown = values[outside].iloc[0], *self.limits
            value, first, last = (f"{v:g}" if cols.is_number(v) else v for v in shown)
            raise InputError(
                f"{self.label} = {value} lies outside its domain [{first}, {last}]. "
                f"Fit with a wider one: type={{{self.label!r}: ({self.kind!r}, (low, high))}}."
            )
        return u.clip(0, 1)

    def decode(self, u: Array) -> Array:
        return self.domain[0] + u * (self.domain[1] - self.domain[0])

    def shown(self, u: Array) -> Any:
        return self.axis.for_plot(self.decode(u))


def _numerals_read(values: pd.Series) -> pd.Series:
    """A factor that is declared to be a curve may have numerals for levels."""
    if values.dtype.kind != "O":
        return values
    numbers = pd.to_numeric(values.astype(str), errors="coerce")
    return numbers if numbers.notna().all() else values


def read_margin(code: str, column: int, values: pd.Series, wanted: Any, *, named: bool) -> Margin:
    """`wanted` is the variable's own type if `named`, and otherwise that of all the curves."""
    name, given = ex.label(code), wanted if isinstance(wanted, list | tuple) else (wanted,)
    kind = {None: "cubic", "per": "cubic.per"}.get(given[0], str(given[0]).replace("_", "."))
    axis = Axis() if is_categorical(values) and wanted is None else Axis.of(values)
    is_factor = values.dtype.kind in "Ob" and axis.origin is None
    if kind == "nominal" or is_factor and not (named and given[0] is not None):
        if getattr(values.dtype, "ordered", False) and kind != "nominal":
            raise InputError(
                f"{name} is an ordered factor, and gss's ordinal kernel is not supported. To ignore "
                f"the order, pass type={{{name!r}: 'nominal'}}."
            )
        levels = tuple(as_factor(values, declared=kind == "nominal").cat.categories)
        if len(levels) < 2:
            raise InputError(f"The factor {name} has only one level. Remove it.")
        return Margin(code, name, column, "nominal", levels=levels)
    if kind not in CONTINUOUS:
        raise InputError(
            f"type {given[0]!r} is not supported. Use cubic, linear, per, linear.per or nominal."
        )
    x = axis.to_floats(_numerals_read(values), repr(name))
    if x.min() == x.max():
        raise InputError(f"{name} is constant, so there is no curve to fit. Remove it.")
    if len(given) == 1 and kind.endswith("per"):
        raise InputError(
            f"A periodic term needs its period: type={{{name!r}: ('per', (low, high))}}."
        )
    domain: Any = x.min() - 0.05 * np.ptp(x), x.max() + 0.05 * np.ptp(x)
    if len(given) > 1:
        is_pair = np.shape(given[1]) == (2,)
        domain = axis.to_floats(pd.Series(list(given[1])), f"{name}'s domain") if is_pair else None
    if len(given) > 2 or np.shape(domain) != (2,) or not -np.inf < domain[0] < domain[1] < np.inf:
        raise InputError(
            f"type for {name} must be a name, or a name and (low, high); got {wanted!r}."
        )
    return Margin(code, name, column, kind, (float(domain[0]), float(domain[1])), axis=axis)


@dataclass(frozen=True)
class ProductKernel(Pointwise):
    margins: tuple[Margin, ...]
    penalised: tuple[bool, ...]

    def values(self, s: Array, t: Array) -> Array:
        first, *others = (
            margin.kernel(s[..., margin.column], t[..., margin.column], flag)
            for margin, flag in zip(self.margins, self.penalised, strict=True)
        )
        return prod(others, start=first)


@dataclass(frozen=True)
class AnovaTerm(Stored, kind="anova term"):
    margins: tuple[Margin, ...]

    @property
    def label(self) -> str:
        return ":".join(margin.label for margin in self.margins)

    @property
    def has_contrast(self) -> bool:
        return all(margin.has_contrast for margin in self.margins)

    def contrast(self, x: Array) -> Array:
        return np.prod([margin.contrast(x[:, margin.column]) for margin in self.margins], axis=0)

    @property
    def kernels(self) -> list[ProductKernel]:
        """Every product with at least one penalised factor, the first margin varying fastest."""
        choices = [[False] * m.has_contrast + [True] * m.has_kernel for m in reversed(self.margins)]
        return [
            ProductKernel(self.margins, flags[::-1]) for flags in product(*choices) if any(flags)
        ]
