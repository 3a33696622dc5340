"""The arguments of a model, checked together and cleared of missing rows."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from .._core.linalg.symmetric import TALL
from .._errors import ExtrapolationWarning, InputError, warn
from .._limits import FACTOR_LEVELS, REPEATED_ROWS, require_within
from .._types import Array
from ..storage import Stored
from . import columns as cols
from . import expressions as ex
from .columns import Axis
from .factors import Coding, require_covariates_fit
from .family import binomial_response
from .frame import NO_FRAME, ModelFrame
from .rows import Rows, group_codes
from .sampling import with_design
from .terms import Terms


@dataclass(frozen=True)
class Recipe(Stored, kind="recipe"):
    """How a formula turns a table into x and covariates."""

    predictors: tuple[str, ...]
    predictor_columns: tuple[str, ...]
    covariates: Terms | None
    offset: str | None = None
    frame: ModelFrame = NO_FRAME  # for the predictors, the offset and the factor
    factor: str | None = None  # a covariate that is not among the terms, but has a coding


@dataclass(frozen=True, eq=False)
class Dataset(Stored, kind="dataset"):
    y: Array
    x: Array  # one column for each predictor
    covariates: Array
    weights: Array | None
    y_name: str
    x_names: tuple[str, ...]
    covariate_names: tuple[str, ...]
    axes: tuple[Axis, ...]
    named: bool  # whether x came with names of its own
    index: pd.Index | None  # of the rows as given
    kept: Array | None  # which of those rows are complete, unless all are
    y_rounding: float
    x_rounding: float
    recipe: Recipe | None = None
    time: Array | None = None
    groups: Array | None = None  # a number for each group
    offset: Array | None = None
    codings: tuple[tuple[Coding, ...], tuple[Coding, ...]] | None = None  # of x and the covariates
    levels: Array | None = None  # each row's, of an absorbed factor, which is not in `covariates`
    strata: Array | None = None  # of a survey, whose `groups` are its units and `weights` its own
    drawn: Array | None = None  # how many units the survey has in each row's stratum
    copies: Array | None = None  # how many rows each complete one became, by its frequency weight
    outside: int = 0  # how many of the rows as given are not in the subset

    @property
    def has_subjects(self) -> bool:
        return self.groups is not None and self.strata is None

    @property
    def positions(self) -> Array | slice:
        """Of its rows, among those that were given."""
        kept = slice(None) if self.kept is None else np.flatnonzero(self.kept)
        return kept if self.copies is None else np.arange(self.rows.count)[kept].repeat(self.copies)

    @property
    def factor(self) -> tuple[int, Coding] | None:
        """The covariate that was or is absorbed, and how many columns come before it."""
        codings = self.inputs[1]
        flags = [c.absorbed or bool(self.recipe and c.levels) for c in codings]
        if not any(flags):
            return None
        return sum(c.width for c in codings[: flags.index(True)]), codings[flags.index(True)]

    @cached_property
    def parameter_names(self) -> tuple[str, ...]:
        """`covariate_names`, with those of an absorbed factor's levels in their place."""
        return self.covariate_names if self.levels is None else _column_names(self.inputs[1])

    def split(self, columns: Array) -> tuple[Array, Array | None]:
        """Coded covariates, as `covariates` and `levels`."""
        if not (found := self.factor) or not found[1].absorbed or not columns.shape[1]:
            return columns, None
        return np.delete(columns, found[0], axis=1), columns[:, found[0]].astype(np.intp)

    def with_covariates(self, kept: Array) -> "Dataset":
        """With only the flagged ones."""
        names = tuple(compress(self.covariate_names, kept))
        return replace(self, covariates=self.covariates[:, kept], covariate_names=names)

    def of_rows(self, rows: Array) -> "Dataset":
        """With only the flagged or numbered ones, and no labels."""
        names = [
            "y",
            "x",
            "covariates",
            "weights",
            "time",
            "groups",
            "offset",
            "levels",
            "strata",
            "drawn",
        ]
        own = {name: v[rows] for name in names if (v := getattr(self, name)) is not None}
        return replace(self, index=None, kept=None, copies=None, outside=0, **own)

    def of_predictor(self, column: int) -> "Dataset":
        """With one of the predictors as its x, so that new values of that alone can be read."""
        recipe = self.recipe
        if recipe is not None:
            codes = (recipe.predictors[column],)
            columns = tuple(ex.variables(codes, recipe.predictor_columns))
            recipe = replace(recipe, predictors=codes, predictor_columns=columns, covariates=None)
        return replace(
            self,
            x=self.x[:, column : column + 1],
            x_names=(self.x_names[column],),
            axes=(self.axes[column],),
            codings=((self.inputs[0][column],), self.inputs[1]),
            recipe=recipe,
        )

    def warn_outside(self, x: Array, domains: dict[int, tuple[float, float]]) -> None:
        for column, domain in domains.items():
            slack = 1e-12 * (domain[1] - domain[0])
            if outside := np.sum(
                (x[:, column] < domain[0] - slack) | (x[:, column] > domain[1] + slack)
            ):
                low, high = self.axes[column].restore(np.array(domain))
                warn(
                    f"{outside} values of {self.x_names[column]} lie outside the domain "
                    f"[{low}, {high}]; the curve is continued there as a polynomial.",
                    ExtrapolationWarning,
                )

    def expanded(self) -> "Dataset":
        """With a column for each level of an absorbed factor."""
        if self.levels is None or (found := self.factor) is None:
            return self
        (place, factor), (x_codings, z_codings) = found, self.inputs
        way_out = (
            "Only a test of a null with a constant, at the default calibration, can do without."
        )
        require_within(
            len(factor.levels), FACTOR_LEVELS, f"The number of levels of {factor.name}", way_out
        )
        require_covariates_fit(self.y.size, len(self.parameter_names))
        indicators = self.levels[:, None] == np.arange(1, len(factor.levels))
        return replace(
            self,
            covariates=np.hstack(
                [self.covariates[:, :place], indicators, self.covariates[:, place:]]
            ),
            covariate_names=self.parameter_names,
            codings=(x_codings, tuple(replace(each, absorbed=False) for each in z_codings)),
            levels=None,
        )

    @property
    def inputs(self) -> tuple[tuple[Coding, ...], tuple[Coding, ...]]:
        """The codings, which a stored model may lack."""
        named = self.covariate_names[:1] not in (("z",), ("z1",))
        return self.codings or (
            tuple(
                Coding(*each, named=self.named)
                for each in zip(self.x_names, self.axes, strict=True)
            ),
            tuple(Coding(name, named=named) for name in self.covariate_names),
        )

    @property
    def rows(self) -> Rows:
        """As they were given."""
        sizes = (each.size for each in (self.kept, self.copies, self.y) if each is not None)
        return Rows(next(sizes), self.index)

    @property
    def n_dropped(self) -> int:
        return 0 if self.kept is None else int(np.sum(~self.kept)) - self.outside

    @property
    def x_words(self) -> str:
        names = [coding.name for coding in self.codings[0]] if self.codings else self.x_names
        return ", ".join(names) if len(names) <= 8 else f"{len(names)} columns"

    def covariates_using(self, column: int) -> list[str]:
        """The formula's covariates, and its offset, that use the variables of this predictor."""
        if self.recipe is None:
            return []
        terms, offset = self.recipe.covariates, self.recipe.offset
        uses = dict(zip(terms.names, terms.column_variables, strict=True)) if terms else {}
        uses |= {"the offset": set(ex.variables([offset], None))} if offset else {}
        own = set(ex.variables(self.recipe.predictors[column:][:1], self.recipe.predictor_columns))
        return [name for name, used in uses.items() if used & own]

    def labelled(self, values: Array) -> Any:
        """One value for each complete row, under the caller's index if there was one."""
        if self.index is None:
            return values
        return pd.Series(values, self.index[self.positions], copy=False)

    def aligned(self, value: Any, argument: str) -> Array:
        """Floats for the complete rows, from a vector over either those or the rows as given."""
        kept = None if self.kept is None else np.flatnonzero(self.kept)
        values = cols.to_floats(self.rows.at(value, argument, kept), argument)
        if np.isnan(values).any():
            raise InputError(f"{argument} has missing values in rows that the model uses.")
        return values if self.copies is None else values.repeat(self.copies)


