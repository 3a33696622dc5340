"""A model frame, as in R: expressions are evaluated on the whole table, and then rows are chosen."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .._types import Array
from ..storage import Stored
from . import columns as cols
from . import expressions as ex
from .evaluation import NeedsWholeColumn, TrainingState, Value, evaluate, gaps
from .factors import as_factor, is_categorical
from .rows import Rows

_PROBED_ROWS = 40


@dataclass(frozen=True, eq=False)
class ModelFrame(Stored, kind="model frame"):
    table: pd.DataFrame = field(default_factory=pd.DataFrame)  # the columns used, with every row
    rows: Array | None = None  # the positions of those that are kept, unless all are

    @cached_property
    def _values(self) -> dict[str, Value]:
        return {}

    @cached_property
    def _states(self) -> dict[str, TrainingState]:
        return {}

    @property
    def index(self) -> pd.Index:
        return self.table.index if self.rows is None else self.table.index[self.rows]

    @property
    def kept(self) -> Array:
        """A flag for each row of the table."""
        flags = np.full(len(self.table), self.rows is None)
        flags[slice(0) if self.rows is None else self.rows] = True
        return flags

    def whole(self, code: str) -> Value:
        """The expression's value at every row of the table, kept or not."""
        if code not in self._values:
            state = self._states[code] = TrainingState()
            self._values[code] = evaluate(code, self.table, state, learning=True)
        return self._values[code]

    def value(self, code: str) -> Value:
        """The expression's value at the kept rows. It is an error if it is undefined at any of them."""
        data, _, coding = self.whole(code)
        data = data if self.rows is None else data.iloc[self.rows]
        if not ex.column_name(code) and (undefined := gaps(data)).any():
            raise undefined_error(ex.label(code), undefined, data.index)
        return Value(data, False, coding)

    def column(self, code: str) -> pd.Series:
        """The expression as one named column, which is a factor if the expression declares one."""
        data, _, coding = self.value(code)
        column = cols.single_column(data, repr(ex.label(code))).rename(ex.label(code))
        declared = coding is not None and coding.kind.value == "categorical"
        return as_factor(column, declared=True) if declared else column

    def columns(self, code: str) -> pd.Series | pd.DataFrame:
        """`column`, unless the expression is a matrix."""
        data = self.value(code).data
        return data if data.ndim == 2 and data.shape[1] > 1 else self.column(code)

    def floats(self, code: str, argument: str | None = None) -> Array:
        return cols.to_floats(self.column(code), argument or repr(ex.label(code)))

    def part(self, codes: Iterable[str]) -> "ModelFrame":
        """A frame with only the columns that these expressions use."""
        return self._with(self.table[ex.variables(codes, self.table.columns)], self.rows)

    def head(self) -> "ModelFrame":
        return self._with(self.table, np.zeros(1, int) if self.rows is None else self.rows[:1])

    def for_prediction(self, codes: Iterable[str]) -> "ModelFrame":
        """What is needed to evaluate these expressions again: nothing, for a plain column."""
        computed = [code for code in codes if ex.column_name(code) is None]
        return self.part(computed) if computed else NO_FRAME

    def _with(self, table: pd.DataFrame, rows: Array | None) -> "ModelFrame":
        frame = ModelFrame(table, rows)
        for code, value in self._values.items():
            if set(ex.variables([code], self.table.columns)) <= set(table.columns):
                frame._values[code], frame._states[code] = (
                    value,
                    self._states.get(code, TrainingState()),
                )
        return frame

    def at_new_rows(self, code: str, table: pd.DataFrame) -> Value:
        """The expression on other rows. One whose value at a row depends on the rest is refused."""
        names = ex.variables([code], table.columns)
        if ex.column_name(code) is not None:
            return evaluate(code, table, TrainingState(), learning=False)
        table, state, known = table[names], TrainingState(), set(names) <= set(self.table.columns)
        if known:
            whole, own = self.whole(code), self.table[names]
            for rows in (slice(None), *([] if self.rows is None else [self.rows])):
                same_size = len(self.table.index[rows]) == len(table)
                if same_size and own.iloc[rows].set_axis(table.index).equals(table):
                    data = whole.data.iloc[rows].set_axis(table.index)
                    return Value(data, whole.missing[rows], whole.coding)
            table, state = _with_levels_of(own, table), self._states[code]
        try:
            value = evaluate(code, table, state, learning=False)
            # The training rows may have had no gap to show how one is filled.
            doubtful = not known or gaps(table).any()
            if (not known or self._is_rowwise(code)) and (
                not doubtful or _is_rowwise(code, table, value, state)
            ):
                return value
        except NeedsWholeColumn:
            pass
        raise InputError(
            f"{ex.label(code)!r} depends on the whole column, so it has no value at new rows. Put "
            "it in the data as a column."
        )

    def refuse_response_on_right(self, responses: Sequence[str], right: Iterable[str]) -> None:
        """Refuse a right-hand side that holds the response, or every column that it is made from.

        That allows a change score beside its baseline, a difference against a mean, and lags.
        """
        own = set(ex.variables(responses, self.table.columns))
        written = {ex.code_of(ex.syntax_tree(code)) for code in responses}
        # For each of the response's columns, an expression that gives it away.
        giving: dict[str, str] = {}
        for code in right:
            shared = own.intersection(ex.variables([code], self.table.columns))
            if code in written:
                giving |= dict.fromkeys(own, code)
            elif len(shared) == 1 and all(map(self._is_rowwise, responses)):
                giving |= {name: code for name in shared if self._uses_own_row(code, name)}
        if giving and giving.keys() == own:
            found = " and ".join(sorted({repr(ex.label(code)) for code in giving.values()}))
            raise InputError(
                f"The response {ex.label(responses[0])!r} is on the right of the formula too, in "
                f"{found}, so it would be explained by itself. Take it out of the right-hand side."
            )

    def _uses_own_row(self, code: str, name: str) -> bool:
        """Whether a row's value follows that row of the column: log(y) and y.rank() do, lag(y) does not."""
        before, column = self.whole(code).data, self.table[name]
        rows = np.flatnonzero(~gaps(before) & ~gaps(column))

        def changes(targets: Any, sources: Any) -> bool:
            """Whether the target rows' values change once they hold what the source rows do."""
            order = np.arange(len(column))
            order[targets] = sources
            table = self.table.assign(**{name: column.iloc[order].set_axis(column.index)})
            try:
                after = evaluate(code, table, self._states[code], learning=False).data
            except (InputError, NeedsWholeColumn):
                return False
            return not _same(before.iloc[targets], after.iloc[targets])

        if not rows.size or self._is_rowwise(code):
            return changes(rows, np.roll(rows, 1))
        # Other rows count too, so send one row at a time to the column's far end.
        ranks = pd.factorize(column.iloc[rows], sort=True)[0]
        far = rows[np.where(2 * ranks > ranks.max(), ranks.argmin(), ranks.argmax())]
        probes = np.random.default_rng(0).choice(rows.size, _PROBED_ROWS)
        return all(changes(rows[[j]], far[[j]]) for j in probes)

    @cached_property
    def _rowwise(self) -> dict[str, bool]:
        return {}

    def _is_rowwise(self, code: str) -> bool:
        if code not in self._rowwise:
            own = self.table[ex.variables([code], self.table.columns)]
            self._rowwise[code] = _is_rowwise(code, own, self.whole(code), self._states[code])
        return self._rowwise[code]


