"""ANOVA terms: one margin for each variable, and their tensor products."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from .._checks import require_count
from .._core.terms import spline_kernels as kernels
from .._core.terms.kernel import Pointwise
from .._errors import InputError
from .._input import columns as cols
from .._input import expressions as ex
from .._input.columns import Axis
from .._input.factors import as_factor, is_categorical, level_codes
from .._input.frame import ModelFrame
from .._limits import FACTOR_LEVELS, require_within
from .._mirrors.thin_plate import ThinPlate
from .._types import Array
from ..storage import Stored

CONTINUOUS = {
    "cubic": (kernels.polynomial_spline, 2),
    "linear": (kernels.polynomial_spline, 1),
    "cubic.per": (kernels.periodic_spline, 2),
    "linear.per": (kernels.periodic_spline, 1),
}
_FACTORS = ("nominal", "ordinal")


@dataclass(frozen=True)
class Margin(Stored, kind="anova margin"):
    """One variable. Its `columns` of x hold values on [0, 1], level numbers or lifted points."""

    code: str
    label: str
    column: int
    kind: str  # a key of CONTINUOUS, "tp", "nominal" or "ordinal"
    domain: tuple[float, float] = (0.0, 1.0)
    levels: tuple[Any, ...] = ()
    axis: Axis = Axis()
    plate: ThinPlate | None = field(default=None, compare=False)

    @property
    def limits(self) -> tuple[Any, Any]:
        """The domain on the user's scale."""
        low, high = self.axis.restore(np.array(self.domain)).tolist()
        return low, high

    @property
    def columns(self) -> slice:
        return slice(self.column, self.column + (self.plate.width if self.plate else 1))

    @property
    def coordinates(self) -> range:
        """The columns that the others are computed from."""
        return range(self.column, self.column + (self.plate.dimension if self.plate else 1))

    @property
    def is_curve(self) -> bool:
        return not self.levels and len(self.coordinates) == 1

    @property
    def is_periodic(self) -> bool:
        return self.kind.endswith("per")

    @property
    def order(self) -> int:
        return self.plate.order if self.plate else CONTINUOUS[self.kind][1]

    @property
    def contrast_count(self) -> int:
        """How many unpenalised columns it has."""
        return (
            self.plate.count - 1
            if self.plate
            else int(self.kind == "cubic" or len(self.levels) == 2)
        )

    @property
    def has_kernel(self) -> bool:
        return len(self.levels) != 2

    @cached_property
    def _ordinal(self) -> Array:
        """The kernel whose penalty is the sum of squared differences between neighbouring levels."""
        places = np.arange(len(self.levels))
        table = -np.abs(places[:, None] - places) / 2
        return table - table.mean(axis=0) - table.mean(axis=1)[:, None] + table.mean()

    def contrasts(self, x: Array) -> Array:
        own = x[..., self.columns]
        if self.plate:
            return self.plate.contrasts(own)
        return (0.5 - own) / (1 + (self.kind == "ordinal")) if self.levels else own - 0.5

    def kernel(self, s: Array, t: Array, penalised: bool) -> Array:
        first, second = s[..., self.column], t[..., self.column]
        if self.kind == "ordinal":
            return self._ordinal[first.astype(np.intp), second.astype(np.intp)]
        if self.levels:
            return (first == second) - 1 / len(self.levels)
        if not penalised:
            return np.einsum("...j,...j->...", self.contrasts(s), self.contrasts(t))
        if self.plate:
            return self.plate.values(s[..., self.columns], t[..., self.columns])
        function, m = CONTINUOUS[self.kind]
        return function(first, second, m)

    def lift(self, x: Array) -> None:
        """Fill its other columns of x from its coordinates."""
        if self.plate:
            x[:, self.columns] = self.plate.lifted(x[:, self.coordinates])

    def encode(self, values: pd.Series | pd.DataFrame) -> Array:
        """Its coordinates, a row for each value."""
        if self.levels:
            return (
                level_codes(cols.single_column(values, self.label), self.levels, self.label)[
                    :, None
                ]
                * 1.0
            )
        u = _points(values, self.axis, self.label)
        if u.shape[1] != len(self.coordinates):
            raise InputError(
                f"{self.label} has {u.shape[1]} columns but the fit has {len(self.coordinates)}."
            )
        if self.plate:
            return u
        low, high = self.domain
        u = (u - low) / (high - low)
        if (outside := (np.abs(u - 0.5) > 0.5 + 1e-12)[:, 0]).any():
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