def _names(columns: list[pd.Series], stem: str) -> list[str]:
    defaults = [stem] if len(columns) == 1 else [f"{stem}{j + 1}" for j in range(len(columns))]
    pairs = zip(columns, defaults, strict=True)
    return [default if column.name is None else str(column.name) for column, default in pairs]


def _column_names(codings: tuple[Coding, ...]) -> tuple[str, ...]:
    """Numbered from the second use of a name, so that each can be looked up."""
    seen: Counter[str] = Counter()
    names = []
    for name in (name for coding in codings for name in coding.names):
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return tuple(names)


def coded(codings: tuple[Coding, ...], columns: list[pd.Series], argument: str, rows: int) -> Array:
    def floats(coding: Coding, column: pd.Series) -> Array:
        return coding.floats(column, argument + f" ({coding.name!r})" * coding.named)

    if len(codings) == 1:
        return floats(codings[0], columns[0])
    ends = np.cumsum([0, *(coding.width for coding in codings)])
    values = np.empty((rows, ends[-1]), order="F")
    for coding, column, start, stop in zip(codings, columns, ends, ends[1:], strict=False):
        is_bare = not coding.levels and coding.axis.origin is None and column.dtype == np.float64
        if is_bare and not np.isinf(bare := column.to_numpy()).any():
            values[:, start] = bare  # without the copy that `floats` makes
        else:
            values[:, start:stop] = floats(coding, column)
    return values


