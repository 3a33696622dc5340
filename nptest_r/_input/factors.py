"""Factors: their levels, and the columns of floats that stand for an input."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.linalg.symmetric import TALL
from .._errors import InputError
from .._limits import (
    ABSORBED_LEVELS,
    COVARIATE_BYTES,
    COVARIATE_COLUMNS,
    FACTOR_LEVELS,
    memory,
    require_within,
)
from .._types import Array
from ..storage import Stored
from .columns import Axis, as_times, is_number, plain, to_floats


def is_categorical(column: Any) -> bool:
    return isinstance(getattr(column, "dtype", None), pd.CategoricalDtype)


def _require_labels(column: pd.Series, distinct: pd.Series) -> None:
    """Refuse, as a factor, a column of numbers that was read as text or has a stray word in it."""
    numerals = pd.to_numeric(distinct.astype(str), errors="coerce").notna()
    are_codes = numerals.all() and 2 * len(distinct) <= len(column)
    if numerals.mean() > 0.5 and (not are_codes or any(map(is_number, distinct))):
        to_floats(column, repr(column.name))


def as_factor(column: pd.Series, *, declared: bool) -> pd.Series:
    """The column as a factor with no unused levels. `declared` if the user asked for one."""
    if column.dtype.kind == "f" and ((column % 1 == 0) & (column.abs() < 2**53)).all():
        column = column.astype(np.int64)  # whole numbers that a missing value had made floats
    if column.dtype.kind == "b" and not column.hasnans:
        column = column.astype(bool)
    try:
        factor = column.astype("category")
    except TypeError:
        raise InputError(f"{column.name} must hold one label a row: a number or a name.") from None
    if column.dtype == object and not declared:
        _require_labels(column, factor.cat.categories.to_series())
    # Counting first spares the sort in remove_unused_categories, which is slow on a long table.
    counts = np.bincount(
        factor.cat.codes.to_numpy(np.intp) + 1, minlength=len(factor.cat.categories) + 1
    )
    return factor if counts[1:].all() else factor.cat.remove_unused_categories()


def levels_of(factor: pd.Series) -> tuple[Any, ...]:
    """The levels of a factor that gets an indicator column for each. Too many are refused."""
    way_out = "If it names subjects pass it as groups=; if it holds numbers, convert it."
    what = f"The number of levels of {factor.name}"
    require_within(len(factor.cat.categories), FACTOR_LEVELS, what, way_out)
    return tuple(factor.cat.categories.tolist())


def is_absorbable(factor: pd.Series, rows_each: int) -> bool:
    """Whether a factor can be absorbed, so that it needs no indicator columns.

    It must have many levels in a long table, with at least `rows_each` rows to a level on average.
    """
    count, rows = len(factor.cat.categories), len(factor)
    return rows > TALL and ABSORBED_LEVELS < count <= min(
        max(FACTOR_LEVELS, rows // 2), rows // rows_each
    )


def require_covariates_fit(rows: int, columns: int) -> None:
    """Refuse a matrix of covariates that has too many columns or would not fit in memory."""
    way_out = "Use fewer covariates, levels or interactions; subjects belong in groups=."
    require_within(columns, COVARIATE_COLUMNS, "The number of covariate columns", way_out)
    if columns > 10:
        way_out += f" The limit allows {COVARIATE_BYTES} bytes of this process's memory for each."
        limit = memory() // COVARIATE_BYTES
        require_within(rows * columns, limit, "Rows times covariate columns", way_out)


def as_r_writes(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    return f"{float(value):.15g}" if is_number(value) else str(value)


def level_codes(column: pd.Series, levels: Sequence[Any], name: str) -> Array:
    """Each value's place among the levels, and -1 where it is missing."""
    codes, values = pd.factorize(column)
    exact = {level: j for j, level in enumerate(levels)}
    # A fit from R knows its levels only as text.
    written = {level: j for level, j in exact.items() if isinstance(level, str)}
    places = [
        exact[v] if v in exact else written.get(as_r_writes(v), written.get(str(v)))
        for v in values.tolist()
    ]
    if None in places:
        new = values.tolist()[places.index(None)]
        raise InputError(
            f"{name} has the level {new!r}, which the fit never saw. Leave out the rows with {new!r}."
        )
    return np.array([*places, -1])[codes]


@dataclass(frozen=True)
class Coding(Stored, kind="coding"):
    """How one input becomes floats: on an axis, or as an indicator for each level from `first`."""

    name: str
    axis: Axis = Axis()
    levels: tuple[Any, ...] = ()
    first: int = 1
    named: bool = True  # whether the name came with the values
    absorbed: bool = False  # whether one column of level numbers stands for the indicators

    @classmethod
    def of(
        cls,
        column: pd.Series,
        name: str,
        *,
        factors: bool,
        symmetric: bool = False,
        absorb: int = 0,
    ) -> "Coding":
        """Choose the coding of a column. With `symmetric`, no level of a factor is the reference.

        A positive `absorb` allows absorption, if the levels average that many rows.
        """
        named, values = column.name is not None, plain(column).rename(name)
        if (
            not factors
            or values.dtype.kind != "O"
            or not is_categorical(values)
            and as_times(values) is not None
        ):
            return cls(name, Axis.of(column), named=named)
        factor = as_factor(values, declared=False)
        if absorb and is_absorbable(factor, absorb):
            return cls(name, Axis(), tuple(factor.cat.categories.tolist()), 1, named, True)
        levels = levels_of(factor)
        if len(levels) < 2:
            raise InputError(f"The factor {name} has only one level. Remove it.")
        if len(levels) == 2 and all(map(is_number, levels)) and levels[1] - levels[0] == 1:
            return cls(name, named=named)  # it is its own indicator
        return cls(name, Axis(), levels, int(not symmetric or len(levels) == 2), named)

    @property
    def names(self) -> list[str]:
        mark = "T." * self.first
        return [f"{self.name}[{mark}{level}]" for level in self.levels[self.first :]] or [self.name]

    @property
    def width(self) -> int:
        return 1 if self.absorbed or not self.levels else len(self.levels) - self.first

    def floats(self, column: pd.Series, argument: str) -> Array:
        """A row for each value, of NaN if it is missing."""
        if not self.levels:
            return self.axis.to_floats(column, argument)[:, None]
        codes = level_codes(column, self.levels, self.name)[:, None]
        values = codes if self.absorbed else codes == np.arange(self.first, len(self.levels))
        return np.where(codes < 0, np.nan, values)
