"""Arguments with a value for each row. Their length and index are checked here, and only here."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._errors import AccuracyWarning, InputError, warn
from .._types import Array
from . import columns as cols


def group_codes(column: pd.Series) -> Array:
    try:
        codes = pd.factorize(column)[0]
    except TypeError:
        raise InputError("groups must hold one label for each row: a number or a name.") from None
    return np.where(codes < 0, np.nan, codes)


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows that an argument must match. With a `table`, text names one of its columns."""

    count: int
    index: pd.Index | None
    owner: str = "the data"
    table: pd.DataFrame | None = None

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Rows":
        return cls(len(table), table.index, table=table)

    @classmethod
    def shared_by(cls, arguments: dict[str, Any], count: int) -> "Rows":
        """The rows of several arguments, whose indexes must agree. Messages name the first argument."""
        index = cols.common_index({name: cols.index_of(v) for name, v in arguments.items()})
        return cls(count, index, next(iter(arguments)))

    def columns(self, value: Any, argument: str) -> list[pd.Series]:
        if isinstance(value, str):
            if self.table is None:
                raise InputError(
                    f"{argument}={value!r} is a name, but there is no table here to look it up in. "
                    f"Pass the values, as in {argument}=data[{value!r}]."
                )
            if value not in self.table.columns:
                raise InputError(f"{argument}={value!r} is not a column of the data.")
            return [cols.select(self.table, [value])[value]]
        columns = cols.split_columns(value, argument)
        if columns and len(columns[0]) != self.count:
            verb = "have" if self.owner.startswith("the ") else "has"
            raise InputError(
                f"{argument} has {len(columns[0])} rows but {self.owner} {verb} {self.count}."
            )
        cols.common_index({self.owner: self.index, argument: cols.index_of(value)})
        return columns if self.index is None else [c.set_axis(self.index) for c in columns]

    def column(self, value: Any, argument: str) -> pd.Series:
        return cols.only_column(self.columns(value, argument), argument)

    def combined(self, groups: Any) -> Any:
        """`groups` as one column. Several, as a table or a list, stand for their combination."""
        is_names = (
            isinstance(groups, pd.Index) and len(groups) != self.count
        )  # as from table.columns
        groups = list(groups) if is_names else groups
        parts = groups if self._lists_columns(groups) else [groups]
        columns = [] if groups is None else [c for p in parts for c in self.columns(p, "groups")]
        if len(columns) < 2:
            return parts[0]
        index = cols.common_index({f"groups[{j}]": cols.index_of(p) for j, p in enumerate(parts)})
        codes = pd.DataFrame(dict(enumerate(map(group_codes, columns))))
        numbers = codes.groupby(list(codes)).ngroup()  # NaN where any label is missing
        return numbers.to_numpy() if index is None else numbers.set_axis(index)

    def _lists_columns(self, value: Any) -> bool:
        """Whether it lists whole columns or their distinct names, and not a label for each row."""
        if not isinstance(value, list | tuple) or len(value) in (0, self.count):
            return False
        names = [part for part in value if isinstance(part, str)]
        others = [part for part in value if not isinstance(part, str | tuple)]
        return len(set(names)) + sum(map(pd.api.types.is_list_like, others)) == len(value)

    def each(self, value: Any, argument: str) -> pd.Series:
        """`column`, where one number may stand for every row."""
        if not isinstance(value, str) and np.size(value) == 1 and cols.index_of(value) is None:
            value = np.repeat(cols.unmasked(value), self.count)
        return self.column(value, argument)

    def at(self, value: Any, argument: str, kept: Array | None) -> pd.Series:
        """The values at the positions `kept`, from an argument over either those rows or all."""
        if kept is None:
            return self.column(value, argument)
        if isinstance(value, str) or np.shape(value)[:1] != kept.shape or kept.size == self.count:
            return self.column(value, argument).iloc[kept]
        index = None if self.index is None else self.index[kept]
        return Rows(kept.size, index, "the rows used").column(value, argument)

    def positions(self, value: Any, argument: str) -> Array:
        """Row positions from a boolean mask, row numbers counted from 0, or labels of the index."""
        if isinstance(value, set | frozenset | slice) or not np.ndim(value):
            raise InputError(f"{argument} must be a list of whole row numbers, counted from 0.")
        if isinstance(value, tuple) and np.ndim(value) == 2 and len(value) == 1:
            value = value[0]  # as np.where gives it
        column = cols.single_column(value, argument)
        column = cols.plain(column.astype(object) if column.dtype == "category" else column)
        if not len(column):
            return np.zeros(0, np.intp)
        if column.dtype.kind == "b":
            self.column(value, argument)  # checks the length and the index
            return np.flatnonzero(column.fillna(False).to_numpy(dtype=bool))
        if isinstance(value, pd.Index) or column.dtype.kind not in "iuf":
            return self._labelled(pd.Index(value), argument)
        if len(column) == self.count > 2 and column.dropna().isin((0, 1)).all():
            raise InputError(
                f"{argument} holds only 0 and 1, which would be row numbers. For a mask, pass "
                f"{argument} == 1."
            )
        if column.dtype.kind == "f":
            raise InputError(f"{argument} must be a list of whole row numbers, counted from 0.")
        numbers, as_labels = column.to_numpy(dtype=np.intp), f"pass pd.Index({argument})."
        if column.min() < 0 or column.max() >= self.count:
            labelled = self.index is not None and column.isin(self.index).all()
            raise InputError(
                f"{argument} must lie in 0 to {self.count - 1}: rows count from 0, not 1 as in R."
                + f" For labels of the index, {as_labels}" * bool(labelled)
            )
        if self._look_like_labels(numbers):
            warn(
                f"{argument} was taken as row numbers, but looks like labels of the index. If it "
                f"is, {as_labels}",
                AccuracyWarning,
            )
        return numbers

    def _look_like_labels(self, numbers: Array) -> bool:
        """Whether they follow a shuffled index, or skip an index's gaps, too well for chance."""
        index = self.index
        if index is None or index.dtype.kind not in "iu" or not index.is_unique or len(numbers) < 7:
            return False
        places = index.get_indexer(pd.Index(numbers))
        if (places < 0).any() or np.array_equal(np.sort(places), np.sort(numbers)):
            return False
        if (np.diff(places) > 0).all() and (np.diff(numbers) < 0).any():
            return True
        share = ((index >= numbers.min()) & (index <= numbers.max())).sum() / (np.ptp(numbers) + 1)
        return bool(share ** len(numbers) < 1e-3)

    def _labelled(self, labels: pd.Index, argument: str) -> Array:
        index = pd.RangeIndex(self.count) if self.index is None else self.index
        if not (known := labels.isin(index)).all():
            raise InputError(
                f"{argument} has the label {labels[~known].tolist()[0]!r}, which no row has. Row "
                "numbers belong in a list or an array, and count from 0."
            )
        if index.is_unique:
            return index.get_indexer(labels)
        positions = np.flatnonzero(index.isin(labels))
        if not index[positions].equals(labels):
            raise InputError(f"Rows share the labels in {argument}. Pass a boolean mask.")
        return positions