def checked_weights(column: pd.Series, argument: str = "weights") -> Array:
    weights = cols.to_floats(column, argument)
    if (weights < 0).any():
        raise InputError(
            f"{argument} must not be negative; row {column.index[(weights < 0).argmax()]} is. Use 0 "
            "to leave a row out."
        )
    return weights


def _repeated(dataset: Dataset, frequencies: Array) -> Dataset:
    if (frequencies % 1).any() or not frequencies.any():
        raise InputError(
            "frequency_weights count rows, so they must be whole numbers, and not all zero. For a survey's "
            "weights use sampling_weights=."
        )
    way_out = "For a survey's weights use sampling_weights=; for events, successes and failures."
    require_within(int(frequencies.sum()), REPEATED_ROWS, "The sum of frequency_weights", way_out)
    copies = frequencies.astype(np.intp)
    repeated = dataset.of_rows(np.arange(copies.size).repeat(copies))
    return replace(repeated, index=dataset.index, kept=dataset.kept, copies=copies)


_PER_ROW = {
    "weights": checked_weights,
    "time": lambda column: Axis.of(column).to_floats(column, "time"),
    "groups": group_codes,
    "by": group_codes,
    "sampling_weights": lambda column: checked_weights(column, "sampling_weights"),
    "frequency_weights": lambda column: checked_weights(column, "frequency_weights"),
    "strata": lambda column: column.to_numpy(float),
    "drawn": lambda column: column.to_numpy(float),
    "offset": lambda column: cols.to_floats(column, "offset"),
}


def from_arrays(
    endog: Any,
    exog: Any,
    covariates: Any,
    per_row: dict[str, Any],
    missing: str,
    *,
    several: bool = False,
    binomial: bool = False,
    absorb: int = 0,
    x_codings: tuple[Coding, ...] = (),
) -> Dataset:
    """`per_row` may hold weights, time, groups and an offset. Binomial trials multiply the weights.

    With `several` predictors, some may be factors. One large factor may get no columns if `absorb` is
    positive and its levels average that many rows.
    """
    endog, trials = binomial_response(endog) if binomial else (endog, None)
    require_policy(missing)
    y = cols.single_column(endog, "endog")
    # Lengths come first: a shorter Series has another index too.
    rows = Rows(len(y), None, "endog")
    labels = {
        name: v for name in ("strata", "groups") if isinstance(v := per_row.get(name), pd.Series)
    }
    per_row = with_design(rows, per_row)
    # A survey's labels have been numbered, so their index is checked on the originals.
    given = {"endog": endog, "exog": exog, "covariates": covariates, **per_row, **labels}
    x = rows.columns(exog, "exog")
    z = [] if covariates is None else rows.columns(covariates, "covariates")
    own = {name: rows.column(v, name) for name, v in per_row.items() if v is not None}
    if not x:
        raise InputError("exog has no columns.")
    index = Rows.shared_by(given, len(y)).index
    if index is None and any(cols.is_table(value) for value in given.values()):
        index = pd.RangeIndex(len(y))
    inputs = zip(x, _names(x, "x"), strict=True)
    x_codings = x_codings or tuple(
        Coding.of(*each, factors=several, symmetric=True) for each in inputs
    )
    z_codings = _covariate_codings(z, absorb)
    indicators = [name for coding in x_codings if coding.levels for name in coding.names]
    require_covariates_fit(len(y), sum(coding.width for coding in z_codings) + len(indicators))
    y_name = _names([y], "y")[0]
    arrays = {
        "endog": coded((Coding(y_name, named=y.name is not None),), [y], "endog", len(y)),
        "exog": coded(x_codings, x, "exog", len(y)),
        "covariates": coded(z_codings, z, "covariates", len(y)),
    } | {name: _PER_ROW[name](column)[:, None] for name, column in own.items()}
    if (sampled := arrays.pop("sampling_weights", None)) is not None:
        # Only their ratios matter, and a family must not take them for numbers of trials.
        arrays["weights"] = sampled / (
            np.nanmean(sampled[~(sampled == 0)]) if sampled.any() else 1.0
        )
    if trials is not None:
        arrays["weights"] = arrays.get("weights", 1.0) * np.nan_to_num(trials)[:, None]
    kept = _complete(arrays, missing)
    if kept is not None:
        arrays = {name: values[kept] for name, values in arrays.items()}
    if not len(arrays["endog"]):
        raise InputError("The data have no complete rows.")
    values = {name: arrays[name][:, 0] if name in arrays else None for name in _PER_ROW}
    if "weights" in arrays and not arrays["weights"].any():
        raise InputError("weights are all zero, so no row is left.")
    dataset = Dataset(
        y=arrays["endog"][:, 0],
        x=arrays["exog"],
        covariates=arrays["covariates"],
        weights=values["weights"],
        time=values["time"],
        groups=values["groups"],
        offset=values["offset"],
        strata=values["strata"],
        drawn=values["drawn"],
        y_name=y_name,
        x_names=_column_names(x_codings),
        covariate_names=_column_names(z_codings),
        axes=tuple(coding.axis for coding in x_codings for _ in coding.names),
        codings=(x_codings, z_codings),
        named=x[0].name is not None,
        index=index,
        kept=kept,
        y_rounding=cols.rounding_unit(y),
        x_rounding=max(cols.rounding_unit(column) for column in x),
    )
    if values["frequency_weights"] is not None:
        dataset = _repeated(dataset, values["frequency_weights"])
    dataset = _with_levels_apart(dataset)
    rounding = max(map(cols.rounding_unit, [y, *x, *z]))
    _refuse_copies(dataset.y, dataset.covariates, dataset.covariate_names, "covariates", rounding)
    if len(x) > 1:  # a single x may well have an exact line as its curve
        _refuse_copies(dataset.y, dataset.x, dataset.x_names, "exog", rounding)
    return dataset