def _points(values: pd.Series | pd.DataFrame, axis: Axis, name: str) -> Array:
    def floats(column: pd.Series) -> Array:
        # A factor that is declared to be a curve may have numerals for levels.
        if column.dtype.kind == "O" and axis.origin is None:
            numbers = pd.to_numeric(column.astype(str), errors="coerce")
            column = numbers if numbers.notna().all() else column
        return axis.to_floats(column, repr(name))

    return np.column_stack([floats(column) for column in cols.split_columns(values, name)])


def _factor_margin(
    frame: ModelFrame, code: str, column: int, kind: Any, values: pd.Series
) -> Margin:
    """As in R, the levels are those of the whole column, whether or not the kept rows have them."""
    name, whole = ex.label(code), cols.single_column(frame.whole(code).data, code)
    if len(as_factor(values, declared=kind is not None).cat.categories) < 2:
        raise InputError(f"The factor {name} has only one level. Remove it.")
    whole = whole if is_categorical(whole) else as_factor(whole.dropna(), declared=True)
    kind = kind or ("ordinal" if whole.cat.ordered else "nominal")
    if kind == "ordinal":
        what = f"The number of levels of the ordinal {name}"
        require_within(len(whole.cat.categories), FACTOR_LEVELS, what, "Use it as a number.")
    return Margin(code, name, column, kind, levels=tuple(whole.cat.categories))


def read_margin(frame: ModelFrame, code: str, column: int, wanted: Any, *, named: bool) -> Margin:
    """Read one variable. `wanted` is its own type if `named`, and otherwise that of all the curves."""
    name, given = ex.label(code), wanted if isinstance(wanted, list | tuple) else (wanted,)
    values = frame.columns(code)
    kind = {None: None, "per": "cubic.per"}.get(given[0], str(given[0]).replace("_", "."))
    axis, several = Axis(), isinstance(values, pd.DataFrame)
    if not several:
        axis = Axis() if is_categorical(values) and not kind else Axis.of(values)
        is_factor = values.dtype.kind in "Ob" and axis.origin is None
        if kind in _FACTORS or is_factor and not (named and kind):
            return _factor_margin(frame, code, column, kind if kind in _FACTORS else None, values)
    kind = kind or ("tp" if several else "cubic")
    if kind not in ("tp", *CONTINUOUS):
        raise InputError(
            f"type {given[0]!r} is not supported. Use cubic, linear, per, linear.per, tp, nominal or ordinal."
        )
    x = _points(values, axis, name)
    if several and kind != "tp":
        raise InputError(f"{name} has {x.shape[1]} columns, so its type must be 'tp'.")
    if not np.ptp(x, axis=0).all():
        raise InputError(f"{name} is constant, so there is no curve to fit. Remove it.")
    if kind == "tp":
        order = given[1] if len(given) > 1 else 2
        order = order["order"] if isinstance(order, dict) and order.keys() == {"order"} else order
        plate = ThinPlate.over(
            x, require_count(f"The order in ('tp', order) for {name}", order), name
        )
        return Margin(code, name, column, kind, axis=axis, plate=plate)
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


def table_of(frame: ModelFrame, codes: dict[Margin, str], width: int) -> Array:
    """The table x of the margins' columns, with zeros for any margin that is not given."""
    x = np.zeros((len(frame.index), width))
    for margin, code in codes.items():
        x[:, margin.coordinates] = margin.encode(frame.columns(code))
        margin.lift(x)
    return x


@dataclass(frozen=True)
class ProductKernel(Pointwise):
    margins: tuple[Margin, ...]
    penalised: tuple[bool, ...]

    def values(self, s: Array, t: Array) -> Array:
        pairs = zip(self.margins, self.penalised, strict=True)
        first, *others = (margin.kernel(s, t, flag) for margin, flag in pairs)
        return prod(others, start=first)


@dataclass(frozen=True)
class AnovaTerm(Stored, kind="anova term"):
    """A main effect or an interaction. In its products, the first margin varies fastest."""

    margins: tuple[Margin, ...]

    @property
    def label(self) -> str:
        return ":".join(margin.label for margin in self.margins)

    @property
    def is_curve(self) -> bool:
        return len(self.margins) == 1 and self.margins[0].is_curve

    @property
    def contrast_count(self) -> int:
        return prod(margin.contrast_count for margin in self.margins)

    def contrasts(self, x: Array) -> Array:
        columns = np.ones((len(x), min(self.contrast_count, 1)))
        for margin in self.margins if columns.shape[1] else ():
            columns = np.hstack([columns * own[:, None] for own in margin.contrasts(x).T])
        return columns

    @property
    def kernels(self) -> list[ProductKernel]:
        """Every product with at least one penalised factor."""
        choices = [
            [False] * bool(m.contrast_count) + [True] * m.has_kernel for m in reversed(self.margins)
        ]
        return [
            ProductKernel(self.margins, flags[::-1]) for flags in product(*choices) if any(flags)
        ]
