"""A panel for each term of an ANOVA fit."""

from typing import TYPE_CHECKING

import numpy as np

from .._errors import InputError
from .._input import expressions as ex
from .._mirrors.panels import draw_effect, panel_grid
from .._report import plots
from .._types import Array, Axes, Figure
from ._terms import AnovaTerm, Margin

if TYPE_CHECKING:
    from ._fit import SsanovaFit


def plot_terms(fit: "SsanovaFit", labels: list[str]) -> Figure:
    labels = [label for label in labels if label not in ("1", "offset")]
    if not labels:
        raise InputError("include must name a term other than the constant and the offset.")
    figure, axes = panel_grid(len(labels), 1.0, (3.6, 3.5))
    terms = {term.label: term for term in fit._model.terms}
    for ax, label in zip(axes, labels, strict=True):
        if label not in terms:
            _partial(ax, fit, label)
        elif len(_axes(terms[label])) == 1:
            _main_effect(ax, fit, terms[label])
        else:
            _interaction(ax, fit, terms[label])
    return figure


def _axes(term: AnovaTerm) -> list[tuple[Margin, int]]:
    """Each coordinate of the term, with its margin: surfaces first and factors last."""
    margins = sorted(term.margins, key=lambda margin: (bool(margin.levels), margin.is_curve))
    return [(margin, column) for margin in margins for column in margin.coordinates]


def _name(margin: Margin, column: int) -> str:
    if len(margin.coordinates) == 1:
        return margin.label
    (function, parts, _), place = ex.call_parts(margin.code), column - margin.column
    is_listed = function == "cbind" and len(parts) == len(margin.coordinates)
    return ex.label(parts[place]) if is_listed else f"{margin.label}[{place}]"


def _grid(fit: "SsanovaFit", margin: Margin, column: int, count: int) -> Array:
    seen = fit._model.x[:, column]
    return np.unique(seen) if margin.levels else np.linspace(seen.min(), seen.max(), count)


def _at(fit: "SsanovaFit", term: AnovaTerm, values: dict[int, Array]) -> tuple[Array, Array]:
    """The term and its standard error. Columns not in `values` are at their upper quartile."""
    model, size = fit._model, next(iter(values.values())).size
    x = np.tile(np.quantile(model.x, 0.75, axis=0, method="nearest"), (size, 1))
    for column, own in values.items():
        x[:, column] = own.ravel()
    for margin in term.margins:
        margin.lift(x)
    return _with_error(fit, [term.label], x, model.fixed(x))


def _with_error(
    fit: "SsanovaFit", labels: list[str], x: Array, fixed: Array
) -> tuple[Array, Array]:
    return fit._part(labels, x, fixed), fit._part(labels, x, fixed, error=True)


def _partial_residuals(ax: Axes, fit: "SsanovaFit", label: str, x: Array) -> None:
    if fit._model.family == "gaussian":
        rows = plots.shown_rows(x.size)
        plots.points(ax, x[rows], (fit._part([label]) + fit._residuals)[rows], None)


def _main_effect(ax: Axes, fit: "SsanovaFit", term: AnovaTerm) -> None:
    (margin,) = term.margins
    grid = _grid(fit, margin, margin.column, 200)
    _partial_residuals(ax, fit, term.label, margin.shown(fit._model.x[:, margin.column]))
    draw_effect(ax, margin.shown(grid), *_at(fit, term, {margin.column: grid}), margin.levels)
    plots.finish(ax, margin.label, "effect", term.label)


def _partial(ax: Axes, fit: "SsanovaFit", label: str) -> None:
    model = fit._model
    values = model.partial_values[:, model.partial_names.index(label)]
    grid, x = np.linspace(values.min(), values.max(), 101), np.zeros((101, model.x.shape[1]))
    _partial_residuals(ax, fit, label, values)
    draw_effect(ax, grid, *_with_error(fit, [label], x, model.fixed(x, grid[:, None])))
    plots.finish(ax, label, "effect", label)


def _interaction(ax: Axes, fit: "SsanovaFit", term: AnovaTerm) -> None:
    (first, i), (second, j), *held = _axes(term)
    across, up = _grid(fit, first, i, 60), _grid(fit, second, j, 60)
    pair = dict(zip((i, j), np.meshgrid(across, up), strict=True))
    mean, sd = (values.reshape(up.size, across.size) for values in _at(fit, term, pair))
    title = term.label + (" (one slice)" if held else "")
    if second.levels:
        for k, code in enumerate(up):
            label = f"{second.label} = {second.levels[int(code)]}"
            draw_effect(ax, first.shown(across), mean[k], sd[k], first.levels, label, f"C{k}")
        ax.autoscale(axis="y")
        plots.finish(ax, first.label, "effect", title)
        return
    rows = fit._model.x[plots.shown_rows(fit.nobs)]
    seen = [first.shown(rows[:, i]), second.shown(rows[:, j])]
    plots.surface(ax, first.shown(across), second.shown(up), mean, seen, "effect", signed=True)
    plots.finish(ax, _name(first, i), _name(second, j), title)