def _refuse_copies(
    y: Array, columns: Array, names: tuple[str, ...], argument: str, rounding: float
) -> None:
    """A column that is the response, in any units, would fit it exactly."""
    if not names or y.size < 3:
        return
    extremes = y.argmin(), y.argmax()

    def rescaled(values: Array, rows: slice) -> tuple[Array, Array]:
        """From zero at y's least to one at its greatest, with the error that rounding allows."""
        low, high = values[extremes[0]], values[extremes[1]]
        error = rounding * (np.abs(values[rows]) + np.abs(low)) / np.abs(high - low)
        return (values[rows] - low) / (high - low), error

    def are_copies(values: Array, rows: slice) -> Array:
        with np.errstate(all="ignore"):
            (own, error), (response, other) = rescaled(values, rows), rescaled(y[:, None], rows)
            return np.all(np.abs(own - response) <= np.minimum(error + other, 1e-3), axis=0)

    # The first rows clear nearly every column, which spares a pass over a long table.
    for j in np.flatnonzero(are_copies(columns, slice(20))):
        if are_copies(columns[:, [j]], slice(None))[0]:
            raise InputError(
                f"{argument}: {names[j]!r} is the response itself, or a rescaled copy of it, so it "
                "would fit exactly and leave nothing for the curve. Leave it out."
            )


def _covariate_codings(columns: list[pd.Series], absorb: int) -> tuple[Coding, ...]:
    """Only the largest factor is absorbed."""
    inputs = list(zip(columns, _names(columns, "z"), strict=True))
    codings = [Coding.of(*each, factors=True, absorb=absorb) for each in inputs]
    large = sorted((len(coding.levels), j) for j, coding in enumerate(codings) if coding.absorbed)
    for _, j in large[:-1]:
        codings[j] = Coding.of(*inputs[j], factors=True)
    return tuple(codings)


def _with_levels_apart(dataset: Dataset) -> Dataset:
    if (found := dataset.factor) is None:
        return dataset
    (place, factor), names = found, dataset.covariate_names
    covariates, levels = dataset.split(dataset.covariates)
    assert levels is not None
    names = names[:place] + names[place + len(factor.levels) - 1 :]
    dataset = replace(dataset, covariates=covariates, covariate_names=names, levels=levels)
    used = levels if dataset.weights is None else levels[dataset.weights > 0]
    if not (counts := np.bincount(used, minlength=len(factor.levels))).all():
        raise InputError(
            f"covariates: the level {factor.levels[counts.argmin()]!r} of {factor.name} has no complete "
            "row of positive weight. Leave out its rows."
        )
    return dataset if used.size > TALL else dataset.expanded()


def require_policy(missing: Any) -> None:
    if not isinstance(missing, str) or missing not in ("raise", "drop"):
        raise InputError(f"missing must be 'raise' or 'drop'; got {missing!r}.")


def _complete(arrays: dict[str, Array], missing: str) -> Array | None:
    kept = None
    for name, values in arrays.items():
        if np.isnan(values).any():
            absent = np.asarray(np.isnan(values).any(axis=1))
            if missing == "raise":
                raise InputError(
                    f"{name} is missing in {absent.sum()} rows, first at position "
                    f"{absent.argmax()}. Pass missing='drop' to leave such rows out."
                )
            kept = ~absent if kept is None else kept & ~absent
    return kept