NO_FRAME = ModelFrame()


def undefined_error(name: str, undefined: Array, index: pd.Index) -> InputError:
    return InputError(
        f"{name!r} is undefined or infinite in {undefined.sum()} rows, first in row "
        f"{index[undefined.argmax()]}. Remove those rows or change the transformation."
    )


def _with_levels_of(training: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """Give new columns their training types: a factor's levels in their order, and integers."""
    for name, trained in training.items():
        new = table[name]
        if trained.dtype.kind in "iu" and new.dtype.kind == "f":  # noqa: SIM102
            if ((new % 1 == 0) & (new.abs() < 2**53) | new.isna()).all():
                table = table.astype({name: "Int64" if new.hasnans else np.int64})
        if is_categorical(trained) and table[name].dropna().isin(trained.cat.categories).all():
            table = table.astype({name: object}).astype({name: trained.dtype})
    return table


def _same(first: Any, second: Any) -> bool:
    if first.shape != second.shape or not np.array_equal(pd.isna(first), pd.isna(second)):
        return False
    present = ~gaps(first)
    first, second = (each[present].to_numpy() for each in (first, second))
    if first.dtype.kind == second.dtype.kind == "f":
        size = np.abs(first[np.isfinite(first)]).max(initial=0.0)
        return np.allclose(first, second, rtol=1e-9, atol=1e-9 * size)
    return bool(np.all(first == second))


def _is_rowwise(code: str, table: pd.DataFrame, value: Value, state: TrainingState) -> bool:
    """Whether rows keep their values when shuffled and repeated, and when they stand alone."""
    rng, complete = np.random.default_rng(0), ~gaps(table)
    if not complete.any():
        return True
    drawn = rng.choice(np.flatnonzero(complete), _PROBED_ROWS + 1)
    # Gaps may be filled from neighbours, so they are tried too, beside a complete row.
    holes = np.flatnonzero(~complete)[:3]
    probes = [np.append(holes, drawn), drawn[:1], drawn[1:2], *([hole, drawn[2]] for hole in holes)]
    try:
        return all(
            _same(
                evaluate(code, table.iloc[rows], state, learning=False).data, value.data.iloc[rows]
            )
            for rows in probes
        )
    except (InputError, NeedsWholeColumn):
        return False


def _subset_positions(subset: Any, table: pd.DataFrame) -> Array:
    if isinstance(subset, str):
        code = ex.quoted(subset) if subset in table.columns else ex.pythonic(subset, table.columns)
        frame = ModelFrame(cols.select(table, ex.variables([code], table.columns)))
        condition = cols.plain(cols.single_column(frame.whole(code).data, "subset"))
        if condition.dtype.kind != "b":
            raise InputError(
                f"subset={subset!r} must be true or false in each row. Write a comparison, such as "
                f"{subset + ' == 1'!r}."
            )
        subset = condition
    positions = Rows.of(table).positions(subset, "subset")
    if not positions.size:
        raise InputError(f"subset selects none of the {len(table)} rows.")
    return positions


def subset_mask(subset: Any, table: pd.DataFrame) -> Array:
    return np.isin(np.arange(len(table)), _subset_positions(subset, table))


@dataclass(frozen=True)
class ChosenRows:
    frame: ModelFrame
    per_row: dict[str, pd.Series]  # at the kept rows
    n_dropped: int  # as missing


def read_frame(
    table: pd.DataFrame,
    codes: Sequence[str],
    per_row: Mapping[str, Any],
    *,
    subset: Any = None,
    refusal: str | None = None,
) -> ChosenRows:
    """Evaluate the expressions, and choose the rows in `subset` that have no missing value.

    If `refusal` is given, a missing value is an error, whose message ends with that advice.
    """
    whole = ModelFrame(cols.select(table, ex.variables(codes, table.columns)))
    own = {name: Rows.of(table).column(v, name) for name, v in per_row.items() if v is not None}
    lacking = {repr(ex.label(code)): whole.whole(code).missing for code in codes}
    lacking |= {name: gaps(column) for name, column in own.items()}
    rows = slice(None) if subset is None else _subset_positions(subset, table)
    lacking = {name: flags[rows] for name, flags in lacking.items() if flags[rows].any()}
    missing = np.any(list(lacking.values()), axis=0)
    if lacking and refusal:
        raise InputError(
            f"{missing.sum()} of the {missing.size} rows have missing values, in {', '.join(lacking)}; "
            f"the first is row {table.index[rows][missing.argmax()]}. {refusal}"
        )
    if not len(table) or np.all(missing):
        cause = f": values are missing in {', '.join(lacking)}" if lacking else ""
        raise InputError(f"The data have no complete rows{cause}.")
    if not lacking and subset is None:
        return ChosenRows(whole, own, 0)
    kept = np.arange(len(table))[rows]
    kept = kept[~missing] if lacking else kept
    own = {name: column.iloc[kept] for name, column in own.items()}
    return ChosenRows(whole._with(whole.table, kept), own, int(np.sum(missing)))


def new_frame(table: pd.DataFrame, wanted: Mapping[str, ModelFrame]) -> ModelFrame:
    """The complete rows of new data. Each expression is evaluated as on its training frame."""
    frame = ModelFrame(cols.select(table, ex.variables(wanted, table.columns)))
    values = {code: trained.at_new_rows(code, frame.table) for code, trained in wanted.items()}
    missing = np.any(
        [np.zeros(len(table), bool), *(value.missing for value in values.values())], axis=0
    )
    frame = ModelFrame(frame.table, np.flatnonzero(~missing) if missing.any() else None)
    frame._values.update(values)
    return frame
