"""How much one term of an ANOVA fit departs from its null and, for a curve, where."""

from typing import Any

import numpy as np
import pandas as pd

from .._core.fit.fit import Fit
from .._core.testing.departure import Departure
from .._core.testing.departure_rows import Noise, Parts, Rows
from .._core.testing.evidence import direction_count
from .._core.testing.test import Test
from .._errors import InputError
from .._input import columns as cols
from .._input.new_rows import NewRows
from .._mirrors.additive import kernel_term
from .._models.located import Located, grid_through
from .._types import Array


def _only_variable(x: Any, name: str) -> pd.Series:
    if cols.is_table(x):
        return cols.select(cols.as_frame(x, "x"), [name])[name]
    return cols.single_column([x] if pd.api.types.is_scalar(x) else x, "x")


def located_term(result: Any, fit: Fit, test: Test, linear: bool) -> Located:
    """`fit` and `test` are those behind the `result`. With `linear`, the term's line is in the null."""
    model, design, dfs = result._fit._model, fit.design, result._band_dfs
    flagged, kernels = model.flags([result.term])
    term = kernel_term(design).part(kernels)
    scales = 1 / np.sqrt(term.traces[term.block])
    others = design.covariance.unwhiten(test.projection.free_columns())

    def parts(fixed: Array, others: Array, features: Array) -> Parts:
        null, unshrunk = np.hsplit(
            fixed[:, np.append(0, np.flatnonzero(flagged))], [1 + linear * flagged.sum()]
        )
        return Parts(null, others, unshrunk, features * scales)

    def at_rows(rows: slice) -> Parts:
        return parts(design.covariates[rows], others[rows], term.stacked[rows])

    noise = Noise(design.covariance, test.projection.sigma, result.variance == "estimated")
    departure = Departure(
        Rows(at_rows, fit.y - fit.y.mean(), noise), dfs, direction_count(dfs.max())
    )
    margins: Any = next((each.margins for each in model.terms if each.label == result.term), ())
    is_curve = len(margins) == 1 and margins[0].is_curve

    def columns(x: Array) -> dict[Any, Array]:
        if not is_curve:
            raise InputError(
                f"{result.term} is not a curve in one variable. See the result's plot()."
            )
        points, (low, high) = np.zeros((len(x), model.x.shape[1])), margins[0].domain
        u = (x[:, 0] - low) / (high - low)
        points[:, margins[0].column] = u if margins[0].plate else u.clip(0, 1)
        margins[0].lift(points)
        own = parts(model.fixed(points), np.zeros((len(x), others.shape[1])), term.features(points))
        return {None: np.hstack(own)}

    def read(x: Any) -> NewRows:
        columns(np.zeros((1, 1)))
        column = _only_variable(x, margins[0].label)
        known = column.notna().to_numpy()
        values = margins[0].decode(margins[0].encode(column[known]))
        return NewRows(values, values, known, cols.index_of(x))

    grid = np.zeros((1, 0))
    if is_curve:
        grid = grid_through(margins[0].decode(model.x[:, margins[0].column]))[:, None]
    names = (margins[0].label,) if is_curve else ()
    restore = (margins[0].axis.restore if is_curve else np.asarray,)
    return Located(departure, result.alpha, result.reject, grid, names, columns, read, restore)
