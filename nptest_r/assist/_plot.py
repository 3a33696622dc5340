"""A panel for each set of variables that has a kernel."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._input import columns as cols
from .._input import expressions as ex
from .._mirrors.panels import draw_effect, panel_grid
from .._report import plots
from .._types import Axes, Figure
from ._read import is_labels
from ._terms import RkTerm, ShrinkTerm

if TYPE_CHECKING:
    from ._fit import SsrFit

_SIDE, _MOST_CURVES = 40, 10


def plot_fit(fit: "SsrFit") -> Figure:
    model = fit._model
    used = [ex.variables(term.codes, model.frame.columns) for term in model.kernels]
    shrunk = [p for term in model.kernels for p in term.factors if isinstance(p, ShrinkTerm)]
    factors = set(ex.variables([part.given[0] for part in shrunk], model.frame.columns))
    factors |= {name for name, column in model.frame.items() if is_labels(column)}
    sets = list(dict.fromkeys(map(frozenset, used)))
    figure, axes = panel_grid(len(sets), 3.0, (3.5, 4.0))
    for ax, own in zip(axes, sets, strict=True):
        shown = [own.issuperset(names) for names in used]
        mask = [names <= own for names in model.terms.column_variables] + shown
        names = sorted(next(n for n in used if set(n) == own), key=factors.__contains__)
        term = model.kernels[shown.index(True)]
        if sum(shown) == 1 and isinstance(term, RkTerm):
            at = pd.Series(model.design.x[:, term.column])
            _one_variable(ax, fit, mask, at, ex.label(term.code) + ", scaled" * bool(model.ranges))
        elif len(names) == 1:
            at = model.frame[names[0]]
            _one_variable(ax, fit, mask, at.astype("category") if own <= factors else at, names[0])
        else:
            _two_variables(ax, fit, mask, names, factors)
    return figure


def _scale(fit: "SsrFit") -> str:
    name, family = str(fit._model.y.name), fit.family
    return (
        name
        if family == "gaussian"
        else f"{'log mean' if family == 'poisson' else 'logit'} of {name}"
    )


def _one_variable(ax: Axes, fit: "SsrFit", mask: list[bool], at: pd.Series, name: str) -> None:
    mean, sd = fit.predict(terms=mask).to_numpy().T
    partial = mean + fit._fit.y - fit._fit.fitted
    levels = at.cat.categories if isinstance(at.dtype, pd.CategoricalDtype) else None
    x = (cols.plain(at) if levels is None else at.cat.codes).to_numpy()
    if fit.family == "gaussian":
        plots.points(ax, x, partial, None)
    elif x.dtype.kind in "iuf":
        weights = fit._fit.design.covariance.row_weights(x.size)
        plots.points(ax, *plots.binned(x, partial, weights), "binned working residuals")
    x, first = np.unique(x, return_index=True)
    draw_effect(ax, x, mean[first], sd[first], levels)
    plots.finish(ax, name, _scale(fit))


def _grid(column: pd.Series, is_factor: bool) -> pd.Series:
    if is_factor:
        return column.drop_duplicates().sort_values()
    ends = pd.Series([column.min(), column.max()])
    return ends.quantile(np.linspace(0, 1, _SIDE)).clip(*ends)


def _two_variables(
    ax: Axes, fit: "SsrFit", mask: list[bool], names: list[str], factors: set[str]
) -> None:
    """Any further variables are held at the first row's values."""
    frame, (first, second, *held) = fit._model.frame, names
    across, up = (_grid(frame[name], name in factors).to_numpy() for name in (first, second))
    new = frame.iloc[np.zeros(across.size * up.size, int)].reset_index(drop=True)
    new[first], new[second] = np.tile(across, up.size), np.repeat(up, across.size)
    mean, sd = fit.predict(new, mask).to_numpy().T.reshape(2, up.size, across.size)
    title = ", ".join(f"{name} = {_written(frame[name].iloc[0])}" for name in held)
    if second not in factors:
        seen = [frame[name].to_numpy() for name in (first, second)]
        plots.surface(ax, across, up, mean, seen, _scale(fit), signed=False)
        plots.finish(ax, first, second, title)
        return
    for k, level in enumerate(up):
        label, colour = f"{second} = {level}", f"C{k}"
        if first in factors:
            draw_effect(ax, np.arange(across.size), mean[k], sd[k], across, label, colour, "o-")
        elif up.size > _MOST_CURVES:
            plots.curve(ax, across, mean[k], None, colour)
        else:
            draw_effect(ax, across, mean[k], sd[k], None, label, colour)
    ax.autoscale(axis="y")
    plots.finish(ax, first, _scale(fit), title)


def _written(value: Any) -> str:
    return f"{value:.3g}" if isinstance(value, float) else str(value)
