"""How much one term of an ANOVA fit departs from its null and, for a curve, where."""

from typing import Any, NoReturn

import numpy as np
import pandas as pd

from .._core.testing.departure import Departure
from .._core.testing.departure_rows import Noise, Parts, Rows
from .._core.testing.estimated_law import direction_count
from .._errors import InputError
from .._input import columns as cols
from .._input.new_rows import NewRows
from .._mirrors.additive import kernel_term
from .._models.located import Located, as_fitted
from .._models.prediction import grid_through
from .._types import Array
from ._term_model import TermModel


def _only_variable(x: Any, name: str) -> pd.Series:
    if cols.is_table(x):
        return cols.select(cols.as_frame(x, "x"), [name])[name]
    return cols.single_column([x] if pd.api.types.is_scalar(x) else x, "x")


def located_term(result: Any, tested: TermModel) -> Located:
    """The departure behind a term's test, estimated under the covariance that the fit found."""
    model, fit, others = tested.fit._model, tested.pilot, tested.null_span
    flagged, kernels = model.flags([result.term])
    term = kernel_term(fit.design).part(kernels)
    scales, dfs = 1 / np.sqrt(term.traces[term.block]), result._band_dfs * kernels.any()

    def parts(fixed: Array, others: Array, features: Array) -> Parts:
        own = fixed[:, np.append(0, np.flatnonzero(flagged))]
        null, unshrunk = np.hsplit(own, [1 + tested.linear * flagged.sum()])
        return Parts(null, others, unshrunk, features * scales)

    def at_rows(rows: slice) -> Parts:
        return parts(fit.design.covariates[rows], others[rows], term.stacked[rows])

    sigma = tested.fit.sigma if result._sigma_given else None
    noise = Noise(fit.design.covariance, sigma, result.variance == "estimated")
    departure = Departure(
        Rows(at_rows, fit.y - fit.y.mean(), noise), dfs, direction_count(dfs.max())
    )
    margin = next(
        (t.margins[0] for t in model.terms if t.label == result.term and t.is_curve), None
    )

    def refuse(x: Any) -> NoReturn:
        raise InputError(f"{result.term} is not a curve in one variable. See the result's plot().")

    if margin is None:
        nowhere = np.zeros((1, 0))
        return Located(
            departure, result.alpha, result.reject, nowhere, (), refuse, refuse, (np.asarray,)
        )

    def columns(x: Array) -> dict[Any, Array]:
        points, (low, high) = np.zeros((len(x), model.x.shape[1])), margin.domain
        u = (x[:, 0] - low) / (high - low)
        points[:, margin.column] = u if margin.plate else u.clip(0, 1)
        margin.lift(points)
        own = parts(model.fixed(points), np.zeros((len(x), others.shape[1])), term.features(points))
        return {None: np.hstack(own)}

    def read(x: Any) -> NewRows:
        column = _only_variable(x, margin.label)
        known = column.notna().to_numpy()
        values = margin.decode(margin.encode(column[known]))
        return NewRows(values, values, known, cols.index_of(x))

    x = np.sort(margin.decode(model.x[:, margin.column]))
    parts_of_x = grid_through(x)[:, None], (margin.label,), columns, read, (margin.axis.restore,)
    located = Located(departure, result.alpha, result.reject, *parts_of_x)
    return as_fitted(located, x) if result._draws_fit else located
